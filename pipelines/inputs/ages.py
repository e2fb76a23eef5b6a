"""An age on a date, as the time of birth that it points to; and dates of birth that are dummies."""

from __future__ import annotations

import datetime
from collections.abc import Sequence

import numpy as np
import polars as pl

from linkage.arrays import Codes
from linkage.cleaning import date_parts
from linkage.cleaning.ages import OLDEST, read_ages
from linkage.cleaning.columns import encode, recode
from linkage.comparing.placeholders import blank_heaped_dates
from pipelines.study.keys import naming
from pipelines.study.spec import Age, RegisterSpec

_SELDOM_REACHED = 105


def birth_times(table: pl.DataFrame, age: Age, spec: RegisterSpec, *, open_ended: bool = False) -> pl.Series:
    """In years and their fractions, the middle of the time in which each person can have been born.

    With `open_ended`, "85+" counts as 85, which is right for a band and wrong for telling people apart.
    """
    with naming(f"{spec.name}, column {age.header!r}"):
        years = read_ages(table[age.header], open_ended=open_ended)
    if isinstance(age.on, datetime.date):
        return time_of(age.on) - years
    on = date_parts(table[age.on], name=spec.name, date_order=spec.date_order)
    in_year = ((pl.col("month") - 1 + (pl.col("day").fill_null(15) - 1) / 31) / 12).fill_null(0.5)
    return on.select(pl.col("year") + in_year).to_series() - years


def time_of(date: datetime.date) -> float:
    return date.year + (date.month - 1 + (date.day - 1) / 31) / 12


def dummy_dates(born: pl.DataFrame, others: Sequence[pl.Series]) -> pl.Series:
    """Which dates (`year, month, day`) too many people share, as linkage judges by the `others` fields."""

    def codes(column: pl.Series) -> Codes:
        return column.fill_null(0).cast(pl.Int32).to_numpy().copy()

    year = codes(born["year"].rank("dense"))
    witnesses = [
        recode("text", raw.text.replace("", None), rows).codes + 1 for raw, rows in map(encode, others)
    ]
    blank_heaped_dates(codes(born["day"]), codes(born["month"]), year, witnesses)
    return born["year"].is_not_null() & pl.Series(year == 0)


def without_dummy_ages(ages: pl.Series) -> pl.Series:
    """Null for an impossible age, and for a very high one that is commoner than the ten below it together."""
    possible = pl.select(pl.when(ages.is_between(0, OLDEST)).then(ages)).to_series()
    counts = np.bincount(possible.drop_nulls().to_numpy(), minlength=OLDEST + 1)
    heaped = [a for a in range(_SELDOM_REACHED, OLDEST + 1) if counts[a] > 1 + counts[a - 10 : a].sum()]
    return possible.replace(heaped, None) if heaped else possible
