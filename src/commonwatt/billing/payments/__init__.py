"""Money in and out: SEPA files, bank statements, and payments by hand."""
