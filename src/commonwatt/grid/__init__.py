"""Zones, and the lines that join them."""
