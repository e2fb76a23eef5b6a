"""The pairs that the search found, as a graph under the present u, and a sample of them to fit to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, in_pieces
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.comparing.readings import compare_people
from linkage.fitting.censoring import Holds
from linkage.fitting.em import expected
from linkage.fitting.graph import Graph
from linkage.fitting.problem import Problem
from linkage.fitting.state import State
from linkage.matching.graph import lots

_MATCHES = 50_000  # in a sample


@dataclass(frozen=True)
class Candidates:
    """Pairs with their patterns and lifts, and the test of whether the search would find any given states."""

    pairs: Pairs
    patterns: Patterns
    lift: Floats
    share: NDArray[np.float32]
    holds: Holds
    weight: float = 1.0  # this and the next are those of `Graph`
    shelter: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, pairs: Pairs, holds: Holds) -> Candidates:
        """People with further rows are compared on them all."""
        records, share = (problem.left, problem.right), np.ones(len(pairs), dtype=np.float32)
        several = np.flatnonzero(
            np.isin(pairs.left, problem.readings[0].owner) | np.isin(pairs.right, problem.readings[1].owner)
        )
        if len(several):
            pairs = replace(pairs, states=pairs.states.copy())
        for start in range(0, len(several), 1 << 15):
            part = several[start : start + (1 << 15)]
            pairs.states[:, part], share[part] = compare_people(
                problem.comparison, records, problem.readings, (pairs.left[part], pairs.right[part])
            )
        lift = problem.groups.lift(*records, pairs)
        return cls(pairs, Patterns(problem.comparison, pairs.states), lift, share, holds)


def graph_of(problem: Problem, state: State, found: Candidates) -> tuple[Graph, Floats]:
    """The graph under the present u, and the log number of pairs expected with each pattern."""
    pairs, patterns, parameters = found.pairs, found.patterns, state.parameters
    kinship, emphasis = parameters.kinship(patterns), state.chance.emphasis(pairs)
    strangers = parameters.corrected(patterns) + np.log(problem.sizes).sum()
    ours, theirs = (side.weights for side in state.sides)

    def offsets(part: slice) -> Floats:
        index = patterns.index[part].astype(np.intp)
        own = found.share[part] * ours[pairs.left[part]] * theirs[pairs.right[part]]
        # Kin have their gaps in common as matches do.
        lift = found.lift[part] / state.gaps.factors(pairs.left[part], pairs.right[part])
        own /= (lift + kinship.take(index)) * emphasis[part]
        return np.asarray(np.log(own) - strangers.take(index))

    total = expected(state.fit, patterns)
    rooms = state.sides[0].room, state.sides[1].room
    own = in_pieces(offsets, len(pairs))
    return Graph(pairs, patterns, own, rooms, total, state.fit.seen, found.weight, found.shelter), total


@dataclass(frozen=True)
class Sample:
    """Some records of each side (`rows`) with their pairs (`part`), which stand for the `whole`.

    `paired` are the probabilities of all the pairs when it was drawn, and None if it is the whole.
    """

    whole: Candidates
    part: Candidates
    rows: Sequence[NDArray[np.intp]]
    paired: Floats | None = None

    @classmethod
    def of(cls, problem: Problem, state: State, found: Candidates) -> Sample:
        """Whole groups of rivals are drawn, under the pressure that the other pairs put on their records."""
        everything = cls(found, found, [np.arange(min(size, 2 * _MATCHES)) for size in problem.sizes])
        if min(*problem.sizes, len(found.pairs)) < 2 * _MATCHES:
            return everything
        (graph, total), pairs = graph_of(problem, state, found), found.pairs
        graph.counts(total, state.fit.seen, sweeps=3)
        paired = graph.probabilities()
        share, possible = _MATCHES / max(paired.sum(), 1), graph.possible
        del graph
        if share > 0.5:
            return everything
        drawn = [own < share for own in lots(pairs.left, pairs.right, paired, problem.sizes)]
        chosen = drawn[0].take(pairs.left)
        rows = np.flatnonzero(chosen & possible)
        # Where nearly all are rivals of each other, there is nothing to sample.
        if not 0.5 < (held := paired.take(rows).sum()) / _MATCHES < 2:
            return everything
        some, taken = pairs.take(rows), np.bincount(pairs.right, paired * ~chosen)
        part = Candidates(
            some,
            Patterns(problem.comparison, some.states),
            found.lift.take(rows),
            found.share.take(rows),
            found.holds,
            float(paired.sum() / held),
            np.maximum(1 - taken.take(some.right), 1e-9),
        )
        return cls(found, part, list(map(np.flatnonzero, drawn)), paired)
