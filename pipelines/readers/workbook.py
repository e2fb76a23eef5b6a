"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from typing import Any

import polars as pl

from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.grid import HEADER_SEARCH_ROWS, Grid, check_size, filled, find_header, matches
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import BLOCK, Source, head, size, stream

_FULL_SHEETS = (65_536, 1_048_576)


def read_workbook(source: Source, wanted: Sequence[str], options: ReadOptions, warn: Warn) -> Grid:
    import fastexcel

    try:
        _check_extent(source)
        book = fastexcel.read_excel(head(source, size(source)))
        names = _candidates(book.sheet_names, options.sheet)
        sheets = {name: _cells(book, name) for name in names}
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException):
        raise InputError("the workbook is damaged, locked with a password, or not a spreadsheet") from None

    search = HEADER_SEARCH_ROWS + (options.header_row or 0)
    starts = {name: cells.head(search).rows() for name, cells in sheets.items()}
    merit = {
        name: (max(matches(row, wanted) for row in rows), max(map(filled, rows)) > 1)
        for name, rows in starts.items()
        if any(map(filled, rows))
    }
    best = [name for name in merit if merit[name] == max(merit.values())]
    if not best:
        raise InputError("the sheet is empty")
    if len(best) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, best))} could each be the table; "
            f'set sheet = "{best[0]}" or another for this register, or save the sheet on its own'
        )
    cells, rows = sheets[best[0]], starts[best[0]]
    if cells.height in _FULL_SHEETS:
        warn("the sheet is filled to its last row, so records have probably been cut off")
    at = find_header(rows, wanted, options.header_row)
    return Grid([cell or "" for cell in rows[at]], cells.slice(at + 1).lazy())


def _candidates(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if isinstance(sheet, int) and sheet <= len(names):
        found = [names[sheet - 1]]
    if not found:
        raise InputError(f"no sheet {sheet!r}; the sheets are {', '.join(map(repr, names))}")
    return found[:1]


def _cells(book: Any, name: str) -> pl.DataFrame:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    check_size(sheet.width)
    midnight = r"^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$"
    return sheet.to_polars().select(pl.all().cast(pl.String).str.replace(midnight, "${1}"))


def _check_extent(source: Source) -> None:
    """Refuse a sheet with a stray cell far away: it is read as one dense rectangle."""
    with stream(source) as file:
        if not zipfile.is_zipfile(file):
            return
        archive = zipfile.ZipFile(file)
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            columns, rows = 1, 1
            with archive.open(name) as sheet:
                while block := sheet.read(BLOCK):
                    # Formatted but empty cells end in "/>" and take no memory.
                    cell = rb'<c r="([A-Z]{%s})([0-9]+)"[^>]*(?<!/)>'
                    for letters, _ in re.findall(cell % b"2,3", block):
                        columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
                    last = re.findall(cell % b"1,3", block[-4096:])
                    rows = max(rows, int(last[-1][1])) if last else rows
            if columns * rows > limits.MAX_SHEET_CELLS:
                raise InputError(
                    f"a sheet spans {rows:,} rows and {columns:,} columns, more than the limit of "
                    f"{limits.MAX_SHEET_CELLS:,} cells; delete stray cells, or save the table as CSV"
                )
