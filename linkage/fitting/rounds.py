"""Fitting in rounds: m and the overlap, then u and the chances of a partner, in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, side_by_side
from linkage.blocking.candidates import Pairs
from linkage.comparing.scales import EXACT
from linkage.fitting.censoring import censorings
from linkage.fitting.chance import Matched
from linkage.fitting.em import Fit, Posterior
from linkage.fitting.found import Candidates, Sample, graph_of
from linkage.fitting.graph import Graph
from linkage.fitting.nonmatches.doubles import fit_doubles
from linkage.fitting.nonmatches.households import across, share_across
from linkage.fitting.nonmatches.kin import WithinPairs
from linkage.fitting.nonmatches.within import Searched, Tally
from linkage.fitting.problem import Problem
from linkage.fitting.state import Side, State
from linkage.model.parameters import Matches

_SETTLED = 0.1  # the change of N11 in a round, in standard deviations, at which to stop
_NEGLIGIBLE = 1e-3  # the probability of a pair that is left among the strangers


def fit_round(
    problem: Problem, state: State, found: Candidates, iterations: int, draws: int, evidence: float = np.inf
) -> tuple[State, Graph]:
    """m and the overlap under the present u, and the graph at the end. The priors keep the say that they
    would have with as many matches as `evidence`."""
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
    sample: Sample,
    within: WithinPairs,
    *,
    rounds: int,
    iterations: int,
    draws: int,
    evidence: float = np.inf,
    closeness: float = 0.0,
) -> tuple[State, Graph]:
    """Go on until N11 stays put, or moves by less than the share `closeness`, for at most so many rounds
    and iterations in all. Kin differ as matches do, so u follows m, and the two can swing to and fro: once
    N11 has turned back, each round goes half of its way."""
    last = max(iterations, state.fit.iterations + 1)
    number, moved, swinging = 0, 0.0, False
    while True:
        earlier, number = state.fit, number + 1
        most = min(last - earlier.iterations, 10 if number < rounds else 40)
        state, graph = fit_round(problem, state, sample.part, most, draws, evidence)
        fit = state.fit
        swinging |= (fit.seen - earlier.seen) * moved < 0
        moved = fit.seen - earlier.seen if earlier.iterations else 0.0
        calm = earlier.iterations > 0 and abs(moved) < _SETTLED * fit.tolerance + closeness * fit.seen
        if (calm and fit.converged) or number == rounds or fit.iterations == last:
            return state, graph
        paired = graph.probabilities()
        del graph
        if swinging:
            state = replace(state, fit=_halfway(earlier, fit))
        state = with_pairs(problem, state, sample, within, paired)


def _halfway(earlier: Fit, fit: Fit) -> Fit:
    ours, theirs = (vars(own.parameters.matches) for own in (earlier, fit))
    matches = Matches(**{name: (ours[name] + theirs[name]) / 2 for name in ours})
    numbers = ("coefficients", "seen", "level", "unseen")
    means = {name: (getattr(earlier, name) + getattr(fit, name)) / 2 for name in numbers}
    return replace(fit, parameters=replace(fit.parameters, matches=matches), **means)


def with_pairs(problem: Problem, state: State, sample: Sample, within: WithinPairs, paired: Floats) -> State:
    """The chances of a partner, the shared gaps and then u, from the probabilities of the sample."""
    sides = _with_partners(problem, state, sample, paired)
    matched = _matched(problem, sides, sample.whole, paired if sample.paired is None else sample.paired)
    pairs, weights = sample.part.pairs, (sides[0].weights, sides[1].weights)
    gaps = state.gaps.fitted(pairs.left, pairs.right, paired, weights)
    return with_u(problem, replace(state, sides=sides, gaps=gaps), within, matched)


def with_u(problem: Problem, state: State, within: WithinPairs, matched: Matched | None = None) -> State:
    """Measure u again: fit the kin and the doubles, and take kin and matches out of chance agreement."""
    ours, theirs = (side.weights for side in state.sides)
    inside = problem.within.weighted((ours, ours))
    chance = problem.chance.weighted((ours, theirs), inside)
    parameters = state.parameters
    errors = state.model.errors
    prior = errors.prior if errors else None
    found = within.fit(
        inside, parameters.matches, parameters.kin, problem.rng(), problem.groups, ours, prior, state.gaps
    )
    if errors:
        strangers = chance.strangers(parameters.matches, matched, found.kin)
        kin = across(problem.comparison, found.other_people, state.across)
        state = state.having(strangers=strangers, kin=kin)
    state = replace(state, chance=chance, within=inside, lookalikes=found)
    return with_doubles(problem, state) if errors else state


def with_doubles(problem: Problem, state: State) -> State:
    """Fit them to what the kin leave unexplained."""
    found, weights = state.lookalikes, state.sides[0].weights
    inside = replace(state.inside(), kin=found.kin + found.duplicates, doubles=None)
    tallies = [own.tally(problem.groups, weights, state.gaps) for own in state.searches]
    spread = problem.priors.chance_spread
    return state.having(doubles=fit_doubles(tallies, inside, state.within, spread, problem.rng()))


def with_households(
    problem: Problem, state: State, found: Candidates, paired: Floats, settled: Pairs, decoys: Searched
) -> State:
    """Measure how common relatives are among the pairs of records that are not `settled`."""
    ours, theirs = (side.weights.copy() for side in state.sides)
    ours[settled.left] = theirs[settled.right] = 0
    counted = np.maximum(1 - paired, 0) * ours.take(found.pairs.left) * theirs.take(found.pairs.right)
    patterns = found.patterns
    counted *= found.weight * decoys.holds(patterns.states).take(patterns.index)
    seen = Tally(patterns, patterns.index, counted, found.lift, ours.sum() * theirs.sum(), decoys.holds)
    within = decoys.tally(problem.groups, state.sides[0].weights, None)
    share = share_across(problem.comparison, state.parameters, seen, within)
    return replace(state, across=share).having(kin=across(problem.comparison, state.parameters.kin, share))


def _with_partners(problem: Problem, state: State, sample: Sample, paired: Floats) -> tuple[Side, Side]:
    recall, found = state.fit.seen / state.fit.overlap, sample.part

    def updated(side: Side, ends: Rows, rows: NDArray[np.intp]) -> Side:
        visible = side.visibility.chances(
            state.chance, found.holds, state.parameters.matches, recall, problem.settings.seed
        )
        seen = np.minimum(np.bincount(ends, paired, len(visible)).take(rows), 1)
        chances = side.propensity.update(seen, visible.take(rows).astype(float), rows)
        return replace(side, chances=chances.astype(np.float32), visible=visible)

    left, right = side_by_side(updated, state.sides, (found.pairs.left, found.pairs.right), sample.rows)
    return left, right


def _matched(problem: Problem, sides: tuple[Side, Side], found: Candidates, probabilities: Floats) -> Matched:
    likely = np.flatnonzero(probabilities > _NEGLIGIBLE)
    pairs, probabilities = found.pairs.take(likely), probabilities.take(likely)
    comparison, records = problem.comparison, problem.left.take(pairs.left, axis=0)
    weighted, even = probabilities, all(side.even for side in sides)
    if not even:
        weighted = weighted * sides[0].weights.take(pairs.left) * sides[1].weights.take(pairs.right)
    states = found.patterns.state_counts(
        np.bincount(found.patterns.index.take(likely), weighted, len(found.patterns)).astype(float)
    )

    def by_value(f: int) -> Floats:
        shared = records[:, f] * (comparison.grade[f] == EXACT).take(pairs.states[f])
        shared, size = shared.astype(np.intp), len(comparison.scales[f].band)
        plain = np.bincount(shared, probabilities, size).astype(float)
        return np.array([plain, plain if even else np.bincount(shared, weighted, size)])

    return Matched(states, side_by_side(by_value, range(len(comparison))))
