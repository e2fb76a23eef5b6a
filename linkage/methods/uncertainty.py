"""Draws of the overlap from its posterior, as two columns: matches among the pairs looked at, and beyond."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, pdtrik

from linkage.arrays import Floats

_DRAWS = 1_000
_LEVEL = 0.95


def draw_overlap(seen: float, unseen: float, covariance: Floats, most: float) -> Floats:
    """The matches seen and the log of the mean of those unseen are normal with this covariance, and the
    unseen are Poisson about their mean. The draws are points of a lattice, so no seed adds noise to them."""
    uniform = (np.arange(_DRAWS)[:, None] * [1, 369, 787] % _DRAWS + 0.5) / _DRAWS
    values, vectors = np.linalg.eigh(covariance)
    errors = ndtri(uniform[:, :2]) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    among = np.clip(np.rint(seen + errors[:, 0]), 0, np.ceil(most))
    mean = np.minimum(unseen * np.exp(np.minimum(errors[:, 1], 20)), most) + 1e-12
    return np.column_stack([among, np.minimum(np.ceil(pdtrik(uniform[:, 2], mean)), np.ceil(most) - among)])


def limits(draws: Floats, overlap: float) -> tuple[float, float]:
    """The central 95% of the draws, and never less than the estimate itself."""
    totals, tail = draws.sum(axis=1), (1 - _LEVEL) / 2
    lower, upper = np.quantile(totals, tail, method="lower"), np.quantile(totals, 1 - tail, method="higher")
    return min(float(lower), overlap), max(float(upper), overlap)


def holding(draws: Floats, overlap: float, other: float, most: int) -> Floats:
    """The draws, stretched on one side until their limits would hold those about another estimate."""
    reach = other - overlap + (limits(draws, overlap)[int(other > overlap)] - overlap)
    totals = draws.sum(axis=1)
    scores = ndtri((np.argsort(np.argsort(totals, kind="stable")) + 0.5) / len(totals)) / ndtri(
        (1 + _LEVEL) / 2
    )
    stretched = np.clip(np.rint(overlap + abs(reach) * scores), 0, most)
    totals = np.where((scores * reach > 0) & ((stretched - totals) * reach > 0), stretched, totals)
    among = np.minimum(draws[:, 0], totals)
    return np.column_stack([among, totals - among])
