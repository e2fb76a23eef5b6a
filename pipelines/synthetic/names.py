"""Long-tailed given and family names, by community, sex and year of birth."""

from __future__ import annotations

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Flags, Floats, Ints, pick, weighted
from pipelines.synthetic.name_lists import COMMUNITIES, Community

GIVEN_ENDINGS = {False: ["", "an", "o", "in", "el", "us"], True: ["a", "ie", "ina", "elle", "y", "ia"]}
_FASHION_YEARS = 16


def invent(rng: np.random.Generator, community: Community, endings: list[str], count: int) -> pl.Series:
    """Names of one or two syllables and an ending. Many lie an edit or two apart, as real names do."""

    def syllable() -> pl.Series:
        return pick(rng, community.onsets.split(), count) + pick(rng, community.vowels.split(), count)

    second = syllable().scatter(np.flatnonzero(rng.random(count) < 0.55), "")
    ending = pick(rng, community.codas.split(), count) + pick(rng, endings or [""], count)
    return (syllable() + second + ending).str.to_titlecase()


def _pool(
    rng: np.random.Generator, community: Community, common: str, endings: list[str], size: int
) -> pl.Series:
    names = pl.concat([pl.Series(common.split()), invent(rng, community, endings, 2 * size)])
    return names.unique(maintain_order=True).head(size)


def zipf(size: int, exponent: float, flat_head: float) -> Floats:
    return (np.arange(size) + flat_head) ** -exponent


class NameStock:
    """The names in use in one population. Larger populations hold more rare names."""

    def __init__(self, rng: np.random.Generator, size: int, concentration: float) -> None:
        self._rng = rng
        self._family: list[tuple[pl.Series, Floats]] = []
        self._given: list[tuple[pl.Series, Floats, Floats]] = []
        for community in COMMUNITIES:
            count = int(max(size, 50_000) ** 0.6 * 30 * community.share) + 500
            names = _pool(rng, community, community.family, community.family_endings.split(), count)
            self._family.append((names, zipf(len(names), community.steepness * concentration, 5)))
            for female, common in ((False, community.male), (True, community.female)):
                names = _pool(rng, community, common, GIVEN_ENDINGS[female], count // 4)
                flat_head = len(common.split()) / (3 if female else 4)
                fashion = rng.uniform(-10, 100, len(names))
                self._given.append((names, zipf(len(names), 1.7 * concentration, flat_head), fashion))

    def family(self, community: Ints) -> pl.Series:
        """A family name for each person."""
        result = pl.repeat("", len(community), eager=True)
        for index, (names, weights) in enumerate(self._family):
            rows = np.flatnonzero(community == index)
            result.scatter(rows, names.gather(weighted(self._rng, weights, len(rows))))
        return result.rechunk()

    def given(self, community: Ints, female: Flags, age: Ints) -> pl.Series:
        """A given name for each person. Every name has a generation in which it was in fashion."""
        starts = np.cumsum([0] + [len(names) for names, _, _ in self._given])
        group = ((2 * community + female) * 11 + np.clip(age // 10, 0, 10)).astype(np.int16)
        order = np.argsort(group, kind="stable")
        codes = np.empty(len(group), np.int64)
        for key, rows in enumerate(np.split(order, np.cumsum(np.bincount(group))[:-1])):
            pool, decade = divmod(key, 11)
            _, weights, fashion = self._given[pool]
            in_fashion = 0.12 + np.exp(-0.5 * ((10 * decade + 5 - fashion) / _FASHION_YEARS) ** 2)
            codes[rows] = starts[pool] + weighted(self._rng, weights * in_fashion, len(rows))
        return pl.concat([names for names, _, _ in self._given], rechunk=True).gather(codes)
