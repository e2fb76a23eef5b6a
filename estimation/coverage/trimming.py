"""The trimmed dual-system estimator (Zhang and Dunne 2018), and where to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.arrays import Floats, Ints
from estimation.correction.joins import bit
from estimation.coverage.removal import Removal
from estimation.strata.grid import Strata
from estimation.tables.persons import Persons

STEPS, MOST = 20, 0.5  # The steps, and the share of the register that the last may trim.
DEFICIT = 2.0  # Standard errors by which the next records must match less, for trimming to go on.
LEVEL = 0.75  # A stop beyond this share of the last step leaves too little of the curve to call it level.


class Trimming:
    """Trims a register's most suspect records until those next in line match as often as the rest.

    `could_match` says which persons another register could have held: with a survey, those in the sample.
    """

    def __init__(
        self,
        register: str,
        suspicion: pl.Series,
        persons: Persons,
        strata: Strata,
        could_match: NDArray[np.bool_],
    ) -> None:
        self._register, self._linked = register, strata.linked
        place = persons.registers.index(register)
        self._bit = bit(place, len(persons.registers))
        scores = suspicion.cast(pl.Float64).fill_nan(None).fill_null(-math.inf).to_numpy()
        self._least, self._trimmed = _steps(scores)
        who = np.flatnonzero(persons.rows[:, place] >= 0)
        trimmed = [scores[persons.rows[who, place]] >= least for least in self._least]
        self._taken = np.array([strata.tally(who, flags.astype(float)) for flags in trimmed])
        tested = np.array(
            [strata.tally(who, (flags & could_match[who]).astype(float)) for flags in (*trimmed, True)]
        )
        self.stop = _stop(tested.sum(axis=1), tested.sum(axis=1) - tested[:, self._bit])
        self.removal = self._removal(self.stop)
        self.levelled = bool(self._trimmed[self.stop] <= LEVEL * self._trimmed[-1])
        self._curve: list[dict[str, Any]] = []
        self.assumption = (
            f"Trimming left no erroneous record in {register}, whose suspicion was set without regard to "
            "the other registers. These hold nobody outside the population."
        )

    @property
    def warnings(self) -> list[str]:
        if not self.levelled:
            return [
                f"the estimate never levels off as {self._register} is trimmed, so erroneous records may "
                "remain and the population may lie below the interval. Rank the records more finely or "
                "better, or follow up a sample"
            ]
        if self.stop == 0:
            return [
                f"the most suspect records of {self._register} match as often as the rest, so none was "
                "trimmed. Either it has no erroneous records, or the ranking does not find them"
            ]
        return []

    def trace(self, table: Floats, total_on: Callable[[Floats], float | None], *, with_se: bool) -> None:
        """Work out the curve: the total at each step, from the corrected `table` [history, stratum]."""
        for step, (least, trimmed) in enumerate(zip(self._least, self._trimmed, strict=True)):
            left = self._removal(step).cleared(table)
            total = total_on(left.T)
            self._curve.append(
                {
                    "trimmed": int(trimmed),
                    "suspicion": float(least) if step else None,
                    "matched": float(self._taken[step].sum() - self._taken[step, self._bit].sum()),
                    "estimate": total,
                    "se": total * math.sqrt(self._relative_variance(left)) if with_se and total else None,
                }
            )

    def draw(self, table: Floats, draws: int, rng: np.random.Generator) -> Floats:
        """Errors [draw, history, stratum] of the trimmed table, from not knowing where to stop.

        The rule reads the whole curve, and can tell a fall from chance no better than its last step allows.
        So the total gets that step's variance, as an error in the register's matches. A curve that is still
        falling adds the fall of its latest step.
        """
        left, last = self.removal.cleared(table), self._removal(-1).cleared(table)
        excess = max(self._relative_variance(last) - self._relative_variance(left), 0)
        others = np.flatnonzero(np.arange(len(table)) & self._bit == 0)[1:]
        matches = math.sqrt(excess) * left[others + self._bit]
        change = np.zeros_like(table)
        change[others + self._bit], change[others], change[self._bit] = (
            matches,
            -matches,
            -matches.sum(axis=0),
        )
        fall = self.removal.moved(table, self._taken[self.stop] - self._taken[max(self.stop - 1, 0)])
        scores = rng.standard_normal((2, draws, 1, 1))
        return change * scores[0] + fall * scores[1] * (not self.levelled)

    def summary(self) -> dict[str, Any]:
        found = {"register": self._register, "trimmed": int(self._trimmed[self.stop])}
        return {"method": "trim", **found, "levelled": self.levelled, "curve": self._curve}

    def _relative_variance(self, table: Floats) -> float:
        """That of n x / m, where the register has x records, the others n people, and m are on both."""
        alone = table[self._bit].sum()
        x, n = table[np.arange(len(table)) & self._bit > 0].sum(), table.sum() - alone
        return float(max(alone * (n - x + alone), 0) / max(x * n * max(x - alone, 1), 1))

    def _removal(self, step: int) -> Removal:
        return Removal(self._linked, self._taken[step], [self._bit], whole=False)


def _steps(scores: Floats) -> tuple[Floats, Ints]:
    """The least score that each step trims, and the records it trims. Equal scores stay together."""
    values, counts = np.unique(-scores, return_counts=True)
    trimmed = np.cumsum(counts)
    targets = np.arange(1, STEPS + 1) * MOST * len(scores) / STEPS
    cuts = np.unique(np.maximum(np.searchsorted(trimmed, targets, side="right") - 1, 0))
    return np.append(math.inf, -values[cuts]), np.append(0, trimmed[cuts])


def _stop(records: Floats, matches: Floats) -> int:
    """The first step after which no run of further steps matches clearly less than the records it leaves.

    The arguments are [step, stratum], cumulative, and end with the whole register. The comparison is Mantel
    and Haenszel's, within strata, since a stratum may be both more suspect and harder to find.
    """
    for step in range(len(records) - 2):
        kept, found = records[-1] - records[step], matches[-1] - matches[step]
        rate = found / np.maximum(kept, 1e-9)
        further, matched = records[step + 1 : -1] - records[step], matches[step + 1 : -1] - matches[step]
        variance = (further * (kept - further)) @ (rate * (1 - rate) / np.maximum(kept - 1, 1))
        if (further @ rate - matched.sum(axis=1) <= DEFICIT * np.sqrt(np.maximum(variance, 0)) + 1e-6).all():
            return step
    return len(records) - 2
