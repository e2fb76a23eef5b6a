"""Every row of a run's registers, the repeats included: finding one by its id or its values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.text import plain
from linkage.register import People, Register
from pipelines.audit.people import Members
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun

_MAX_WORDS = 8


class Rows(Members):
    """One register. A *row* counts all its records, and a *person* counts those that stand for one, as the
    run's pairs do. The linker `weighed` people before their partners joined some of them, so a person can
    have several *parts*. Values are read from the register's file when first needed."""

    def __init__(self, run: StoredRun, name: str) -> None:
        super().__init__(run, name)
        self.name, self.probability = name, np.ones(len(self.ids))
        weighed_as = self.kept[self.person].astype(np.int32)
        if (removed := run.removed.get(name)) is not None:
            self.probability[removed["row"].to_numpy()] = removed["probability"].to_numpy()
            if "weighed_as" in removed.columns:
                weighed_as[removed["row"].to_numpy()] = removed["weighed_as"].to_numpy()
        self.weighed = People.given(weighed_as)
        self._whole = replace(run, ids={name: self.ids}, removed={})

    @cached_property
    def values(self) -> pl.DataFrame:
        """The fields as they were written."""
        return self._whole.raw(self.name)

    @cached_property
    def register(self) -> Register:
        """The cleaned rows, with their people as the linker weighed them."""
        return replace(self._whole.register(self.name), people=self.weighed)

    def holding(self, query: str) -> NDArray[np.intp]:
        """The rows whose id and values hold every word."""
        words = _searchable(pl.Series([query]))[0].split()[:_MAX_WORDS]
        holds = np.full(len(self.ids), bool(words))
        for word in words:
            holds &= self._texts.str.contains(word, literal=True).to_numpy()
        return np.flatnonzero(holds)

    @cached_property
    def _texts(self) -> pl.Series:
        joined = pl.concat_str([self.ids, *self.values], separator=" ", ignore_nulls=True)
        return _searchable(pl.select(joined).to_series())


@dataclass(frozen=True)
class Record:
    """One row of a register."""

    rows: Rows
    row: int

    @classmethod
    def standing_for(cls, rows: Rows, person: int) -> Record:
        return cls(rows, int(rows.kept[person]))

    @property
    def person(self) -> int:
        return int(self.rows.person[self.row])

    @property
    def head(self) -> Record:
        """The row that stands for this one's person."""
        return Record.standing_for(self.rows, self.person)

    @property
    def same_person(self) -> list[Record]:
        """All the person's rows in this register, after the one that stands for them."""
        return [Record(self.rows, int(row)) for row in self.rows.rows(self.person)]

    @property
    def parts(self) -> list[int]:
        """The places of the person's parts among those that the linker weighed."""
        weighed = self.rows.weighed
        heads = np.unique(weighed.person[self.rows.rows(self.person)])
        return list(map(int, np.searchsorted(weighed.kept, heads)))

    def shown(self) -> dict[str, Any]:
        values = self.rows.values.row(self.row, named=True)
        return {"register": self.rows.name, "id": self.rows.ids[self.row], "values": values}

    def __str__(self) -> str:
        return f"{self.rows.name}:{self.rows.ids[self.row]}"


def find(registers: dict[str, Rows], given: object) -> list[Record]:
    """The records that `register:id`, or else an id alone, can mean. There is at least one."""
    text = storable(str(given))
    named = [(rows, text.removeprefix(f"{n}:")) for n, rows in registers.items() if text.startswith(f"{n}:")]
    for places in (named, [(rows, text) for rows in registers.values()]):
        # An id copied from links.csv may bring spaces, or the apostrophe that keeps it from being a formula.
        for spelt in (str, lambda id: id.strip().removeprefix("'")):
            found = [(rows, rows.ids.index_of(spelt(id))) for rows, id in places]
            if records := [Record(rows, row) for rows, row in found if row is not None]:
                return records
    where, id = named[0] if named else (next(iter(registers.values())), text)
    lacking = where.name if named else " or ".join(registers)
    raise InputError(f"there is no id {id!r} in register {lacking}; ids are written as in {Record(where, 0)}")


def find_pair(registers: dict[str, Rows], first: object, second: object) -> tuple[Record, Record]:
    """Ids that several registers have are taken from two different ones, and then in the study's order."""
    place = {rows: number for number, rows in enumerate(registers.values())}
    pairs = list(product(find(registers, first), find(registers, second)))
    pairs = [(a, b) for a, b in pairs if a.rows is not b.rows] or pairs
    if len(registers) == 2:
        pairs = [(a, b) for a, b in pairs if place[a.rows] < place[b.rows]] or pairs
    a, b = pairs[0]
    if len(pairs) > 1:
        raise InputError(f"several registers have these ids; say which are meant, as in {a} {b}")
    if a == b:
        raise InputError(f"both ids are {a}; give two different records")
    return a, b


def storable(text: str) -> str:
    """Without the lone surrogates that stand for bytes of another encoding."""
    return text.encode("utf-8", "replace").decode()


def _searchable(texts: pl.Series) -> pl.Series:
    """Without case, accents and punctuation."""
    return plain(texts).str.to_lowercase().str.replace_all(r"[^\w\s]", "").fill_null("")
