"""Which pairs are compared: keys, rules, the sieve, and the engines that carry out the search."""
