"""The table of capture histories by stratum, corrected for linkage error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats
from estimation.correction.doubt import Doubt, members, tabulate_doubt
from estimation.correction.evidence import PairEvidence
from estimation.correction.joins import Joins, leaving, solve_joins
from estimation.strata.grid import Strata
from estimation.tables.persons import Persons

SLIVER = 0.001  # The share of matches that a linker can lose without knowing it.
PLACEMENT_DOUBT = 0.4  # The relative error of a stratum's share of the missed and of the false links.


@dataclass(frozen=True, eq=False)
class Correction:
    """The corrected `table` [history, stratum], and where [join, stratum] the missed and false links lie."""

    table: Floats
    joins: Joins
    strata: Strata
    missed: Floats
    false: Floats
    difficulty: Floats

    def draw(self, draws: int, rng: np.random.Generator, *, audit: bool) -> Floats:
        """Draws [draw, history, stratum] of the table's error from the audits, or from the linkage."""
        joins = self.joins
        amounts = joins.draw(draws, rng, audit=audit)
        errors = np.zeros((draws, *self.table.shape))
        missed_pattern, false_pattern = (self.strata.draw_patterns(draws, rng) for _ in range(2))
        steeper = 0.5 * np.log(self.difficulty) * rng.standard_normal((draws, 1))
        for k, effect in enumerate(joins.effect):
            error = amounts[:, k, None] * self.missed[k]
            if not audit:
                # The totals are fixed above; these only move links between strata.
                for amount, share, pattern in (
                    (joins.missed[k], self.missed[k], PLACEMENT_DOUBT * missed_pattern + steeper),
                    (-joins.false[k], self.false[k], PLACEMENT_DOUBT * false_pattern),
                ):
                    moved = amount * share * pattern + np.sqrt(abs(amount) * share) * rng.standard_normal(
                        error.shape
                    )
                    error += moved - share * moved.sum(axis=1, keepdims=True)
            for history in np.flatnonzero(effect):
                errors[:, history] += effect[history] * error
        return errors

    def history_se(self) -> Floats:
        """The standard error of each history's total."""
        return np.sqrt(
            np.einsum(
                "jh,jk,kh->h", self.joins.effect, self.joins.covariance(), self.joins.effect, optimize=True
            ).clip(0)
        )

    def noise(self) -> Floats:
        """How much of each history could be linkage error, for judging what a model may divide by.

        This is more guarded than the standard error. A count that is mostly made of missed links, or is a
        sliver of the histories that lose records to it, cannot be told from nobody on the linker's word.
        """
        totals, linked = self.table.sum(axis=1), self.strata.linked.sum(axis=1)
        histories = np.arange(len(totals))
        fuller = (histories[None, :] & histories[:, None] == histories[:, None]) @ totals - totals
        sliver = SLIVER * fuller * (self.joins.missed.sum() > 0)
        return np.sqrt(self.history_se() ** 2 + (np.maximum(linked - totals, 0) / 4) ** 2 + sliver**2)


def correct(persons: Persons, pairs: Sequence[PairEvidence], strata: Strata) -> Correction:
    """Decide how many joins to make and to undo, then place them in strata."""
    n, linked = len(persons.registers), strata.linked
    doubt = tabulate_doubt(persons, pairs, strata)
    joins = solve_joins(linked.sum(axis=1), persons.registers, pairs, doubt)
    everybody = _share(linked.sum(axis=0))
    missed, false = (np.zeros((len(joins.pieces), strata.size)) for _ in range(2))

    table = linked.copy()
    for k, parts in enumerate(joins.pieces):
        whole = sum(parts)
        suspects = sum(doubt.false[register][whole] for register in leaving(parts, n))
        false[k] = _fill(joins.false[k], suspects + 1e-3 * linked[whole] + 1e-9 * everybody, table[whole])
        table -= joins.false[k] * np.outer(joins.effect[k], false[k])
    for k, parts in enumerate(joins.pieces):
        whole, amount = sum(parts), joins.missed[k]
        # Matches beyond the candidates arise where matches are, not where unlinked records are.
        hidden = _share((linked[whole] + everybody) * doubt.difficulty)
        candidates = [_candidates(part, whole, n, doubt) for part in parts]
        seen = min(1.0, min(part.sum() for part in candidates) / amount) if amount > 0 else 0.0
        for part, expected in zip(parts, candidates, strict=True):
            share = _fill(amount, seen * _share(expected) + (1 - seen + 1e-9) * hidden, table[part])
            table[part] -= amount * share
            missed[k] += share / len(parts)
        table[whole] += amount * missed[k]
    return Correction(_without_negatives(table), joins, strata, missed, false, doubt.difficulty)


def _candidates(part: int, whole: int, n: int, doubt: Doubt) -> Floats:
    """By stratum, how many pieces of this history the candidate pairs join to the rest of `whole`."""
    tables = [doubt.unlinked[a, r][part] for a in members(part, n) for r in members(whole - part, n)]
    return np.mean(tables, axis=0)


def _share(weights: Floats) -> Floats:
    return weights / max(weights.sum(), 1e-300)


def _fill(amount: float, weights: Floats, room: Floats) -> Floats:
    """Shares of `amount` that follow the weights, but put no more in a stratum than it has room for."""
    room = np.maximum(room, 0) * (weights > 0)
    if amount <= 0 or room.sum() <= 0:
        return _share(weights)
    if amount >= room.sum():
        return _share(room)
    full = np.zeros(len(room), dtype=bool)
    while True:
        placed = np.where(full, room, (amount - room[full].sum()) * _share(weights * ~full))
        if not (placed > room).any():
            return placed / amount
        full |= placed > room


def _without_negatives(table: Floats) -> Floats:
    """Clear the negative cells that chains of joins and rounding leave, keeping each history's total."""
    positive = np.maximum(table, 0)
    totals = np.maximum(table.sum(axis=1, keepdims=True), 0)
    table = positive * totals / np.maximum(positive.sum(axis=1, keepdims=True), 1e-300)
    return np.where(totals > 1e-3, table, 0.0)
