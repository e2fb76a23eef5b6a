"""Names that are known to stand for each other, for registers too small to learn them from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import polars as pl

from linkage.cleaning import clean_values


@cache
def english_nicknames() -> tuple[tuple[str, str], ...]:
    """From the `nicknames` package (Carlton Northern, Nick Crews and others; Apache licence)."""
    from nicknames import name_triplets

    return tuple((entry.name1.upper(), entry.name2.upper()) for entry in name_triplets())


def given_variants(groups: Sequence[Sequence[str]]) -> list[tuple[str, str]]:
    """A user's groups as pairs, cleaned as the registers' names are."""
    names = pl.Series([name for group in groups for name in group], dtype=pl.String)
    cleaned = iter(clean_values(names, "given_name").fill_null("").to_list() if len(names) else [])
    lists: list[list[str]] = [[next(cleaned) for _ in group] for group in groups]
    return [(first, other) for first, *others in lists for other in others]
