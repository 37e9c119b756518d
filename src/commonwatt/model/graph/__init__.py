"""A market as a graph of agents and links, after Baroche et al. (2019)."""
