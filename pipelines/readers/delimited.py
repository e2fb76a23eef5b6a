"""CSV and its relatives.

polars reads as far as one quick pass has shown the file to be regular. It can merge or shift other rows
without a word, so the rest goes through the csv module, which is slower and knows the line of each fault.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import IO

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.encoding import as_utf8
from pipelines.readers.figures import NUMBER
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
from pipelines.readers.source import BLOCK, Source, size, stream

_DELIMITERS = ",\t;|"
_QUOTE, _NEWLINE = ord('"'), ord("\n")
_BATCH_CELLS = 500_000
PIECE_BYTES = 12 << 20


def read_delimited(
    source: Source, wanted: Sequence[str], options: ReadOptions, warn: Warn, rows: int | None
) -> Grid:
    source = as_utf8(source, options.encoding, warn)
    start, delimiter = _start(source, options)
    delimiter = delimiter or _detect(start, wanted)
    sample, ends = _sample(start, delimiter)
    at = find_header(sample, wanted, options.header_row)
    header, skip = sample[at], ends[at]
    check_size(len(header))
    width = len(header)
    pieces, end = ([], 0) if rows is not None else _regular_start(source, skip, delimiter, width)
    if not pieces or end < size(source):
        with stream(source) as file:
            file.seek(end)
            lines = _lines(file) if pieces else islice(_lines(file), skip, None)
            before = skip + sum(piece.rows for piece in pieces)
            pieces.append(Piece.of(_parse(lines, before, delimiter, width, warn, rows)))
    return Grid(header, pieces, delimiter)


def read_lines(
    source: Source, wanted: Sequence[str], options: ReadOptions, warn: Warn
) -> tuple[pl.DataFrame, str]:
    """Every line as a row, however many cells it has, and the delimiter: the one that sets numbers apart."""
    source = as_utf8(source, options.encoding, warn)
    start, given = _start(source, options)

    def merit(delimiter: str) -> tuple[bool, int, int]:
        rows = _sample(start, delimiter)[0]
        figures = sum(any(re.match(NUMBER, cell.strip()) for cell in row[1:]) for row in rows)
        named = max((matches(row, wanted) for row in rows if len(row) > 1), default=0)
        return figures > 0 or any(matches(row, wanted[:1]) for row in rows), named, figures

    merits = {mark: merit(mark) for mark in "\t;|," if not given and mark in "".join(start)}
    delimiter = given or max(merits, key=merits.__getitem__, default=",")
    width = len(_sample(start, delimiter)[0][0]) if start else 0
    check_size(width)
    pieces, end = _regular_start(source, 0, delimiter, width) if width else ([], 0)
    if pieces and end == size(source):
        return pl.concat(piece.scan() for piece in pieces).collect(), delimiter
    with stream(source) as file:
        reader = csv.reader(
            chain(start, islice(_lines(file), len(start), None)), delimiter=delimiter, skipinitialspace=True
        )
        rows: list[list[str]] = []
        try:
            for row in islice(reader, limits.MAX_COUNT_ROWS + 1):
                if any(
                    re.search(rf"\n.*[{re.escape(delimiter)}]\d+\s*(\n|$)", cell)
                    for cell in row
                    if "\n" in cell
                ):
                    raise _swallowing(len(rows) + 1)
                rows.append(row)
        except csv.Error:
            raise _too_long(reader.line_num) from None
    return frame_of(rows), delimiter


def _start(source: Source, options: ReadOptions) -> tuple[list[str], str | None]:
    """The first lines, and the delimiter if the options or the file name it."""
    with stream(source) as file:
        start = list(islice(_lines(file), HEADER_SEARCH_ROWS + (options.header_row or 0)))
    if start and re.match(r"\s*(<\?xml|<!doctype|<html|<table|\[?\s*\{\s*\"|\[\s*$|\{\s*$)", start[0], re.I):
        raise InputError("this is HTML, XML or JSON, not a table; save it as CSV or xlsx")
    declared = re.fullmatch(r'"?sep=([^\w"\r\n])"?\s*', start[0], re.I | re.A) if start else None
    if declared and declared[1].isascii():
        return ["\n", *start[1:]], options.delimiter or declared[1]
    return start, options.delimiter


def _scan(source: Source, start: int, end: int, delimiter: str, width: int, records: int) -> pl.LazyFrame:
    """The records between two bytes. A piece begins at the line end before it, or else polars could take its
    first letters for the mark of a packed file."""
    with stream(source) as file:
        file.seek(max(start - 1, 0))
        content = file.read(end - file.tell())
    return pl.scan_csv(
        content,
        has_header=False,
        skip_lines=int(start > 0),
        separator=delimiter,
        schema=_schema(width),
        n_rows=records,
    )


def _schema(width: int) -> dict[str, type[pl.String]]:
    return {f"column_{i + 1}": pl.String for i in range(width)}


def _lines(file: IO[bytes]) -> Iterator[str]:
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    while line := text.readline(limits.MAX_LINE_BYTES):
        if len(line) == limits.MAX_LINE_BYTES:
            raise InputError(f"a line is longer than the limit of {limits.MAX_LINE_BYTES >> 20} MiB")
        yield line.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")


def _sample(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows in these lines, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        if not rows:
            raise _too_long(1) from None
    return rows, ends


def _detect(lines: list[str], wanted: Sequence[str]) -> str:
    """The delimiter that reveals most wanted columns, or else that gives most rows the same width."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        try:
            rows = _sample(lines, delimiter)[0] if delimiter == "," or delimiter in text else []
        except InputError:
            return 0, 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        return max((matches(row, wanted) for row in rows), default=0), count, width

    text = "".join(lines)
    return max(_DELIMITERS, key=merit)


def _regular_start(source: Source, skip: int, delimiter: str, width: int) -> tuple[list[Piece], int]:
    """The records before the first block that is not regular, and the byte at which they end."""
    spans: list[tuple[int, int, int]] = []
    with stream(source) as file:
        titles = (file.readline(limits.MAX_LINE_BYTES) for _ in range(skip))
        if width == 1 or any(b"\r" in line.removesuffix(b"\r\n") for line in titles):
            return [], 0
        total, end = size(source), file.tell()
        while block := file.read(BLOCK) + file.readline(limits.MAX_LINE_BYTES):
            if file.tell() == total:
                block = block.rstrip(b"\r\n") + b"\n"
            found = _count_regular(block, delimiter, width)
            if not found:
                break
            start, end, records = spans.pop() if spans and end - spans[-1][0] < PIECE_BYTES else (end, end, 0)
            spans.append((start, end := file.tell(), records + found))
    pieces = [Piece(n, partial(_scan, source, start, stop, delimiter, width, n)) for start, stop, n in spans]
    return pieces, end if pieces else 0


def _count_regular(block: bytes, delimiter: str, width: int) -> int:
    """The number of lines, if each has `width` cells and quotation marks only around cells; otherwise 0."""
    marks = block.translate(None, bytes(set(range(256)) - set(delimiter.encode() + b'"\n\r\0\x1a')))
    if not block.endswith(b"\n") or (b"\r" in marks and marks.count(b"\r") != block.count(b"\r\n")):
        return 0
    marks = marks.replace(b"\r", b"")
    if b'"' in marks:
        marks = _outside_quotes(marks) if _well_quoted(block, delimiter) else b""
    lines = len(marks) // width
    return lines if marks == (delimiter.encode() * (width - 1) + b"\n") * lines else 0


def _well_quoted(block: bytes, delimiter: str) -> bool:
    data = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    if len(quotes) % 2:
        return False
    edge = np.zeros(256, dtype=bool)
    edge[list(delimiter.encode() + b'"\r\n')] = True
    return bool(edge[data[quotes[0::2] - 1]].all() and edge[data[quotes[1::2] + 1]].all())


def _outside_quotes(marks: bytes) -> bytes:
    """The delimiters outside quotation marks; nothing at all if a quoted cell holds a line end."""
    data = np.frombuffer(marks.replace(b'""', b""), np.uint8)
    quote = data == _QUOTE
    inside = np.bitwise_xor.accumulate(quote)
    return b"" if (data[inside] == _NEWLINE).any() else data[~inside & ~quote].tobytes()


def _parse(
    lines: Iterator[str], skip: int, delimiter: str, width: int, warn: Warn, limit: int | None
) -> pl.DataFrame:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    batches: list[pl.DataFrame] = []
    batch: list[list[str]] = []
    short: list[int] = []
    end = skip
    try:
        for row in islice(reader, limit):
            line, end = end + 1, skip + reader.line_num
            if end > line:
                _check_line_breaks(row, line, delimiter, width)
            if len(row) != width:
                if filled(row[width:]):
                    raise InputError(
                        f"line {line} has {len(row)} cells but the header has {width}; a cell that holds "
                        f"{delimiter!r} needs quotation marks around it (or set delimiter or header_row)"
                    )
                if len(row) < width and filled(row):
                    short.append(line)
                row = row[:width] + [""] * (width - len(row))
            batch.append(row)
            if len(batch) * width >= _BATCH_CELLS:
                batches.append(_frame(batch, width))
                batch = []
    except csv.Error:
        raise _too_long(end + 1) from None
    if short:
        warn(
            f"{len(short):,} of the lines (first: line {short[0]}) have fewer cells than the header; the "
            "last cells count as empty, so check that the file is not cut short and no cell has shifted"
        )
    return pl.concat([*batches, _frame(batch, width)])


def _frame(rows: list[list[str]], width: int) -> pl.DataFrame:
    return pl.DataFrame(list(zip(*rows, strict=True)) or None, schema=_schema(width), orient="col")


def _check_line_breaks(row: list[str], line: int, delimiter: str, width: int) -> None:
    """A cell may span lines, but one that holds whole records comes from a stray quotation mark."""
    swallowed = any(cell.count(delimiter) >= width - 1 and re.search(r"[\r\n]", cell) for cell in row)
    unclosed = row[-1].endswith(("\n", "\r")) and delimiter in row[-1]
    is_note = len(row) == 1 and not any(
        part.count(delimiter) >= width - 1 for part in row[0].splitlines()[1:]
    )
    if (
        (len(row) < width and not is_note)
        or unclosed
        or (swallowed and _holds_a_record(row, delimiter, width))
    ):
        raise _swallowing(line)


def _swallowing(line: int) -> InputError:
    return InputError(
        f"line {line} opens a quotation mark that swallows the lines after it; close it or remove it"
    )


def _holds_a_record(row: list[str], delimiter: str, width: int) -> bool:
    """Whether the row would be lines of full width if its quotation marks were ordinary characters."""
    lines = delimiter.join(row).splitlines()
    return width > 1 and sum(line.count(delimiter) >= width - 1 for line in lines) >= 2


def _too_long(line: int) -> InputError:
    return InputError(
        f"line {line} has a cell longer than the limit of {limits.MAX_CELL_LENGTH:,} characters, "
        "or opens a quotation mark that is never closed"
    )
