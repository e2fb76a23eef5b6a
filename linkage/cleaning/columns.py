"""Columns of any type from pandas or polars, as text and as a dictionary of distinct values."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.errors import InputError
from linkage.register import Column

_BLOCK = 1 << 20


@dataclass(frozen=True)
class Distinct:
    """The distinct texts of a raw column, and the number of records that hold each."""

    text: pl.Series
    counts: NDArray[np.int64]


@dataclass(frozen=True)
class Cleaned:
    """One cleaned value per distinct text. A null is missing, unless it is marked unreadable."""

    values: pl.Series
    unreadable: NDArray[np.bool_] | None = None
    note: str = ""
    warning: str = ""
    century_guessed: bool = False


def column_key(name: object) -> str:
    """A header without its case, spaces, underscores and hyphens."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", text) or text.strip()


def get_column(frame: Any, name: str) -> pl.Series:
    """The column of a pandas or polars frame that has this name, or else this name in another case."""
    headers = list(frame.columns)
    found = [h for h in headers if h == name] or [h for h in headers if column_key(h) == column_key(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}")
    if found:
        return to_series(frame[found[0]])
    if name in getattr(getattr(frame, "index", None), "names", ()):
        return to_series(frame.index.get_level_values(name).to_series())
    raise InputError(f"no column {name!r}; the columns are {', '.join(map(str, headers[:40]))}")


def to_series(column: Any) -> pl.Series:
    """A polars series from a polars or pandas one."""
    if isinstance(column, pl.Series):
        return column
    name = str(column.name)
    if not str(column.dtype).startswith(("period", "interval")):
        try:
            return pl.Series(name, pl.from_pandas(column.rename(name)))
        except (TypeError, ValueError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
            pass  # Python objects of several types
    codes, values = column.factorize()
    texts = pl.Series(name, [*map(_object_text, values), None], dtype=pl.String)
    return texts.gather(codes % len(texts))


def _object_text(value: object) -> str | None:
    if value is None or value != value:
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).encode("utf-8", "replace").decode()


def as_text(column: pl.Series) -> pl.Series:
    """The column as a clean text file would hold it: 7.0 is 7, NaN is null and midnight is no time."""
    dtype = column.dtype
    if dtype == pl.String:
        return column
    if dtype == pl.Object:
        return pl.Series(column.name, [_object_text(value) for value in column], dtype=pl.String)
    try:
        if dtype.is_float() or dtype.is_decimal():
            text = (column.fill_nan(None) if dtype.is_float() else column).cast(pl.String)
            if dtype.is_float() and text.str.contains("e", literal=True).any():
                whole = column.cast(pl.Int64, strict=False).cast(pl.String)
                text = whole.zip_with((column == column.floor()) & (column.abs() <= 2**53), text)
            return text.str.replace(r"\.0+$", "")
        if isinstance(dtype, pl.Datetime):
            return column.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
        if not dtype.is_nested():
            return column.cast(pl.String)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        pass
    raise InputError(f"column {column.name!r} holds {dtype.base_type()} values, not text, numbers or dates")


def encode(column: pl.Series) -> tuple[Distinct, NDArray[np.int32]]:
    """The distinct texts, and for each record an index into them. A null is the empty text."""
    if column.dtype.is_nested() or column.dtype.is_object() or column.dtype == pl.Null:
        column = as_text(column)
    rows, codes = _group(column.hash().to_numpy())
    text = as_text(column.gather(rows)).fill_null("").str.strip_chars()
    return Distinct(text.alias("text"), tally(codes, len(text))), codes


def _group(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """One row for each distinct hash, and for each row the index of its own among those.

    Rows claim a slot of a table by their hash, and those that lose it to another value try again. This is
    several times faster than a dictionary of strings. Two of a million values share a 64-bit hash in one
    column out of 30 million.
    """
    size = len(hashes)
    owner = np.empty(size, dtype=np.int32)
    pending = np.arange(size, dtype=np.int32)
    keys = hashes
    while len(pending):
        bits = min(len(pending).bit_length(), 22)
        slots = (keys >> np.uint64(64 - bits)).view(np.int64)
        table = np.empty(1 << bits, dtype=np.int32)
        table[slots] = np.arange(len(pending), dtype=np.int32)
        winners = table[slots]
        del slots
        owner[pending] = pending[winners]
        lost = np.flatnonzero(keys[winners] != keys)
        pending, keys = pending[lost], keys[lost] * np.uint64(0x9E3779B97F4A7C15)  # odd, so one to one
    rows = np.flatnonzero(owner == np.arange(size, dtype=np.int32)).astype(np.int32)
    index = np.empty(size, dtype=np.int32)
    index[rows] = np.arange(len(rows), dtype=np.int32)
    return rows, index[owner]


def tally(codes: NDArray[np.int32], size: int) -> NDArray[np.int64]:
    """The number of records with each code, leaving out the missing."""
    counts = np.zeros(size + 1, dtype=np.int64)
    step = max(_BLOCK, size)
    for start in range(0, len(codes), step):
        counts += np.bincount(codes[start : start + step] + 1, minlength=size + 1)
    return counts[1:]


def recode(kind: str, values: pl.Series, codes: NDArray[np.int32]) -> Column:
    """The column in which record i holds `values[codes[i]]`, with its values sorted and repeats merged."""
    order = values.arg_sort(nulls_last=True).head(len(values) - values.null_count())
    ordered = values.gather(order)
    first = ordered.ne_missing(ordered.shift(1))
    lookup = np.full(len(values) + 1, -1, dtype=np.int32)
    lookup[order.to_numpy()] = np.cumsum(first.to_numpy(), dtype=np.int32) - 1
    return Column(kind, ordered.filter(first).rechunk().alias("value"), lookup[codes])


def per_record(values: pl.Series, codes: NDArray[np.int32]) -> pl.Series:
    """`values[codes]`, with null for the code -1."""
    return values.extend_constant(None, 1).gather(np.where(codes < 0, len(values), codes))


def flags(condition: pl.Series) -> NDArray[np.bool_]:
    """A condition as an array in which null is false."""
    return condition.fill_null(False).to_numpy()


def without(values: pl.Series, unwanted: NDArray[np.bool_]) -> pl.Series:
    """The values with null in the unwanted places."""
    return values.set(pl.Series(unwanted), None) if unwanted.any() else values
