"""Reads users' files, and writes ours so that each appears whole or not at all."""
