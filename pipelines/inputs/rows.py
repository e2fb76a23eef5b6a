"""Which rows of a file make up a register, and the ids that they go by."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from linkage.cleaning import as_text
from pipelines.errors import InputError
from pipelines.study.keys import suggestion
from pipelines.study.spec import RegisterSpec
from pipelines.study.where import selectable

ROW = "(row of the file)"
_MOST_LISTED = 20  # a column with more values may be personal, and is not quoted


def select_rows(spec: RegisterSpec, table: pl.DataFrame) -> pl.DataFrame:
    """The rows that `where` selects. Without an id, they keep their numbers in the file, under `ROW`."""
    if spec.where:
        if spec.id is None and ROW not in table.columns:
            table = table.with_columns(pl.int_range(1, pl.len() + 1).alias(ROW))
        table = table.filter(_selected(table, spec.where))
    if (
        spec.id is not None
        and spec.id in table
        and spec.person is not None
        and table[spec.id].is_duplicated().any()
    ):
        table = table.with_columns(as_text(table[spec.id]))  # `record_ids` will add to them
    return table


def record_ids(spec: RegisterSpec, table: pl.DataFrame) -> pl.Series:
    """The ids, or the numbers of selected rows. One person's later rows under one id get #2, #3 and so on."""
    if spec.id is None:
        return table[ROW]
    if spec.person is None or not table[spec.id].is_duplicated().any():
        return table[spec.id]
    rows = pl.DataFrame(
        {key: as_text(table[getattr(spec, key)]).str.strip_chars() for key in ("id", "person")}
    )
    turn = pl.int_range(1, pl.len() + 1).over("id", "person")
    numbered = pl.when((turn > 1) & pl.col("person").is_not_null()).then(pl.format("{}#{}", "id", turn))
    return rows.select(numbered.otherwise("id").alias(spec.id)).to_series()


def _selected(table: pl.DataFrame, where: Mapping[str, Sequence[str]]) -> pl.Series:
    keep = pl.repeat(True, table.height, eager=True)
    for column, values in where.items():
        held, wanted = selectable(table[column]), selectable(pl.Series(values, dtype=pl.String))
        for value, found in zip(values, wanted.is_in(held.unique().implode()), strict=True):
            if not found:
                choices = as_text(table[column]).drop_nulls().unique().sort()
                hint = f"; {suggestion(value, list(choices))}" if len(choices) <= _MOST_LISTED else ""
                raise InputError(f"where: no row has {value!r} in the column {column!r}{hint}")
        keep &= held.is_in(wanted.implode())
    if not keep.any():
        raise InputError(f"where: no row meets the conditions on {' and '.join(where)} together")
    return keep
