"""Fitting in rounds: m and the overlap, then u and the chances of a partner, in turn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, side_by_side
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.comparing.readings import compare_people
from linkage.comparing.scales import EXACT
from linkage.fitting.censoring import Holds, censorings
from linkage.fitting.chance import Matched
from linkage.fitting.em import Posterior, expected
from linkage.fitting.graph import Graph
from linkage.fitting.nonmatches.households import across, share_across
from linkage.fitting.nonmatches.kin import WithinPairs
from linkage.fitting.problem import Problem
from linkage.fitting.state import Side, State
from linkage.memory import release

_SETTLED = 0.1  # the change of N11 in a round, in standard deviations, at which to stop


@dataclass(frozen=True)
class Candidates:
    """Pairs with their patterns and lifts, and the test of whether the search would find any given states."""

    pairs: Pairs
    patterns: Patterns
    lift: Floats
    share: NDArray[np.float32]
    holds: Holds

    @classmethod
    def of(cls, problem: Problem, pairs: Pairs, holds: Holds) -> Candidates:
        """People with further rows are compared on them all, which changes the states of `pairs`."""
        records, share = (problem.left, problem.right), np.ones(len(pairs), dtype=np.float32)
        several = np.flatnonzero(
            np.isin(pairs.left, problem.readings[0].owner) | np.isin(pairs.right, problem.readings[1].owner)
        )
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
    lift = (found.lift + parameters.kinship(patterns).take(patterns.index)) * state.chance.emphasis(pairs)
    offsets = np.log(found.share / lift)
    offsets -= parameters.corrected(patterns).take(patterns.index) + np.log(problem.sizes).sum()
    for side, rows in zip(state.sides, (pairs.left, pairs.right), strict=True):
        offsets += np.log(side.weights.take(rows))
    total = expected(state.fit, patterns)
    rooms = state.sides[0].room, state.sides[1].room
    return Graph(pairs, patterns, offsets, rooms, total, state.fit.seen), total


def fit_round(
    problem: Problem, state: State, found: Candidates, iterations: int, draws: int, evidence: float = np.inf
) -> tuple[State, Graph]:
    """m and the overlap under the present u, and the graph at the end. The priors keep the say that they
    would have with as many matches as `evidence`."""
    release()
    graph, total = graph_of(problem, state, found)
    counts, kinds = (
        graph.counts(total, state.fit.seen, sweeps=10),
        state.model.associates.relations(state.parameters),
    )
    relations, seed = [state.parameters.matches, *kinds], problem.settings.seed
    sights = censorings(state.chance, found.holds, relations, found.patterns, counts, draws, seed)
    fit = Posterior(state.model, graph, state.chance, kinds, sights).maximise(state.fit, iterations, evidence)
    return replace(state, fit=fit), graph


def fit_rounds(
    problem: Problem,
    state: State,
    found: Candidates,
    within: WithinPairs,
    *,
    rounds: int,
    iterations: int,
    draws: int,
    evidence: float = np.inf,
) -> tuple[State, Graph]:
    """Go on until N11 stays put, for at most so many rounds and iterations in all."""
    last = max(iterations, state.fit.iterations + 1)
    number = 0
    while True:
        earlier, number = state.fit, number + 1
        most = min(last - earlier.iterations, 10 if number < rounds else 40)
        state, graph = fit_round(problem, state, found, most, draws, evidence)
        fit = state.fit
        calm = number > 1 and fit.converged and abs(fit.seen - earlier.seen) < _SETTLED * fit.tolerance
        if calm or number == rounds or fit.iterations == last:
            return state, graph
        paired = graph.probabilities()
        del graph
        state = with_pairs(problem, state, found, within, paired)


def with_pairs(
    problem: Problem, state: State, found: Candidates, within: WithinPairs, paired: Floats
) -> State:
    """The chances of a partner and then u, from each pair's probability."""
    release()
    sides = _with_partners(problem, state, found, paired)
    return with_u(problem, replace(state, sides=sides), within, _matched(problem, sides, found, paired))


def with_u(problem: Problem, state: State, within: WithinPairs, matched: Matched | None = None) -> State:
    """Measure u again: fit the kin, and take them and the matches out of chance agreement."""
    ours, theirs = (side.weights for side in state.sides)
    inside = problem.within.weighted((ours, ours))
    chance = problem.chance.weighted((ours, theirs), inside)
    parameters = state.parameters
    found = within.fit(inside, parameters.matches, parameters.kin, problem.rng(), problem.groups, ours)
    if state.model.errors:
        strangers = chance.strangers(parameters.matches, matched, found.kin)
        state = state.having(
            strangers=strangers, kin=across(problem.comparison, found.other_people, state.across)
        )
    return replace(state, chance=chance, within=inside, lookalikes=found)


def with_households(
    problem: Problem, state: State, found: Candidates, paired: Floats, settled: Pairs
) -> State:
    """Measure how common relatives are among the pairs of records that are not `settled`."""
    ours, theirs = (side.weights.copy() for side in state.sides)
    ours[settled.left] = theirs[settled.right] = 0
    counted = np.maximum(1 - paired, 0) * ours.take(found.pairs.left) * theirs.take(found.pairs.right)
    seen, searched = (found.patterns, found.lift, counted), ours.sum() * theirs.sum()
    share = share_across(state.chance, state.parameters, found.holds, seen, searched, problem.rng())
    return replace(state, across=share).having(kin=across(problem.comparison, state.parameters.kin, share))


def _with_partners(problem: Problem, state: State, found: Candidates, paired: Floats) -> tuple[Side, Side]:
    recall = state.fit.seen / state.fit.overlap

    def updated(side: Side, rows: Rows) -> Side:
        visible = side.visibility.chances(
            state.chance, found.holds, state.parameters.matches, recall, problem.settings.seed
        )
        seen = np.minimum(np.bincount(rows, paired, len(visible)), 1)
        return replace(side, chances=side.propensity.update(seen, visible), visible=visible)

    left, right = side_by_side(updated, state.sides, (found.pairs.left, found.pairs.right))
    return left, right


def _matched(problem: Problem, sides: tuple[Side, Side], found: Candidates, probabilities: Floats) -> Matched:
    pairs, comparison = found.pairs, problem.comparison
    weighted = probabilities * sides[0].weights.take(pairs.left) * sides[1].weights.take(pairs.right)
    states = found.patterns.state_counts(
        np.bincount(found.patterns.index, weighted, len(found.patterns)).astype(float)
    )

    def by_value(f: int) -> Floats:
        shared = problem.left[:, f].take(pairs.left) * (comparison.grade[f] == EXACT).take(pairs.states[f])
        shared, size = shared.astype(np.intp), len(comparison.scales[f].band)
        return np.array([np.bincount(shared, own, size) for own in (probabilities, weighted)], dtype=float)

    return Matched(states, side_by_side(by_value, range(len(comparison))))
