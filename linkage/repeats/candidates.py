"""The pairs of rows within a register that may be one person, found in a time that grows with the rows and
not with the square of any one person's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, States
from linkage.blocking.candidates import Pairs, search
from linkage.blocking.keys import Keys
from linkage.blocking.rules import choose_rules
from linkage.blocking.sieve import SCORE_UNIT, Sieve, additive_scores, any_holds, rough_scores
from linkage.comparing.coding import first_alike
from linkage.comparing.comparison import Comparison
from linkage.comparing.readings import MOST_ROWS, Members
from linkage.comparing.scales import FAR, MISSING
from linkage.fitting.simulation import draw_pairs
from linkage.model.parameters import Relation
from linkage.repeats.fit import Repeats

_LEAST_ODDS = 0.02  # of a pair worth keeping, if every row had a repeat
_OPENNESS = 0.64  # the power of m that the search goes by, which makes errors likelier
_PLENTY = 200_000  # rows
_CROWD = 50  # equal rows, at least

Edges = tuple[Rows, Rows]


def plain_repeats(comparison: Comparison, records: Codes) -> tuple[int, int]:
    """How many rows equal an earlier one but for a slip or a gap, and how many if the place or family name
    may have changed too. Where there are none, there are no worse damaged ones to be found either."""
    if len(records) > _PLENTY:
        # Rows are in random order, and a row's repeat is among the first with the chance that they make up.
        slips, changes = plain_repeats(comparison, records[:_PLENTY])
        if changes:
            return min(round(slips * (len(records) / _PLENTY) ** 2), len(records)), changes
    (slipped, changed), columns = np.zeros((2, len(records)), dtype=bool), list(comparison.columns(records))
    for unit in comparison.units:
        first = first_alike([own for f, own in enumerate(columns) if f not in unit] or columns)
        rows = np.flatnonzero(first != np.arange(len(first)))
        states = comparison.compare(records.take(rows, axis=0), records.take(first.take(rows), axis=0))
        slipped[rows[(comparison.grades(states) != FAR).all(axis=0)]] = True
        changed[rows] |= comparison.features[unit[0]].nature.role not in ("own", "trait")
    return int(slipped.sum()), int((slipped | changed).sum())


def thin_crowds(comparison: Comparison, records: Codes, equal: Rows) -> Rows:
    """For each row, itself, or a row that it may be replaced by since both are of a crowd.

    A crowd is one person with so many rows that their pairs would outnumber the register, and their values
    pass for common ones. Its rows are its commonest record and those like it in all units but one.
    """
    size = len(comparison)
    copies, leader = np.bincount(equal, minlength=len(equal)), np.arange(len(equal), dtype=np.int32)
    crowds, rows = np.flatnonzero(copies > max(np.sqrt(len(equal)), _CROWD)), np.flatnonzero(copies)
    if not len(crowds):
        return leader
    columns = comparison.columns(records.take(rows, axis=0))
    telling = []
    for anchor in crowds:
        same = (columns == records[anchor, :size, None])[records[anchor, :size] > 0]
        like = 2 * same.sum(axis=0) >= size
        # Rows that are blank, or have only common values, are equal without being one person.
        if len(rows) * np.prod((same[:, ~like].sum(axis=1) + 1) / ((~like).sum() + 1)) > 1:
            continue
        telling.append(anchor)
        like = rows[like]
        far = comparison.grades(comparison.compare(records[like], records[np.full_like(like, anchor)])) == FAR
        like = like[np.sum([far[unit].any(axis=0) for unit in comparison.units], axis=0) <= 1]
        leader[like[10 * copies[like] < copies[anchor]]] = anchor
    leader = leader.take(equal)
    thinned = np.isin(leader, telling)
    for anchor in telling:
        thinned[np.flatnonzero(equal == anchor)[:MOST_ROWS]] = False
    return np.where(thinned, leader, np.arange(len(equal), dtype=np.int32))


@dataclass(frozen=True)
class Search:
    """Only `leaders` are searched. Each other row has a `leader`, which it equals.

    The first of the `sieves` is for repeats, and the others for associates.
    """

    keys: Keys
    records: Codes
    leader: Rows
    leaders: Rows
    sieves: tuple[Sieve, ...]

    @classmethod
    def of(cls, repeats: Repeats, leader: Rows, rng: np.random.Generator) -> Search:
        """The search expects many errors and many associates, so that they are found if they are there."""
        keys, records, chance, prior = repeats.keys, repeats.records, repeats.chance, repeats.fit.parameters
        kinds = repeats.model.associates.relations(prior)
        scaled = (
            repeats.model.associates.scaled(kind, np.zeros(len(mean)), 5)
            for kind, mean in zip(kinds, repeats.model.associates.mean, strict=True)
        )
        judge = replace(prior, matches=prior.matches.flattened(_OPENNESS), associates=tuple(scaled))
        leaders = np.flatnonzero(leader == np.arange(len(leader))).astype(np.int32)
        own, least = records.take(leaders, axis=0), max(np.log(_LEAST_ODDS * len(records)), 0.5)

        def sieve(kind: Relation, scores: NDArray[np.int16], budget: int, most: int) -> Sieve:
            draws = draw_pairs(chance, kind, 6_000 if most > 1 else 600, rng)
            worth = draws.shares * (judge.interest(draws.patterns) > least)
            agreeing = keys.agreeing(draws.states)
            rules = choose_rules(
                keys, own, own, agreeing, worth, budget=budget, most=most, least_gain=0.002 / most
            )
            return Sieve(tuple(rules), scores, int(SCORE_UNIT * (least - 0.4)), judge, least)

        sieves = [sieve(judge.matches, rough_scores(keys.comparison, judge), 500_000 + 40 * len(own), 12)]
        for kind, tie in zip(kinds, repeats.model.associates.ties, strict=True):
            if tie.common:
                scores = additive_scores(
                    keys.comparison, kind.grades[:, MISSING], kind.details, judge.strangers
                )
                sieves.append(sieve(kind, scores, 100_000 + 20 * len(own), 1))
        return cls(keys, records, leader, leaders, tuple(own for own in sieves if own.rules))

    def near(self, sample: int) -> Edges:
        """Each of the first rows with its leader, and with the leaders that the sieves hold for that one."""
        led = self.leader[:sample]
        ours, theirs = self._around(np.unique(led))
        rows, positions = Members.of(ours, len(self.leader)).expand(led)
        following = np.flatnonzero(led != np.arange(sample))
        return np.append(rows, following).astype(np.int32), np.append(
            theirs.take(positions), led.take(following)
        )

    def everywhere(self) -> Edges:
        """Every row with its leader, and the leaders that may be repeats with each other."""
        own = self.records.take(self.leaders, axis=0)
        pairs = Pairs.empty(len(self.keys.comparison))
        if self.sieves:
            pairs = search(self.keys, own, None, self.sieves[0], 500_000 + 6 * len(own))[0]
        ours, theirs = self.leaders.take(pairs.left), self.leaders.take(pairs.right)
        return np.append(ours, np.arange(len(self.leader), dtype=np.int32)), np.append(theirs, self.leader)

    def _around(self, rows: Rows) -> Edges:
        left, right = (self.records.take(own, axis=0) for own in (rows, self.leaders))
        parts = [search(self.keys, left, right, own, 1_000_000 + 12 * len(left))[0] for own in self.sieves]
        pairs = Pairs.concatenate([Pairs.empty(len(self.keys.comparison)), *parts]).distinct()
        ours, theirs = rows.take(pairs.left), self.leaders.take(pairs.right)
        return ours[ours != theirs], theirs[ours != theirs]

    def holds(self, states: States) -> NDArray[np.bool_]:
        return any_holds(self.keys, self.sieves, states)
