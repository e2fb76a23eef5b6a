"""What every format is reduced to, and how the header is found among title rows."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, zip_longest

import polars as pl

from linkage.cleaning import column_key
from pipelines.errors import InputError
from pipelines.readers import limits

Row = Sequence[str | None]

HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True)
class Piece:
    """Some rows of a file, which any process that sees the file can `scan` without the others."""

    rows: int
    scan: Callable[[], pl.LazyFrame]

    @classmethod
    def of(cls, frame: pl.DataFrame) -> Piece:
        return cls(frame.height, frame.lazy)


@dataclass(frozen=True)
class Grid:
    """A header and the rows below it, in one piece or more that have a column to each header cell."""

    header: list[str]
    pieces: Sequence[Piece]
    delimiter: str | None = None  # None in formats that store numbers as numbers
    laid_out: bool = True  # made for the eye, so it may have blank rows and a footer

    def starts(self) -> list[int]:
        """The number of rows before each piece."""
        return [0, *accumulate(piece.rows for piece in self.pieces[:-1])]

    def head(self, rows: int) -> Grid:
        pieces = [
            Piece(min(piece.rows, rows - start), partial(_head, piece, rows - start))
            for piece, start in zip(self.pieces, self.starts(), strict=True)
            if start < max(rows, 1)
        ]
        return replace(self, pieces=pieces)

    def rows_from(self, start: int) -> pl.LazyFrame:
        first = bisect_right(self.starts(), start) - 1
        return pl.concat(piece.scan() for piece in self.pieces[first:]).slice(start - self.starts()[first])


def _head(piece: Piece, rows: int) -> pl.LazyFrame:
    return piece.scan().head(rows)


def frame_of(rows: Sequence[Row]) -> pl.DataFrame:
    """Rows of any lengths as one rectangle of text."""
    check_size(max(map(len, rows), default=0), len(rows))
    columns = enumerate(zip_longest(*rows), 1)
    return pl.DataFrame([pl.Series(f"column_{number}", cells, pl.String) for number, cells in columns])


def filled(row: Row) -> int:
    return sum(bool(cell and cell.strip()) for cell in row)


def matches(row: Row, wanted: Sequence[str]) -> int:
    """How many of the wanted columns a row names."""
    if not wanted:
        return 0
    return len({column_key(cell.lstrip("'#")) for cell in row if cell} & {column_key(w) for w in wanted})


def find_header(rows: Sequence[Row], wanted: Sequence[str], header_row: int | None) -> int:
    """The index of the first row that names most wanted columns, or else of the first that is nearly full."""
    if not any(map(filled, rows)):
        raise InputError("the file is empty")
    if header_row is not None:
        if header_row > len(rows) or not filled(rows[header_row - 1]):
            raise InputError(f"header_row is {header_row}, but that row is empty")
        return header_row - 1
    named = [matches(row, wanted) for row in rows]
    widths = [filled(row) for row in rows]
    if max(named):
        return max(range(len(rows)), key=lambda i: (named[i], widths[i] > 1, -i))
    usual = sorted(width for width in widths if width)[sum(map(bool, widths)) * 3 // 4]
    return next(i for i, row in enumerate(rows) if widths[i] + (widths[i] and not row[0]) >= 0.7 * usual)


def check_size(columns: int, rows: int = 0) -> None:
    if columns > limits.MAX_COLUMNS:
        raise InputError(f"{columns:,} columns are more than the limit of {limits.MAX_COLUMNS:,}")
    if columns * rows > limits.MAX_CELLS:
        raise InputError(f"{columns * rows:,} cells are more than the limit of {limits.MAX_CELLS:,}")
