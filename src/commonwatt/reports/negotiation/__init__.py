"""The report of a negotiated market graph."""
