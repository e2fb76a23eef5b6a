"""Adjustment to trusted margins."""
