"""The things that every floor speaks of: Community, Book, Allocation and errors."""
