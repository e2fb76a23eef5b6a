"""A reviewer's answers as the outcomes whose totals an audit estimates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linkage.arrays import Floats
from linkage.audit.design import Sample, count
from linkage.audit.predictions import Predictions
from linkage.errors import InputError, NoEstimateError

# An answer is the row of the partner in the other register, or one of these.
NO_PARTNER = -1
UNDECIDED = -2

# The outcomes of a record, in the order of an array's first axis.
MATCHED, TRUE_LINK, FALSE_LINK, MISSED = range(4)


def outcomes(has_partner: ArrayLike, is_true: ArrayLike, is_linked: ArrayLike) -> Floats:
    """[outcome, record], from facts or from chances. A link to the wrong partner is both false and missed."""
    partner, true, linked = (np.asarray(each, dtype=float) for each in (has_partner, is_true, is_linked))
    return np.stack([partner, true, linked - true, partner - true])


@dataclass(frozen=True, kw_only=True, eq=False)
class Decided:
    """The records with a decided answer. Those left undecided are taken to be like the rest of their stratum.

    strata: of all records. seen, expected: the outcomes of `rows` as answered, and as predicted.
    weights: by stratum, the records that one answer stands for; 0 where there is no answer.
    visible: the records of the other register that an answer could name, if not all.
    """

    rows: NDArray[np.intp]
    partners: NDArray[np.intp]
    strata: NDArray[np.uint8]
    weights: Floats
    seen: Floats
    expected: Floats
    visible: NDArray[np.bool_] | None = None

    @property
    def row_weights(self) -> Floats:
        return self.weights[self.strata[self.rows]]

    def variance(self, first: Floats, second: Floats | None = None) -> float:
        """The design variance of the weighted total of these values of `rows`, or the covariance of two."""
        second = first if second is None else second
        strata = self.strata[self.rows]
        answers = count(strata)
        products = count(strata, first * second)
        centred = answers * products - count(strata, first) * count(strata, second)
        spread = np.where(answers > 1, centred / np.maximum(answers - 1, 1), products)
        return float(self.weights * (self.weights - 1) @ spread)


def check_answers(predictions: Predictions, sample: Sample, answers: ArrayLike) -> NDArray[np.intp]:
    given = np.asarray(answers)
    if len(sample.classes) != len(predictions):
        raise InputError("the sample is of another register")
    if given.shape != sample.rows.shape or given.dtype.kind not in "iu":
        raise InputError(f"give one whole number for each of the {len(sample.rows):,} sampled records")
    if ((given < UNDECIDED) | (given >= predictions.other_size)).any():
        raise InputError("an answer must be a row of the other register, NO_PARTNER or UNDECIDED")
    return given.astype(np.intp)


def decide(predictions: Predictions, sample: Sample, answers: ArrayLike) -> Decided:
    """Check the answers, which are given row for row with the sample, and weight those that are decided."""
    given = check_answers(predictions, sample, answers)
    if len(np.unique(given[given >= 0])) < (given >= 0).sum():
        raise InputError("one record of the other register is given as the partner of two")
    if (given == UNDECIDED).all():
        raise NoEstimateError("no sampled record has a decided answer")
    rows, partners = sample.rows[given != UNDECIDED], given[given != UNDECIDED]
    link, strata = predictions.link[rows], sample.strata
    return Decided(
        rows=rows,
        partners=partners,
        strata=strata,
        weights=stratum_weights(strata, rows),
        seen=outcomes(partners >= 0, (partners == link) & (link >= 0), link >= 0),
        expected=outcomes(predictions.partner[rows], predictions.true_link[rows], link >= 0),
    )


def stratum_weights(strata: NDArray[np.uint8], rows: NDArray[np.intp]) -> Floats:
    answers = count(strata[rows])
    return np.where(answers > 0, count(strata) / np.maximum(answers, 1), 0.0)
