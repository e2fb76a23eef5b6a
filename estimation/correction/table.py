"""The table of capture histories by stratum: its expected value over the matchings, and draws of it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtr

from estimation.arrays import Floats
from estimation.correction.bridge import Bridge
from estimation.correction.chances import Chances, tabulate_chances
from estimation.correction.evidence import PairEvidence
from estimation.correction.joins import Joins, bit, members
from estimation.correction.repeats import Repeats
from estimation.settings import PopulationPriors
from estimation.strata.grid import Strata
from estimation.tables.persons import Persons

_HISTORY_DRAWS = 400
_TRACE = 1e-6  # The weight of a fallback, which decides only where all else is zero.


class Correction:
    """The corrected `table` [history, stratum] of the persons of the likeliest matching.

    history_se: the standard error of each history's total, from linkage and audits together.
    unjoined: [register, stratum], the repeats that were taken out of those on that register alone.
    bridge: what joins the people on registers that cannot be linked to each other, if there are any.
    """

    def __init__(
        self, persons: Persons, pairs: Sequence[PairEvidence], strata: Strata, priors: PopulationPriors
    ) -> None:
        every, pairs = pairs, [pair for pair in pairs if pair.is_linked]
        self.strata, self._pairs, self._priors = strata, pairs, priors
        self.audited = np.array([pair.source == "audit" for pair in pairs])
        chances = tabulate_chances(persons, pairs, strata)
        self._joins = Joins(strata.linked.sum(axis=1), persons.registers, pairs, chances, priors.placement)
        # [join, stratum]: the matches missed among the plausible pairs and beyond them, and the false ones.
        self._among, self._beyond, self._false = np.zeros((3, len(self._joins.pieces), strata.size))
        self.table = self._place(chances, len(persons.registers))
        self._repeats: dict[int, tuple[Repeats, Floats, float]] = {}
        self.unjoined = np.array([self._take_repeats(persons, name) for name in persons.registers])
        self.table = _without_negatives(self.table)

        # The choice of model depends on these errors, so they do not follow the user's seed.
        rng, errors = np.random.default_rng(0), np.zeros((_HISTORY_DRAWS, strata.n_histories))
        variance = np.zeros(strata.n_histories)
        for audit in (False, True) if self.audited.any() else (False,):
            drawn = self._draw_amounts(_HISTORY_DRAWS, rng, audit=audit)[0] @ self._joins.effect
            errors, variance = errors + drawn, variance + np.mean(drawn**2, axis=0)
        for alone, (repeats, _, most) in self._repeats.items():
            variance[alone] += np.minimum(repeats.draws, most).var()
        self.bridge = (
            None if len(every) == len(pairs) else Bridge(self.table, errors, persons.registers, every)
        )
        if self.bridge is not None:
            self.table = _without_negatives(self.bridge.joined(self.table))
            variance += np.mean(self.bridge.draw(_HISTORY_DRAWS, rng).sum(axis=2) ** 2, axis=0)
        self.history_se: Floats = np.sqrt(variance)

    def draw(self, draws: int, rng: np.random.Generator, *, audit: bool) -> Floats:
        """Draws [draw, history, stratum] of the table's error from the audits, or from the linkage."""
        errors = np.zeros((draws, *self.table.shape))
        amounts, unseen = self._draw_amounts(draws, rng, audit=audit)
        everybody = _share(self.table.sum(axis=0))
        harder = self._priors.placement * self.strata.draw_patterns(draws, rng)
        for k, parts in enumerate(self._joins.pieces):
            seen, beyond = self._among[k] + self._false[k], self._beyond[k]
            doubtful = seen + beyond
            share = _share(doubtful + _TRACE * everybody)
            error = np.outer(amounts[:, k] - unseen[:, k], _share(seen + _TRACE * share))
            error += np.outer(unseen[:, k], _share(beyond + _TRACE * share))
            if not audit:
                error += _moved(doubtful, share, harder, rng)
            errors[:, sum(parts)] += error
            for part in parts:
                errors[:, part] -= error
        for alone, (repeats, taken, most) in () if audit else self._repeats.items():
            more = np.minimum(repeats.quantiles(rng.random(draws)), most) - taken.sum()
            share = _share(taken + _TRACE * everybody)
            errors[:, alone] -= np.outer(more, share) + _moved(taken, share, harder, rng)
        if self.bridge is None:
            return errors
        return self.bridge.carried(errors) + (0 if audit else self.bridge.draw(draws, rng))

    def noise(self) -> Floats:
        """How much of each history could be linkage error, for judging what a model may divide by.

        Beside the standard error, it holds what fuller histories may have lost unknown to the linker.
        """
        totals = self.table.sum(axis=1)
        histories = np.arange(len(totals))
        fuller = (histories[None, :] & histories[:, None] == histories[:, None]) @ totals - totals
        fallible = any(pair.N11_se > 0 for pair in self._pairs)
        return np.hypot(self.history_se, self._priors.unnoticed * fuller * fallible)

    def _draw_amounts(self, draws: int, rng: np.random.Generator, *, audit: bool) -> tuple[Floats, Floats]:
        """Errors [draw, join] of the amounts, and the part of them that lies beyond the plausible pairs."""
        joins, shared = self._joins, 0.0 if audit else self._priors.pair_correlation
        own, common = rng.standard_normal((draws, len(self._pairs))), rng.standard_normal((draws, 1))
        scores = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
        drawn = [pair.overlap_errors(ndtr(each)) for pair, each in zip(self._pairs, scores.T, strict=True)]
        among, beyond = np.transpose(drawn) * (self.audited == audit)
        beyond += joins.shortfall * scores * (not audit)
        chance = joins.draw_chance(draws, rng) * (not audit)
        return joins.errors(among + beyond, chance), joins.errors(beyond, chance)

    def _take_repeats(self, persons: Persons, name: str) -> Floats:
        """Take a register's unjoined repeats from those on it alone, in the strata where they are likely."""
        register = persons.registers.index(name)
        alone, rows = bit(register, len(persons.registers)), persons.rows[:, register]
        pair = next(pair for pair in self._pairs if name in (pair.left, pair.right))
        repeats, room = pair.repeats[name == pair.right], self.table[alone].copy()
        if not (repeats.surplus or repeats.draws.any()):
            return np.zeros_like(room)
        who = np.flatnonzero(rows >= 0)
        likely = self.strata.tally(who, repeats.unjoined[rows[who]]).sum(axis=0)
        taken = _fill(min(repeats.surplus, room.sum()), likely + _TRACE * _share(room), room)
        self._repeats[alone] = repeats, taken, room.sum()
        self.table[alone] -= taken
        return taken

    def _place(self, chances: Chances, n: int) -> Floats:
        """Undo the false joins and make the missed ones, each in the strata of the records concerned."""
        joins, matched = self._joins, self.strata.linked
        missed = np.maximum(joins.amounts + joins.false, 0)
        false, everybody = missed - joins.amounts, _share(matched.sum(axis=0))
        for k, parts in enumerate(joins.pieces):
            whole = sum(parts)
            suspects = sum(chances.false[members(p, n)[0]][whole] for p in parts if p.bit_count() == 1)
            suspects = suspects + self._priors.unnoticed * matched[whole] + _TRACE * everybody
            self._false[k] = _fill(false[k], suspects, matched[whole])
        table = matched - joins.effect.T @ self._false

        hard = chances.hard_strata**self._priors.steepness
        for size in range(2, n + 1):
            room = np.maximum(table, 0)  # Joins of one size all see the same table, whatever their order.
            for k, parts in enumerate(joins.pieces):
                if (whole := sum(parts)).bit_count() != size:
                    continue
                among = [_of_piece(chances.among, part, whole, n) for part in parts]
                seen = min(missed[k], *(each.sum() for each in among))
                for part, candidates in zip(parts, among, strict=True):
                    found, beyond = seen * _share(candidates), _of_piece(chances.beyond, part, whole, n)
                    # Unseen matches arise where matches are, not where lone records are.
                    unseen = room[whole] + found + everybody
                    unseen *= _hardness(beyond, np.maximum(matched[part] - candidates - beyond, 0), hard)
                    placed = _fill(
                        missed[k], found + (missed[k] - seen + _TRACE) * _share(unseen), room[part]
                    )
                    table[part] -= placed
                    table[whole] += placed / 2
                    self._among[k] += np.minimum(found, placed) / 2
                    self._beyond[k] += np.maximum(placed - found, 0) / 2
        return _without_negatives(table)


def _moved(doubtful: Floats, share: Floats, harder: Floats, rng: np.random.Generator) -> Floats:
    """Errors [draw, stratum] that move an amount between strata, and leave its total as it is."""
    moved = doubtful * harder + np.sqrt(doubtful) * rng.standard_normal(harder.shape)
    return moved - np.outer(moved.sum(axis=1), share)


def _hardness(beyond: Floats, alone: Floats, by_light_links: Floats) -> Floats:
    """By stratum, how much more often than on average a match lies beyond the plausible pairs.

    One sign is the linker's odds that a piece has a partner there and is not `alone`, which hold what it
    knows of the records. The other shows what it does not know of the stratum. Where both point the same way
    they have one cause, so only the stronger counts.
    """
    usual = (beyond.sum() + _TRACE) / (alone.sum() + 1)
    signs = [(beyond / usual + 1) / (alone + 1), by_light_links, np.ones(len(alone))]
    return np.max(signs, axis=0) * np.min(signs, axis=0)


def _of_piece(tables: dict[tuple[int, int], Floats], part: int, whole: int, n: int) -> Floats:
    """By stratum, how many pieces of this history have a partner in the rest of `whole`."""
    crossing = product(members(part, n), members(whole - part, n))
    return np.mean([tables[pair][part] for pair in crossing if pair in tables], axis=0)


def _share(weights: Floats) -> Floats:
    return weights / max(weights.sum(), 1e-300)


def _fill(amount: float, weights: Floats, room: Floats) -> Floats:
    """Spread an amount by the weights, but put no more in a stratum than it has room for."""
    room = room * (weights > 0)
    if amount >= room.sum():
        return amount * _share(room if room.any() else weights)
    full = np.zeros(len(room), dtype=bool)
    while True:
        placed = np.where(full, room, (amount - room[full].sum()) * _share(weights * ~full))
        if not (placed > room).any():
            return placed
        full |= placed > room


def _without_negatives(table: Floats) -> Floats:
    """Clear the negative cells that joins from one cell and rounding leave, keeping each history's total."""
    positive = np.maximum(table, 0)
    totals = np.maximum(table.sum(axis=1, keepdims=True), 0)
    table = positive * totals / np.maximum(positive.sum(axis=1, keepdims=True), 1e-300)
    return np.where(totals > 1e-3, table, 0.0)
