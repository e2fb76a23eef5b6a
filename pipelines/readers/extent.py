"""How far the cells of a zipped workbook reach. A sheet is read as one dense rectangle, so a stray cell far
from the table would cost gigabytes."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

import polars as pl

from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.source import BLOCK

# Formatted but empty cells end in "/>" and take no memory.
_CELL = r"<(?:\w+:)?c(?:\s[^>]*[^/>])?\s?>"
_PLACE = r"""\sr\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,12})["']"""

Extent = tuple[int, int, int]  # the last row and the last column with a value, and the number of values


def check_extent(archive: zipfile.ZipFile, sheets: Collection[str] | None) -> None:
    """Refuse one of these sheets, or with None any, that is too large or nearly all empty."""
    for rows, columns, cells in _extents(archive, sheets):
        spanned = rows * columns
        if spanned > min(limits.MAX_SHEET_CELLS, max(limits.ALWAYS_READ_CELLS, limits.MAX_SPARSITY * cells)):
            raise InputError(
                f"a sheet spans {rows:,} rows and {columns:,} columns, of which {cells:,} cells are filled; "
                "delete the stray cells (Ctrl+End goes to the last), or save the table as CSV"
            )


def _extents(archive: zipfile.ZipFile, sheets: Collection[str] | None) -> Iterator[Extent]:
    if "content.xml" in archive.namelist():
        with archive.open("content.xml") as file:
            yield from _walk(file)
        return
    spared = _other_sheets(archive, sheets)
    for name in archive.namelist():
        if re.search(r"sheets?[^.]*\.xml$", name, re.IGNORECASE) and posixpath.basename(name) not in spared:
            with archive.open(name) as file:
                found = _addressed(file)
                file.seek(0)
                yield from [found] if found else _walk(file)


def _other_sheets(archive: zipfile.ZipFile, sheets: Collection[str] | None) -> set[str]:
    """The files of the sheets that will not be read."""
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if sheets is None or not set(parts) <= set(archive.namelist()):
        return set()
    book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
    others = [sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") not in sheets]
    ids = {value for sheet in others for key, value in sheet.items() if key.endswith("}id")}
    return {posixpath.basename(link.get("Target", "")) for link in links if link.get("Id") in ids}


def _addressed(file: IO[bytes]) -> Extent | None:
    """The extent of an xlsx sheet, quickly, if every cell gives its address."""
    rows = columns = cells = 0
    rest = b""
    while block := file.read(8 * BLOCK):
        text, mark, rest = (rest + block).rpartition(b">")
        tags = pl.Series([(text + mark).decode("utf-8", "replace")]).str.extract_all(_CELL)[0]
        if tags.is_empty():
            continue
        letters, numbers = tags.str.extract_groups(_PLACE).struct.unnest()
        if letters.null_count():
            return None
        rows = max(rows, int(numbers.cast(pl.Int64).to_numpy().max()))
        columns, cells = max(columns, *map(_column, letters.unique())), cells + len(tags)
    return rows, columns, cells


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _walk(file: IO[bytes]) -> list[Extent]:
    """The extents of OpenDocument sheets, or of an xlsx sheet whose cells follow on without addresses."""
    extents = [(0, 0, 0)]
    row = column = height = 0

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal row, column, height
        tag, width = tag.rpartition(":")[2], 0
        if tag == "table":
            extents.append((0, 0, 0))
            row = 0
        elif tag in ("row", "table-row"):
            height, column = int(given.get("table:number-rows-repeated", 1)), 0
            row = int(given.get("r", row + height))
        elif tag == "c":
            place = re.fullmatch(r"([A-Za-z]+)([0-9]+)", given.get("r", ""))
            column, row = (_column(place[1]), int(place[2])) if place else (column + 1, row)
        elif tag in ("table-cell", "covered-table-cell"):
            repeats = int(given.get("table:number-columns-repeated", 1))
            column, width = column + repeats, repeats * ("office:value-type" in given)
        if width or tag in ("v", "is"):
            rows, columns, cells = extents[-1]
            extents[-1] = max(rows, row), max(columns, column), cells + max(width, 1) * height

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(file)
    return extents
