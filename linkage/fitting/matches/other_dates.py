"""A match's date may be another one altogether: a housemate's, the day of the interview, or a guess.

Its parts then agree as those of strangers do, whereas a slip of the pen mostly spoils one part. m of a date
is a mixture of the two, written as a chain: the earlier parts tell how likely the date is another one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, FAR, GRADES, MISSING
from linkage.fitting.chance import Chance
from linkage.model.parameters import TINY


class OtherDates:
    """The mixture for the date with these `parts`."""

    def __init__(self, chance: Chance, parts: Sequence[int]) -> None:
        comparison, self.parts = chance.comparison, parts
        # For each part: u by grade, and the context that each combination of the earlier grades gives it.
        self._steps = []
        earlier = np.zeros((len(comparison), 1), dtype=np.uint8)
        for f in parts:
            u = np.bincount(comparison.grade[f], chance.shares[f], GRADES)
            u[MISSING] = u[FAR + 1 :] = 0
            self._steps.append((f, u / max(u.sum(), TINY), comparison.context(f, earlier)))
            earlier = np.repeat(earlier, GRADES - EXACT, axis=1)
            earlier[f] = np.resize(np.arange(EXACT, GRADES), earlier.shape[1])

    def mix(self, grades: Floats, slopes: Floats, log_odds: Floats, design: Floats) -> None:
        """Turn the `grades` of slips into the mixture's, in place, and so the `slopes` of their logs by the
        coefficients. The `log_odds` and their `design` are those of the error model."""
        log_odds, by_odds = (table[self.parts[0], :, MISSING, MISSING] for table in (log_odds, design))
        classes = len(log_odds)
        slips, by_chance, by_slips = np.ones((classes, 1)), np.ones(1), 0 * by_odds[:, None]
        for f, u, context in self._steps:
            own, by_own = grades[f].copy(), slopes[f].copy()
            # A context that no combination gives has no earlier part to go by.
            member = np.eye(GRADES)[context]
            unknown = ~member.any(axis=0)
            ours, theirs = slips @ member + unknown, by_chance @ member + unknown + TINY**2
            other = expit(log_odds[:, None] + np.log(theirs / ours))[..., None]
            by_other = by_odds[:, None] - (member.T * slips[:, None] / ours[..., None]) @ by_slips
            grades[f] = (1 - other) * own + other * u
            after = other * u / grades[f]
            slopes[f] = (1 - after)[..., None] * by_own + (after - other)[..., None] * by_other[:, :, None]
            slips = (slips[..., None] * own[:, context, EXACT:]).reshape(classes, -1)
            by_slips = (by_slips[:, :, None] + by_own[:, context, EXACT:]).reshape(
                *slips.shape, len(by_odds.T)
            )
            by_chance = np.outer(by_chance, u[EXACT:]).ravel()
