"""Intervals, and how errors are carried to sums of strata."""
