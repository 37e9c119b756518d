"""The objects that every layer above speaks of: Community, Book, Allocation and Market."""
