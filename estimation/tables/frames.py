"""Labels and counts from a user's data frame."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from estimation.arrays import Floats
from estimation.errors import InputError

MAX_COUNT = 1e12
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>")


def as_polars(frame: Any, name: str) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    if type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        return pl.from_pandas(frame)
    raise InputError(f"{name} must be a pandas or polars data frame, not {type(frame).__name__}")


def column(frame: pl.DataFrame, wanted: str, name: str) -> pl.Series:
    if wanted not in frame.columns:
        raise InputError(f"{name} has no column {wanted!r}; its columns are {listing(frame.columns)}")
    return frame[wanted]


def counts_of(frame: pl.DataFrame, count: str, name: str) -> pl.Series:
    given = column(frame, count, name)
    if frame.is_empty():
        raise InputError(f"{name} has no rows")
    values = given.cast(pl.Float64, strict=False)
    bad = ~values.is_between(0, MAX_COUNT).fill_null(False)
    if bad.any():
        row = bad.arg_true()[0]
        raise InputError(
            f"{name}, data row {row + 1}: {count} must be a number from 0 to {MAX_COUNT:,.0f}, "
            f"not {given[row]!r}"
        )
    return values


def people_in(frame: pl.DataFrame, count: str, name: str) -> Floats:
    """The people in each row: one, if the table has no column `count` and no other was asked for."""
    if count == "count" and count not in frame.columns:
        frame = frame.with_columns(pl.Series(count, [1] * len(frame)))
    return counts_of(frame, count, name).to_numpy()


def _text(values: pl.Series) -> pl.Series:
    """Trimmed text, in which the number 7.0 is "7"."""
    labels = values.cast(pl.String).str.strip_chars()
    return labels.str.strip_suffix(".0").replace("NaN", "") if values.dtype.is_float() else labels


def labels_or_null(values: pl.Series) -> pl.Series:
    """A covariate's values as text, with null for an empty one and for the marks in MISSING."""
    return _text(values).replace(list(MISSING), None)


def labels_of(frame: pl.DataFrame, factor: str, name: str) -> pl.Series:
    """A factor's values as text, none of them empty."""
    labels = _text(column(frame, factor, name))
    empty = labels.fill_null("") == ""
    if empty.any():
        raise InputError(
            f"{name}, data row {empty.arg_true()[0] + 1}: {factor} is empty; give it a label, such as 'none'"
        )
    return labels


def in_natural_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sorted so that 5-9 comes before 10-14."""

    def key(label: str) -> tuple[list[tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", label.casefold())
        return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], label

    return tuple(sorted(labels, key=key))


def listing(items: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(item if len(item) <= 60 else item[:57] + "..." for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")
