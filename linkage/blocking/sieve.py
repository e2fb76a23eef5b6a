"""Which pairs are looked at: blocking rules, and a rough score that drops hopeless pairs early."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import States
from linkage.blocking.keys import Keys, Rule
from linkage.comparing.coding import date_parts
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, MISSING, NEAR, SWAPPED
from linkage.model.parameters import Kin, Parameters

SCORE_UNIT = 8  # scores are whole eighths of a nat, so that sums are exact in any order
_BEYOND_JUDGING = 10  # a rough score this far above the least weight, with no field different, needs no judge
# A pair that agrees on household fields alone needs 100 times the odds, since housemates are so many.
_IMPERSONAL_MARGIN = np.log(100)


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
            patterns = Patterns(keys.comparison, states.take(rows, axis=1))
            impersonal = _impersonal(keys.comparison, patterns.grades, self.judge.kin).take(
                patterns.profile.take(patterns.index)
            )
            held[rows] = self.judge.weights(patterns) >= self.least_weight + _IMPERSONAL_MARGIN * impersonal
        return held


def _impersonal(comparison: Comparison, grades: NDArray[np.uint8], kin: tuple[Kin, ...]) -> NDArray[np.bool_]:
    """Profiles that differ in two of a person's own marks (given name, date, identifier) and agree in none.

    An identifier that kin share, such as a telephone number, is no such mark.
    """
    shared = {f for kind in kin for f in kind.shared}
    marks = [
        (
            grades[f] == FAR,
            np.isin(grades[f], (EXACT, NEAR)) if feature.kind == "given_name" else grades[f] == EXACT,
        )
        for f, feature in enumerate(comparison.features)
        if feature.kind == "given_name" or (feature.kind == "identifier" and f not in shared)
    ]
    for parts in date_parts(comparison.features):
        own = grades[list(parts.values())]
        differs = (own > EXACT).sum(axis=0) >= min(2, len(own))
        marks.append((differs & (own != SWAPPED).all(axis=0), (own == EXACT).sum(axis=0) >= 2))
    differ, agree = (sum((mark[side] for mark in marks), np.zeros(grades.shape[1])) for side in (0, 1))
    return (differ >= 2) & (agree == 0)


def rough_scores(comparison: Comparison, parameters: Parameters) -> NDArray[np.int16]:
    """Weights of states that add up over features, and are lenient on errors because errors come together."""
    m, u = parameters.matches, parameters.strangers
    classes = (m.classes[0] + 1 / m.classes.shape[1]) / 2
    lenient = np.einsum("k,fkxg->fg", classes, m.grades[:, :, [MISSING, NEAR]]) / 2
    lenient[:, EXACT] = m.overall()[:, EXACT]
    by_grade = np.take_along_axis(lenient / u.grades[:, MISSING], comparison.grade, axis=1)
    return np.round(SCORE_UNIT * np.clip(np.log(by_grade * m.details / u.details), -8, 25)).astype(np.int16)
