"""Market designs. Each is a pure function from a Book to an Allocation."""
