"""Keeps the contracted flow within the lines' limits, around any mechanism."""
