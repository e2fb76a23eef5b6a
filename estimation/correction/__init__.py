"""Counts corrected for linkage error."""
