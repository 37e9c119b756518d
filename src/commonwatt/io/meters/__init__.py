"""From a file of readings, prices or shares to channels."""
