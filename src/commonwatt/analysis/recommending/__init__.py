"""Which design to take: the rule, the price, the checks and the words."""
