"""Tables of counts: capture histories and margins."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

import polars as pl

from estimation.tables.labels import label_key
from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.figures import FOOTNOTE_MARK, read_figures
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import reading
from pipelines.readers.table import FOOTER, load
from pipelines.readers.totals import find_totals, shown


def read_counts(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    optional: Iterable[str] = (),
    count: str = "count",
    ones: bool = False,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    warn: Warn | None = None,
) -> pl.DataFrame:
    """The factors (`columns`, or all) as text, and the counts as finite Float64 values of 0 or more.

    Factors named in `optional` are returned under that spelling, as in `read_table`.
    ones: the file has no counts, and each row counts as one.
    """
    with reading(path, warn) as say:
        required = None if columns is None else [*columns, *[count] * (not ones)]
        optional = [*optional, count]
        # A column that is not wanted may be the one that marks the totals.
        table, delimiter = load(path, required, optional, options, say, None, rest=True)
        if ones:
            table = table.with_columns(pl.Series(count, ["1"] * table.height, pl.String))
        wanted = table.columns if required is None else [c for c in table.columns if c in required + optional]
        if count not in table.columns:
            load(path, [count], [], options, say, 1)  # says which columns there are
            raise InputError(f"no column {count!r}")
        if table.is_empty():
            raise InputError("the table has a header but no rows")
        if table.height > limits.MAX_COUNT_ROWS:
            raise InputError(f"{table.height:,} rows are more than the limit of {limits.MAX_COUNT_ROWS:,}")
        table = _without_notes(table, count, say)
        factors = [one_spelling(c, say) if c.name in wanted else c for c in table if c.name != count]
        table = pl.DataFrame([*factors, _counts(table[count], options.decimal, delimiter, say)])
        table, kept = chosen_rows(table, [factor.name for factor in factors], options, say)
        table = table if ones else _without_totals(table, count, kept, say)
        return table[[*(name for name in wanted if name != count), count]]


def _without_notes(table: pl.DataFrame, count: str, warn: Warn) -> pl.DataFrame:
    """Below the last count, a row such as "Footnotes:" starts the notes, whatever cells they fill."""
    counted = table[count].str.contains(r"^[^\p{L}]*[0-9][^\p{L}]*$").arg_true()
    start = counted[-1] + 1 if len(counted) else table.height
    for at, row in enumerate(table.slice(start).head(10).iter_rows(named=True), start):
        texts = [text for text in row.values() if text]
        if len(texts) == 1 and FOOTER.match(texts[0]):
            warn(f"the last {table.height - at:,} of the rows look like a footer and were left out")
            return table.head(at)
    return table


def one_spelling(column: pl.Series, warn: Warn) -> pl.Series:
    """A factor in which 1.0 is 1, and a word has one spelling whatever its case and spacing."""
    written, uses = column.drop_nulls().to_frame("label").group_by("label", maintain_order=True).len()
    text = written.str.normalize("NFKC").str.replace(r"^([0-9]+)(?:[.,]0+(?:[eE]\+?0+)?|[eE]\+0+)$", "${1}")
    is_whole = text.str.contains(r"^[0-9]+$") & ~written.str.contains(FOOTNOTE_MARK)
    text = text.zip_with(is_whole, written.str.normalize("NFC"))
    key = text.str.replace_all(FOOTNOTE_MARK, " ${0}").str.normalize("NFKC").str.replace_all(r"\s+", " ")
    frame = pl.DataFrame({"text": text, "key": key.str.to_lowercase(), "uses": uses})
    commonest = pl.col("text").sort_by("uses", "text", descending=[True, False]).first().over("key")
    usual = frame.select(commonest).to_series().zip_with(text.str.len_chars() > 1, text)  # a and A may differ
    changed = usual.ne_missing(text).arg_true()
    if len(changed):
        warn(f"column {column.name!r}: {text[changed[0]][:40]!r} was read as {usual[changed[0]][:40]!r}")
    return column if usual.equals(written) else column.replace(written, usual)


def _counts(text: pl.Series, decimal: str | None, delimiter: str | None, warn: Warn) -> pl.Series:
    values = read_figures(text, decimal, delimiter, warn)
    bad = (values.is_null() | (values < 0)).arg_true()
    if len(bad):
        value = text[bad[0]]
        problem = "is empty" if value is None else f"is {value[:30]!r}, not a number of 0 or more"
        raise InputError(f"row {bad[0] + 1} below the header: {text.name} {problem}")
    return values


def chosen_rows(
    table: pl.DataFrame, factors: Sequence[str], options: ReadOptions, warn: Warn
) -> tuple[pl.DataFrame, dict[str, list[str]]]:
    """The rows that `keep` and `drop` leave, and the labels that `keep` names in each factor."""
    keep, drop, kept = set(map(label_key, options.keep)), set(map(label_key, options.drop)), {}
    for factor in factors if keep or drop else ():
        labels = table[factor].drop_nulls().unique(maintain_order=True).to_list()
        if named := [label for label in labels if label_key(label) in keep]:
            kept[factor] = named
        wanted = set(named or labels)
        if unwanted := [label for label in labels if label not in wanted or label_key(label) in drop]:
            table = table.filter(~pl.col(factor).is_in(unwanted).fill_null(False))
            warn(f"left out {shown(unwanted)} as asked")
    if table.is_empty():
        raise InputError("`keep` and `drop` leave no row")
    return table, kept


def _without_totals(table: pl.DataFrame, count: str, kept: dict[str, list[str]], warn: Warn) -> pl.DataFrame:
    """Published tables list their totals among the cells, which would count everybody twice."""
    height, left_out = table.height, []
    while True:
        factors = [name for name in table.columns if name != count]
        found = {name: find_totals(table, name, count, kept=kept.get(name, ())) for name in factors}
        factor = next((name for name in factors if found[name].sure), None)
        if factor is None:
            break
        table = table.filter(~pl.col(factor).fill_null("").is_in(found[factor].sure))
        left_out.append(f"{factor} {shown(found[factor].sure)}")
    if left_out:
        rows = height - table.height
        warn(f"{rows:,} of the rows are totals of the others and were left out: {'; '.join(left_out)}")
    for factor, totals in found.items():
        if doubtful := list(dict.fromkeys(totals.doubtful)):
            warn(
                f"{factor} {shown(doubtful)} may count the people of other rows again, and is kept; if it "
                "is a total, leave it out with --drop"
            )
        if unequal := [label for label in totals.unequal if label]:
            warn(f"{factor} {shown(unequal)} is labelled like a total but is no sum of others; it counts")
    return table
