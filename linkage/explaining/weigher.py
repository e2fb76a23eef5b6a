"""The weight of any pair of records under a fitted model, taken apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linkage.arrays import Codes, Floats, Rows, States
from linkage.blocking.keys import Keys
from linkage.cleaning import align_pair
from linkage.comparing.comparison import Comparison, Levels
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT
from linkage.methods.prepared import prepare
from linkage.model.parameters import Parameters
from linkage.model.saved import LinkModel, restore
from linkage.register import Register

_BIT = np.log(2)
_CHUNK = 1 << 17


@dataclass(frozen=True)
class Term:
    """What one feature adds to a pair's weight, in bits.

    values: the left and right value as they were compared, after cleaning; None is missing.
    frequency: where they are equal, the share of both registers' values that are this one.
    """

    name: str
    field: str
    level: str
    weight: float
    values: tuple[Any, Any]
    frequency: float | None


@dataclass(frozen=True)
class Weighing:
    """A pair's `weight` as the model gives it, its `terms`, and by name what the features add jointly.

    The parts are worked out beside the weight, so a caller must show what they leave over.
    """

    weight: float
    terms: list[Term]
    joint: dict[str, float]


class Weigher:
    """Compares rows of two registers as `link` did. Without a model it gives levels, and weights of 0."""

    def __init__(self, left: Register, right: Register, model: LinkModel | None, levels: Levels) -> None:
        coded, order = prepare(*align_pair(left, right))
        self._parameters: Parameters | None = None
        if model is None:
            self._comparison = Comparison(coded, levels)
        else:
            self._comparison, self._parameters = restore(model, coded)
        self._keys = Keys(self._comparison)
        # A swap is not compared alike from both sides, so the linker's own orientation is kept.
        self._step = -1 if order.flipped else 1
        sides = zip((coded.left, coded.right), order.rows, strict=True)
        self._records = [records.take(np.argsort(rows), axis=0) for records, rows in sides][:: self._step]

    def weigh(self, left: int, right: int) -> Weighing:
        comparison, parameters = self._comparison, self._parameters
        ours, theirs = self._records[0][left], self._records[1][right]
        states = self._states(ours[None], theirs[None])
        weight, own, joint = 0.0, np.zeros(len(comparison)), {}
        if parameters is not None:
            patterns, m, u = Patterns(comparison, states), parameters.matches, parameters.strangers
            own = patterns.lookup(np.log(m.details / u.details))[:, 0]
            own += [(m.by_feature(patterns, f) - u.by_feature(patterns, f))[0] for f in range(len(own))]
            chance, corrected = u.evaluate(patterns), parameters.corrected(patterns)
            weight = parameters.weights(patterns)[0]
            joint = {
                "gaps": m.evaluate(patterns) - chance - own.sum(),
                "dependence": chance - corrected,
                "look-alikes": corrected - parameters.log_u(patterns),
            }
        terms = []
        for f, (feature, scale) in enumerate(zip(comparison.features, comparison.scales, strict=True)):
            state, codes = scale.states[states[f, 0]], (int(ours[f]), int(theirs[f]))
            a, b = (feature.values[code - 1] if code else None for code in codes)
            frequency = float(scale.frequency[codes[0]]) if state.grade == EXACT and a == b else None
            terms.append(
                Term(feature.name, feature.field, state.level, float(own[f] / _BIT), (a, b), frequency)
            )
        return Weighing(float(weight / _BIT), terms, {key: float(x[0] / _BIT) for key, x in joint.items()})

    def catches(self, left: int, right: int, rules: Sequence[Sequence[str]]) -> bool:
        """Whether the pair meets one of these blocking rules."""
        states = self._states(self._records[0][left][None], self._records[1][right][None])
        return bool(self._keys.caught(states, [self._keys.parse(rule) for rule in rules])[0])

    def nearest(self, side: int, row: int, top: int) -> tuple[Rows, Floats]:
        """The rows of the whole other register that weigh most with a left (0) or right (1) row, and their
        weights. Blocking and rivals play no part."""
        if self._parameters is None:
            return np.zeros(0, dtype=np.int32), np.zeros(0)
        others, parts = self._records[1 - side], []
        for start in range(0, len(others), _CHUNK):
            piece = others[start : start + _CHUNK]
            pair = np.broadcast_to(self._records[side][row], piece.shape), piece
            states = self._states(pair[side], pair[1 - side])
            parts.append(self._parameters.weights(Patterns(self._comparison, states)) / _BIT)
        weights = np.concatenate(parts)
        best = np.argsort(-weights, kind="stable")[:top].astype(np.int32)
        return best, weights[best]

    def _states(self, left: Codes, right: Codes) -> States:
        return self._comparison.compare(*(left, right)[:: self._step])
