"""The auctions, and the matching that they share with congestion management."""
