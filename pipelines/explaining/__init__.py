"""Why two records were or were not linked: `explain` for one pair, and `browse` for a page of them all."""
