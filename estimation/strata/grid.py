"""Counting persons by capture history and stratum when their covariates may be missing or wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from estimation.arrays import Floats, Ints
from estimation.errors import InputError
from estimation.settings import PopulationPriors
from estimation.strata.categories import Classified, number_rows

MAX_CELLS = 1_000_000
BORROWED = 2.0  # Persons' worth of the wider group that a history borrows when it spreads the unclassified.
MOSTLY_ERRORS = 0.1


class Strata:
    """The grid of strata, and every person's shares in it, which sum to one.

    Tables are arrays [history, stratum], where the first register is a history's highest bit and the strata
    run through the grid with the last covariate fastest.
    """

    def __init__(self, covariates: Mapping[str, Classified], history: Ints, n_registers: int) -> None:
        self.covariates = dict(covariates)
        self.shape = tuple(len(covariate.labels) for covariate in covariates.values())
        self.size, self.n_histories = math.prod(self.shape), 2**n_registers
        self._padded = (self.n_histories, *(size + 1 for size in self.shape))
        if math.prod(self._padded) > MAX_CELLS:
            sizes = ", ".join(f"{name} {len(c.labels):,}" for name, c in covariates.items())
            raise InputError(
                f"the covariates make {self.size:,} strata (categories: {sizes}), too many for "
                f"{n_registers} registers; use fewer or coarser covariates"
            )

        self._profile, example = number_rows([history, *(c.pattern for c in covariates.values())])
        self._entry, self._cell = np.arange(len(example)), history[example].astype(np.int64)
        self._chances = np.empty((len(example), 0))
        for covariate in covariates.values():
            pattern = covariate.pattern[example[self._entry]]
            entry, slot = np.nonzero(covariate.chances[pattern])
            self._entry = self._entry[entry]
            self._cell = (
                self._cell[entry] * (len(covariate.labels) + 1) + covariate.values[pattern[entry], slot]
            )
            self._chances = np.column_stack([self._chances[entry], covariate.chances[pattern[entry], slot]])
        self._share = self._chances.prod(axis=1)
        self._persons = np.bincount(self._profile).astype(float)

        self._spreads: list[Floats] = []
        table = self._scatter(self._persons[self._entry] * self._share)
        for axis, covariate in enumerate(covariates.values(), start=1):
            # Values go missing where errors are common, unless so many are missing that errors are not why.
            by_error = covariate.proneness ** (covariate.missing < MOSTLY_ERRORS * len(history))
            likely = np.expand_dims(by_error, tuple(other for other in range(table.ndim) if other != axis))
            self._spreads.append(_shares(_distribution(np.delete(table, -1, axis), axis) * likely, axis))
            table = _spread(table, axis, self._spreads[-1])
        self.linked: Floats = table.reshape(self.n_histories, self.size)

    def tally(self, persons: Ints, amounts: Floats) -> Floats:
        """The table of an amount that each of these persons carries."""
        by_profile = np.bincount(self._profile[persons], amounts, len(self._persons))
        return self._complete(self._scatter(by_profile[self._entry] * self._share))

    def labels(self, keep: tuple[int, ...] | None = None) -> pl.DataFrame:
        """The covariates of every stratum, or of every cell of the margin that keeps these axes."""
        kept = [item for axis, item in enumerate(self.covariates.items()) if keep is None or axis in keep]
        codes = np.indices([len(covariate.labels) for _, covariate in kept])
        return pl.DataFrame(
            {
                name: pl.Series(covariate.labels, dtype=pl.String).gather(column.ravel())
                for (name, covariate), column in zip(kept, codes, strict=True)
            }
        )

    def draw_misplaced(self, draws: int, rng: np.random.Generator, priors: PopulationPriors) -> Floats:
        """Draws [draw, stratum] of how many more persons each stratum holds than were placed in it."""
        errors = np.zeros((draws, *self.shape))
        persons = self._persons[self._entry] * self._share
        for axis, covariate in enumerate(self.covariates.values()):
            unclassified = np.unravel_index(self._cell, self._padded)[axis + 1] == self.shape[axis]
            spread = self._by_stratum(persons * unclassified)
            variance = self._by_stratum(persons * ~unclassified * (1 - self._chances[:, axis]))
            variance += spread * (1 - _shares(spread, axis))
            others = tuple(other for other in range(len(self.shape)) if other != axis)
            disputed = np.expand_dims(np.hypot(covariate.doubt, priors.disputed * covariate.disputed), others)
            doubt = np.hypot(disputed, priors.missing * spread.sum(others, keepdims=True))
            # What one category gains the others lose, which takes variance away; `kept` puts it back.
            share = _shares(variance, axis)
            kept = np.maximum(1 - share, 0.5)
            noise = np.sqrt(variance / kept) * rng.standard_normal(errors.shape)
            noise += doubt * _shares(variance, others) * rng.standard_normal((draws, *doubt.shape))
            errors += noise - share * noise.sum(axis=axis + 1, keepdims=True)
        return errors.reshape(draws, self.size)

    def draw_patterns(self, draws: int, rng: np.random.Generator) -> Floats:
        """Standard normal draws [draw, stratum]; strata that share a category partly move together."""
        total = rng.standard_normal((draws, *self.shape))
        for axis, size in enumerate(self.shape):
            total += rng.standard_normal((draws, *(size if a == axis else 1 for a in range(len(self.shape)))))
        return total.reshape(draws, self.size) / math.sqrt(len(self.shape) + 1)

    def _scatter(self, amounts: Floats) -> Floats:
        return np.bincount(self._cell, amounts, math.prod(self._padded)).astype(float).reshape(self._padded)

    def _complete(self, table: Floats) -> Floats:
        for axis, distribution in enumerate(self._spreads, start=1):
            table = _spread(table, axis, distribution)
        return table.reshape(self.n_histories, self.size)

    def _by_stratum(self, amounts: Floats) -> Floats:
        return self._complete(self._scatter(amounts)).sum(axis=0).reshape(self.shape)


def _shares(table: Floats, axis: int | tuple[int, ...]) -> Floats:
    return table / np.maximum(table.sum(axis=axis, keepdims=True), 1e-300)


def _spread(table: Floats, axis: int, distribution: Floats) -> Floats:
    return np.delete(table, -1, axis) + np.take(table, [-1], axis) * distribution


def _distribution(known: Floats, axis: int) -> Floats:
    """Where the unclassified belong along an axis: with those of their history and their other covariates.

    Where these are few, everybody who is on at least the same registers stands in; failing that, everybody
    with the same other covariates; failing that, everybody.
    """
    wider = known.copy()
    histories = np.arange(len(known))
    for bit in range(len(known).bit_length() - 1):
        lacking = histories[histories & (1 << bit) == 0]
        wider[lacking] += wider[lacking | (1 << bit)]
    overall = known.sum(axis=tuple(other for other in range(known.ndim) if other != axis), keepdims=True)
    distribution = _shares(overall, axis)
    for group in (wider[:1], wider):
        distribution = np.where(group.sum(axis=axis, keepdims=True) > 0, _shares(group, axis), distribution)
    return _shares(known + BORROWED * distribution, axis)
