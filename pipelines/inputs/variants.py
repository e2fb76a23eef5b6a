"""A user's table of names that stand for each other."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from linkage.cleaning import as_text
from linkage.cleaning.fields import is_no_name
from pipelines.errors import InputError
from pipelines.inputs.registers import Warn, read_source
from pipelines.readers import read_table
from pipelines.readers.delimited import read_lines
from pipelines.readers.source import open_source, reading
from pipelines.readers.workbook import only_sheet, read_sheets
from pipelines.study.keys import naming
from pipelines.study.spec import Source, Study


def with_variants(study: Study, warn: Warn) -> Study:
    """The study with the groups of its table of variants in its linkage settings."""
    if study.variants is None:
        return study
    with naming("linkage.variants"):
        return replace(study, linkage=replace(study.linkage, variants=read_variants(study.variants, warn)))


def read_variants(source: Source, warn: Warn) -> tuple[tuple[str, ...], ...]:
    """A group for each row with two names or more. A cell may list several.

    A header is read as one more group, which is harmless: its words are nobody's names.
    """
    cells = [as_text(column) for column in _cells(source, warn)]
    rows = zip(*(column.set(is_no_name(column), None) for column in cells), strict=True)
    listed = (re.split(r"[,;|/\t\n]", ",".join(filter(None, row))) for row in rows)
    groups = [tuple(name.strip(' "') for name in row if re.search(r"[^\W\d_]", name)) for row in listed]
    if not any(len(group) > 1 for group in groups):
        raise InputError(f"no row of {source.label} has two names; a row is a group, as in José,Pepe,Chepe")
    return tuple(group for group in groups if len(group) > 1)


def _cells(source: Source, warn: Warn) -> pl.DataFrame:
    if source.path is None:
        return read_source(source, getattr(source.frame, "columns", ()), (), warn)
    options = source.options
    with reading(source.path, warn) as say:
        content, form = open_source(source.path)
        if form == "text":
            return read_lines(content, (), options, say)[0].slice(options.header_row or 0)
        if form == "workbook":
            sheets = read_sheets(content, options.sheet)
            name = only_sheet([name for name, cells in sheets.items() if cells.height])
            return sheets[name].slice(options.header_row or 0)
    return read_table(source.path, options=options, warn=warn)
