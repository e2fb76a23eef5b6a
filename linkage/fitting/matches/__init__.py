"""m: how two records of one person differ."""
