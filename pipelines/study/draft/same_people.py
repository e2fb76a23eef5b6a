"""Records that are plainly one person's, found by equal values alone. They show what a column is worth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl
from numpy.typing import NDArray

ENOUGH = 15  # pairs, to judge anything by

_BY_CHANCE = 0.02  # how many records of the other register may agree as well by chance
_DISAGREEING = 1.5  # what an unequal value takes from the log of the odds
_KEYS = 6
_MOST_TO_A_KEY = 5


@dataclass(frozen=True)
class Agreement:
    """How often a column is equal in so many pairs of one person's records, and in any two records."""

    pairs: int
    share: float
    chance: float

    @property
    def kappa(self) -> float:
        return (self.share - self.chance) / max(1 - self.chance, 1e-9)


class SamePeople:
    """`ours` and `theirs` hold the same fields of two registers, or `theirs` is None to look within one."""

    def __init__(self, ours: Sequence[pl.Series], theirs: Sequence[pl.Series] | None = None) -> None:
        self.within = theirs is None
        coded = [_coded(a, b) for a, b in zip(ours, theirs or ours, strict=True)]
        self.rows = _candidates(coded, self.within)
        self.needed = np.log(max((len(a) + len(b) for a, b, _ in coded), default=2) / 2 / _BY_CHANCE)
        self.weights = np.zeros((len(coded), self.rows.shape[1]))
        for weights, (a, b, frequency) in zip(self.weights, coded, strict=True):
            x, y = a[self.rows[0]], b[self.rows[1]]
            weights[:] = np.where(x == y, -np.log(frequency[x]), -_DISAGREEING) * ((x > 0) & (y > 0))

    def pairs(self, without: int | None = None) -> NDArray[np.intp]:
        """Two arrays of rows: each record with its best partner, judged without one of the fields."""
        total = self.weights.sum(axis=0) - (0 if without is None else self.weights[without])
        order = np.argsort(-total, kind="stable")[: np.count_nonzero(total > self.needed)]
        for side in self.rows:
            order = order[np.sort(np.unique(side[order], return_index=True)[1])]
        return self.rows[:, order]

    def agreement(self, ours: pl.Series, theirs: pl.Series, without: int | None = None) -> Agreement | None:
        """None if too few pairs have both values."""
        a, b, _ = _coded(ours, theirs)
        rows = self.pairs(without)
        x, y = a[rows[0]], b[rows[1]]
        x, y = x[(x > 0) & (y > 0)], y[(x > 0) & (y > 0)]
        if len(x) < ENOUGH:
            return None
        size = int(max(x.max(), y.max())) + 1
        if self.within:  # which of the two comes first in the file means nothing
            x, y = np.append(x, y), np.append(y, x)
        chance = np.bincount(x, minlength=size) @ np.bincount(y, minlength=size) / len(x) ** 2
        return Agreement(len(x) // (1 + self.within), float((x == y).mean()), float(chance))


_Coded = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]


def _coded(ours: pl.Series, theirs: pl.Series) -> _Coded:
    """Both as codes, with 0 for missing, and each code's frequency."""
    both = pl.concat([ours.cast(pl.String).alias("value"), theirs.cast(pl.String).alias("value")])
    codes = both.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    return codes[: len(ours)], codes[len(ours) :], np.maximum(np.bincount(codes), 1) / max(both.count(), 1)


def _candidates(coded: Sequence[_Coded], within: bool) -> NDArray[np.intp]:
    """The pairs that share one or two of the most varied fields, with few other records."""
    varied = sorted(coded, key=lambda field: float(field[2][1:] @ field[2][1:]))[:_KEYS]
    found = [pl.DataFrame(schema={"row": pl.UInt32, "row_right": pl.UInt32})]
    for fields in (*combinations(varied, 1), *combinations(varied, 2)):
        sides = []
        for first, last in zip(fields[0][:2], fields[-1][:2], strict=True):
            keys = np.where(first * last > 0, first << 32 | last, 0)
            keyed = pl.DataFrame({"key": keys}).with_row_index("row")
            sides.append(keyed.filter(pl.col("key") > 0, pl.len().over("key") <= _MOST_TO_A_KEY))
        found.append(sides[0].join(sides[1], on="key").drop("key"))
    pairs = pl.concat(found).unique().sort("row", "row_right")
    if within:
        pairs = pairs.filter(pl.col("row") < pl.col("row_right"))
    return pairs.to_numpy().astype(np.intp).T
