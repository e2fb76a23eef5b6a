"""At most one partner to a record: the probability of each pair, and the choice of links."""
