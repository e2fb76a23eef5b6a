"""A quick test that a large register has too few repeats for the model of them to find.

Twins and namesakes differ in a given name or in the birth date. Rows that agree in both are repeats or
chance, and the same count with the days of birth dealt out afresh shows how many are chance.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Rows, each_once
from linkage.comparing.coding import mix
from linkage.kinds import KINDS
from linkage.register import Column, Register
from linkage.repeats.fit import SAMPLE

# The pairs that may go unnoticed for each sample of the model: copies, and those that differ in the family
# name or the place, as a few different people do.
_COPIES, _CHANGED = 1, 5
_ENOUGH = 250_000  # rows


def free_of_repeats(register: Register, rows: Rows) -> bool:
    """Among these rows. False also where the fields cannot show it."""
    columns = [own for name, own in register.columns.items() if name not in register.events]
    given, born = (
        next((own for own in columns if own.kind == kind), None) for kind in ("given_name", "date")
    )
    if given is None or born is None or len(rows) <= SAMPLE:
        return False
    family, place = (
        [own for own in columns if KINDS[own.kind].role == role][:1] for role in ("family", "place")
    )
    dates = np.append(born.values.to_numpy(), np.int32(0)).take(born.codes)
    whole = rows[((dates % 100 > 0) & (given.codes >= 0)).take(rows)]
    copies = _repeated(mix([own.codes for own in (given, born, *family, *place)]).take(whole))
    if len(whole) < 0.8 * len(rows) or copies > _COPIES * len(rows) / SAMPLE:
        return False
    # A sample of the given names, in an order that the values decide.
    names = _hashes(given, whole)
    drawn = np.flatnonzero(names % np.uint64(len(rows) // _ENOUGH + 1) == 0)
    rows, (months, days) = whole.take(drawn), np.divmod(dates.take(whole.take(drawn)), 100)
    person, others = mix([names.take(drawn), months]), [_hashes(own, rows) for own in (*family, *place)]
    order, dealt = np.argsort(mix([person, days, *others])), np.empty_like(days)
    dealt[order] = days.take(np.roll(order, len(order) // 2))
    for rest in (others[: len(family)], others[len(family) :]):
        found, by_chance = (_repeated(mix([person, own, *rest])) for own in (days, dealt))
        if found - by_chance + 2 * np.sqrt(by_chance) > _CHANGED * len(rows) / SAMPLE:
            return False
    return True


def _hashes(column: Column, rows: Rows) -> NDArray[np.uint64]:
    return np.append(column.values.hash(seed=0).to_numpy(), np.uint64(0)).take(column.codes.take(rows))


def _repeated(keys: NDArray[np.uint64]) -> int:
    return len(keys) - len(each_once(keys.view(np.int64)))
