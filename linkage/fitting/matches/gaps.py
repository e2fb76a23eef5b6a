"""How the unseen matches are spread over the records."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats
from linkage.fitting.matches.censoring import Censoring
from linkage.model.parameters import Matches


class Gaps:
    """Records grouped by which features they lack, since a gap makes a match easier to miss."""

    def __init__(self, records: Codes) -> None:
        masks = pl.Series(_masks(records.T == 0))
        kinds = masks.unique().sort()
        self._kinds = kinds.to_numpy()
        self._kind_of = np.searchsorted(self._kinds, masks.to_numpy()).astype(np.int32)

    def room(self, censoring: Censoring, matches: Matches, overlap: float) -> Floats:
        """Each record's chance of having no partner among the pairs looked at, relative to the average."""
        paired = min(overlap / len(self._kind_of), 0.98)
        free = (1 - paired * (1 - self._unseen(censoring, matches))).take(self._kind_of)
        return free / free.mean()

    def with_unseen(self, seen: Floats, censoring: Censoring, matches: Matches, overlap: float) -> Floats:
        """Each record's chance of a partner, seen or not, so that they sum to `overlap`."""
        rates = self._unseen(censoring, matches)
        free = np.bincount(self._kind_of, 1 - seen, len(rates))
        low, high, wanted = -40.0, 40.0, overlap - seen.sum()
        for _ in range(60):
            middle = (low + high) / 2
            chances = 1 / (1 + np.exp(-middle) / rates)
            low, high = (middle, high) if free @ chances < wanted else (low, middle)
        return seen + (1 - seen) * chances.take(self._kind_of)

    def _unseen(self, censoring: Censoring, matches: Matches) -> Floats:
        """For each group, the chance that a match of one of its records goes unseen."""
        by_class, held = censoring.shares(matches)
        masks, inverse = np.unique(_masks(censoring.patterns.missing), return_inverse=True)
        every, lost = (np.bincount(inverse, by_class.sum(axis=0) * part) for part in (1.0, 1 - held))
        rates = np.empty(len(self._kinds))
        for start in range(0, len(rates), 1_000):
            kinds = self._kinds[start : start + 1_000, None]
            includes = masks & kinds == kinds
            rates[start : start + 1_000] = (includes @ lost + 1e-5 * lost.sum() + 1e-12) / (
                includes @ every + 1e-5
            )
        return np.minimum(rates, 1.0)


def _masks(missing: NDArray[np.bool_]) -> NDArray[np.int32]:
    """For each column of an array of features by records or profiles, a bit for each missing feature."""
    masks = np.zeros(missing.shape[1], dtype=np.int32)
    for f, row in enumerate(missing):
        masks |= row.astype(np.int32) << f
    return masks
