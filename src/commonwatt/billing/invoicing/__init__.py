"""From a period's readings to each member's lines, and from those to issued documents."""
