"""community.toml: its schema, the way from it to a Community, and writing a first one."""
