"""The size of a population from two registers: Petersen, Chapman, and corrections for linkage error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from estimation.correction.rates import Rates, check_sizes, implied_overlap, optimal_rates
from estimation.errors import InputError, NoEstimateError
from estimation.uncertainty.intervals import two_list_interval

SMALL_OVERLAP = 10


@dataclass(frozen=True, kw_only=True)
class TwoListEstimate:
    """A population size from two registers.

    se: the root of the summed squares of `se_capture` and `se_linkage`.
    lower, upper: skewed limits that carry both; `upper` is infinite if the overlap could be nobody.
    overlap: the people taken to be on both. p1, p2: the registers' coverage.
    """

    method: str
    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    se_capture: float
    se_linkage: float
    overlap: float
    p1: float
    p2: float
    alpha: float
    beta1: float
    beta2: float
    warnings: tuple[str, ...]


def petersen(
    n1: float, n2: float, overlap: float, *, overlap_se: float = 0.0, level: float = 0.95
) -> TwoListEstimate:
    """n1 n2 / overlap. `overlap_se` is the overlap's standard error from linkage."""
    check_sizes(n1, n2, overlap=overlap)
    if overlap < 1e-9:
        raise NoEstimateError("nobody is on both registers, so the population has no upper bound")
    return _estimate("petersen", n1, n2, overlap, overlap_se, Rates(), level)


def chapman(
    n1: float, n2: float, overlap: float, *, overlap_se: float = 0.0, level: float = 0.95
) -> TwoListEstimate:
    """Chapman's estimate, nearly unbiased in small samples, with Seber's variance and Petersen's limits."""
    plain = petersen(n1, n2, overlap, overlap_se=overlap_se, level=level)
    both = plain.overlap
    ratio = (n1 + 1) * (n2 + 1) / (both + 1)
    capture = math.sqrt(ratio * (n1 - both) * (n2 - both) / ((both + 1) * (both + 2)))
    linkage = ratio * overlap_se / (both + 1)
    return replace(
        plain,
        method="chapman",
        estimate=ratio - 1,
        lower=min(plain.lower, ratio - 1),
        se=math.hypot(capture, linkage),
        se_capture=capture,
        se_linkage=linkage,
        p1=n1 / (ratio - 1),
        p2=n2 / (ratio - 1),
        warnings=_warnings(both, plain.upper, biased=False),
    )


def correct_from_counts(
    n1: float,
    n2: float,
    links: float,
    true_links: float,
    overlap: float,
    *,
    overlap_se: float = 0.0,
    method: str = "asymmetric",
    level: float = 0.95,
) -> TwoListEstimate:
    """The correction with optimal rates, from n11, m11 and N11. Every method gives n1 n2 / N11."""
    rates = optimal_rates(n1, n2, links, true_links, overlap, method=method)
    return _estimate(method, n1, n2, overlap, overlap_se, rates, level)


def correct_from_rates(
    n1: float, n2: float, links: float, rates: Rates, *, overlap_se: float = 0.0, level: float = 0.95
) -> TwoListEstimate:
    """The correction with given rates: one-way if beta2 is 0, symmetric if the betas are equal.

    The interval allows for errors striking at random at these rates. `overlap_se` adds the error of the rates
    themselves, as the standard error that it gives to N11.
    """
    overlap, chance_se = implied_overlap(n1, n2, links, rates)
    _check_se(overlap_se)
    method = "one-way" if rates.beta2 == 0 else "symmetric" if rates.beta1 == rates.beta2 else "asymmetric"
    return _estimate(method, n1, n2, overlap, math.hypot(chance_se, overlap_se), rates, level)


def _estimate(
    method: str, n1: float, n2: float, overlap: float, overlap_se: float, rates: Rates, level: float
) -> TwoListEstimate:
    _check_se(overlap_se)
    if overlap < 1e-9:
        raise NoEstimateError("nobody is on both registers, so the population has no upper bound")
    overlap = min(overlap, n1, n2)
    estimate = n1 * n2 / overlap
    capture = math.sqrt(estimate * (n1 - overlap) * (n2 - overlap)) / overlap
    linkage = estimate * overlap_se / overlap
    lower, upper = two_list_interval(n1, n2, overlap, overlap_se, level)
    return TwoListEstimate(
        method=method,
        estimate=estimate,
        se=math.hypot(capture, linkage),
        lower=lower,
        upper=upper,
        level=level,
        se_capture=capture,
        se_linkage=linkage,
        overlap=overlap,
        p1=overlap / n2,
        p2=overlap / n1,
        alpha=rates.alpha,
        beta1=rates.beta1,
        beta2=rates.beta2,
        warnings=_warnings(overlap, upper, biased=True),
    )


def _check_se(overlap_se: float) -> None:
    if not 0 <= overlap_se < math.inf:
        raise InputError(f"the standard error of the overlap must be 0 or more, not {overlap_se:g}")


def _warnings(overlap: float, upper: float, *, biased: bool) -> tuple[str, ...]:
    warnings = []
    if overlap < SMALL_OVERLAP:
        advice = ", and it tends to be too high (Chapman's is less biased)" if biased else ""
        warnings.append(f"the overlap is only {overlap:.3g}, so the estimate is very uncertain{advice}")
    if math.isinf(upper):
        warnings.append("the overlap could be nobody, so the interval has no upper limit")
    return tuple(warnings)
