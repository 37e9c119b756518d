"""Designs with one price an interval: pricing rules, the pool and the equilibrium."""
