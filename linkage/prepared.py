"""Two registers put in a form that depends on their content alone, not on the order of rows or of arguments."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from linkage.blocking import MAX_RECORDS
from linkage.coding import Coded, Codes, canonical_order, code_pair, mix
from linkage.errors import InputError
from linkage.patterns import Rows
from linkage.register import Register


@dataclass(frozen=True)
class Prepared:
    """Coded records in canonical order, the larger register on the left.

    `rows` gives, for each side of `coded`, each record's row in its register. `flipped` says that the left
    side of `coded` is the caller's right register.
    """

    coded: Coded
    rows: tuple[Rows, Rows]
    flipped: bool

    def original(self, left: Rows, right: Rows) -> tuple[Rows, Rows]:
        """Pairs of coded records as rows of the caller's left and right registers."""
        ours, theirs = self.rows[0].take(left), self.rows[1].take(right)
        return (theirs, ours) if self.flipped else (ours, theirs)


def prepare(left: Register, right: Register) -> Prepared:
    for register in (left, right):
        if not 0 < len(register) <= MAX_RECORDS:
            raise InputError(
                f"{register.name} has {len(register):,} records; 1 to {MAX_RECORDS:,} can be linked"
            )
    coded = code_pair(left, right)

    def arrange(records: Codes, register: Register) -> tuple[Codes, Rows]:
        order = canonical_order(records, register.ids)
        return records.take(order, axis=0), order

    with ThreadPoolExecutor(2) as pool:
        sides = list(pool.map(arrange, (coded.left, coded.right), (left, right)))
    marks = [(len(records), int(mix(list(records[:10_000].T)).sum(dtype=np.uint64))) for records, _ in sides]
    flipped = marks[1] > marks[0]
    (larger, ours), (smaller, theirs) = sides[::-1] if flipped else sides
    return Prepared(Coded(coded.features, larger, smaller, coded.notes), (ours, theirs), flipped)
