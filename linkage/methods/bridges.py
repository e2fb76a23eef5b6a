"""Repeats that only the other register shows: two records too damaged to recognise each other, that are both
plainly one person there."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from linkage.arrays import Floats, Rows
from linkage.blocking.candidates import Pairs
from linkage.fitting.problem import Problem
from linkage.register import People

LEAST_TO_JOIN = 0.7  # above a half, since merging two people is worse than leaving a repeat


@dataclass(frozen=True)
class Bridges:
    """The `records` of one side that are the same person as the `kept` ones, with this `probability`."""

    records: Rows
    kept: Rows
    probability: Floats

    def joined(self, people: People, rows: Rows, overlap: float) -> People:
        """The people with these joins made, where `rows` stand for the records.

        They come out of the unjoined repeats. People on this register alone had no such help, and are left
        with as many each as the others turned out to have, at least.
        """
        if not len(self.records):
            return people
        target, chance = np.arange(len(people.person), dtype=np.int32), np.ones(len(people.person))
        target[rows.take(self.records)], chance[rows.take(self.records)] = (
            rows.take(self.kept),
            self.probability,
        )
        person, found = target.take(people.person), float(self.probability.sum())
        before = float(people.unjoined.sum())
        after = max(before - found, found * (len(rows) / overlap - 1))
        unjoined = (people.unjoined + 1e-9) * (person == np.arange(len(person)))
        return replace(
            people,
            person=person,
            probability=np.minimum(people.probability, chance.take(people.person)),
            unjoined=np.minimum(unjoined * after / unjoined.sum(), 1),
            draws=people.draws + after - before,
        )


def bridged(
    problem: Problem, pairs: Pairs, log_odds: Floats, evidence: Floats
) -> tuple[Pairs, Floats, tuple[Bridges, ...]]:
    """The pairs and their log odds once such records are one, and the joins on each side.

    `evidence` is each pair's log likelihood ratio against strangers and kin. A record joined to another
    hands its pairs on, and of two pairs between the same people the weaker gets log odds of minus infinity.
    """
    ends, found = [pairs.left, pairs.right], []
    for side, (rate, size) in enumerate(zip(problem.repeating, problem.sizes, strict=True)):
        found.append(Bridges(pairs.left[:0], pairs.left[:0], np.zeros(0)))
        if rate > 0:
            found[side] = _bridges(
                ends[side], ends[1 - side], log_odds, evidence + np.log(rate / (1 - rate) / size)
            )
        if len(found[side].records):
            person = np.arange(size, dtype=np.int32)
            person[found[side].records] = found[side].kept
            ends[side] = person.take(ends[side])
            strongest = _strongest(ends[0].astype(np.int64) << 32 | ends[1], log_odds)
            log_odds = np.where(strongest == np.arange(len(strongest)), log_odds, -np.inf)
    return Pairs(ends[0], ends[1], pairs.states), log_odds, tuple(found)


def _bridges(ours: Rows, theirs: Rows, log_odds: Floats, as_repeat: Floats) -> Bridges:
    """The runners-up for a partner that are likelier to repeat the winner than to be anybody else."""
    best, odds = _strongest(theirs, log_odds), np.exp(np.minimum(log_odds, 300))
    own = _strongest(ours, log_odds) == np.arange(len(ours))
    others = np.bincount(ours, odds * ~own).take(ours)
    chances = expit(log_odds.take(best)) * expit(as_repeat - np.log1p(others))
    rows = np.flatnonzero((chances > LEAST_TO_JOIN) & own & own.take(best) & (best != np.arange(len(ours))))
    return Bridges(ours.take(rows), ours.take(best.take(rows)), chances.take(rows))


def _strongest(groups: np.ndarray, log_odds: Floats) -> np.ndarray:
    """For each pair, the position of the likeliest in its group."""
    order = np.lexsort((-log_odds, groups))
    return order.take(np.searchsorted(groups.take(order), groups))
