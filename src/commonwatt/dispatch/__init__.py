"""Moves batteries before the market clears. It changes quantities, and nothing else."""
