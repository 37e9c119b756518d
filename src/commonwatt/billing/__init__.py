"""From an outcome to money: lines in cents, balanced books, statements and a manifest."""
