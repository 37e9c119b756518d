"""Studies: their cases, the batch and its analysis."""
