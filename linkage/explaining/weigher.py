"""The weight of any pair of records under a fitted model, taken apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linkage.arrays import Codes, Floats, Rows, States
from linkage.blocking.keys import Keys
from linkage.cleaning import align_pair
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.readings import NO_READINGS, Readings, best_states, every_pair
from linkage.comparing.scales import EXACT
from linkage.methods.prepared import prepare
from linkage.model.parameters import Parameters
from linkage.model.saved import LinkModel, as_fitted, restore
from linkage.register import Register
from linkage.settings import LinkSettings

_BIT = np.log(2)
_CHUNK = 1 << 15


@dataclass(frozen=True)
class Term:
    """What one feature adds to a pair's weight, in bits.

    values: the left and right value as they were compared, after cleaning; None is missing.
    rows: the rows of the left and of the right person that hold them.
    frequency: where they are equal, the share of both registers' values that are this one.
    """

    name: str
    field: str
    level: str
    weight: float
    values: tuple[Any, Any]
    rows: tuple[list[int], list[int]]
    frequency: float | None


@dataclass(frozen=True)
class Weighing:
    """A pair's `weight` as the model gives it, its `terms`, and by name what the features add jointly.

    The parts are worked out beside the weight, so a caller must show what they leave over.
    `share` is how much of the two people's pairs of rows show the agreement (`best_states`).
    """

    weight: float
    terms: list[Term]
    joint: dict[str, float]
    share: float


class Weigher:
    """Compares the people of two registers as `link` did. They go by their place among the rows that
    stand for one. Without a model it gives levels, and weights of 0.

    With `usual_only`, a person has each feature's commonest value and no other, as in the simpler methods.
    """

    def __init__(
        self,
        left: Register,
        right: Register,
        model: LinkModel | None,
        settings: LinkSettings,
        *,
        usual_only: bool = False,
    ) -> None:
        self._registers = as_fitted(model, *align_pair(left, right))
        coded, order = prepare(*self._registers)
        self._parameters: Parameters | None = None
        if model is None:
            self._comparison = Comparison(coded, settings.levels, settings.variants)
        else:
            self._comparison, self._parameters = restore(model, coded)
        self._keys = Keys(self._comparison)
        # A swap is not compared alike from both sides, so the linker's own orientation is kept.
        self._step = -1 if order.flipped else 1
        self._sides: list[tuple[Codes, Readings]] = []
        for records, rows, further in zip((coded.left, coded.right), order.rows, order.readings, strict=True):
            places = np.argsort(rows).astype(np.int32)
            readings = NO_READINGS if usual_only else further.renumbered(places)
            self._sides.insert(0 if order.flipped else 1, (records.take(places, axis=0), readings))

    def weigh(self, left: int, right: int) -> Weighing:
        comparison, parameters = self._comparison, self._parameters
        ours, theirs, every, pair = self._compare([left], [right])
        states, share = best_states(comparison, every, pair)
        weight, own, joint = 0.0, np.zeros(len(comparison)), {}
        if parameters is not None:
            patterns, m, u = Patterns(comparison, states), parameters.matches, parameters.strangers
            own = np.take_along_axis(np.log(m.details / u.details), patterns.states, axis=1)[:, 0]
            own += (m.by_feature(patterns) - u.by_feature(patterns))[:, 0]
            chance, corrected = u.evaluate(patterns), parameters.corrected(patterns)
            weight = parameters.weights(patterns)[0]
            joint = {
                "gaps": m.evaluate(patterns) - chance - own.sum(),
                "dependence": chance - corrected,
                "look-alikes": corrected - parameters.log_u(patterns),
            }
        terms = []
        for f, (feature, scale) in enumerate(zip(comparison.features, comparison.scales, strict=True)):
            state, best = scale.states[states[f, 0]], np.argmax(every[f] == states[f, 0])
            x, y = int(ours[best, f]), int(theirs[best, f])
            a, b = (feature.values[code - 1] if code else None for code in (x, y))
            frequency = float(scale.frequency[x]) if state.grade == EXACT and x == y else None
            rows = self._rows_with(0, left, f, x), self._rows_with(1, right, f, y)
            terms.append(
                Term(feature.name, feature.field, state.level, float(own[f] / _BIT), (a, b), rows, frequency)
            )
        bits = {name: float(nats[0] / _BIT) for name, nats in joint.items()}
        return Weighing(float(weight / _BIT), terms, bits, float(share[0]))

    def catches(self, left: int, right: int, rules: Sequence[Sequence[str]]) -> bool:
        """Whether any of the two people's rows meet one of these blocking rules."""
        states = self._compare([left], [right])[2]
        return bool(self._keys.caught(states, [self._keys.parse(rule) for rule in rules]).any())

    def nearest(self, side: int, person: int, top: int) -> tuple[Rows, Floats]:
        """The people of the whole other register who weigh most with a left (0) or right (1) one, and their
        weights. Blocking and rivals play no part. It needs a model."""
        assert self._parameters is not None
        size, parts = len(self._sides[1 - side][0]), []
        for others in np.split(np.arange(size), range(_CHUNK, size, _CHUNK)):
            people = np.full(len(others), person), others
            states, _ = best_states(self._comparison, *self._compare(people[side], people[1 - side])[2:])
            parts.append(self._parameters.weights(Patterns(self._comparison, states)) / _BIT)
        weights = np.concatenate(parts)
        best = np.argsort(-weights, kind="stable")[:top].astype(np.int32)
        return best, weights[best]

    def _compare(self, *people: ArrayLike) -> tuple[Codes, Codes, States, NDArray[np.intp]]:
        """For pairs of a left and a right person, every pair of their rows: its two records, its states, and
        the position of its people."""
        (a, ours), (b, theirs) = (
            readings.of_each(records, np.asarray(own, dtype=np.int32))
            for (records, readings), own in zip(self._sides, people, strict=True)
        )
        pair, left, right = every_pair(ours, theirs)
        a, b = a.take(left, axis=0), b.take(right, axis=0)
        return a, b, self._comparison.compare(*(a, b)[:: self._step]), pair

    def _rows_with(self, side: int, person: int, f: int, code: int) -> list[int]:
        if (people := self._registers[side].people) is None:
            return [person]
        rows = np.flatnonzero(people.person == people.kept[person])
        return list(map(int, rows if len(rows) == 1 else rows[self._rows[side][rows, f] == code]))

    @cached_property
    def _rows(self) -> tuple[Codes, Codes]:
        coded = code_registers(*self._registers)
        return coded.left, coded.right
