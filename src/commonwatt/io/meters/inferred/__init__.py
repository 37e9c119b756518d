"""Tables in no known layout: what their columns hold is inferred, and said in notes."""
