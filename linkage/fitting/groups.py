"""Communities: groups of people who draw their names, places and birthdays from the same few values.

Two strangers of one community agree on a name and a place far more often than the values' frequencies
multiply to. A latent class model of one register's values finds such groups, and tells by what factor the
values on which a pair agrees go together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from linkage.arrays import Codes, Floats, in_pieces
from linkage.blocking.candidates import Pairs
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import EXACT, NEAR

_GROUPS = 16
_SAMPLE = 30_000
_SWEEPS = 30
# Records' worth of belief that a value is spread over the groups as people are.
_SMOOTHINGS = (4.0, 12.0, 40.0, 150.0, 1e9)

_Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Groups:
    """The groups' `shares`. `loadings[rows[f][code]]` is how much commoner a value is in each group than in
    all; row 0, for values that tell nothing, is all ones."""

    comparison: Comparison
    shares: _Singles
    loadings: _Singles
    rows: dict[int, NDArray[np.int32]]

    def lift(self, left: Codes, right: Codes, pairs: Pairs) -> Floats:
        """How much commoner the values that each pair shares are together than they would be if independent.

        Of two near values, the commoner is taken as the true one.
        """

        def of_some(part: slice) -> Floats:
            grades = self.comparison.grades(pairs.states[:, part])[list(self.rows)]
            agree, lift = (grades == EXACT) | (grades == NEAR), np.ones(grades.shape[1])
            several = np.flatnonzero(agree.sum(axis=0, dtype=np.uint8) > 1)
            a = left.take(pairs.left[part].take(several), axis=0)
            joint = np.tile(self.shares, (len(several), 1))
            for (f, rows), own in zip(self.rows.items(), grades.take(several, axis=1), strict=True):
                value, near = a[:, f] * (own == EXACT), np.flatnonzero(own == NEAR)
                x, y = a[near, f], right[pairs.right[part].take(several.take(near)), f]
                frequency = self.comparison.scales[f].frequency
                value[near] = np.where(frequency.take(x) >= frequency.take(y), x, y)
                joint *= self.loadings.take(rows.take(value), axis=0)
            lift[several] = joint @ np.ones(_GROUPS, dtype=np.float32)
            return np.maximum(lift, 1e-6)

        return in_pieces(of_some, len(pairs))


def fit_groups(comparison: Comparison, records: Codes, rng: np.random.Generator) -> Groups:
    """Collapsed variational Bayes (Asuncion and others 2009), from a random start.

    A record's membership is judged without its own part in the counts, and records that were held out choose
    how far the loadings are shrunk, so where the values are independent every lift is 1. Sex is left to the
    contexts of u.
    """
    records = records[:_SAMPLE]
    rows, size = {}, 1
    for f, scale in enumerate(comparison.scales):
        stems = scale.stems()
        used = np.bincount(stems.take(records[:, f]), minlength=stems.max() + 1) > 2
        used[0] = False
        if scale.feature.kind != "sex" and used.any():
            rows[f] = np.where(used, size - 1 + np.cumsum(used), 0).astype(np.int32).take(stems)
            size += int(used.sum())
    shares = np.full(_GROUPS, 1 / _GROUPS, dtype=np.float32)
    if len(rows) < 2:
        return Groups(comparison, shares, np.ones((size, _GROUPS), dtype=np.float32), rows)
    values = np.stack([own.take(records[:, f]) for f, own in rows.items()])
    counts, shares = _sweep(values[:, len(records) // 6 :], size, rng)
    options = [_loadings(counts, shares, smoothing) for smoothing in _SMOOTHINGS]
    held_out = values[:, : len(records) // 6]
    fits = [np.log(own.take(held_out, axis=0).prod(axis=0) @ shares).sum() for own in options]
    best = int(np.argmax(fits))
    return Groups(comparison, shares, options[best], rows if best < len(options) - 1 else {})


def _sweep(values: NDArray[np.int32], size: int, rng: np.random.Generator) -> tuple[_Singles, _Singles]:
    """How many records of each group hold each value, and the groups' shares, from features by records."""
    records = values.shape[1]
    cells = values.ravel(), np.tile(np.arange(records), len(values))
    holders = csr_array(((cells[0] > 0).astype(np.float32), cells), shape=(size, records))
    own_part = ((values > 0) / (holders.sum(axis=1) + _SMOOTHINGS[0]).take(values)).astype(np.float32)
    member = rng.dirichlet(np.full(_GROUPS, 0.1), records).astype(np.float32)
    for _ in range(_SWEEPS):
        shares = (member.sum(axis=0) + 1) / np.float32(records + _GROUPS)
        counts = holders @ member
        loadings, relative = _loadings(counts, shares, _SMOOTHINGS[0]), member / shares
        member = np.tile(shares, (records, 1))
        for own, part in zip(values, own_part, strict=True):
            member *= loadings.take(own, axis=0) - relative * part[:, None]
        member /= member.sum(axis=1, keepdims=True)
    return counts, shares


def _loadings(counts: _Singles, shares: _Singles, smoothing: float) -> _Singles:
    return np.asarray((counts / shares + smoothing) / (counts.sum(axis=1, keepdims=True) + smoothing))
