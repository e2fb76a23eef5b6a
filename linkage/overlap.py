"""From pair probabilities to N11: each record's chance of a partner, and how uncertain their total is."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.coding import Codes
from linkage.patterns import Floats

# Doubt about the model, as standard errors. The share of unseen matches is an extrapolation, which can be out
# by a large part of itself; probabilities that are far from 0 and 1 can lean the same way together.
_DOUBT_UNSEEN = 0.5
_DOUBT_UNCERTAIN = 0.25


def standard_error(seen: tuple[Floats, Floats], unseen: float) -> float:
    """Of N11, from each record's chance of a partner among the pairs looked at, and the matches not seen."""
    uncertain = float(np.mean([chance @ (1 - chance) for chance in seen]))
    chance_variance = 2 * uncertain + 2 * unseen + 1
    return float(np.sqrt(chance_variance + (_DOUBT_UNSEEN * unseen + _DOUBT_UNCERTAIN * uncertain) ** 2))


def gap_masks(missing: NDArray[np.bool_]) -> NDArray[np.int32]:
    """For each column of an array of features by records or pairs, a bit for each missing feature."""
    masks = np.zeros(missing.shape[1], dtype=np.int32)
    for f, row in enumerate(missing):
        masks |= row.astype(np.int32) << f
    return masks


def with_unseen(
    seen: Floats,
    records: Codes,
    overlap: float,
    lost: tuple[NDArray[np.int32], Floats],
    every: tuple[NDArray[np.int32], Floats],
) -> Floats:
    """Each record's chance of a partner, seen or not, so that they sum to `overlap`.

    The unseen matches go to records without a partner, and more to those whose gaps make a match easy to miss.
    `lost` and `every` give gap masks with their shares of all matches: of the unseen, and of all.
    """
    masks = gap_masks(records.T == 0)
    kinds = np.unique(masks)
    rates = np.ones(len(kinds))
    for position, kind in enumerate(kinds[:2_000]):
        part, whole = (shares[gaps & kind == kind].sum() for gaps, shares in (lost, every))
        rates[position] = (part + 1e-4 * lost[1].sum() + 1e-12) / (whole + 1e-4)
    kind_of = np.searchsorted(kinds, masks)
    free = np.bincount(kind_of, 1 - seen, len(kinds))
    low, high = -40.0, 40.0
    for _ in range(60):
        chances = 1 / (1 + np.exp(-(low + high) / 2) / rates)
        low, high = (
            ((low + high) / 2, high) if free @ chances < overlap - seen.sum() else (low, (low + high) / 2)
        )
    return seen + (1 - seen) * chances.take(kind_of)
