"""The rules by which competing sellers move their prices, with or without encryption."""
