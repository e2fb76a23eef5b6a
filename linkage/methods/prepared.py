"""Two registers put in a form that depends on their content alone, not on the order of rows or of
arguments."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from linkage.arrays import Codes, Rows
from linkage.blocking.keys import MAX_RECORDS
from linkage.comparing.coding import Coded, code_pair, mix
from linkage.errors import InputError
from linkage.memory import release, spill
from linkage.register import Register

_ID_BITS = np.uint64(20)  # of the sort key: ids only break ties between identical records


@dataclass(frozen=True)
class Order:
    """Where the prepared records came from.

    `rows` gives, for each side, each record's row in its register. `flipped` says that the left side is the
    caller's right register.
    """

    rows: tuple[Rows, Rows]
    flipped: bool

    def original(self, left: Rows, right: Rows) -> tuple[Rows, Rows]:
        """Pairs of coded records as rows of the caller's left and right registers."""
        ours, theirs = self.rows[0].take(left), self.rows[1].take(right)
        return (theirs, ours) if self.flipped else (ours, theirs)


def prepare(left: Register, right: Register, *, on_disk: bool = False) -> tuple[Coded, Order]:
    """The coded records, the larger register on the left, each sorted by content and then shuffled in a fixed
    way, so that its first records are a random sample."""
    for register in (left, right):
        if not 0 < len(register) <= MAX_RECORDS:
            raise InputError(
                f"{register.name} has {len(register):,} records; 1 to {MAX_RECORDS:,} can be linked"
            )
    coded = code_pair(left, right)
    release()

    def by_content(records: Codes, register: Register) -> tuple[Rows, int]:
        content = mix(list(records.T)) >> _ID_BITS << _ID_BITS
        tie_break = register.ids.hash(seed=0).to_numpy() >> (np.uint64(64) - _ID_BITS)
        return np.argsort(content | tie_break).astype(np.int32), int(content.sum(dtype=np.uint64))

    def shuffled(records: Codes, order: Rows, seed: int) -> tuple[Codes, Rows]:
        np.random.default_rng(seed).shuffle(order)
        arranged = records.take(order, axis=0)
        return spill(arranged) if on_disk else arranged, order

    with ThreadPoolExecutor(1 if on_disk else 2) as pool:
        (first, mark), (second, other_mark) = pool.map(by_content, (coded.left, coded.right), (left, right))
        flipped = (len(right), other_mark) > (len(left), mark)
        step = -1 if flipped else 1
        (larger, ours), (smaller, theirs) = pool.map(
            shuffled, (coded.left, coded.right)[::step], (first, second)[::step], (0, 1)
        )
    return Coded(coded.features, larger, smaller, coded.notes), Order((ours, theirs), flipped)
