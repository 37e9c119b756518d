"""A comparison for people: the finding in words, charts, one HTML page, and CSV tables."""
