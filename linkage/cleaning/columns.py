"""Columns of any type from pandas or polars, as text and as a dictionary of distinct values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.errors import InputError
from linkage.register import Column

_BLOCK = 1 << 16  # records that fit the processor's cache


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


@lru_cache(maxsize=4096, typed=True)
def column_key(name: object) -> str:
    """A header without its case, spaces, underscores and hyphens."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", text) or text.strip()


def get_column(frame: Any, name: str) -> pl.Series:
    """The column of a pandas or polars frame that has this name, or else this name in another case."""
    headers = list(frame.columns)
    if name in getattr(getattr(frame, "index", None), "names", ()) and not has_column(headers, name):
        return to_series(frame.index.get_level_values(name).to_series())
    return to_series(frame[headers[place_of(headers, name)]])


def has_column(headers: Sequence[Any], name: str) -> bool:
    return column_key(name) in map(column_key, headers)


def place_of(headers: Sequence[Any], name: str) -> int:
    found = [at for at, header in enumerate(headers) if header == name]
    found = found or [at for at, header in enumerate(headers) if column_key(header) == column_key(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}")
    if not found:
        raise InputError(f"no column {name!r}; the columns are {', '.join(map(str, headers[:40]))}")
    return found[0]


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
    if isinstance(column.dtype, pl.Enum):
        values = column.dtype.categories.extend_constant(None, 1)
        codes = column.to_physical().cast(pl.Int32).fill_null(len(values) - 1).to_numpy()
    else:
        rows, codes = group(column)
        values = column.gather(rows)
    counts = tally(codes, len(values))
    if not counts.all():
        used = counts > 0
        codes = codes if used[:-1].all() else (np.cumsum(used, dtype=np.int32) - 1).take(codes)
        values, counts = values.filter(used), counts[used]
    text = as_text(values.alias(column.name)).fill_null("").str.strip_chars()
    return Distinct(text.alias("text"), counts), codes


def group(column: pl.Series) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """One row for each distinct value, and for each row the index of its own among those.

    Values are told apart by their hashes, which is several times faster than a dictionary of strings. Two of
    a million values share a 64-bit hash in one column out of 30 million.
    """
    if column.dtype.is_nested() or column.dtype.is_object() or column.dtype == pl.Null:
        column = as_text(column)
    return _group(column.hash().to_numpy())


def _group(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Rows claim a slot of a table by their hash, and those that lose it to another value try again."""
    bits = min(max(len(hashes).bit_length() - 1, 1), 20)
    table, codes = np.full(1 << bits, -1, dtype=np.int32), np.empty(len(hashes), dtype=np.int32)
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(hashes), _BLOCK)]

    def slots(block: slice) -> NDArray[np.int64]:
        return (hashes[block] >> np.uint64(64 - bits)).view(np.int64)

    for block in blocks:
        table[slots(block)] = np.arange(*block.indices(len(hashes)), dtype=np.int32)
    taken = np.flatnonzero(table >= 0)
    rows = table.take(taken)
    table[taken] = np.arange(len(rows), dtype=np.int32)
    winners, losing = hashes.take(rows), np.empty(len(hashes), dtype=bool)
    for block in blocks:
        codes[block] = own = table.take(slots(block))
        losing[block] = winners.take(own) != hashes[block]
    if len(lost := np.flatnonzero(losing)):
        more, theirs = _group(hashes.take(lost) * np.uint64(0x9E3779B97F4A7C15))  # odd, so one to one
        codes[lost] = theirs + len(rows)
        rows = np.append(rows, lost.take(more).astype(np.int32))
    return rows, codes


def tally(codes: NDArray[np.int32], size: int) -> NDArray[np.int64]:
    """The number of records with each code, leaving out the missing."""
    counts = np.zeros(size + 1, dtype=np.int64)
    step = max(_BLOCK, 4 * size)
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
    return Column(kind, ordered.filter(first).rechunk().alias("value"), lookup.take(codes))


def per_record(values: pl.Series, codes: NDArray[np.int32]) -> pl.Series:
    """`values[codes]`, with null for the code -1."""
    return values.extend_constant(None, 1).gather(np.where(codes < 0, len(values), codes))


def flags(condition: pl.Series) -> NDArray[np.bool_]:
    """A condition as an array in which null is false."""
    return condition.fill_null(False).to_numpy()


def without(values: pl.Series, unwanted: NDArray[np.bool_]) -> pl.Series:
    """The values with null in the unwanted places."""
    return values.set(pl.Series(unwanted), None) if unwanted.any() else values
