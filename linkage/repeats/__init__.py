"""Rows that repeat a person within one register."""
