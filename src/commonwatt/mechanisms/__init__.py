"""Market designs: one module a family, and the catalogue that lists them."""
