"""The form in which `where` compares the cells of a column with the study's values."""

from __future__ import annotations

import polars as pl

from linkage.cleaning import as_text


def selectable(column: pl.Series) -> pl.Series:
    """Without case and spare spaces, and 07 and 7.0 as 7. An empty cell is the empty text."""
    text = as_text(column).fill_null("").str.normalize("NFC").str.to_lowercase()
    return text.str.replace_all(r"\s+", " ").str.strip_chars().str.replace(r"^0*([0-9]+)(\.0+)?$", "${1}")
