"""The combined estimate: the model's own distribution of N11, updated by answers that may be wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linkage.arrays import Floats
from linkage.audit.answers import NO_PARTNER, UNDECIDED
from linkage.audit.design import Sample, classify, count
from linkage.audit.estimators import ErrorRates, estimate_errors, z_score
from linkage.audit.limits import Interval
from linkage.audit.posterior import SURE, Classes, Posterior
from linkage.audit.predictions import NORMAL, Predictions
from linkage.audit.reviews import MISTAKES, OVERLOOKS, Reviews


class Overlap:
    """Which records have a partner."""

    def __init__(self, predictions: Predictions) -> None:
        self.predictions, self.classes = predictions, classify(predictions)
        errors = _own_errors(predictions.partner) if predictions.errors is None else predictions.errors
        self._model = Classes(predictions.partner, self.classes, errors)

    def posterior(self, rows: NDArray[np.intp], reviews: Reviews) -> Posterior:
        votes = reviews.votes(reviews.table >= 0, reviews.table == NO_PARTNER)
        return self._model.posterior(rows, votes, (OVERLOOKS, MISTAKES))

    def interval(self, posterior: Posterior, level: float = 0.95) -> Interval:
        totals = np.clip(posterior.totals.sum(axis=1), 0, len(self.classes))
        return _whole(float(np.median(totals)), totals, level)


def combine_answers(
    predictions: Predictions,
    sample: Sample,
    answers: ArrayLike,
    *,
    second: ArrayLike | None = None,
    settled: ArrayLike | None = None,
    level: float = 0.95,
) -> ErrorRates:
    """Estimate from the model and the answers together.

    answers, second, settled: for each of `sample.rows`, what its first and second review say and how a
        dispute was settled: its partner's row, NO_PARTNER or UNDECIDED.
    """
    reviews = Reviews.checked(predictions, sample, answers, second, settled)
    found = estimate_errors(predictions, sample, reviews.answers, level=level)
    overlap = Overlap(predictions)
    posterior = overlap.posterior(sample.rows, reviews)
    both = overlap.interval(posterior, level)

    # Each array has the estimate first, and then the draws.
    size, links = len(predictions), float((predictions.link >= 0).sum())
    matches = np.r_[both.estimate, np.clip(posterior.totals.sum(axis=1), 0, size)]
    true = _true_links(overlap, posterior, sample.rows, reviews)
    true = np.clip(np.r_[np.median(true), true], 0, np.minimum(matches, links))

    def counted(values: Floats) -> Interval:
        return _whole(values[0], values[1:], level)

    def share(part: Floats, whole: Floats | float) -> Interval:
        values = part / np.maximum(whole, 1)
        return _interval(values[0], values[1:], level)

    def supposing(answer: int) -> float:
        supposed = np.where(reviews.answers == UNDECIDED, answer, reviews.settled)
        return overlap.interval(overlap.posterior(sample.rows, replace(reviews, settled=supposed))).estimate

    n1, n2 = (size, predictions.other_size)[:: 1 if predictions.side == "left" else -1]
    is_whole = found.decided == len(sample.rows)
    overlooked = OVERLOOKS[posterior.reviewer]
    return replace(
        found,
        method="combined",
        N11=both,
        N11_se=(both.upper - both.lower) / (2 * z_score(level)),
        N11_undecided=(both.estimate,) * 2 if is_whole else (supposing(NO_PARTNER), supposing(0)),
        m11=counted(true),
        false_links=counted(links - true),
        missed_links=counted(matches - true),
        alpha=share(true, matches) if both.estimate >= 0.5 else None,
        beta1=share((links - true) / 2, n1 - matches),
        beta2=share((links - true) / 2, n2 - matches),
        precision=share(true, links) if links else None,
        model_wrong=posterior.wrong,
        overlooked=float(overlooked.mean()),
    )


def _true_links(overlap: Overlap, posterior: Posterior, rows: NDArray[np.intp], reviews: Reviews) -> Floats:
    """Draws of m11: in each class, the records with a partner times the share whose link is that partner."""
    predictions = overlap.predictions
    is_open = predictions.link >= 0
    is_open[rows[reviews.answers == NO_PARTNER]] = False
    if not is_open.any():
        return np.zeros(len(posterior.totals))
    chances = (predictions.true_link / np.maximum(predictions.partner, SURE))[is_open]
    is_link = (reviews.table == predictions.link[rows]) & is_open[rows]
    votes = reviews.votes(is_link, (reviews.table >= 0) & ~is_link & is_open[rows])
    classes = overlap.classes[is_open]
    model = Classes(chances, classes, _own_errors(chances))
    right = model.posterior((is_open.cumsum() - 1)[rows], votes, (MISTAKES, MISTAKES)).totals
    shuffled = np.random.default_rng(0).permutation(right)
    return np.asarray((posterior.totals * shuffled / np.maximum(count(classes), 1)).sum(axis=1))


def _own_errors(chances: Floats) -> Floats:
    """For a total whose error the model does not state: twice what independent records would give."""
    return np.asarray(2 * np.sqrt(chances @ (1 - chances)) * NORMAL)


def _whole(estimate: float, draws: Floats, level: float) -> Interval:
    """Mid-p limits of a count: only half the chance of a value counts towards its tail."""
    values, counts = np.unique(np.rint(draws), return_counts=True)
    is_within = np.abs((counts.cumsum() - counts / 2) / len(draws) - 0.5) <= level / 2
    within = np.r_[values[is_within], estimate]
    return Interval(float(estimate), float(within.min()), float(within.max()))


def _interval(estimate: float, draws: Floats, level: float) -> Interval:
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()
    return Interval(float(estimate), min(lower, float(estimate)), max(upper, float(estimate)))
