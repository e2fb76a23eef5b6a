"""A cleaned register: what the linker works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, constant


@dataclass(frozen=True)
class Column:
    """A cleaned field: its distinct values, and for each record an index into them (-1 is missing).

    `values` holds no null and no repeat. It is Int32 for day, month and year; Int32 as yyyymmdd for a date,
    with 0 for an unknown part; Float64 for a number; Int64 for coordinates, as a grid's row << 32 | column;
    and String for every other kind.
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


@dataclass(frozen=True, eq=False)
class People:
    """Which rows of a register are one person.

    person: for each row, the row that stands for its person.
    probability: for each row, that it is the same person as that row.
    unjoined: for each row that stands for a person, the chance that it is nevertheless a repeat of another,
        too damaged to be joined. `draws` are draws of their number, from its posterior.
    telling: False if the fields cannot tell a repeat from another person, so that none was removed.
    rate: the share of rows that were found, and not known, to be one of several.
    """

    person: Rows
    probability: Floats
    unjoined: Floats
    draws: Floats
    telling: bool = True
    warnings: tuple[str, ...] = ()
    rate: float = 0.0

    @classmethod
    def given(cls, person: Rows) -> People:
        """These people, beyond doubt."""
        return cls(person, constant(1, len(person)), constant(0, len(person)), np.zeros(1))

    @cached_property
    def kept(self) -> Rows:
        """The rows that stand for a person, in order."""
        return np.flatnonzero(self.person == np.arange(len(self.person))).astype(np.int32)

    @property
    def count(self) -> float:
        """The estimated number of people."""
        return len(self.kept) - float(self.unjoined.sum())


@dataclass(frozen=True)
class Register:
    """Records with unique ids and cleaned fields, in the order they were given, and their `people` once
    those are known."""

    name: str
    ids: pl.Series
    columns: Mapping[str, Column]
    quality: tuple[FieldQuality, ...] = ()
    warnings: tuple[str, ...] = ()
    people: People | None = None
    events: frozenset[str] = frozenset()  # the dates that are of an event, and not of birth

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: NDArray[np.integer]) -> Register:
        """The register reduced to these rows."""
        columns = {name: replace(column, codes=column.codes[rows]) for name, column in self.columns.items()}
        return replace(self, ids=self.ids.gather(rows), columns=columns, people=None)
