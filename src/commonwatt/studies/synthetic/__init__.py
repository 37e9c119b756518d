"""Synthetic communities and market graphs."""
