"""Results, and what they are measured against."""
