"""Which pairs are looked at: blocking rules, and a rough score that drops hopeless pairs early."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, States
from linkage.blocking.keys import Keys, Rule
from linkage.comparing.comparison import DAMAGE_CLASSES, Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, MISSING, NEAR
from linkage.model.parameters import Parameters, Relation

SCORE_UNIT = 8  # scores are whole eighths of a nat, so that sums are exact in any order
_BEYOND_JUDGING = 10  # a rough score this far above the least weight, with no field different, needs no judge


@dataclass(frozen=True)
class Sieve:
    """Which pairs are looked at: those that a rule catches, whose rough score reaches the cut-off, and whose
    weight under the parameters of the time (`judge`) is at least `least_weight`.

    All three follow from a pair's states, so the model can account for the matches that fall through.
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
        score, held = self.score(states), np.zeros(states.shape[1], dtype=bool)
        rows = np.flatnonzero(score >= self.cutoff)
        states, score = states.take(rows, axis=1), score.take(rows)
        kept = keys.caught(states, self.rules)
        if self.judge is not None:
            plain = score >= SCORE_UNIT * (self.least_weight + _BEYOND_JUDGING)
            judged = np.flatnonzero(kept & ~(plain & (keys.comparison.grades(states) != FAR).all(axis=0)))
            patterns = Patterns(keys.comparison, states.take(judged, axis=1))
            kept[judged] = self.judge.interest(patterns) >= self.least_weight
        held[rows] = kept
        return held


def any_holds(keys: Keys, sieves: Sequence[Sieve], states: States) -> NDArray[np.bool_]:
    held = np.zeros(states.shape[1], dtype=bool)
    for sieve in sieves:
        held[~held] = sieve.holds(keys, states[:, ~held])
    return held


def rough_scores(comparison: Comparison, parameters: Parameters) -> NDArray[np.int16]:
    """Weights of states that add up over features, and are lenient on errors because errors come together."""
    m = parameters.matches
    lenient = np.maximum(m.average[:, MISSING], m.grades[:, DAMAGE_CLASSES - 2, [MISSING, NEAR]].mean(axis=1))
    lenient[:, EXACT] = m.average[:, MISSING, EXACT]
    return additive_scores(comparison, lenient, m.details, parameters.strangers)


def additive_scores(
    comparison: Comparison, grades: Floats, details: Floats, strangers: Relation
) -> NDArray[np.int16]:
    """The weight of each state, from its chance by grades[f, grade] and details[f, state]."""
    by_grade = np.take_along_axis(grades / strangers.grades[:, MISSING], comparison.grade, axis=1)
    weights = np.log(by_grade * details / strangers.details)
    return np.round(SCORE_UNIT * np.clip(weights, -8, 25)).astype(np.int16)
