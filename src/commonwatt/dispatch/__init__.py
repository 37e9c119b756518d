"""Moves batteries and flexible load before the market clears. It changes quantities alone."""
