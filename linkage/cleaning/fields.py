"""Cleaning a register: each field's distinct values are cleaned once, according to its kind."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning import text
from linkage.cleaning.columns import (
    Cleaned,
    Distinct,
    as_text,
    encode,
    get_column,
    per_record,
    recode,
    to_series,
    without,
)
from linkage.cleaning.coordinates import clean_coordinates
from linkage.cleaning.dates import clean_date
from linkage.cleaning.identifiers import clean_identifier
from linkage.cleaning.jobs import Job, Table, is_on_spark, results_of
from linkage.cleaning.missing import blank_markers, is_placeholder, is_placeholder_name
from linkage.cleaning.names import clean_name
from linkage.cleaning.numbers import clean_number
from linkage.cleaning.sex import clean_sex
from linkage.cleaning.years import GuessedCentury, clean_part
from linkage.errors import InputError
from linkage.kinds import KINDS
from linkage.register import Column, FieldQuality, Register

MAX_VALUE_LENGTH = 2_000
MAX_FIELDS = 100

_EMPTY = "the register is empty: it has no records"


@dataclass(frozen=True)
class Spelling:
    date_order: str | None = None
    sex_codes: Mapping[Any, str] | None = None
    decimal: str | None = None


def clean(
    frame: Any,
    fields: Mapping[str, str],
    *,
    name: str = "register",
    id: str | None = None,
    date_order: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    decimal: str | None = None,
) -> Register:
    """Clean the `fields` ({column: kind}) of a pandas, polars or Spark frame.

    Without `id`, records are numbered from 1. `date_order` ("dmy", "mdy" or "ymd") and `decimal` ("." or ",")
    are needed only where the values leave them open. `sex_codes` maps codes to "M", "F" or "" for unknown.
    """
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    with _naming(name):
        table = _table(frame, fields, id)
    columns = {field: Job.column(str(field)) for field in fields}
    ids = None if id is None else Job.column(str(id))
    return clean_table(table, name, fields, columns, ids, Spelling(date_order, sex_codes, decimal))[0]


def clean_table(
    table: Table,
    name: str,
    fields: Mapping[str, str],
    columns: Mapping[str, Job],
    ids: Job | None,
    spelling: Spelling,
    others: Sequence[Job] = (),
) -> tuple[Register, list[Any]]:
    """The register whose raw `columns` and `ids` these jobs give, and the results of the `others`."""
    if len(fields) > MAX_FIELDS:
        raise InputError(f"{name}: {len(fields)} fields are more than the limit of {MAX_FIELDS}")
    jobs = [ids.then(partial(_ids, name))] if ids else []
    jobs += [
        columns[field].then(partial(_named_field, name, field, kind, spelling))
        for field, kind in fields.items()
    ]
    results = results_of(table, [*jobs, *others])
    done = dict(zip(fields, results[bool(ids) :], strict=False))
    size = len(results[len(jobs) - 1][0].codes)
    register = Register(
        name,
        (results[0] if ids else pl.int_range(1, size + 1, eager=True)).alias("id"),
        {field: column for field, (column, _, _) in done.items()},
        tuple(quality for _, quality, _ in done.values()),
        tuple(f"{name}, field {field!r}: {said}" for field, (_, _, all_) in done.items() for said in all_),
        events=frozenset(field for field, kind in fields.items() if kind == "event_date"),
    )
    return register, results[len(jobs) :]


def clean_values(
    column: Any,
    kind: str,
    *,
    name: str = "register",
    date_order: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    decimal: str | None = None,
) -> pl.Series:
    """The cleaned value of each record, with null for missing."""
    series = to_series(column)
    with _naming(f"{name}, column {series.name!r}"):
        cleaned, _, _ = _field(series.name, series, kind, Spelling(date_order, sex_codes, decimal))
    return per_record(cleaned.values, cleaned.codes).alias(series.name)


def date_parts(
    column: Any, *, name: str = "register", date_order: str | None = None, latest_year: int | None = None
) -> pl.DataFrame:
    """The `year`, `month` and `day` in a column of dates or of years, with null for an unknown part.

    Two-digit years fall in the hundred years that end in `latest_year`.
    """
    series = to_series(column)
    with _naming(f"{name}, column {series.name!r}"):
        raw, codes = _distinct(series)
        cleaned = clean_date(raw, date_order, latest_year)
        _count_unreadable(raw, cleaned, "date", codes)
    date = pl.lit(per_record(cleaned.values, codes))
    parts = pl.select(year=date // 10_000, month=date // 100 % 100, day=date % 100)
    return parts.select(pl.all().replace(0, None))


def labels(column: Any) -> pl.Series:
    """A column of stratum labels as trimmed text in its own spelling, with null for missing."""
    series = to_series(column)
    raw, codes = _distinct(series)
    spelled = text.whole_numbers(raw.text.str.normalize("NFC").str.replace_all(r"\s+", " "))
    missing = is_placeholder(text.fold(spelled), answers=True)
    return per_record(without(spelled, missing), codes).alias(series.name)


def joined_point(latitude: pl.Series, longitude: pl.Series) -> pl.Series:
    """Coordinates as one cell, which is null unless both are there."""
    north, east = (labels(column).str.replace(",", ".") for column in (latitude, longitude))
    return north + ", " + east


def is_no_name(column: pl.Series) -> pl.Series:
    """Which cells of a part of a name are empty or say so."""
    raw, codes = _distinct(column)
    return pl.Series(is_placeholder_name(raw, text.fold(raw.text))[codes])


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _table(frame: Any, fields: Mapping[str, str], id: str | None) -> Table:
    """The wanted columns, under the names by which they are wanted."""
    if not is_on_spark(frame) and not (hasattr(frame, "columns") and hasattr(frame, "__len__")):
        raise InputError(f"a register is a pandas or polars data frame, not {type(frame).__name__}")
    if not isinstance(fields, Mapping) or not fields:
        raise InputError(
            'fields must give the kind of each column to link on, as in {"surname": "family_name"}'
        )
    wanted = [*fields] if id is None else [*fields, id]
    if is_on_spark(frame):
        from linkage.cleaning.on_spark import SparkTable

        return SparkTable.of_frame(frame, wanted, (), id)
    if len(frame) == 0:
        raise InputError(_EMPTY)
    return pl.DataFrame({str(column): get_column(frame, column) for column in wanted})


def _named_field(
    name: str, field: str, kind: str, spelling: Spelling, column: pl.Series
) -> tuple[Column, FieldQuality, list[str]]:
    if column.is_empty():
        raise InputError(f"{name}: {_EMPTY}")
    with _naming(f"{name}, field {field!r}"):
        return _field(field, column, kind, spelling)


def _ids(name: str, column: pl.Series) -> pl.Series:
    with _naming(name):
        return _unique_ids(column)


def _unique_ids(column: pl.Series) -> pl.Series:
    ids = as_text(column).str.strip_chars()
    absent = (ids == "").fill_null(True)
    if absent.any():
        raise InputError(
            f"the id column {column.name!r} is empty in {absent.sum():,} of the records, first in record "
            f"{absent.arg_true()[0] + 1}; fill it in, or leave out `id` to number the records"
        )
    hashes = np.sort(ids.hash().to_numpy())
    if (hashes[1:] == hashes[:-1]).any() and (repeats := (~ids.is_first_distinct()).arg_true()).len():
        value = ids[repeats[0]]
        first, second = (ids == value).arg_true().head(2) + 1
        raise InputError(
            f"the id column {column.name!r} has repeated ids ({len(repeats):,} in all): records {first} and "
            f"{second} are both {value[:40]!r}; make the ids unique, or leave out `id` to number the "
            "records. If rows with one id are one person, give the column as `person` in the study"
        )
    return ids.rechunk()


def _distinct(column: pl.Series) -> tuple[Distinct, NDArray[np.int32]]:
    raw, codes = encode(column)
    if (raw.text.str.len_bytes() > MAX_VALUE_LENGTH).any():
        long = np.flatnonzero(raw.text.str.len_chars().to_numpy() > MAX_VALUE_LENGTH)
        if len(long):
            record = np.isin(codes, long).argmax() + 1
            raise InputError(f"record {record} is longer than the limit of {MAX_VALUE_LENGTH:,} characters")
    return replace(raw, text=blank_markers(raw.text)), codes


def _field(
    field: str, column: pl.Series, kind: str, spelling: Spelling
) -> tuple[Column, FieldQuality, list[str]]:
    if kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of field; the kinds are {', '.join(KINDS)}")
    kind = "date" if kind == "event_date" else kind
    raw, raw_codes = _distinct(column)
    cleaned = _by_kind(raw, kind, spelling)
    unreadable = _count_unreadable(raw, cleaned, kind, raw_codes)
    result = recode(kind, cleaned.values, raw_codes)
    if cleaned.century_guessed:
        result = GuessedCentury(kind, result.values, result.codes)
    absent = int(np.count_nonzero(result.codes < 0))
    warnings = [cleaned.warning] if cleaned.warning else []
    if absent == len(column):
        warnings.append("no record has a value")
    elif unreadable > 0.05 * len(column) and not warnings:
        warnings.append(f"{unreadable:,} values cannot be read as {kind} and count as missing")
    return result, FieldQuality(field, absent - unreadable, unreadable, cleaned.note), warnings


def _by_kind(raw: Distinct, kind: str, spelling: Spelling) -> Cleaned:
    if KINDS[kind].style == "name":
        return clean_name(raw, kind)
    if KINDS[kind].style == "code":
        return clean_identifier(raw) if kind == "identifier" else text.clean_code(raw)
    match kind:
        case "category":
            return text.clean_category(raw)
        case "sex":
            return clean_sex(raw, spelling.sex_codes)
        case "day" | "month" | "year":
            return clean_part(raw, kind)
        case "date":
            return clean_date(raw, spelling.date_order)
        case "coordinates":
            return clean_coordinates(raw)
        case "number":
            return clean_number(raw, spelling.decimal)
    return text.clean_text(raw)


def _count_unreadable(raw: Distinct, cleaned: Cleaned, kind: str, codes: NDArray[np.int32]) -> int:
    """The number of records that could not be read; a column in which most cannot is of another kind."""
    if cleaned.unreadable is None:
        return 0
    unreadable = int(raw.counts[cleaned.unreadable].sum())
    readable = int(raw.counts[cleaned.values.is_not_null().to_numpy()].sum())
    if unreadable > max(readable, 0.2 * len(codes)) and not cleaned.warning:
        record = int(np.append(cleaned.unreadable, False)[codes].argmax())
        shape = (
            raw.text.gather([int(codes[record])]).str.replace_all(r"\p{L}", "x").str.replace_all(r"\d", "9")
        )
        raise InputError(
            f"{unreadable:,} of {unreadable + readable:,} values cannot be read as {kind} (record "
            f"{record + 1} has the form {shape[0][:30]!r}); check the column and its kind"
        )
    return unreadable
