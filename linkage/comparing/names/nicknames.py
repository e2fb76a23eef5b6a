"""Names that are known to stand for each other, for registers too small to learn them from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning import clean_values
from linkage.comparing.comparators.strings import pair_keys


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


def variant_keys(values: pl.Series, pairs: Iterable[Sequence[str]]) -> NDArray[np.int64]:
    """Those pairs of spellings that are both among a feature's sorted `values`, as `pair_keys`."""
    words = pl.Series([word for pair in pairs for word in pair], dtype=pl.String)
    if words.is_empty() or values.is_empty():
        return np.zeros(0, dtype=np.int64)
    places = values.search_sorted(words).clip(0, len(values) - 1)
    found = (places.to_numpy().astype(np.int64) + 1) * (values.gather(places) == words).to_numpy()
    a, b = found.reshape(-1, 2).T
    return pair_keys(a, b)[(a > 0) & (b > 0) & (a != b)]
