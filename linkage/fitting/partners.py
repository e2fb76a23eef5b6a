"""Each record's chance of having a partner, from its own values.

A register of soldiers can only be matched by men of the right age, and nobody born after a survey is in it.
The chance is a logistic regression on every feature's value, with random effects whose spread the data
choose, so that it is the same for all records where the values say nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from linkage.arrays import Codes, Floats, in_pieces
from linkage.comparing.comparison import Comparison

_SAMPLE = 100_000
_FEWEST = 10  # records with a value, for it to have an effect of its own
_SPREADS = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.6, 1, 1.6, 2.5, 4])
_PASSES = 4
_STEP = 0.1  # of log odds, between the levels that records are rounded to


@dataclass(frozen=True)
class Room:
    """Each record's log odds of a partner among the pairs looked at, up to a constant: `logits[level]`."""

    level: NDArray[np.int16]
    logits: Floats
    counts: Floats
    _shifts: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, chances: Floats) -> Room:
        steps = np.rint(logit(np.clip(chances, 1e-6, 1 - 1e-3)) / _STEP).astype(np.int16)
        level = steps - steps.min()
        counts = np.bincount(level).astype(float)
        return cls(level, _STEP * np.arange(len(counts), dtype=float), counts)

    def shift(self, paired: float) -> float:
        """The constant, when so many records are paired."""
        if paired not in self._shifts:
            total = self.counts.sum()
            self._shifts[paired] = shift_to(self.logits, self.counts, paired * total / (total + 1))
        return self._shifts[paired]

    def free(self, paired: float) -> Floats:
        """The chance at each level of being left over."""
        return expit(-self.logits - self.shift(paired))


def shift_to(logits: Floats, counts: Floats, total: float) -> float:
    """What must be added to log odds for `counts` of each to give this total."""
    whole = float(counts.sum())
    wanted, low, high = logit(np.clip(total / whole, 1e-9, 1 - 1e-9)), -80.0, 80.0
    shift = float(np.clip(wanted - counts @ logits / whole, low, high))
    # Newton's method on the log odds of the mean, which is nearly a straight line; bisection if it strays.
    for _ in range(60):
        chances = expit(logits + shift)
        mean = min(max(counts @ chances / whole, 1e-300), 1 - 1e-16)
        if abs(gap := wanted - logit(mean)) < 1e-8:
            break
        low, high = (shift, high) if gap > 0 else (low, shift)
        shift += gap * whole * mean * (1 - mean) / (counts @ (chances * (1 - chances)) + 1e-300)
        shift = shift if low < shift < high else (low + high) / 2
    return float(shift)


class Propensity:
    """The regression for one register. Each `update` goes on from the effects that it has."""

    def __init__(self, comparison: Comparison, records: Codes) -> None:
        self._records = records
        self._factors: list[tuple[int, NDArray[np.intp]]] = []
        for f, scale in enumerate(comparison.scales):
            codes = np.arange(len(scale.band))
            # Codes follow the order of the values, so runs of them let neighbouring years borrow strength.
            runs = [(codes + 9) // 10] if scale.feature.kind in ("year", "number") else []
            for level in (*runs, codes):
                common = np.bincount(level.take(records[:_SAMPLE, f]), minlength=level.max() + 1) >= _FEWEST
                if common.any():
                    self._factors.append((f, np.where(common, np.cumsum(common), 0).take(level)))
        self._effects = [np.zeros(level.max() + 1) for _, level in self._factors]

    def update(self, seen: Floats, visible: Floats, rows: NDArray[np.intp] | None = None) -> Floats:
        """The chances of all records. For a sample of `rows`, or all, it is given the chance of a partner
        `seen`, and of one being `visible` at all."""
        seen, visible = seen[:_SAMPLE], visible[:_SAMPLE]
        some = self._records[:_SAMPLE] if rows is None else self._records.take(rows[:_SAMPLE], axis=0)
        levels = [level.take(some[:, f]) for f, level in self._factors]
        logits = sum((e.take(own) for e, own in zip(self._effects, levels, strict=True)), np.zeros(len(seen)))
        everyone = np.ones(len(seen))
        total = min((seen.sum() + 0.5) / (len(seen) + 1) / visible.mean(), 0.999) * len(seen)
        chance = expit(logits + shift_to(logits, everyone, total))
        known = seen + (1 - seen) * chance * (1 - visible) / (1 - chance * visible + 1e-9)
        # A pair's odds follow the chances of both its records, so each register answers for half of a change.
        evidence = logit(np.clip(known, 1e-9, 1 - 1e-9)) - logit(np.clip(chance, 1e-9, 1 - 1e-9)) / 2
        total = min(known.sum(), 0.999 * len(seen))
        intercept = shift_to(logits, everyone, total)
        stale = True
        for _ in range(_PASSES):
            before = logits.copy()
            for effects, own in zip(self._effects, levels, strict=True):
                if stale:
                    chance, known = expit(logits + intercept), expit((logits + intercept) / 2 + evidence)
                    terms = known - chance, chance * (1 - chance), known * (1 - known)
                slope, whole, hidden = (np.bincount(own, term, len(effects)).astype(float) for term in terms)
                information = np.maximum(whole - hidden / 2, whole / 2)
                step = np.clip(_shrunk(slope + information * effects, information) - effects, -1.5, 1.5)
                effects += step
                if stale := bool(step.any()):
                    logits += step.take(own)
            intercept, stale = shift_to(logits, everyone, total), True
            if np.abs(logits - before).mean() < _STEP / 5:
                break
        both = zip(self._factors, self._effects, strict=True)
        used = [(f, effects.take(level)) for (f, level), effects in both if effects.any()]

        def chances(part: slice) -> Floats:
            records = self._records[part]
            logits = np.full(len(records), intercept)
            for f, effects in used:
                logits += effects.take(records[:, f])
            return np.asarray(1 / (1 + np.exp(-logits)))

        return in_pieces(chances, len(self._records))


def _shrunk(scores: Floats, information: Floats) -> Floats:
    """Posterior means of normal effects, under the spread with the best Akaike criterion."""
    variance = _SPREADS[:, None] ** 2
    means = scores * variance / (1 + variance * information)
    evidence = (scores * means - np.log1p(variance * information)).sum(axis=1) / 2 - (_SPREADS > 0)
    return np.asarray(means[evidence.argmax()])
