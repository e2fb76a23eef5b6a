"""Which pairs are looked at: blocking rules, and a rough score that drops hopeless pairs early."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import States
from linkage.blocking.keys import Keys, Rule
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, MISSING, NEAR
from linkage.parameters import Parameters

SCORE_UNIT = 8  # scores are whole eighths of a nat, so that sums are exact in any order
_BEYOND_JUDGING = 10  # a rough score this far above the least weight, with no field different, needs no judge


@dataclass(frozen=True)
class Sieve:
    """Which pairs are looked at: those that a rule catches, whose rough score reaches the cut-off, and whose
    log(m / u) under the parameters of the time (`judge`) is at least `least_weight`.

    All three follow from a pair's states, so the model can account for the matches that fall through. The
    last also keeps plain kin out of EM, where a class of careless matches could otherwise grow to explain
    them.
    """

    rules: tuple[Rule, ...]
    scores: NDArray[np.int16]
    cutoff: int
    judge: Parameters | None = None
    least_weight: float = 0.0

    def score(self, states: States) -> NDArray[np.int16]:
        total = np.zeros(states.shape[1], dtype=np.int16)
        for table, row in zip(self.scores, states, strict=True):
            total += table.take(row)
        return total

    def holds(self, keys: Keys, states: States) -> NDArray[np.bool_]:
        score = self.score(states)
        held = (score >= self.cutoff) & keys.caught(states, self.rules)
        if self.judge is not None:
            plain = score >= SCORE_UNIT * (self.least_weight + _BEYOND_JUDGING)
            rows = np.flatnonzero(held & ~(plain & (keys.comparison.grades(states) != FAR).all(axis=0)))
            held[rows] = (
                self.judge.weights(Patterns(keys.comparison, states.take(rows, axis=1))) >= self.least_weight
            )
        return held


def rough_scores(comparison: Comparison, parameters: Parameters) -> NDArray[np.int16]:
    """Weights of states that add up over features, and are lenient on errors because errors come together."""
    m, u = parameters.matches, parameters.strangers
    classes = (m.classes[0] + 1 / m.classes.shape[1]) / 2
    lenient = np.einsum("k,fkxg->fg", classes, m.grades[:, :, [MISSING, NEAR]]) / 2
    lenient[:, EXACT] = m.overall()[:, EXACT]
    by_grade = np.take_along_axis(lenient / u.grades[:, MISSING], comparison.grade, axis=1)
    return np.round(SCORE_UNIT * np.clip(np.log(by_grade * m.details / u.details), -8, 25)).astype(np.int16)
