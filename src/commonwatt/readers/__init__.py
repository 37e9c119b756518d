"""From files to series of readings, and from community.toml to a Community."""
