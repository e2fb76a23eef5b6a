"""A file's cells as they stand, for tables whose layout has yet to be worked out."""

from __future__ import annotations

import os
from collections.abc import Sequence

import polars as pl

from linkage.cleaning import as_text
from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.delimited import read_lines
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import open_source
from pipelines.readers.table import GUARDED, read_source
from pipelines.readers.workbook import read_sheets


def read_cells(
    path: str | os.PathLike[str], wanted: Sequence[str], options: ReadOptions, warn: Warn
) -> tuple[dict[str, pl.DataFrame], str | None]:
    """The trimmed text of each sheet, titles and header included, and for a text file its delimiter."""
    source, form = open_source(path)
    delimiter = None
    if form == "text":
        cells, delimiter = read_lines(source, wanted, options, warn)
        sheets = {"": cells.select(pl.all().str.strip_chars().str.replace(GUARDED, "${1}${2}"))}
    elif form == "workbook":
        sheets = read_sheets(source, options.sheet)
    else:
        sheets = {"": with_header(read_source(source, form, None, [], options, warn, None)[0])}
    if any(cells.height > limits.MAX_COUNT_ROWS for cells in sheets.values()):
        raise InputError(f"there are more rows than the limit of {limits.MAX_COUNT_ROWS:,}")
    trimmed = pl.all().str.strip_chars().replace("", None)
    return {name: cells.select(trimmed) for name, cells in sheets.items()}, delimiter


def with_header(table: pl.DataFrame) -> pl.DataFrame:
    """A table as cells, of which the first row is its header."""
    columns = (pl.concat([pl.Series(column.name, [column.name]), as_text(column)]) for column in table)
    return pl.DataFrame(list(columns)).select(pl.all().str.strip_chars().replace("", None))
