"""Ages as registers write them: 67, 67.5, 67 years, 3 months, <1 and 85+."""

from __future__ import annotations

import re

import polars as pl

from linkage.cleaning.columns import column_key
from linkage.cleaning.fields import labels
from linkage.cleaning.text import plain
from linkage.errors import InputError

OLDEST = 125

_HEADER = r"(?:age|alter|edad|idade|eta|leeftijd|alder|wiek|yas|umur|возраст|العمر|年龄|年齢)"
_AGE = r"^([<>]?)\s*(-?[0-9]+(?:[.,][0-9]+)?)\s*([^0-9]*)$"
_PER_YEAR = {r"^(?:M$|MO|ME|MA|MT)": 12, r"^(?:W|SEM)": 52, r"^(?:D|T|JO|GI)": 365}
_OPEN_ENDED = r"\+|OVER|MORE|PLUS|MAS|OLDER|ALTER"


def is_age_header(header: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    return any(re.fullmatch(_HEADER, column_key(word)) for word in plain(pl.Series(words, dtype=pl.String)))


def read_ages(column: pl.Series, *, open_ended: bool = False) -> pl.Series:
    """In years, the middle of the time that each age stands for: 67 is 67.5, and 3 months is 0.29.

    A code such as -1 or 999 is null, and so is "85+" without `open_ended`.
    """
    text = labels(column)
    distinct = text.drop_nulls().unique()
    sign, digits, unit = plain(distinct).str.extract_groups(_AGE).struct.unnest()
    number = digits.str.replace(",", ".").cast(pl.Float64)
    unreadable = text.is_in(distinct.filter(number.is_null()).implode()).sum()
    if 2 * unreadable > text.count():
        raise InputError(f"{unreadable:,} of {text.count():,} values cannot be read as an age, such as 67")
    per_year = pl.coalesce(*(pl.when(unit.str.contains(word)).then(n) for word, n in _PER_YEAR.items()), 1)
    middle = pl.when(sign == "<").then(number / 2).otherwise(number.floor() + 0.5) / per_year
    is_open = (sign == ">") | unit.str.contains(_OPEN_ENDED)
    years = pl.select(pl.when(middle.is_between(0, OLDEST + 1), ~is_open | open_ended).then(middle))
    return text.replace_strict(distinct, years.to_series(), default=None, return_dtype=pl.Float64)
