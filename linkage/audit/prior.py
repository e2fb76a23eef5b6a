"""How far the model's log odds may be off in each class of records, before any answer.

A model that is right errs by about as much as its own interval says, but that does not say where. The error
may be a common shift, which mostly moves the doubtful records. Or the model may be too sure, and then the
error lies among records that look certain: matches that it knows nothing of draw the unlikely records towards
even odds, and look-alikes the likely ones, each class in proportion to its log odds. So errors in the classes
that a sample can measure tell of those that it can hardly see.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from linkage.arrays import Floats

# The states: a common shift, or too sure, within the model's interval; too sure beyond it; badly wrong.
STATES = np.array([0.2, 0.67, 0.1, 0.03])
IS_WRONG = np.array([False, False, True, True])
BROKEN = np.array([0.0, 0.0, 0.05, 0.25])  # the chance that a class's share may be anything
ANYTHING = 0.35  # both parameters of the beta distribution of such a share

_TOO_SURE = 0.3  # beyond the interval: the spread of the share of its log odds that a class loses
_TOO_MODEST = 0.3  # how far a model understates its case, beside how far it overstates it
_BADLY = 0.75  # the spread of the shifts of a model that is badly wrong
_OWN = 0.3  # a class's own spread, as a share of the shift that it has in common with others
_NOISE = 0.4  # of the model's variance: the most that the records' own chance may account for

SHIFTS = 0.1 * np.sinh(np.linspace(-6.2, 6.2, 122))  # a grid that is fine near 0

# The unlikely and the likely classes each have a standard normal score, or have the same one.
_SCORES = np.linspace(-3.6, 3.6, 37)
_NORMAL = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_SAME, _APART = np.diag(_NORMAL), np.outer(_NORMAL, _NORMAL)
SCORES = np.stack([_SAME, _APART, _APART, _SAME])  # [state, score of the unlikely, of the likely]


@dataclass(frozen=True, eq=False)
class Prior:
    """The `centres` and `spreads` of the shifts, as [state, score, class].

    noise: how much of the variance of independent records is left by one-to-one matching.
    """

    centres: Floats
    spreads: Floats
    noise: float

    @classmethod
    def of(cls, logits: Floats, sizes: Floats, errors: Floats) -> Prior:
        """For classes of these log odds and sizes, whose total has these `errors` if the model is right."""
        chances, scores = expit(logits), _SCORES[:, None]
        variance = float(chances * (1 - chances) @ sizes)
        offsets = np.quantile(errors, ndtr(_SCORES)) - np.median(errors)
        sides = (np.interp([-1.96, 1.96], _SCORES, offsets) / 1.96) ** 2  # as variances, down and up
        noise = min(variance, _NOISE * sides.min())
        offsets *= np.sqrt(1 - noise / np.maximum(sides, 1e-12))[(_SCORES > 0).astype(int)]

        def moving(direction: Floats, at: Floats) -> Floats:
            """[score, class]: shifts in this direction that move the total as the errors do `at` scores."""
            moved = (expit(logits + np.outer(SHIFTS, direction)) - chances) @ sizes
            return np.outer(np.interp(np.interp(at, _SCORES, offsets), moved, SHIFTS), direction)

        reach, is_likely = 1 + np.abs(logits).clip(max=8), logits > 0
        lopsided = np.sign(scores) * np.where(scores > 0, 1, _TOO_MODEST)
        common = moving(np.ones(len(logits)), _SCORES)
        missed, false = (
            moving(reach / reach.max() * own, sign * np.abs(_SCORES))
            for own, sign in ((~is_likely, 1), (is_likely, -1))
        )
        beyond = _TOO_SURE * np.abs(scores) * np.where(is_likely, -reach, reach)
        badly = np.sign(scores) * np.hypot(common, _BADLY * scores)
        centres = np.stack([common, lopsided * (missed + false), lopsided * beyond, badly])
        spreads = _OWN * np.sqrt(centres**2 + (_NORMAL @ centres**2)[:, None]) + 1e-9
        spreads[-1] = np.hypot(spreads[-1], _BADLY * reach)
        return cls(centres, spreads, noise / variance)
