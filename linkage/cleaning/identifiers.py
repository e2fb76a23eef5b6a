"""Identifiers, of which some may have been masked: XXX-XX-1234, *****1234."""

from __future__ import annotations

from dataclasses import replace
from string import ascii_uppercase

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.columns import Cleaned, Distinct, flags, without
from linkage.cleaning.text import clean_code

_SIGNS = r"[*#?•●·×█■＊＃][ ./-]?[*#?•●·×█■＊＃]|___"
_OTHER_LETTERS = ascii_uppercase.replace("X", "")
_FAR_COMMONER = 3


def clean_identifier(raw: Distinct) -> Cleaned:
    """As any code, but a masked value is missing: what is left of it equals nobody's, or many people's."""
    cleaned = clean_code(raw)
    codes = cleaned.values.fill_null("")
    masked = (flags(raw.text.str.contains(_SIGNS)) & flags(codes != "")) | _crossed_out(codes)
    if not masked.any():
        return cleaned
    warning = (
        f"{raw.counts[masked].sum():,} values are masked (as in XXX-XX-1234 or *****1234) and count as "
        "missing. To link on the part that shows, make it a field of kind category in both registers"
    )
    return replace(
        cleaned,
        values=without(cleaned.values, masked),
        warning=". ".join(filter(None, (cleaned.warning, warning))),
    )


def _crossed_out(codes: pl.Series) -> NDArray[np.bool_]:
    """The codes in which X hides other characters.

    An X can be a check digit, or a letter like any other. So a mask is two X among codes that are otherwise
    numbers, or a longer run that is far commoner than such a run of any other letter.
    """
    doubled = flags(codes.str.contains("XX", literal=True))
    if not doubled.any():
        return doubled
    if codes.str.contains(r"^[0-9]+$").any() and not codes.str.contains(f"[{_OTHER_LETTERS}]").any():
        return doubled
    length = 3
    while (run := flags(codes.str.contains("X" * length, literal=True))).any():
        others = codes.str.extract(f"({'|'.join(letter * length for letter in _OTHER_LETTERS)})")
        if run.sum() > _FAR_COMMONER * others.drop_nulls().unique_counts().to_numpy().max(initial=0):
            break
        length += 1
    return run
