"""From dropped meter files to a decision and its statements."""
