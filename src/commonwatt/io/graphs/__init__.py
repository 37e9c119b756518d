"""The files that hold a market graph."""
