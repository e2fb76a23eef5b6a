"""A cleaned register: what the linker works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True)
class Column:
    """A cleaned field: its distinct values, and for each record an index into them (-1 is missing).

    `values` holds no null and no repeat. It is Int32 for day, month and year; Int32 as yyyymmdd for a date,
    with 0 for an unknown part; Float64 for a number; and String for every other kind.
    """

    kind: str
    values: pl.Series
    codes: NDArray[np.int32]


@dataclass(frozen=True)
class FieldQuality:
    """How many records had no value in a field, and how many had one that could not be read."""

    field: str
    missing: int
    unreadable: int
    note: str = ""


@dataclass(frozen=True)
class Register:
    """Records with unique ids and cleaned fields, in the order they were given."""

    name: str
    ids: pl.Series
    columns: Mapping[str, Column]
    quality: tuple[FieldQuality, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: NDArray[np.integer]) -> Register:
        """The register reduced to these rows."""
        columns = {name: replace(column, codes=column.codes[rows]) for name, column in self.columns.items()}
        return replace(self, ids=self.ids.gather(rows), columns=columns)
