"""The editor of market graphs, and their runs."""
