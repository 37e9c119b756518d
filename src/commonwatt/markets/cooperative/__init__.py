"""What groups of members are worth, and the rules that split the whole community's worth."""
