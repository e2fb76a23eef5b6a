"""Refitting the pairs' probabilities with the answers as labels.

A record chooses among its plausible pairs, a partner beyond them, and none. The linker's log odds are the
offsets of a multinomial regression on how the fields compare, so a few answers on one kind of pair move all
pairs of that kind. Its penalty is chosen on answers that are held out, and where no penalty predicts those
better than the linker does, nothing is learned.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import logit

from linkage.arrays import Floats, States
from linkage.audit.answers import NO_PARTNER, UNDECIDED
from linkage.audit.posterior import SURE
from linkage.audit.predictions import Predictions
from linkage.audit.reviews import MISTAKES, OVERLOOKS, REVIEWERS, Reviews
from linkage.comparing.scales import FAR, MISSING, NEAR

_SPREADS = (0.3, 1.0, 3.0)  # of the coefficients, in log odds
_FOLDS = 5
_CLEAR = 1.64  # standard errors by which held-out answers must be predicted better
_MOST = 3_000  # answers to learn from
_BEYOND = -3  # in place of a row: a partner who is not among the plausible pairs


@dataclass(frozen=True, kw_only=True, eq=False)
class Lesson:
    """The `probability` of each plausible pair after the refit.

    before, after: the wrong decisions on the pairs of the reviewed records, by the linker and by fits that
        had not seen the record's answer.
    """

    probability: Floats
    before: int
    after: int


def teach(
    predictions: Predictions, grades: States, rows: NDArray[np.intp], answers: Reviews
) -> Lesson | None:
    """grades: of each feature in each of `predictions.pairs`. None if the answers teach nothing."""
    decided = np.flatnonzero(answers.answers != UNDECIDED)[:_MOST]
    if len(decided) < 2 * _FOLDS or predictions.pairs.is_empty():
        return None
    options = _Options(predictions, grades)
    labelled = _Labelled(options, rows[decided], answers.table[:, decided])
    record, other = labelled.record, options.other[labelled.chosen]
    is_pair, is_match = other != _BEYOND, other == answers.answers[decided][record]
    folds = np.arange(len(decided)) % _FOLDS

    def held_out(spread: float) -> Floats:
        chances = np.array([labelled.chances(labelled.fit(folds != fold, spread)) for fold in range(_FOLDS)])
        return np.asarray(chances[folds[record], np.arange(len(record))])

    def gains(spread: float) -> Floats:
        """In squared error, for each record."""
        gain = (before - is_match) ** 2 - (after[spread] - is_match) ** 2
        return np.bincount(record, is_pair * gain).astype(float)

    before, after = options.before[labelled.chosen], {spread: held_out(spread) for spread in _SPREADS}
    # The 1 stands for a wrong decision that the sample happened to miss.
    margins = {each: gains(each).sum() - _CLEAR * np.linalg.norm([1, *gains(each)]) for each in _SPREADS}
    spread = max(margins, key=margins.__getitem__)
    if margins[spread] <= 0:
        return None
    other = predictions.pairs["other_row"].to_numpy()
    chances = options.chances(labelled.fit(folds >= 0, spread))[: len(other)]
    # Records were refitted one by one, so together they may claim more than one partner's worth of another.
    chances /= np.maximum(np.bincount(other, chances), 1)[other]
    wrong = [int((is_pair & ((each > 0.5) != is_match)).sum()) for each in (before, after[spread])]
    return Lesson(probability=chances, before=wrong[0], after=wrong[1])


class _Options:
    """Every plausible pair, and then each record's partner beyond them, with their odds against none."""

    def __init__(self, predictions: Predictions, grades: States) -> None:
        row, other, probability = (column.to_numpy() for column in predictions.pairs)
        size = len(predictions)
        beyond = predictions.partner - np.bincount(row, probability, size)
        self.record, self.other = np.r_[row, np.arange(size)], np.r_[other, np.full(size, _BEYOND)]
        self.before = np.clip(np.r_[probability, beyond], SURE, 1 - SURE)
        self.offsets = np.log(self.before / np.maximum(1 - predictions.partner, SURE)[self.record])
        keys = np.ravel_multi_index(tuple(grades), (5,) * len(grades)) if len(grades) else np.zeros(len(row))
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        self._kind = np.r_[kind, np.full(size, len(first))]
        grades = grades[:, first]
        differs = grades >= NEAR
        both = [a & b for a, b in combinations(differs, 2)]
        terms = np.vstack([np.ones(len(first)), differs, grades >= FAR, grades == MISSING, *both]).T
        self._terms = np.block([[terms, np.zeros((len(first), 1))], [np.zeros(terms.shape[1]), 1]])
        self._sureness = (
            logit(self.before) / 8
        )  # its coefficient says that the linker is too sure, or too shy

    def terms(self, chosen: NDArray[np.intp]) -> Floats:
        return np.c_[self._terms[self._kind[chosen]], self._sureness[chosen]]

    def chances(self, coefficients: Floats) -> Floats:
        change = (self._terms @ coefficients[:-1])[self._kind] + coefficients[-1] * self._sureness
        return _shares(self.offsets + change, self.record)[0]


class _Labelled:
    """The options of the reviewed records, and the chance of the reviews under each."""

    def __init__(self, options: _Options, rows: NDArray[np.intp], table: NDArray[np.intp]) -> None:
        self.chosen = np.flatnonzero(np.isin(options.record, rows))
        order = np.argsort(rows)
        self.record = record = order[np.searchsorted(rows[order], options.record[self.chosen])]
        self._terms, self._offsets = options.terms(self.chosen), options.offsets[self.chosen]
        other, before = options.other[self.chosen], options.before[self.chosen]
        self._labels = []
        # The first takes the answers as true, which has one optimum; the second allows for reviewers' errors.
        for overlooks, mistakes in ((1e-12, 1e-12), (REVIEWERS @ OVERLOOKS, REVIEWERS @ MISTAKES)):
            some, none = np.ones(len(record)), np.ones(len(rows))
            for said, trust in zip(table, (1, 1, 1e-6), strict=True):
                is_named = said[record] == other
                is_named |= (other == _BEYOND) & ((said >= 0) & (np.bincount(record, is_named) == 0))[record]
                wrong = (
                    trust * mistakes * np.bincount(record, before * is_named) / np.bincount(record, before)
                )
                missed = np.where(said == NO_PARTNER, trust * overlooks, np.where(said >= 0, wrong, 1))
                some *= np.where(is_named, 1, missed[record])
                none *= np.where(said >= 0, wrong, 1)
            self._labels.append((some, none))

    def chances(self, coefficients: Floats) -> Floats:
        return _shares(self._offsets + self._terms @ coefficients, self.record)[0]

    def fit(self, used: NDArray[np.bool_], spread: float) -> Floats:
        def loss(scores: Floats, labels: tuple[Floats, Floats]) -> tuple[float, Floats]:
            likelihood, residuals = self._likelihood(spread * scores, labels)
            gradient = spread * (residuals * used[self.record]) @ self._terms
            return scores @ scores / 2 - np.log(likelihood[used]).sum(), scores - gradient

        scores = np.zeros(self._terms.shape[1])
        for labels in self._labels:
            scores = minimize(loss, scores, (labels,), "L-BFGS-B", jac=True, options={"ftol": 1e-4}).x
        return np.asarray(spread * scores)

    def _likelihood(self, coefficients: Floats, labels: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """Of each record's reviews, and by how much they raise the chance of each option."""
        chances, alone = _shares(self._offsets + self._terms @ coefficients, self.record)
        likelihood = np.bincount(self.record, chances * labels[0]) + alone * labels[1]
        return likelihood, chances * (labels[0] / likelihood[self.record] - 1)


def _shares(log_odds: Floats, record: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """The chance of each option, and each record's of none."""
    odds = np.exp(np.clip(log_odds, -100, 100))
    alone = 1 / (1 + np.bincount(record, odds))
    return odds * alone[record], alone
