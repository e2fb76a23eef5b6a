"""Confidence intervals that need no fitted model."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from estimation.errors import InputError


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of a two-sided normal interval."""
    if not 0 < level < 1 - 1e-9:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level:g}")
    return NormalDist().inv_cdf(0.5 + level / 2)


def lognormal_interval(
    observed: ArrayLike, unseen: ArrayLike, variance: ArrayLike, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Limits that take the unseen count to be log-normal (Chao 1987), so never below the number observed."""
    observed, unseen, variance = (np.asarray(value, dtype=float) for value in (observed, unseen, variance))
    factor = np.exp(normal_quantile(level) * _log_spread(unseen, variance))
    return observed + _whole_person(unseen / factor), observed + unseen * factor


def mixture_interval(
    observed: np.ndarray, unseen: np.ndarray, variances: np.ndarray, weights: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Limits of a weighted mixture of such log-normals. `unseen` and `variances` are [models, groups]."""
    from scipy.optimize.elementwise import find_root
    from scipy.special import ndtr

    centre, spread = np.log(np.maximum(unseen, 1e-9)), np.maximum(_log_spread(unseen, variances), 1e-9)
    reach = normal_quantile(level) * spread
    bracket = (centre - reach).min(axis=0) - 1e-6, (centre + reach).max(axis=0) + 1e-6

    def excess(limit: np.ndarray, group: np.ndarray, tail: np.ndarray) -> np.ndarray:
        own = group.astype(np.intp)
        return np.asarray(np.tensordot(weights, ndtr((limit - centre[:, own]) / spread[:, own]), 1) - tail)

    tails = np.array([[1 - level], [1 + level]]) / 2
    roots = find_root(excess, bracket, args=(np.arange(centre.shape[1]), tails), tolerances={"xatol": 1e-10})
    limits = np.exp(roots.x).round(6)
    return observed + _whole_person(limits[0]), observed + limits[1]


def upper_with_room(observed: ArrayLike, upper: ArrayLike, room: ArrayLike = 1.0) -> np.ndarray:
    """No table proves that nobody was missed: a limit short of one more person becomes `room` more."""
    return np.where(np.subtract(upper, observed) < 1, np.add(observed, np.maximum(room, 1)), upper)


def _log_spread(unseen: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.log1p(variance / np.where(unseen > 1e-100, unseen, np.inf) ** 2))


def _whole_person(limit: np.ndarray) -> np.ndarray:
    """A lower limit below one unseen person must not rule out that there are none."""
    return np.where(limit < 1, 0.0, limit)


def two_list_interval(
    n1: float, n2: float, overlap: float, overlap_se: float, level: float
) -> tuple[float, float]:
    """Limits for n1 n2 / overlap from the chance of capture and the error of the overlap itself.

    Capture alone gives the mid-P hypergeometric limits. The two sources are then added in quadrature on the
    scale of the overlap, each side by itself, which keeps the skew. The upper limit is infinite when an
    overlap of nobody cannot be ruled out.
    """
    margin = normal_quantile(level) * overlap_se
    tail, product, union = (1 - level) / 2, n1 * n2, n1 + n2 - overlap

    def below(expected: float) -> float:
        return _mid_p(overlap, n1 - overlap, n2 - overlap, max(product / expected - union, 0.0))

    most = _crossing(lambda expected: below(expected) - tail, overlap, product / union)
    least = _crossing(lambda expected: 1 - tail - below(expected), overlap, 1e-12 * overlap)
    most = min(overlap + math.hypot(most - overlap, margin), n1, n2)
    least = overlap - math.hypot(overlap - least, margin)
    return product / most, product / least if least > 1e-9 * overlap else math.inf


def _mid_p(x11: float, x10: float, x01: float, x00: float) -> float:
    """The hypergeometric chance of an overlap below x11, plus half that of x11. Cells may be fractional."""
    reach = 20 + int(10 / math.sqrt(sum(1 / (cell + 1) for cell in (x11, x10, x01, x00))))

    def log_ratios(falling: tuple[float, float], rising: tuple[float, float]) -> np.ndarray:
        step = np.arange(min(math.ceil(min(falling)), reach))
        ratio = (falling[0] - step) * (falling[1] - step) / ((rising[0] + step + 1) * (rising[1] + step + 1))
        return np.cumsum(np.log(np.maximum(ratio, 1e-300)))

    fewer = np.logaddexp.reduce(log_ratios((x11, x00), (x10, x01)), initial=math.log(0.5))
    more = np.logaddexp.reduce(log_ratios((x10, x01), (x11, x00)), initial=math.log(0.5))
    return math.exp(fewer - np.logaddexp(fewer, more))


def _crossing(margin: Callable[[float], float], inside: float, outside: float) -> float:
    """How far towards `outside` the margin stays positive."""
    from scipy.optimize import brentq

    if margin(inside) <= 0:
        return inside
    return outside if margin(outside) > 0 else float(brentq(margin, inside, outside))
