"""Days, months and years in columns of their own, and the century of a two-digit year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.columns import Cleaned, Distinct, flags, without
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.months import month_numbers
from linkage.cleaning.text import fold, plain
from linkage.register import Column

# With nothing else to go by, two-digit years are 1930 to 2029, as in spreadsheets.
_DEFAULT_LATEST = 2029

_UNKNOWN = {"day": (0, 77, 88, 98, 99), "month": (0, 77, 88, 98, 99), "year": (999, 8888, 9998, 9999)}


@dataclass(frozen=True)
class GuessedCentury(Column):
    """A column of years or dates that were written without their century."""


def clean_part(raw: Distinct, kind: str) -> Cleaned:
    """A column of days, of months or of years."""
    text, words = plain(raw.text), fold(raw.text)
    written = text.str.extract(r"^([0-9]{1,4})(?:[.,]0*|ST|ND|RD|TH|[年月日])?$")
    if kind == "year":
        written = written.fill_null(text.str.extract(r"^([12])[, .]([0-9]{3})$", 0).str.replace("[, .]", ""))
    number = written.cast(pl.Int64)
    if kind == "month":
        number = number.fill_null(words.replace_strict(month_numbers(), default=None, return_dtype=pl.Int64))
    found = number.fill_null(-1).to_numpy()
    missing = is_placeholder(words) & (found < 0) | flags(text.str.contains(r"^-[0-9]+(?:\.0)?$"))
    missing |= np.isin(found, _UNKNOWN[kind])
    guessed = False
    if kind == "year":
        missing |= flags(written == "0000")
        values, guessed = full_years(np.where(missing, -1, found), raw.counts)
        if not guessed:
            missing |= np.isin(found, (0, 99))
    else:
        values = np.where(found <= (31 if kind == "day" else 12), found, 0)
    unreadable = (values <= 0) & ~missing
    cleaned = without(pl.Series(values, dtype=pl.Int32), missing | unreadable)
    return Cleaned(cleaned, unreadable, "two-digit years" if guessed else "", "", guessed)


def full_years(
    years: NDArray[np.int64], counts: NDArray[np.int64], latest: int | None = None
) -> tuple[NDArray[np.int64], bool]:
    """Four-digit years (0 where there is none), and whether the century of many had to be guessed."""
    short = (years >= 0) & (years < 100)
    full = (years >= 1000) & (years < 3000)
    if latest is None:
        known = counts[full].sum() > counts[short].sum()
        latest = last_of_century(years[full], counts[full]) if known else _DEFAULT_LATEST
    guessed = counts[short & (years != 0) & (years != 99)].sum() > 0.05 * counts[short | full].sum()
    guessed |= bool(short.any() and not full.any())
    return np.where(short, within_century(years, latest), np.where(full, years, 0)), bool(guessed)


def last_of_century(years: NDArray[np.integer], counts: NDArray[np.int64]) -> int:
    """The last year of the hundred that hold most of these records."""
    per_year = np.bincount(years, weights=counts, minlength=3000)
    held = np.convolve(per_year, np.ones(100))
    best = np.flatnonzero(held == held.max())
    return int(best[len(best) // 2])


def within_century(years: NDArray[np.integer], latest: int) -> NDArray[np.int64]:
    """The years with the same last two digits among the hundred that end in `latest`."""
    return latest - (latest - years.astype(np.int64)) % 100
