"""Parquet and Arrow, and the folders of Parquet files that Spark writes."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import unquote

import polars as pl

from pipelines.errors import InputError
from pipelines.readers.grid import Grid, check_size
from pipelines.readers.source import Source, parts_of, stream

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_columnar(source: Source, form: str) -> Grid:
    if form == "arrow":
        body = pl.scan_ipc(source, glob=False, hive_partitioning=False)
    elif isinstance(source, Path) and source.is_dir():
        body = _folder(source)
    else:
        body = _parquet(source)
    header = body.collect_schema().names()
    check_size(len(header), body.select(pl.len()).collect().item())
    return Grid(header, body, laid_out=False)


def _parquet(source: Source) -> pl.LazyFrame:
    """polars takes INT96 times as nanoseconds, which reach only from 1677 to 2262, so pyarrow reads those."""
    body = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    schema = body.collect_schema()
    times = [
        name for name, kind in schema.items() if isinstance(kind, pl.Datetime) and kind.time_unit == "ns"
    ]
    if not times:
        return body
    import pyarrow
    import pyarrow.parquet

    check_size(len(schema), body.select(pl.len()).collect().item())
    try:
        with stream(source) as file:
            table = pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="ms").read(times)
    except pyarrow.ArrowException:
        raise InputError("the parquet file is damaged or cut short") from None
    return body.with_columns(pl.DataFrame(table).get_columns())


def _folder(folder: Path) -> pl.LazyFrame:
    """The parts one below the other. A subfolder named `column=value` gives its parts that column."""
    parts: list[pl.LazyFrame] = []
    for path in parts_of(folder):
        part = _parquet(path)
        for name, is_key, value in (step.partition("=") for step in path.relative_to(folder).parent.parts):
            if is_key and unquote(name) not in part.collect_schema():
                text = None if value == _NO_PARTITION else unquote(value)
                part = part.with_columns(pl.lit(text, pl.String).alias(unquote(name)))
        if parts and set(part.collect_schema()) != set(parts[0].collect_schema()):
            raise InputError(
                f"{path.name} has other columns than the first file of this folder; name one file"
            )
        parts.append(part)
    return pl.concat(parts, how="diagonal_relaxed")
