"""Runs any mechanism over a community, audits the result and measures it."""
