"""Which rows of a register are one person, and how many of its people still repeat another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from estimation.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Repeats:
    """A register's rows as people, who are numbered in the order of the rows that stand for them.

    person: for each row, the row that stands for its person.
    unjoined: for each person, the chance of being a repeat of another that is too damaged to be joined.
    draws: draws of the number of unjoined repeats, less the joins that are false.
    """

    person: Ints
    unjoined: Floats
    draws: Floats

    @classmethod
    def none(cls, rows: int) -> Repeats:
        """Every row is another person."""
        return cls(np.arange(rows, dtype=np.int32), np.zeros(rows), np.zeros(1))

    @classmethod
    def together(cls, views: Sequence[Repeats]) -> Repeats:
        """The people on whom several linkages of one register end: rows that any of them joins are joined.

        A join that only some made is a repeat that the others counted as unjoined. So the number of people
        is the mean of theirs, unless fewer than that are left.
        """
        first = views[0]
        if all(view is first for view in views):
            return first
        person = _joined([view.person for view in views])
        chances = sum(np.bincount(person[view.kept], view.unjoined, len(person)) for view in views)
        chances = np.asarray(chances)[person == np.arange(len(person))] / len(views)
        made = [len(view.kept) - len(chances) for view in views]
        left = max(chances.sum() - float(np.mean(made)), 0.0)
        # Each view gets an equal say, however many draws it has.
        ranks = np.linspace(0, 1, 2 * max(len(view.draws) for view in views) + 1)[1::2]
        draws = [view.quantiles(ranks) - joins for view, joins in zip(views, made, strict=True)]
        return cls(person, chances * left / max(chances.sum(), 1e-300), np.concatenate(draws))

    def __len__(self) -> int:
        return len(self.unjoined)

    @cached_property
    def kept(self) -> Ints:
        """The rows that stand for a person."""
        return np.flatnonzero(self.person == np.arange(len(self.person)))

    @cached_property
    def number(self) -> Ints:
        """For each row, the number of its person."""
        return (np.cumsum(self.person == np.arange(len(self.person)), dtype=np.int32) - 1)[self.person]

    @property
    def surplus(self) -> float:
        """The expected number of unjoined repeats."""
        return float(self.unjoined.sum())

    @property
    def count(self) -> float:
        """The expected number of people."""
        return len(self) - self.surplus

    def quantiles(self, ranks: Floats) -> Floats:
        """Of the number of unjoined repeats."""
        return np.quantile(self.draws, ranks, method="inverted_cdf")

    def by_person(self) -> Repeats:
        """The same for a register reduced to the rows that stand for a person."""
        return Repeats(np.arange(len(self), dtype=np.int32), self.unjoined, self.draws)

    def commonest(self, values: pl.Series, *, null_counts: bool = False) -> pl.Series:
        """Each person's commonest value that is present. A tie goes to the row that stands for the person.

        null_counts: null is a value like any other.
        """
        if len(self) == len(values):
            return values
        stands = self.person == np.arange(len(values))
        rows = pl.DataFrame({"person": self.number, "value": values, "votes": 2 + stands})
        rows = rows.filter(np.bincount(self.number)[self.number] > 1)
        votes = (rows if null_counts else rows.drop_nulls()).group_by("person", "value").sum()
        best = votes.sort("votes", "value", descending=[True, False]).unique("person", keep="first")
        own = pl.DataFrame({"person": np.arange(len(self), dtype=np.int32), "own": values.gather(self.kept)})
        own = own.join(best, on="person", how="left", maintain_order="left")
        return own["own"].zip_with(own["votes"].is_null(), own["value"]).alias(values.name)

    def covariates(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A row for each person, from a frame that goes row for row with the register."""
        return pl.DataFrame([self.commonest(column) for column in frame])


def _joined(persons: Sequence[Ints]) -> Ints:
    """For each row, the row that stands for its group: the one that stood for most rows before."""
    if all(np.array_equal(person, persons[0]) for person in persons[1:]):
        return persons[0]
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size, ends = len(persons[0]), np.concatenate(persons)
    rows = np.tile(np.arange(size), len(persons))
    graph = coo_array((np.ones(len(ends), dtype=bool), (rows, ends)), shape=(size, size))
    group = connected_components(graph, directed=False)[1]
    order = np.lexsort((-np.bincount(ends, minlength=size), group))
    return order[np.searchsorted(group[order], group)].astype(np.int32)
