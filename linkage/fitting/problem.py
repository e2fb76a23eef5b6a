"""One linkage to be done, as every method takes it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from linkage.arrays import Codes, Floats
from linkage.blocking.candidates import Engine
from linkage.blocking.keys import Keys
from linkage.comparing.comparison import Comparison
from linkage.comparing.readings import NO_READINGS, Readings
from linkage.fitting.chance import Chance
from linkage.fitting.groups import Groups, fit_groups
from linkage.model.priors import Priors
from linkage.settings import LinkSettings

Progress = Callable[[str, float, float], None]


@dataclass(frozen=True)
class Problem:
    """Two arrays with a record for each person, each in random order and the larger on the left.

    readings: the people's further rows. repeating: the share of rows that were found to be one of several.
    groups, chance, within: what the records show before any search, which is their communities, and the
    chance agreement between them and within the larger.
    """

    keys: Keys
    left: Codes
    right: Codes
    readings: tuple[Readings, Readings]
    repeating: tuple[float, float]
    groups: Groups
    chance: Chance
    within: Chance
    settings: LinkSettings
    engine: Engine
    progress: Progress

    @classmethod
    def of(
        cls,
        comparison: Comparison,
        left: Codes,
        right: Codes,
        settings: LinkSettings,
        engine: Engine,
        progress: Progress,
        readings: tuple[Readings, Readings] = (NO_READINGS, NO_READINGS),
        repeating: tuple[float, float] = (0.0, 0.0),
    ) -> Problem:
        keys, rng = Keys(comparison), np.random.default_rng(settings.seed)
        measured = _measure(keys, left, right, lambda: fit_groups(comparison, left, rng), rng)
        return cls(keys, left, right, readings, repeating, *measured, settings, engine, progress)

    def measured_again(self, chances: Floats | None) -> Problem:
        """After the comparison has learned something, and with the communities of those who could be on both
        registers, from each left record's chance of that if those differ."""
        rng = self.rng()

        def communities() -> Groups:
            if chances is None:
                return self.groups
            kept = np.flatnonzero(rng.random(len(chances)) * np.quantile(chances, 0.9) < chances)
            return fit_groups(self.comparison, self.left.take(kept, axis=0), rng)

        groups, chance, within = _measure(self.keys, self.left, self.right, communities, rng)
        return replace(self, groups=groups, chance=chance, within=within)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    @property
    def comparison(self) -> Comparison:
        return self.keys.comparison

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def priors(self) -> Priors:
        return Priors.of(self.settings.priors)

    @property
    def budget(self) -> int:
        """The candidate pairs that may be compared."""
        return self.settings.max_pairs or max(3_000_000, 4 * sum(self.sizes))


def _measure(
    keys: Keys, left: Codes, right: Codes, communities: Callable[[], Groups], rng: np.random.Generator
) -> tuple[Groups, Chance, Chance]:
    """The groups, and chance agreement across the registers and within the left."""
    size, (ours, theirs) = int(np.clip(15 * len(left), 60_000, 120_000)), rng.spawn(2)
    with ThreadPoolExecutor(1) as pool:
        across = pool.submit(Chance, keys, left, right, theirs, size=size)
        groups = communities()
        within = Chance(keys, left, None, ours, groups=groups, size=size)
    return groups, across.result().weighted((np.ones(1), np.ones(1)), within), within
