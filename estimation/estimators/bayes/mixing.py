"""Whether Markov chains have mixed, by rank-normalised split chains (Vehtari and others 2021)."""

from __future__ import annotations

import numpy as np

from estimation.arrays import Floats


def rhat_and_effective_size(draws: Floats) -> tuple[float, float]:
    """For draws [iterations, chains] of a continuous quantity."""
    from scipy.special import ndtri

    half = len(draws) // 2
    split = np.hstack([draws[:half], draws[half : 2 * half]])
    ranks = np.searchsorted(np.sort(split, axis=None), split) + 1
    scores = ndtri((ranks - 0.375) / (split.size + 0.25))
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=0), 2 * half, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=1))[:half] / half
    within = max(covariances[0] * half / (half - 1), 1e-12)
    pooled = covariances[0] + scores.mean(axis=0).var(ddof=1) + 1e-12
    correlations = 1 - (within - covariances) / pooled
    # Geyer's rule: sums of neighbouring lags count while they are positive, and never rise.
    pairs = np.minimum.accumulate(correlations[: half // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(np.sqrt(pooled / within)), float(split.size / max(2 * pairs[pairs > 0].sum() - 1, 1))
