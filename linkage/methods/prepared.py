"""Registers put in a form that depends on their content alone, not on the order of rows or of arguments."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from linkage.arrays import Codes, Rows, argsort
from linkage.blocking.keys import MAX_RECORDS
from linkage.comparing.coding import Coded, code_registers, mix
from linkage.comparing.readings import NO_READINGS, Readings, summarise
from linkage.errors import InputError
from linkage.memory import release, spill
from linkage.register import Register

_ID_BITS = np.uint64(20)  # of the sort key: ids only break ties between identical records


@dataclass(frozen=True)
class Order:
    """Where the prepared records came from.

    `rows` gives, for each side, the row of its register that stands for each person, and `readings` their
    further rows. `flipped` says that the left side is the caller's right register.
    """

    rows: tuple[Rows, Rows]
    readings: tuple[Readings, Readings]
    flipped: bool

    def original(self, left: Rows, right: Rows) -> tuple[Rows, Rows]:
        """Pairs of coded records as rows of the caller's left and right registers."""
        ours, theirs = self.rows[0].take(left), self.rows[1].take(right)
        return (theirs, ours) if self.flipped else (ours, theirs)


@dataclass(frozen=True)
class _People:
    """A record for each person, and the `order` that sorts them by content."""

    records: Codes
    readings: Readings
    rows: Rows
    order: Rows
    mark: tuple[int, int]

    @classmethod
    def of(cls, records: Codes, register: Register) -> _People:
        rows, ids = np.arange(len(records), dtype=np.int32), register.ids.hash(seed=0).to_numpy()
        readings = NO_READINGS
        if register.people is not None and len(register.people.kept) < len(rows):
            rows = register.people.kept
            records, readings = summarise(records, np.searchsorted(rows, register.people.person))
            ids = ids.take(rows)
        content = mix(list(records.T)) >> _ID_BITS << _ID_BITS
        order = argsort(content | ids >> (np.uint64(64) - _ID_BITS))
        return cls(records, readings, rows, order, (len(rows), int(content.sum(dtype=np.uint64))))

    def shuffled(self, seed: int, on_disk: bool) -> tuple[Codes, Rows, Readings]:
        np.random.default_rng(seed).shuffle(self.order)
        records = self.records.take(self.order, axis=0)
        rows, readings = self.rows.take(self.order), self.readings.renumbered(self.order)
        return spill(records) if on_disk else records, rows, readings


def prepare(left: Register, right: Register, *, on_disk: bool = False) -> tuple[Coded, Order]:
    """A coded record for each person, the larger register on the left, each sorted by content and then
    shuffled in a fixed way, so that its first records are a random sample."""
    coded = _code(left, right)
    with ThreadPoolExecutor(1 if on_disk else 2) as pool:
        sides = list(pool.map(_People.of, (coded.left, coded.right), (left, right)))
        flipped = sides[1].mark > sides[0].mark
        shuffled = pool.map(_People.shuffled, sides[:: -1 if flipped else 1], (0, 1), (on_disk, on_disk))
        (larger, smaller), rows, readings = zip(*shuffled, strict=True)
    return replace(coded, left=larger, right=smaller), Order(rows, readings, flipped)


def prepare_one(register: Register) -> tuple[Coded, Rows]:
    """The same for one register, which is on the left, and the row of each record."""
    coded = _code(register)
    records, rows, _ = _People.of(coded.left, register).shuffled(0, False)
    return replace(coded, left=records), rows


def _code(*registers: Register) -> Coded:
    for register in registers:
        if not 0 < len(register) <= MAX_RECORDS:
            raise InputError(
                f"{register.name} has {len(register):,} records; 1 to {MAX_RECORDS:,} can be linked"
            )
    coded = code_registers(*registers)
    release()
    return coded
