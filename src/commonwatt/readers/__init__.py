"""From files to tables, and from community.toml to a Community."""
