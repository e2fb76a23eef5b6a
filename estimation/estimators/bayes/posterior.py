"""The posterior of a population's size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.arrays import Floats
from estimation.errors import NoEstimateError
from estimation.settings import check_lists
from estimation.tables.counts import CountTable
from estimation.uncertainty.intervals import normal_quantile, upper_with_room


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior of a population's size.

    sizes, chances: the possible totals in rising order, and the probability of each.
    diagnostics: what the method has to show about its own working.
    slopes: by history, the derivative of the centre of log(1 + unseen) by that history's count."""

    model: str
    observed: float
    sizes: Floats
    chances: Floats
    diagnostics: Mapping[str, Any]
    warnings: tuple[str, ...]
    slopes: Floats

    def __repr__(self) -> str:
        return f"Posterior({self.model!r}, estimate={self.estimate:.1f}, se={self.se:.1f})"

    @property
    def estimate(self) -> float:
        """The median."""
        return self.quantile(0.5)

    @property
    def mean(self) -> float:
        return float(self.chances @ self.sizes)

    @property
    def se(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.chances @ (self.sizes - self.mean) ** 2))

    def quantile(self, share: float) -> float:
        """The total below which this share of the posterior lies."""
        return quantile(self.sizes, self.chances, share)

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The credible interval with equal tails."""
        normal_quantile(level)
        upper = upper_with_room(self.observed, self.quantile((1 + level) / 2))
        return self.quantile((1 - level) / 2), float(upper)


def quantile(values: Floats, chances: Floats, share: float) -> float:
    below = np.cumsum(chances)
    return float(values[np.searchsorted(below, share * below[-1])])


def history_counts(table: CountTable, method: str) -> Floats:
    """The table summed over strata, unless the posterior would be the prior's alone."""
    counts = table.counts.sum(axis=0)
    check_lists(method, len(table.lists))
    if counts[np.bitwise_count(np.arange(len(counts))) > 1].sum() < 0.5:
        raise NoEstimateError(f"{method} gives no estimate, because nobody is on more than one list")
    return counts
