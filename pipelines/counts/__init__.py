"""Estimates from files of counts."""
