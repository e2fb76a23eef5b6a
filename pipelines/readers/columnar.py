"""Formats with typed columns: Parquet, Arrow, SPSS, Stata and SAS."""

from __future__ import annotations

import polars as pl

from linkage.cleaning import as_text
from pipelines.errors import InputError
from pipelines.readers.grid import Grid, check_size
from pipelines.readers.options import ReadOptions
from pipelines.readers.source import Source, stream

STATISTICAL = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}


def read_columnar(source: Source, form: str) -> Grid:
    scan = pl.scan_parquet if form == "parquet" else pl.scan_ipc
    body = scan(source, glob=False, hive_partitioning=False)
    header = body.collect_schema().names()
    check_size(len(header), body.select(pl.len()).collect().item())
    return Grid(header, body, laid_out=False)


def read_statistical(source: Source, form: str, options: ReadOptions, rows: int | None) -> Grid:
    """Coded values come as their labels, as the package shows them, and user-missing values as null."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"reading {STATISTICAL[form]} files needs an extra: pip install 'popsize[stats-files]'"
        ) from None
    read = getattr(pyreadstat, f"read_{form}")
    try:
        with stream(source) as file:
            frame, about = read(file, output_format="polars", encoding=options.encoding, row_limit=rows or 0)
    except Exception as error:
        raise InputError(
            f"the {STATISTICAL[form]} file cannot be read ({str(error)[:100]}); if whole, set `encoding`"
        ) from None
    check_size(frame.width)
    for name, labels in about.variable_value_labels.items():
        codes = [str(int(c)) if isinstance(c, float) and c.is_integer() else str(c) for c in labels]
        frame = frame.with_columns(as_text(frame[name]).replace(codes, list(labels.values())))
    return Grid(frame.columns, frame.lazy(), laid_out=False)
