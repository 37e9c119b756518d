"""Market graphs, and the negotiation over their links. Baroche, Moret and Pinson (2019)."""
