"""The books: one SQLite file to which rows are only ever added."""
