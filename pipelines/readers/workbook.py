"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Sequence
from typing import Any

import polars as pl

from pipelines.errors import InputError
from pipelines.readers.extent import check_extent
from pipelines.readers.grid import (
    HEADER_SEARCH_ROWS,
    Grid,
    Piece,
    check_size,
    filled,
    find_header,
    frame_of,
    matches,
)
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import Source, head, size

_FULL_SHEETS = (65_536, 1_048_576)


def read_workbook(source: Source, wanted: Sequence[str], options: ReadOptions, warn: Warn) -> Grid:
    sheets = read_sheets(source, options.sheet)
    search = HEADER_SEARCH_ROWS + (options.header_row or 0)
    starts = {name: cells.head(search).rows() for name, cells in sheets.items()}
    merit = {
        name: (max(matches(row, wanted) for row in rows), max(map(filled, rows)) > 1)
        for name, rows in starts.items()
        if any(map(filled, rows))
    }
    best = [name for name in merit if merit[name] == max(merit.values())]
    name = only_sheet(best)
    cells, rows = sheets[name], starts[name]
    if cells.height in _FULL_SHEETS:
        warn("the sheet is filled to its last row, so records have probably been cut off")
    at = find_header(rows, wanted, options.header_row)
    return Grid([cell or "" for cell in rows[at]], [Piece.of(cells.slice(at + 1))])


def only_sheet(fitting: Sequence[str]) -> str:
    if not fitting:
        raise InputError("the sheet is empty")
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, fitting))} could each be the table; "
            f'set sheet = "{fitting[0]}" or another for this file (or --sheet), or save the sheet on its own'
        )
    return fitting[0]


def read_sheets(source: Source, sheet: str | int | None) -> dict[str, pl.DataFrame]:
    """The cells of one sheet, or of all, as text."""
    content = head(source, size(source))
    try:
        sheets = (_zipped if content.startswith(b"PK") else _xls)(content, sheet)
    except (InputError, ImportError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException):
        raise InputError("the workbook is damaged, locked with a password, or not a spreadsheet") from None
    midnight = r"^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$"
    text = pl.all().cast(pl.String).str.replace(midnight, "${1}")
    return {name: cells.select(text) for name, cells in sheets.items()}


def _candidates(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if isinstance(sheet, int) and sheet <= len(names):
        found = [names[sheet - 1]]
    if not found:
        raise InputError(f"no sheet {sheet!r}; the sheets are {', '.join(map(repr, names))}")
    return found[:1]


def _zipped(content: bytes, sheet: str | int | None) -> dict[str, pl.DataFrame]:
    import fastexcel

    archive = zipfile.ZipFile(io.BytesIO(content))
    is_open_document = "content.xml" in archive.namelist()
    if is_open_document:  # all of its sheets are read on opening
        check_extent(archive, None)
    book = fastexcel.read_excel(content)
    names = _candidates(book.sheet_names, sheet)
    if not is_open_document:
        check_extent(archive, names)
    sheets = {}
    for name in names:
        cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        check_size(cells.width)
        sheets[name] = cells.to_polars()
    return sheets


def _xls(content: bytes, sheet: str | int | None) -> dict[str, pl.DataFrame]:
    """Not by fastexcel, in which (up to 0.21) the values cached in an embedded chart overwrite cells."""
    import xlrd

    def text(cell: Any) -> str | None:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # up to the year 9999
            return xlrd.xldate_as_datetime(cell.value, book.datemode).isoformat(" ", "seconds")
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return repr(float(cell.value)).removesuffix(".0")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return "true" if cell.value else "false"
        return str(cell.value) if cell.ctype == xlrd.XL_CELL_TEXT else None

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    sheets = {}
    for name in _candidates(book.sheet_names(), sheet):
        sheets[name] = frame_of([[text(cell) for cell in row] for row in book.sheet_by_name(name).get_rows()])
    return sheets
