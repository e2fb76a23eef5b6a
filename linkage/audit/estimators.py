"""From the answers on a sample to m11, N11 and the rates of linkage error.

"assisted" adds the weighted sum of answer minus prediction to the sum of the linker's predictions, which is
unbiased however wrong they are. "logistic" and "direct" are methods C and D of de Wolf, van der Laan and
Zult (2019).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from linkage.arrays import Floats
from linkage.audit.answers import (
    FALSE_LINK,
    MATCHED,
    MISSED,
    TRUE_LINK,
    UNDECIDED,
    Decided,
    decide,
    outcomes,
    stratum_weights,
)
from linkage.audit.design import CLASSES, FIRST_LINKED, Sample, classify, count
from linkage.audit.limits import Interval, combine, reach
from linkage.audit.logistic import logistic_totals
from linkage.audit.predictions import Predictions
from linkage.errors import InputError
from linkage.register import Register

METHODS = ("assisted", "logistic", "direct")

_ROUNDING = 1e-6  # limits of counts are whole numbers, rounded outwards


@dataclass(frozen=True, kw_only=True)
class ErrorRates:
    """What an audit finds. beta1 is of the linkage's left register; a rate of nothing is None.

    links: the links made, or for "direct" their number as scaled up from the sample.
    N11_se: the width of N11's interval in standard errors of a normal one; never 0 unless all were reviewed.
    N11_undecided: N11 if none of the undecided records had a partner, and if all had.
    false_found, missed_found: errors among the `decided` records.
    unrepresented: records of strata with no answer.
    model_wrong, overlooked: of "combined" alone: the chance that the model is further off than it allows
        for, and the estimated share of partners that a review overlooks.
    """

    method: str
    level: float
    links: float
    m11: Interval
    N11: Interval
    N11_se: float
    N11_undecided: tuple[float, float]
    false_links: Interval
    missed_links: Interval
    alpha: Interval | None
    beta1: Interval
    beta2: Interval
    precision: Interval | None
    decided: int
    false_found: int
    missed_found: int
    unrepresented: int
    model_wrong: float | None = None
    overlooked: float | None = None

    @property
    def recall(self) -> Interval | None:
        """The share of matches that are linked, which is alpha."""
        return self.alpha


def estimate_errors(
    predictions: Predictions,
    sample: Sample,
    answers: ArrayLike,
    *,
    method: str = "assisted",
    level: float = 0.95,
    registers: tuple[Register, Register] | None = None,
) -> ErrorRates:
    """Estimate from the answers: for each of `sample.rows`, its partner's row, NO_PARTNER or UNDECIDED.

    "logistic" needs the left and right `registers`.
    """
    decided = decide(predictions, sample, answers)
    given = np.asarray(answers)
    weights = stratum_weights(decided.strata, sample.rows)[decided.strata[sample.rows]]
    residuals = weights * ((given >= 0) - predictions.partner[sample.rows])
    least = float(predictions.partner.sum() + residuals.sum())
    extremes = (least, least + float(weights[given == UNDECIDED].sum()))
    return from_decided(
        predictions, decided, method, level, registers, extremes if UNDECIDED in given else None
    )


def forecast(predictions: Predictions, sample: Sample, *, level: float = 0.95) -> Interval:
    """The interval of N11 to be expected from this sample if all is answered and the linker is right."""
    partner, strata = predictions.partner, sample.strata
    weights = stratum_weights(strata, sample.rows)
    variance = float(np.maximum(weights - 1, 0) @ count(strata, partner * (1 - partner)))
    groups = strata * np.uint8(CLASSES) + classify(predictions)
    sizes, totals = (np.bincount(groups, values, CLASSES**2).astype(float) for values in (None, partner))
    below, above = reach(
        variance, sizes, totals / np.maximum(sizes, 1), weights.repeat(CLASSES), z_score(level)
    )
    overlap = float(partner.sum())
    return Interval(overlap, max(overlap - below, 0.0), min(overlap + above, len(partner)))


def from_decided(
    predictions: Predictions,
    decided: Decided,
    method: str,
    level: float,
    registers: tuple[Register, Register] | None,
    extremes: tuple[float, float] | None = None,
) -> ErrorRates:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    z, size = z_score(level), len(predictions)
    sizes, by_group = _group_totals(predictions, decided, is_direct=method == "direct")
    totals = by_group.sum(axis=1)
    residuals = decided.seen if method == "direct" else decided.seen - decided.expected
    if method == "logistic":
        if registers is None:
            raise InputError("the logistic method needs the two registers")
        ours, theirs = registers if predictions.side == "left" else registers[::-1]
        totals, residuals = logistic_totals(predictions, decided, ours, theirs)

    links = float(totals[TRUE_LINK] + totals[FALSE_LINK])
    known = decided.seen.sum(axis=1)
    alone = len(decided.rows) - known[MATCHED] if decided.visible is None else 0
    most = np.array([size - alone, links - known[FALSE_LINK], links - known[TRUE_LINK], size - alone])
    if method == "direct":
        most[[TRUE_LINK, FALSE_LINK]] = size
    overlap = float(np.clip(totals[MATCHED], known[MATCHED], most[MATCHED]))
    true = min(max(totals[TRUE_LINK], known[TRUE_LINK]), most[TRUE_LINK], overlap - known[MISSED])
    rates, weights = np.clip(by_group / np.maximum(sizes, 1), 0, 1), decided.weights.repeat(CLASSES)
    counts, variances = [], []
    for outcome, estimate in enumerate(outcomes(overlap, true, links).tolist()):
        # Only a linked record can be a true or a false link.
        can = sizes if method == "direct" or outcome in (MATCHED, MISSED) else _linked_sizes(sizes)
        variance = decided.variance(residuals[outcome])
        below, above = reach(variance, can, rates[outcome], weights, z)
        if method == "logistic":  # a fit that separates the sample claims a precision that it lacks
            gap = by_group[outcome].sum() - estimate
            below, above = max(below, -gap), max(above, gap)
        lower = max(math.floor(estimate - below + _ROUNDING), known[outcome])
        upper = min(math.ceil(estimate + above - _ROUNDING), most[outcome])
        counts.append(Interval(estimate, min(float(lower), estimate), max(float(upper), estimate)))
        variances.append(max(variance, ((below + above) / (2 * z)) ** 2, 1e-12))

    def with_overlap(outcome: int) -> tuple[Interval, Interval, float]:
        covariance = decided.variance(residuals[outcome], residuals[MATCHED])
        return counts[outcome], counts[MATCHED], covariance / np.sqrt(variances[outcome] * variances[MATCHED])

    n1, n2 = (size, predictions.other_size)[:: 1 if predictions.side == "left" else -1]
    false = counts[FALSE_LINK]
    precision = (max(1 - each / max(links, 1e-9), 0.0) for each in (false.estimate, false.upper, false.lower))
    low, high = np.clip(extremes or (overlap, overlap), known[MATCHED], most[MATCHED]).tolist()
    return ErrorRates(
        method=method,
        level=level,
        links=links,
        m11=counts[TRUE_LINK],
        N11=counts[MATCHED],
        N11_se=(counts[MATCHED].upper - counts[MATCHED].lower) / (2 * z),
        N11_undecided=(low, high),
        false_links=false,
        missed_links=counts[MISSED],
        alpha=combine(_alpha, *with_overlap(MISSED)) if overlap > 0 else None,
        beta1=_beta(n1, n2, *with_overlap(FALSE_LINK)),
        beta2=_beta(n2, n1, *with_overlap(FALSE_LINK)),
        precision=Interval(*precision) if links > 1e-9 else None,
        decided=len(decided.rows),
        false_found=int(known[FALSE_LINK]),
        missed_found=int(known[MISSED]),
        unrepresented=int(sizes[weights == 0].sum()),
    )


def z_score(level: float) -> float:
    if not 0 < level < 1 - 1e-9:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return NormalDist().inv_cdf(0.5 + level / 2)


def _group_totals(predictions: Predictions, decided: Decided, is_direct: bool) -> tuple[Floats, Floats]:
    """The sizes, and the estimated totals [outcome, group], of the groups stratum × class.

    The direct estimate uses no prediction, so its groups are the strata, unless a stratum has no answer.
    """
    groups = decided.strata * np.uint8(CLASSES) + (0 if is_direct else classify(predictions))

    def total(of: np.ndarray, values: np.ndarray | None) -> Floats:
        return np.bincount(of, values, CLASSES**2).astype(float)

    chances = predictions.partner, predictions.true_link, predictions.link >= 0
    predicted = outcomes(*(total(groups, each) for each in chances))
    residuals = decided.seen if is_direct else decided.seen - decided.expected
    if is_direct:
        predicted *= decided.weights.repeat(CLASSES) == 0
    corrections = [total(groups[decided.rows], decided.row_weights * each) for each in residuals]
    return total(groups, None), predicted + corrections


def _linked_sizes(sizes: Floats) -> Floats:
    return sizes * (np.arange(len(sizes)) % CLASSES >= FIRST_LINKED)


def _alpha(missed: Floats, overlap: Floats) -> Floats:
    return np.clip(1 - missed / np.maximum(overlap, 1e-9), 0, 1)


def _beta(size: int, other_size: int, false: Interval, overlap: Interval, correlation: float) -> Interval:
    """A register's records without a partner bear half the false links, or all if the other has none."""
    if size - overlap.estimate < 1e-9 * size:
        return Interval(0.0, 0.0, 0.0 if overlap.lower >= size else 1.0)
    parts = 2 if other_size - overlap.estimate >= 1e-9 * other_size else 1
    least = min(size - overlap.estimate, 1.0)
    return combine(lambda f, both: f / (parts * np.maximum(size - both, least)), false, overlap, correlation)
