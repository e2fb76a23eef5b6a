"""People with several rows: one record that stands for each, and comparison on all their values.

Two people agree in a field as well as any of their rows do. The more values they have, the likelier that is
by chance, so agreement counts by the share of their pairs of rows that show it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows, States, by_label
from linkage.comparing.coding import mix
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import EXACT, MAX_STATES, MISSING

MOST_ROWS = 8  # of one person, that are compared
_MERIT = np.array([0, 4, 3, 1, 2])  # of each grade: missing, exact, near, far, swapped


@dataclass(frozen=True)
class Members:
    """Lists of rows: those of list g are `rows[starts[g] : starts[g + 1]]`."""

    rows: Rows
    starts: NDArray[np.intp]

    @classmethod
    def of(cls, owner: NDArray[np.integer], lists: int, most: int | None = None) -> Members:
        """The first rows of each owner."""
        rows, sizes = by_label(owner), np.bincount(owner, minlength=lists)
        if most is not None:
            rows, sizes = rows[_places(sizes) < most], np.minimum(sizes, most)
        return cls(rows, np.append(0, np.cumsum(sizes)))

    def expand(self, lists: NDArray[np.integer]) -> tuple[NDArray[np.intp], Rows]:
        """Every row of these lists, after the position of its list among them."""
        starts = self.starts.take(lists)
        sizes = self.starts.take(lists + 1) - starts
        position = np.repeat(np.arange(len(lists)), sizes)
        return position, self.rows.take(starts.take(position) + _places(sizes))


@dataclass(frozen=True)
class Readings:
    """People's `further` rows, which differ from the record that stands for them, in order of `owner`."""

    further: Codes
    owner: Rows

    def __len__(self) -> int:
        return len(self.owner)

    def beside(self, records: Codes, people: Rows) -> tuple[Codes, Rows]:
        """The records of these people, in order, and then their further rows, with each one's person."""
        if not len(self):
            return records if len(people) == len(records) else records.take(people, axis=0), people
        rows = np.flatnonzero(np.isin(self.owner, people))
        return (
            np.vstack([records.take(people, axis=0), self.further.take(rows, axis=0)]),
            np.append(people, self.owner.take(rows)),
        )

    def of_each(self, records: Codes, people: Rows) -> tuple[Codes, Members]:
        """The record and the further rows of each of these people, and a list of them for each."""
        starts, stops = (np.searchsorted(self.owner, people, side) for side in ("left", "right"))
        position = np.repeat(np.arange(len(people)), stops - starts)
        further = self.further.take(starts.take(position) + _places(stops - starts), axis=0)
        lists = Members.of(np.append(np.arange(len(people)), position), len(people))
        return np.vstack([records.take(people, axis=0), further.reshape(-1, records.shape[1])]), lists

    def renumbered(self, order: Rows) -> Readings:
        """For the people taken in this order."""
        if not len(self):
            return self
        owner = by_label(order).take(self.owner)
        rows = by_label(owner)
        return Readings(self.further.take(rows, axis=0), owner.take(rows))


NO_READINGS = Readings(np.zeros((0, 0), dtype=np.int32), np.zeros(0, dtype=np.int32))


def summarise(rows: Codes, person: NDArray[np.integer]) -> tuple[Codes, Readings]:
    """A record for each person, numbered from 0, and the person's commonest other rows.

    The record has each feature's commonest value. Of two that tie, a slip is the rarer in the register.
    """
    sizes = np.bincount(person)
    records = np.empty((len(sizes), rows.shape[1]), dtype=np.int32)
    records[person] = rows
    several = np.flatnonzero(sizes.take(person) > 1)
    for f in range(rows.shape[1]):
        codes = rows[several, f]
        keys, counts = np.unique(
            (person.take(several).astype(np.int64) << 32 | codes)[codes > 0], return_counts=True
        )
        owner, value = keys >> 32, keys & 0xFFFFFFFF
        order = np.lexsort((np.bincount(rows[:, f]).take(value), counts, owner))
        last = order[np.diff(owner.take(order), append=-1) != 0]
        records[owner.take(last), f] = value.take(last)
    own, usual = rows.take(several, axis=0), records.take(person.take(several), axis=0)
    own = np.where(own > 0, own, usual)
    differ = (own != usual).any(axis=1)
    own, owner = own[differ], person.take(several)[differ]
    content = mix(list(own.T))
    _, first, counts = np.unique(mix([content, owner]), return_index=True, return_counts=True)
    first = first.take(np.lexsort((content.take(first), -counts, owner.take(first))))
    first = first.take(Members.of(owner.take(first), len(sizes), MOST_ROWS - 1).rows)
    return records, Readings(own.take(first, axis=0), owner.take(first).astype(np.int32))


def compare_people(
    comparison: Comparison,
    records: tuple[Codes, Codes],
    readings: tuple[Readings, Readings],
    people: tuple[Rows, Rows],
) -> tuple[States, Floats]:
    """`best_states` of these pairs of people."""
    (a, ours), (b, theirs) = (
        own.of_each(*both) for own, *both in zip(readings, records, people, strict=True)
    )
    pair, left, right = every_pair(ours, theirs)
    return best_states(comparison, comparison.compare(a.take(left, axis=0), b.take(right, axis=0)), pair)


def every_pair(
    ours: Members, theirs: Members, lists: tuple[Rows, Rows] | None = None
) -> tuple[NDArray[np.intp], Rows, Rows]:
    """Each row of one list with each of another: the position of the pair of lists, and the two rows."""
    first, second = lists or (np.arange(len(ours.starts) - 1),) * 2
    pair, left = ours.expand(first)
    position, right = theirs.expand(second.take(pair))
    return pair.take(position), left.take(position), right


def best_states(comparison: Comparison, states: States, pair: NDArray[np.intp]) -> tuple[States, Floats]:
    """For each run of equal `pair`: the best state of each feature, and the product over the features of the
    share of its pairs of rows that reach that grade."""
    starts = np.flatnonzero(np.diff(pair, prepend=-1))
    sizes, number = np.diff(starts, append=len(pair)), np.arange(MAX_STATES)
    best, share, several = states.take(starts, axis=1), np.ones(len(starts)), np.flatnonzero(sizes > 1)
    states, sizes = states.take(np.flatnonzero(np.repeat(sizes > 1, sizes)), axis=1), sizes.take(several)
    ends = np.cumsum(sizes)
    run = np.repeat(np.arange(len(sizes), dtype=np.int32) << 8, sizes)
    for f, grade in enumerate(comparison.grade if len(several) else ()):
        # A rarer equal value comes later among the states, and a closer unequal one earlier.
        ranked = np.lexsort((np.where(grade == EXACT, number, -number), _MERIT.take(grade)))
        highest = np.maximum.accumulate(run + np.argsort(ranked).astype(np.uint8).take(states[f]))
        best[f, several] = own = ranked.take(highest.take(ends - 1) & 255)
        grades = grade.take(states[f])
        reach, present = (
            np.diff(np.cumsum(flags, dtype=np.int32).take(ends - 1), prepend=0)
            for flags in (grades == np.repeat(grade.take(own), sizes), grades != MISSING)
        )
        share[several] *= np.minimum(reach / np.maximum(present, 1), 1)
    return best, share


def _places(sizes: NDArray[np.integer]) -> NDArray[np.intp]:
    """0, 1, 2, ... within each run of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
