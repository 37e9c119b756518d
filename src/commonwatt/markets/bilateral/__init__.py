"""Mechanisms in which each pair of a seller and a buyer negotiates a price of its own."""
