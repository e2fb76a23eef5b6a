"""Month names in the languages in which registers are most often kept.

They are a copy from the Unicode CLDR, so that a register reads the same whichever libraries are installed.
"""

from __future__ import annotations

from functools import cache
from importlib.resources import files

import polars as pl

from linkage.cleaning.text import fold

_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_TYPED = {"MAE": 3, "MAER": 3, "MAERZ": 3, "MRZ": 3}  # März without its umlaut


@cache
def month_numbers() -> dict[str, int]:
    """The month of each name, and of each abbreviation of three letters or more that fits only one month."""
    lines = files("linkage.cleaning").joinpath("months.txt").read_text("utf-8").splitlines()[1:]
    whole = {name: month for month, names in enumerate(fold(pl.Series(lines)), 1) for name in names.split()}
    meanings: dict[str, set[int]] = {}
    for name, month in whole.items():
        for length in range(3, len(name)):
            meanings.setdefault(name[:length], set()).add(month)
    short = {word: min(months) for word, months in meanings.items() if len(months) == 1}
    return short | whole | _TYPED | {roman: month for month, roman in enumerate(_ROMAN, 1)}
