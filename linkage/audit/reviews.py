"""What reviewers said of each sampled record, and how likely that is if they sometimes err."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linkage.arrays import Floats
from linkage.audit.answers import UNDECIDED, check_answers
from linkage.audit.design import Sample
from linkage.audit.predictions import Predictions

# The prior of the share of partners that a review overlooks, and of records for which it names a wrong one.
_OVERLOOKED = {0.0001: 0.25, 0.004: 0.28, 0.01: 0.27, 0.02: 0.16, 0.04: 0.035, 0.08: 0.005}
_MISTAKEN = {0.0001: 0.6, 0.005: 0.32, 0.02: 0.08}
_ALIKE = 0.1  # the chance that a second review just goes as the first did: a hard case is hard twice

# Each kind of reviewer, as the two rates, and its prior.
OVERLOOKS, MISTAKES = (each.ravel() for each in np.meshgrid(list(_OVERLOOKED), list(_MISTAKEN)))
REVIEWERS = np.outer(list(_MISTAKEN.values()), list(_OVERLOOKED.values())).ravel()


@dataclass(frozen=True, eq=False)
class Reviews:
    """Two blind reviews and a dispute's settlement, each a partner's row, NO_PARTNER or UNDECIDED."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    settled: NDArray[np.intp]

    @classmethod
    def once(cls, answers: ArrayLike) -> Reviews:
        first = np.asarray(answers)
        return cls(first, np.full(first.shape, UNDECIDED), np.full(first.shape, UNDECIDED))

    @classmethod
    def checked(cls, predictions: Predictions, sample: Sample, *given: ArrayLike | None) -> Reviews:
        none = np.full(len(sample.rows), UNDECIDED)
        return cls(*(none if each is None else check_answers(predictions, sample, each) for each in given))

    @property
    def twice(self) -> NDArray[np.bool_]:
        return (self.first != UNDECIDED) & (self.second != UNDECIDED)

    @property
    def disputed(self) -> NDArray[np.bool_]:
        """Unsettled records whose reviews differ, or whose partner is also given to another record."""
        differ, said = self.twice & (self.first != self.second), self._said()
        claims, counts = np.unique(said[~differ | (self.settled != UNDECIDED)], return_counts=True)
        shared = np.isin(said, claims[(counts > 1) & (claims >= 0)])
        return (differ | shared) & (self.settled == UNDECIDED)

    @property
    def answers(self) -> NDArray[np.intp]:
        """The answers that stand. A disputed record is undecided."""
        return np.where(self.disputed, UNDECIDED, self._said())

    def votes(self, yes: NDArray[np.bool_], no: NDArray[np.bool_]) -> NDArray[np.intp]:
        """[record, 3]: reviews for, reviews against, and a settlement for (1) or against (-1) a statement,
        from whether each entry of `table` affirms it or denies it."""
        return np.column_stack([yes[:2].sum(axis=0), no[:2].sum(axis=0), yes[2].astype(np.intp) - no[2]])

    @property
    def table(self) -> NDArray[np.intp]:
        return np.stack([self.first, self.second, self.settled])

    def _said(self) -> NDArray[np.intp]:
        blind = np.where(self.first != UNDECIDED, self.first, self.second)
        return np.where(self.settled != UNDECIDED, self.settled, blind)


def likelihoods(votes: NDArray[np.intp], denies: Floats, affirms: Floats) -> tuple[Floats, Floats]:
    """[reviewer, record]: the chance of the votes if the statement is true, and if it is false.

    denies, affirms: each kind of reviewer's chance of denying a truth, and of affirming a falsehood.
    A settlement is taken as right.
    """
    yes, no, settled = votes.T

    def chance(error: Floats, right: NDArray[np.intp], wrong: NDArray[np.intp]) -> Floats:
        error = error[:, None]
        alike = np.where(wrong > 0, error * (right == 0), (1 - error) ** (right > 0))
        return np.asarray((1 - _ALIKE) * error**wrong * (1 - error) ** right + _ALIKE * alike)

    return chance(denies, yes, no) * (settled >= 0), chance(affirms, no, yes) * (settled <= 0)
