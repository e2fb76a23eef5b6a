"""Tables of counts: capture histories and margins."""

from __future__ import annotations

import os
from collections.abc import Iterable

import polars as pl

from linkage.cleaning import parse_numbers
from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import reading
from pipelines.readers.table import load

_TOTAL = r"(?i)^(?:(?:grand |sub-?)?totals?|totaal|totale|insgesamt|gesamt|summe|sum|all)$"


def read_counts(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    optional: Iterable[str] = (),
    count: str = "count",
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    warn: Warn | None = None,
) -> pl.DataFrame:
    """The factors (`columns`, or all) as text, and the counts as finite Float64 values of 0 or more.

    Factors named in `optional` are returned under that spelling, as in `read_table`.
    """
    with reading(path, warn) as say:
        required = None if columns is None else [*columns, count]
        table, delimiter = load(path, required, [*optional, count], options, say, None)
        if count not in table.columns:
            load(path, [count], [], options, say, 1)  # says which columns there are
            raise InputError(f"no column {count!r}")
        if table.is_empty():
            raise InputError("the table has a header but no rows")
        if table.height > limits.MAX_COUNT_ROWS:
            raise InputError(f"{table.height:,} rows are more than the limit of {limits.MAX_COUNT_ROWS:,}")
        counts = _counts(table[count], options.decimal, delimiter)
        factors = [_levels(column, say) for column in table if column.name != count]
        return _without_totals(pl.DataFrame([*factors, counts]), count, say)


def _levels(column: pl.Series, warn: Warn) -> pl.Series:
    """A factor in which 1.0 is 1, and a word has one spelling whatever its case and spacing."""
    text = column.str.normalize("NFKC").str.replace(r"^([0-9]+)[.,]0+(?:[eE]\+?0+)?$", "${1}")
    text = text.zip_with(text.str.contains(r"^[0-9]+$"), column.str.normalize("NFC"))
    key = text.str.normalize("NFKC").str.replace_all(r"\s+", " ").str.to_lowercase()
    frame = pl.DataFrame({"text": text, "key": key})
    usual = frame.select(pl.col("text").mode().min().over("key")).to_series()
    usual = usual.zip_with(text.str.len_chars() > 1, text)  # the codes a and A may differ
    changed = usual.ne_missing(text).arg_true()
    if len(changed):
        warn(f"column {column.name!r}: {text[changed[0]][:40]!r} was read as {usual[changed[0]][:40]!r}")
    return usual.alias(column.name)


def _counts(text: pl.Series, decimal: str | None, delimiter: str | None) -> pl.Series:
    try:
        values = parse_numbers(text, decimal=decimal, in_doubt=_likely_mark(text, delimiter))
    except InputError as error:
        raise InputError(
            f"column {text.name!r}: {error}; write the counts without thousands separators, and fractions "
            "with other than three decimals"
        ) from None
    bad = (values.is_null() | (values < 0)).arg_true()
    if len(bad):
        value = text[bad[0]]
        problem = "is empty" if value is None else f"is {value[:30]!r}, not a number of 0 or more"
        raise InputError(f"row {bad[0] + 1} below the header: {text.name} {problem}")
    return values.alias(text.name)


def _likely_mark(text: pl.Series, delimiter: str | None) -> str | None:
    """The decimal mark of a column in which every mark is followed by three digits, if the file shows it."""
    commas, points = (text.str.contains(mark, literal=True).any() for mark in ",.")
    whole_too = text.str.contains(r"^[0-9]+$").any()
    if commas and points:
        return None
    if delimiter is None:
        return "." if points or whole_too else None
    if delimiter == ";":  # the delimiter of countries with a decimal comma
        return "," if points and whole_too else None
    if commas:
        return "." if delimiter == "," or whole_too else None
    return None if whole_too else "."


def _without_totals(table: pl.DataFrame, count: str, warn: Warn) -> pl.DataFrame:
    """Published tables list their totals among the cells, which would count everybody twice."""
    marks = [column.str.contains(_TOTAL).fill_null(False) for column in table if column.name != count]
    marks = [mark for mark in marks if mark.any() and not mark.all()]
    if not marks:
        return table
    patterns = pl.DataFrame({f"factor_{i}": mark for i, mark in enumerate(marks)})
    total = patterns.select(pl.any_horizontal(pl.all())).to_series()
    cells = float(table.filter(~total)[count].sum())
    sums = patterns.with_columns(n=table[count]).filter(total).group_by(patterns.columns).sum()["n"]
    if ((sums - cells).abs() <= 0.001 * cells + 0.5).all():
        warn(f"{total.sum():,} of the rows are totals of the others and were left out")
        return table.filter(~total)
    warn(
        f"row {total.arg_true()[0] + 1} is labelled like a total but is not the sum of the others; it counts"
    )
    return table
