"""People whose covariates are known only in part, and the cells that they may be in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.errors import InputError

MAX_PLACES = 5_000_000


@dataclass(frozen=True, eq=False)
class Gaps:
    """A table as it was seen: `people` in each distinct row, and each `row` beside every `cell` that it fits.

    shape: [strata, histories], which the cells run through.
    patterns: the distinct pairs of a history and which covariates it shows, [patterns, 1 + covariates].
    """

    people: Floats
    row: Ints
    cell: Ints
    shape: tuple[int, int]
    patterns: Ints

    @classmethod
    def of(cls, codes: Ints, sizes: Sequence[int], people: Floats) -> Gaps:
        """codes: [rows, factors], the covariates (-1 for missing) and then the history."""
        codes, place = np.unique(codes[people > 0], axis=0, return_inverse=True)
        if np.where(codes < 0, sizes, 1).prod(axis=1, dtype=float).sum() > MAX_PLACES:
            raise InputError("the missing covariates have too many possible values: merge categories")
        row, cell = np.arange(len(codes)), np.zeros(len(codes), dtype=np.int64)
        for code, size in zip(codes.T, sizes, strict=True):
            copies = np.where(code[row] < 0, size, 1)
            level = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
            row = np.repeat(row, copies)
            cell = np.repeat(cell, copies) * size + np.maximum(code[row], level)
        patterns = np.unique(np.column_stack([codes[:, -1], codes[:, :-1] >= 0]), axis=0)
        shape = (math.prod(sizes[:-1]), sizes[-1])
        return cls(np.bincount(place.ravel(), people[people > 0]).astype(float), row, cell, shape, patterns)

    def cells_told_apart(self, sizes: Sequence[int]) -> int:
        """The cells of each history, summed over the covariates that it never shows."""
        shown = np.zeros((self.shape[1], len(sizes)), dtype=np.int64)
        np.maximum.at(shown, self.patterns[:, 0], self.patterns[:, 1:])
        return int(np.where(shown, sizes, 1).prod(axis=1)[1:].sum())

    def shows(self, lists: int, covariates: Sequence[int]) -> bool:
        """Whether these covariates are seen together both on and off each list of a history."""
        histories = self.patterns[self.patterns[:, 1:][:, covariates].all(axis=1), 0]
        return bool(np.bitwise_or.reduce(histories) & np.bitwise_or.reduce(~histories) & lists == lists)

    def shares(self, means: Floats) -> Floats:
        """Beside `row` and `cell`, the chance that a person of the row is in the cell."""
        return means.ravel()[self.cell] / self._sums(means)[self.row]

    def spread(self, means: Floats) -> Floats:
        """The table with each row shared among its cells in proportion to their means: EM's E-step."""
        people = self.people[self.row] * self.shares(means)
        return np.bincount(self.cell, people, math.prod(self.shape)).astype(float).reshape(self.shape)

    def log_likelihood(self, means: Floats) -> float:
        """Poisson, up to a constant, for values that are missing at random."""
        return float(self.people @ np.log(self._sums(means)) - means[:, 1:].sum())

    @cached_property
    def best_log_likelihood(self) -> float:
        """That of a mean for every cell."""
        means, best = self.spread(np.ones(self.shape)), -math.inf
        for _ in range(2000):
            last, best = best, self.log_likelihood(means := self.spread(means))
            if best - last < 1e-7:
                break
        return best

    def _sums(self, means: Floats) -> Floats:
        return np.maximum(np.bincount(self.row, means.ravel()[self.cell]), 1e-300)
