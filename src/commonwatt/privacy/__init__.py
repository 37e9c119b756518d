"""Paillier encryption, and the protocols that play the Stackelberg game under it."""
