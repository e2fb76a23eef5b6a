"""How registers write names."""
