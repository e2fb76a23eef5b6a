"""A table in any format as trimmed text under the wanted headers."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl

from linkage.cleaning import as_text, column_key
from linkage.cleaning.pieces import Packed, unite
from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.columnar import read_columnar
from pipelines.readers.delimited import read_delimited
from pipelines.readers.grid import Grid, Piece
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import Source, format_of, open_source, reading
from pipelines.readers.statistical import STATISTICAL, read_statistical
from pipelines.readers.workbook import read_workbook
from pipelines.writing import FORMULA

# `write_csv` puts an apostrophe before a formula; exports for Excel write ="007" to keep the zeros.
GUARDED = rf"""^'({FORMULA})|^="([^"]*)"$"""
FOOTER = re.compile(
    r"(grand )?(total|totaal|totale|gesamt|summe"
    r"|source|quelle|bron|fuente|(foot)?notes?|symbol legend|exported|generated|printed|end of)\b(?![-_]\w)"
    r"|\(?[0-9][0-9,. ]* (rows?|records?)\b|[#*©] |[\W_]+$",
    re.IGNORECASE,
)
_FOOTER_ROWS = 12
_CONTEXT_ROWS = 200
_TOTAL = re.compile(r"(grand )?total:?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    optional: Iterable[str] = (),
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    warn: Warn | None = None,
    rows: int | None = None,
    coded: Collection[str] = (),
) -> pl.DataFrame:
    """The table in a file, or its first `rows` records. Every column is trimmed text, and empty is null.

    `columns`, and those of `optional` that exist, are found whatever their case and spaces and returned under
    the wanted spelling. Words such as NA stay, since only the kind of a field tells whether they are values.
    `warn` receives whatever had to be assumed about the file; by default that is logged.
    The `coded` columns come as Enums, which is quicker and far smaller where many records share a value.
    """
    with reading(path, warn) as say:
        required = None if columns is None else list(columns)
        return read_source(*open_source(path), required, list(optional), options, say, rows, coded=coded)[0]


def piece_readers(
    path: Path, columns: list[str], optional: list[str], coded: Collection[str]
) -> tuple[list[Callable[[], list[Packed]]], list[str]] | None:
    """For other processes, a reader of each piece of a Parquet file or folder, and the names of the columns
    that they give as `read_table` would. None for any other file."""
    with reading(path, None), _undamaged("parquet"):
        if not path.is_dir() and not (path.is_file() and format_of(path) == "parquet"):
            return None
        grid = read_columnar(*open_source(path))
        places = _places([name.strip() for name in grid.header], columns, optional)
    pieces = zip(grid.pieces, grid.starts(), strict=True)
    return [partial(_read_piece, path, places, coded, *piece) for piece in pieces], list(places)


def _read_piece(
    path: Path, places: dict[str, int], coded: Collection[str], piece: Piece, start: int
) -> list[Packed]:
    with reading(path, None), _undamaged("parquet"):
        return _packed(places, coded, False, piece, start)


def load(
    path: str | os.PathLike[str],
    columns: list[str] | None,
    optional: list[str],
    options: ReadOptions,
    warn: Warn,
    rows: int | None = None,
    rest: bool = False,
) -> tuple[pl.DataFrame, str | None]:
    """The table and, for a text file, its delimiter. With `rest`, unwanted columns of text come too."""
    return read_source(*open_source(path), columns, optional, options, warn, rows, rest)


def read_source(
    source: Source,
    form: str,
    columns: list[str] | None,
    optional: list[str],
    options: ReadOptions,
    warn: Warn,
    rows: int | None,
    rest: bool = False,
    coded: Collection[str] = (),
) -> tuple[pl.DataFrame, str | None]:
    wanted = [*(columns or ()), *optional]
    with _undamaged(form):
        if form == "text":
            grid = read_delimited(source, wanted, options, warn, rows)
        elif form == "workbook":
            grid = read_workbook(source, wanted, options, warn)
        elif form in ("parquet", "arrow"):
            grid = read_columnar(source, form)
        elif form in STATISTICAL:
            grid = read_statistical(source, form, wanted, options, warn, rows)
        else:
            raise InputError(f"{form} files cannot be read; save the table as CSV, Parquet, xlsx or sav")
        return _extract(grid, columns, optional, warn, rows, rest, coded), grid.delimiter


@contextmanager
def _undamaged(form: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        # The library's own message may quote a record.
        raise InputError(f"the {form} file is damaged or cut short") from None


def _extract(
    grid: Grid,
    columns: list[str] | None,
    optional: list[str],
    warn: Warn,
    rows: int | None,
    rest: bool,
    coded: Collection[str],
) -> pl.DataFrame:
    header = [
        re.sub(GUARDED, r"\1\2", name.strip()) if grid.delimiter else name.strip() for name in grid.header
    ]
    places = _places(header, columns, optional)
    for at, kind in enumerate(grid.pieces[0].scan().collect_schema().dtypes() if rest else ()):
        if columns is not None and kind == pl.String and at not in places.values():
            places[header[at] if header[at] and header[at] not in places else f"column {at + 1}"] = at
    if not places:
        raise InputError("the file has no columns")
    grid = grid if rows is None else grid.head(rows)
    with ThreadPoolExecutor(min(4, pl.thread_pool_size())) as pool:
        read = partial(_packed, places, coded, grid.delimiter is not None)
        by_column = zip(*pool.map(read, grid.pieces, grid.starts()), strict=True)
        table = pl.DataFrame(list(pool.map(unite, by_column)))
    if grid.laid_out:
        table = _records_only(table, grid, [header[i] for i in places.values()], warn)
    if columns is None:
        unnamed = [name for name, i in places.items() if not header[i]]
        table = table[[c.name for c in table if c.name not in unnamed or c.null_count() < len(c)]]
    return table


def _places(header: Sequence[str], columns: list[str] | None, optional: list[str]) -> dict[str, int]:
    """The position of each column to return, by the name under which it is returned."""
    keys = [column_key(name) for name in header]
    places = {}
    for name in [*(columns or ()), *optional]:
        found = [i for i, cell in enumerate(header) if cell == name]
        found = found or [i for i, key in enumerate(keys) if key == column_key(name)]
        found = found or [i for i, key in enumerate(keys[:1]) if key == "#" + column_key(name)]
        if len(found) > 1:
            raise InputError(
                f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}; rename one"
            )
        if found:
            places[name] = found[0]
        elif name in (columns or ()):
            raise InputError(_absent(name, header))
    if columns is not None:
        return places
    spelling = {i: name for name, i in places.items()}
    everything: dict[str, int] = {}
    for i, cell in enumerate(header):
        name = spelling.get(i) or cell or f"column_{i + 1}"
        if name in everything:
            raise InputError(
                f"columns {everything[name] + 1} and {i + 1} are both called {name!r}; rename one"
            )
        everything[name] = i
    return everything


def _absent(name: str, header: Sequence[str]) -> str:
    names = [cell for cell in header if cell]
    if any(re.fullmatch(r"[0-9][0-9./-]*", cell) for cell in names):  # a record, which must not be quoted
        return f"no column {name!r}; the file seems to have no header row (add one, or set header_row)"
    close = difflib.get_close_matches(name.lower(), [cell.lower() for cell in names], 1)
    hint = f" (did you mean {next(c for c in names if c.lower() == close[0])!r}?)" if close else ""
    listed = ", ".join(re.sub(r"[\x00-\x1f\x7f]", " ", cell[:40]) for cell in names[:40])
    return f"no column {name!r}{hint}; the columns are {listed}{', ...' if len(names) > 40 else ''}"


def _packed(
    places: dict[str, int], coded: Collection[str], guarded: bool, piece: Piece, start: int
) -> list[Packed]:
    """The wanted columns of one piece as trimmed text. It has `start` records before it."""
    wanted = sorted(set(places.values()))
    found = dict(zip(wanted, piece.scan().select(pl.nth(wanted)).collect(), strict=True))
    columns = []
    for name, place in places.items():
        packed = (Packed.of if name in coded else Packed)(found[place].alias(name))
        text = as_text(packed.values)
        if (long := text.str.len_bytes() > limits.MAX_CELL_LENGTH).any():
            long = long if packed.codes is None else long.gather(packed.codes)
            raise InputError(
                f"record {start + long.arg_true()[0] + 1} has a cell in column {name!r} that is longer than "
                f"the limit of {limits.MAX_CELL_LENGTH:,} characters"
            )
        columns.append(Packed(_trimmed(text, guarded), packed.codes))
    return columns


def _trimmed(column: pl.Series, guarded: bool) -> pl.Series:
    column = column.str.strip_chars()
    if guarded and (column.str.starts_with("'") | column.str.starts_with('="')).any():
        column = column.str.replace(GUARDED, "${1}${2}")
    empty = column == ""
    return column.set(empty, None) if empty.any() else column


def _records_only(table: pl.DataFrame, grid: Grid, header: list[str], warn: Warn) -> pl.DataFrame:
    """The table without blank rows, repeats of the header and a footer."""
    if table.is_empty():
        return table
    keep = pl.repeat(True, table.height, eager=True)
    if table.width > 1 and (as_text(table.to_series()) == header[0]).any():
        same = [as_text(column).fill_null("") == name for column, name in zip(table, header, strict=True)]
        keep = ~pl.select(pl.all_horizontal(same)).to_series()
        if not keep.all():
            warn(f"{(~keep).sum():,} repeats of the header were left out")

    if table.width > 1 and all(re.fullmatch(r"-{2,}|={2,}", cell or "") for cell in table.row(0)):
        keep[0] = False  # the rule that database tools draw under the header

    blank = pl.select(pl.all_horizontal(column.is_null() for column in table)).to_series()
    if blank.any() or None in table.row(-1) or table.width <= 2:
        # Whether a row is blank depends on the columns that were not wanted too.
        start = max(0, (blank.arg_true()[0] if blank.any() else table.height) - _CONTEXT_ROWS)
        rest = grid.rows_from(start)
        filled = pl.all().str.contains(r"\S").fill_null(False).cast(pl.Int32)
        sizes = rest.select(pl.sum_horizontal(filled)).collect().to_series()
        used = sizes > 0
        first = _footer_start(sizes, rest) if used.any() else None
        if first is not None:
            warn(f"the last {used[first:].sum()} of the rows look like a footer and were left out")
            used &= pl.int_range(len(used), eager=True) < first
        keep &= pl.concat([pl.repeat(True, start, eager=True), used])
    return table if keep.all() else table.filter(keep)


def _footer_start(sizes: pl.Series, body: pl.LazyFrame) -> int | None:
    """The first of the nearly empty last rows that reads like a total or a note, or follows a blank row."""
    used = (sizes > 0).arg_true()
    full = (sizes > min(2, sizes.gather(used).sort()[len(used) // 2] - 1)).arg_true()
    last = body.slice(full[-1], 1).collect().row(0)
    if len(full) > 1 and _TOTAL.fullmatch((last[0] or "").strip()) and not all(last):
        return int(full[-1])
    tail = used.filter(used > full[-1])
    if not 0 < len(tail) <= _FOOTER_ROWS:
        return None
    rows = body.slice(tail[0], tail[-1] - tail[0] + 1).collect()
    for at in tail:
        text = next(cell.strip() for cell in rows.row(at - tail[0]) if cell and cell.strip())
        if FOOTER.match(text) or (sizes[at - 1] == 0 and " " in text and sizes[at] == 1):
            return int(at)
    return None
