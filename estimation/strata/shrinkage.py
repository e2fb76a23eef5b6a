"""Rates in small groups, which borrow strength from the rest."""

from __future__ import annotations

import numpy as np

from estimation.arrays import Floats


def relative_rates(events: Floats, exposure: Floats) -> Floats:
    """Each cell's rate over the overall one: shrunk effects of each covariate, and then of the cell."""
    if events.sum() <= 0 or events.ndim == 0:
        return np.ones(events.shape)
    expected = exposure * events.sum() / exposure.sum()
    rates = np.ones(events.shape)
    groupings = [tuple(other for other in range(events.ndim) if other != axis) for axis in range(events.ndim)]
    for others in groupings if events.ndim == 1 else [*groupings, ()]:
        rates *= _shrunk_ratio(
            events.sum(others, keepdims=True), (expected * rates).sum(others, keepdims=True)
        )
    return rates


def _shrunk_ratio(observed: Floats, expected: Floats) -> Floats:
    """The gamma-Poisson posterior mean of observed over expected, with the prior variance by moments."""
    variance = max(((observed - expected) ** 2 - expected).sum() / (expected**2).sum(), 0.0)
    return (1 + variance * observed) / (1 + variance * expected)
