"""Parquet and Arrow, and the folders of Parquet files that Spark writes."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from linkage.cleaning.pieces import PIECE_ROWS
from pipelines.errors import InputError
from pipelines.readers.grid import Grid, Piece, check_size
from pipelines.readers.source import Source, parts_of, stream

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_columnar(source: Source, form: str) -> Grid:
    """The parts of a folder lie one below the other."""
    folder = source if isinstance(source, Path) and source.is_dir() else None
    header: list[str] = []
    pieces = []
    for part in parts_of(folder) if folder else [source]:
        keys = _keys(part.relative_to(folder)) if folder and isinstance(part, Path) else {}
        body = _scan(part, form)
        schema, rows = body.collect_schema(), body.select(pl.len()).collect().item()
        keys = {name: value for name, value in keys.items() if name not in schema}
        header = header or [*schema, *keys]
        if {*schema, *keys} != set(header) and isinstance(part, Path):
            raise InputError(
                f"{part.name} has other columns than the first file of this folder; name one file"
            )
        nanoseconds = (name for name, kind in schema.items() if getattr(kind, "time_unit", None) == "ns")
        times = [name for name in nanoseconds if form == "parquet" and schema[name] == pl.Datetime]
        step = max(rows, 1) if times else PIECE_ROWS
        for start in range(0, max(rows, 1), step):
            scan = partial(_rows, part, form, start, step, times, keys, header)
            pieces.append(Piece(min(step, rows - start), scan))
    check_size(len(header), sum(piece.rows for piece in pieces))
    return Grid(header, pieces, laid_out=False)


def _scan(source: Source, form: str) -> pl.LazyFrame:
    return (pl.scan_ipc if form == "arrow" else pl.scan_parquet)(source, glob=False, hive_partitioning=False)


def _keys(path: Path) -> dict[str, str | None]:
    """A subfolder named `column=value` gives its parts that column."""
    steps = (step.partition("=") for step in path.parent.parts)
    return {unquote(name): None if value == _NO_PARTITION else unquote(value) for name, _, value in steps}


def _rows(
    source: Source,
    form: str,
    start: int,
    rows: int,
    times: list[str],
    keys: dict[str, str | None],
    header: list[str],
) -> pl.LazyFrame:
    body = _scan(source, form).with_columns(_times(source, times) if times else [])
    body = body.slice(start, rows).with_columns(
        pl.lit(text, pl.String).alias(name) for name, text in keys.items()
    )
    names = body.collect_schema().names()
    return body if names == header else body.select(pl.nth([names.index(name) for name in header]))


def _times(source: Source, names: list[str]) -> list[pl.Series]:
    """polars takes INT96 times as nanoseconds, which reach only from 1677 to 2262, so pyarrow reads those."""
    import pyarrow
    import pyarrow.parquet

    try:
        with stream(source) as file:
            table = pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="ms").read(names)
    except pyarrow.ArrowException:
        raise InputError("the parquet file is damaged or cut short") from None
    return pl.DataFrame(table).get_columns()
