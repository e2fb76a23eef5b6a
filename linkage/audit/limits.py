"""Confidence limits that stay honest when errors are rare.

A total is within the limits if the estimate lies within z standard errors of it, the standard error being
that which would hold if it were the true total. This is Wilson's score interval, carried over to several
groups of records with different weights. A sample that finds no error still allows about z² errors of the
heaviest weight. Towards fewer errors Wilson's limit is too tight when only one or two were found, so on that
side there is a continuity correction of half an error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import bisect

from linkage.arrays import Floats

_MULTIPLIERS = np.linspace(-25, 25, 26)


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence limits."""

    estimate: float
    lower: float
    upper: float


def reach(variance: float, sizes: Floats, rates: Floats, weights: Floats, z: float) -> tuple[float, float]:
    """How far below and above its estimate a count may lie.

    variance: of the estimate. For each group of records: its size, the estimated share of them that count,
    and the records that one answer stands for. A group of weight 0 has no answer, and may be anything.
    """
    below, above = (_upwards(variance, sizes, shares, weights, z) for shares in (1 - rates, rates))
    return below, above


def _upwards(variance: float, sizes: Floats, rates: Floats, weights: Floats, z: float) -> float:
    unknown = float(sizes[weights == 0] @ (1 - rates[weights == 0]))
    is_open = (weights > 1) & (rates < 1) & (sizes > 0)
    if not is_open.any():
        return unknown
    sizes, rates, others = sizes[is_open], rates[is_open], weights[is_open] - 1
    start = float((sizes * others) @ (rates * (1 - rates)))
    variance = max(variance, start)  # a sample with no error in a group shows none of that group's variance

    def moved_by(multiplier: float) -> tuple[float, float]:
        """The rise of the total, and by how much that lies within the limit."""
        # The likeliest rates under a higher total solve new - old = pull * new * (1 - new).
        pull = np.exp(multiplier) * others
        root = np.sqrt((1 - pull) ** 2 + 4 * pull * rates) + np.abs(1 - pull)
        moved = np.where(pull < 1, 2 * rates / np.maximum(root, 1e-300), root / (2 * pull))
        shift = float((moved - rates) @ sizes)
        change = float((moved * (1 - moved)) @ (sizes * others)) - start
        step = np.clip(-change / max(shift, 1e-9), 0, others.max())  # the weight of an error found
        return shift, step / 2 + z * np.sqrt(max(variance + change, 0)) - shift

    # With no error found, the limit is also met at no rise at all; the last crossing is the one wanted.
    last = next((at for at in range(len(_MULTIPLIERS))[::-1] if moved_by(_MULTIPLIERS[at])[1] >= 0), None)
    if last is None:
        return unknown
    limit = _MULTIPLIERS[last]
    if last + 1 < len(_MULTIPLIERS):
        limit = bisect(lambda at: 1 if moved_by(at)[1] >= 0 else -1, limit, _MULTIPLIERS[last + 1], xtol=1e-9)
    return unknown + max(moved_by(limit)[0], 0.0)


def combine(
    function: Callable[[Floats, Floats], Floats], first: Interval, second: Interval, correlation: float
) -> Interval:
    """A function of two estimates, with its extremes on their joint region as limits.

    For a linear function and symmetric limits this is the usual interval. Lopsided limits carry over.
    """
    angles = np.linspace(0, 2 * np.pi, 721)
    turn = np.arccos(np.clip(correlation, -1, 1))

    def around(each: Interval, steps: Floats) -> Floats:
        room = np.where(steps < 0, each.estimate - each.lower, each.upper - each.estimate)
        return each.estimate + np.append(0.0, steps * room)

    values = function(around(first, np.cos(angles)), around(second, np.cos(angles - turn)))
    return Interval(float(values[0]), float(values.min()), float(values.max()))
