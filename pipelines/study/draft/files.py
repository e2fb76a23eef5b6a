"""The registers in the files that `init` is given, each with a sample of its rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from linkage.cleaning import column_key
from pipelines.errors import InputError
from pipelines.readers import ReadOptions, read_table
from pipelines.readers.options import Warn
from pipelines.study.draft.columns import Column
from pipelines.study.draft.roles import judge_columns
from pipelines.study.draft.rows import source_column
from pipelines.study.parse import MAX_REGISTERS, parse_study
from pipelines.study.where import selectable

SAMPLE_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Sampled:
    name: str
    path: Path
    options: ReadOptions
    columns: list[Column]
    where: dict[str, str] = field(default_factory=dict)

    def is_unique(self, column: Column) -> bool:
        """Whether each record has a value of its own, in the whole file if the sample is not all of it."""
        values = column.raw
        if values.n_unique() == values.count() == len(values) > SAMPLE_ROWS - 100:
            headers = [column.header, *self.where]
            whole = read_table(self.path, columns=headers, options=self.options, warn=lambda _: None)
            values = whole.filter(True, *(pl.col(h) == v for h, v in self.where.items()))[column.header]
        return values.n_unique() == values.count() == len(values)


def sample_registers(
    paths: Sequence[Path], encoding: str | None, sheet: str | None, warn: Warn
) -> list[Sampled]:
    """A register for each file, or for each list that is stacked in a single one."""
    if len(paths) > MAX_REGISTERS:
        raise InputError(f"a study has at most {MAX_REGISTERS} registers, not {len(paths)}")
    registers: list[Sampled] = []
    for path in paths:
        table, options = _read(path, None if len(paths) == 1 else SAMPLE_ROWS, encoding, sheet, warn)
        stem = re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,7}){1,2}$", "", path.name)
        columns = judge_columns(table.gather_every(-(-len(table) // SAMPLE_ROWS)))
        if len(paths) == 1 and (source := source_column(columns)):
            return _stacked(path, options, table, source.header, warn)
        registers.append(Sampled(_name(stem, registers), path, options, columns))
    return registers


def _stacked(path: Path, options: ReadOptions, table: pl.DataFrame, header: str, warn: Warn) -> list[Sampled]:
    lists = selectable(table[header])
    if unlisted := int((lists == "").sum()):
        warn(f"{unlisted:,} rows have no value in {header!r}, and are in no register")
    registers: list[Sampled] = []
    for each in lists.filter(lists != "").unique(maintain_order=True):
        rows = table.filter(lists == each)
        columns = judge_columns(rows.head(SAMPLE_ROWS).drop(header))
        registers.append(Sampled(_name(each, registers), path, options, columns, {header: rows[header][0]}))
    return registers


def _name(stem: str, others: Sequence[Sampled]) -> str:
    stem = re.sub(r"\W+", "_", stem).strip("_")[:60] or "register"
    used = {column_key(name) for name in (*(other.name for other in others), "sex", "age")}
    names = (stem, *(f"{stem}_{number}" for number in range(2, MAX_REGISTERS + 3)))
    return next(name for name in names if column_key(name) not in used and is_allowed(name))


def is_allowed(name: str) -> bool:
    """Whether a register or a covariate may have this name."""
    try:
        parse_study({"registers": {name: "a.csv"}, "fields": {"a": "text"}}, Path())
    except InputError:
        return False
    return True


def _read(
    path: Path, rows: int | None, encoding: str | None, sheet: str | None, warn: Warn
) -> tuple[pl.DataFrame, ReadOptions]:
    options = ReadOptions()
    said: list[str] = []
    try:
        table = read_table(path, rows=rows, warn=said.append)
        if encoding and any("not UTF-8" in message for message in said):
            raise InputError("encoding")
    except InputError as error:
        # The flags hold for the files that need them, so that the others may be in any form.
        cause = str(error).removeprefix(str(path))
        options = ReadOptions(
            encoding=encoding if "encoding" in cause else None, sheet=sheet if "sheet" in cause else None
        )
        if options == ReadOptions():
            message = re.sub(r"set (encoding|sheet)(?: =)?", r"give --\1", str(error))
            raise InputError(re.sub(" for this register| for it in the study", "", message)) from None
        said.clear()
        table = read_table(path, rows=rows, options=options, warn=said.append)
    for message in said:
        warn(message)
    if table.is_empty():
        raise InputError(f"{path}: the register is empty: it has no records")
    return table, options
