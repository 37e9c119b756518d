"""From a Book to pairs and their prices: place the orders, sort them into lots, match, settle."""
