"""Search and fit in turn: tight rules find the plain matches, then wide rules search the records left over.

Setting settled records aside makes the second search cheaper by the square of their share, so it can afford
rules that catch badly damaged matches.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows
from linkage.blocking.candidates import Pairs, compare_rows
from linkage.blocking.keys import Rule
from linkage.blocking.rules import choose_rules, given_rules
from linkage.blocking.sieve import SCORE_UNIT, Sieve, additive_scores, any_holds, rough_scores
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import MISSING
from linkage.errors import NoEstimateError
from linkage.fitting.found import Candidates, Sample, graph_of
from linkage.fitting.graph import Graph
from linkage.fitting.matches.variants import learn_variants, unlike
from linkage.fitting.nonmatches.controls import Decoys, try_decoys
from linkage.fitting.nonmatches.kin import WithinPairs, household_rules
from linkage.fitting.nonmatches.within import Searched
from linkage.fitting.problem import Problem
from linkage.fitting.rounds import fit_round, fit_rounds, with_doubles, with_households, with_pairs, with_u
from linkage.fitting.simulation import draw_pairs
from linkage.fitting.state import State, prior_odds, start
from linkage.matching.posterior import settled
from linkage.memory import release
from linkage.model.parameters import Matches, Parameters, Relation

Rules = dict[Rule, int]  # each with the pairs that it gives

_SETTLED = np.log(1_000)  # the lead over every rival at which a pair's records leave the search
_LIKELY = np.log(3)  # the lead of a pair that variants are learned from
_SAMPLE = 100_000  # of those pairs, for a first m of the variants
_LEAST_ODDS = 0.02  # of a pair worth keeping
_OPENNESS = 0.8  # the power of m that the search goes by, which makes errors likelier
_FEW_REPEATS = 3
_DECOY_PAIRS = 1_000_000
# The tight rules hide most damage, so the first fit weighs its evidence as so many matches.
_FIRST_EVIDENCE = 1_000
_PRICE = 1 / 150_000  # the matches that a rule must be expected to add, for each pair it gives
_MOST_GIVEN_PAIRS = 500_000_000


@dataclass(frozen=True)
class Outcome:
    """The fit, the pairs that were found, the graph of those that it rests on, and the rules of each pass."""

    problem: Problem
    state: State
    found: Candidates
    graph: Graph
    rules: tuple[Rules, Rules]
    kin_rules: tuple[Rule, ...]
    decoys: Decoys

    def allowed(self) -> NDArray[np.bool_] | None:
        """Which pairs the user's rules catch, if there are any."""
        keys, given = self.problem.keys, self.problem.settings.blocking
        return keys.caught(self.found.pairs.states, [keys.parse(rule) for rule in given]) if given else None


def search_and_fit(problem: Problem, fixed: Parameters | None = None) -> Outcome:
    """Fit the model, or with `fixed` parameters all but m and u."""
    problem.progress("finding candidates", 1, 6)
    state = start(problem, fixed)
    tight = tight_rules(problem, state.parameters.matches)
    rules = tuple(dict.fromkeys([*tight, *household_rules(problem.keys, problem.left)]))
    within = WithinPairs(problem.keys, problem.left, rules)
    state = with_u(problem, replace(state, searches=(within.searched,)), within)
    found = search_tight(problem, state, tight)
    problem.progress("fitting", 2, 6)
    problem, state, sure = settle(problem, state, found, within)
    del found
    problem.progress("widening the search", 3, 6)
    found, wide, sieve = search_wide(problem, state, tight, sure)
    problem.progress("fitting again", 4, 6)
    state, graph, decoys = fit_final(problem, state, found, within, (sieve, wide), sure)
    return Outcome(problem, state, found, graph, (tight, wide), rules, decoys)


def own_rules(problem: Problem) -> Rules:
    """The user's rules, if there are any."""
    if (given := problem.settings.blocking) is None:
        return {}
    return given_rules(
        problem.keys, given, problem.left, problem.right, problem.settings.max_pairs or _MOST_GIVEN_PAIRS
    )


def tight_rules(problem: Problem, matches: Matches) -> Rules:
    """A few cheap rules that catch most matches; the user's if there are none."""
    own = own_rules(problem)
    draws = draw_pairs(problem.chance, matches.flattened(_OPENNESS**2), 6_000, problem.rng())
    agreeing = problem.keys.agreeing(draws.states)
    for budget in (min(300_000 + 2 * sum(problem.sizes), problem.budget * 2 // 3), problem.budget):
        rules = choose_rules(
            problem.keys,
            problem.left,
            problem.right,
            agreeing,
            draws.shares,
            budget=budget,
            most=4,
            least_gain=0.01,
        )
        if rules:
            return rules
    if own:
        return own
    raise NoEstimateError(
        f"no blocking rule gives fewer than {problem.budget:,} pairs: the fields are too weak, or too often "
        "missing, for registers of this size. Link on more fields, or raise max_pairs"
    )


def search_tight(problem: Problem, state: State, rules: Rules) -> Candidates:
    scores = rough_scores(problem.comparison, state.parameters)
    pairs, sieve = _search(
        problem, state, rules, scores, *(np.arange(size, dtype=np.int32) for size in problem.sizes)
    )
    return Candidates.of(problem, pairs, partial(any_holds, problem.keys, [sieve]))


def settle(
    problem: Problem, state: State, found: Candidates, within: WithinPairs
) -> tuple[Problem, State, Pairs]:
    """A first fit, and the pairs that it leaves in no doubt. Variants are learned on the way."""
    sample = Sample.of(problem, state, found)
    limits = {"rounds": 3, "iterations": 24, "draws": 6_000}
    state = fit_rounds(problem, state, sample, within, **limits, evidence=_FIRST_EVIDENCE, closeness=0.005)[0]
    del sample
    pairs, comparison = found.pairs, problem.comparison
    log_odds = graph_of(problem, state, found)[0].log_odds()
    sure, likely = (
        pairs.take(settled(pairs.left, pairs.right, log_odds, lead)) for lead in (_SETTLED, _LIKELY)
    )
    errors, records = state.model.errors, (problem.left, problem.right)
    learned = errors is not None and learn_variants(comparison, *records, likely)
    if errors and learned:
        changed = unlike(comparison, sure.states).any(axis=0)
        sure.states[:, changed] = compare_rows(
            problem.keys, *records, sure.left[changed], sure.right[changed]
        ).states
        again = Patterns(
            comparison,
            compare_rows(problem.keys, *records, likely.left[:_SAMPLE], likely.right[:_SAMPLE]).states,
        )
        matches = errors.with_details(
            state.parameters.matches, again.state_counts(np.bincount(again.index).astype(float))
        )
        state = state.having(matches=matches)
    if learned or not state.sides[0].even:
        problem = problem.measured_again(None if state.sides[0].even else state.sides[0].chances)
    return problem, with_u(problem, state, within), sure


def search_wide(problem: Problem, state: State, tight: Rules, sure: Pairs) -> tuple[Candidates, Rules, Sieve]:
    """The settled pairs, and what the other records hold of matches and of associates."""
    ours, theirs = _others(sure.left, len(problem.left)), _others(sure.right, len(problem.right))
    left, right = problem.left.take(ours, axis=0), problem.right.take(theirs, axis=0)
    release()
    state = _open_minded(state, min(len(ours), len(theirs)))
    parameters, budget = state.parameters, problem.budget - sum(tight.values())
    wide = _wide_rules(problem, state, parameters.matches, tight, (left, right), budget, 16)
    nets = [(tight | wide | own_rules(problem), rough_scores(problem.comparison, parameters))]
    for kind in state.model.associates.relations(parameters):
        rules = _wide_rules(problem, state, kind, {}, (left, right), problem.budget // 8, 1)
        nets.append(
            (
                rules,
                additive_scores(
                    problem.comparison, kind.grades[:, MISSING], kind.details, parameters.strangers
                ),
            )
        )
    parts, sieves = zip(*(_search(problem, state, *net, ours, theirs) for net in nets if net[0]), strict=True)
    rivals = _rivals(problem, state, tight, nets[0][1], (ours, theirs), sure)
    pairs = Pairs.concatenate([sure, Pairs.concatenate(parts).distinct(), *rivals])
    return Candidates.of(problem, pairs, partial(any_holds, problem.keys, sieves)), wide, sieves[0]


def _rivals(
    problem: Problem,
    state: State,
    tight: Rules,
    scores: NDArray[np.int16],
    free: tuple[Rows, Rows],
    sure: Pairs,
) -> Iterator[Pairs]:
    """Where rows repeat, a free record may be the same person as a settled one, whose partner shows it."""
    for side, rate in enumerate(problem.repeating):
        people = (free[0], np.sort(sure.right)) if side == 0 else (np.sort(sure.left), free[1])
        if rate * len(free[side]) > _FEW_REPEATS:
            records = problem.left.take(people[0], axis=0), problem.right.take(people[1], axis=0)
            wide = _wide_rules(
                problem, state, state.parameters.matches, tight, records, problem.budget // 4, 6
            )
            yield _search(problem, state, tight | wide, scores, *people)[0]


def fit_final(
    problem: Problem,
    state: State,
    found: Candidates,
    within: WithinPairs,
    search: tuple[Sieve, Rules],
    sure: Pairs,
) -> tuple[State, Graph, Decoys]:
    """The fit to all the pairs, with u corrected on the way by decoys put through the wide `search`."""
    coefficients, decoys = _with_associates(state, min(problem.sizes) - len(sure)), Decoys()
    most, draws = problem.settings.max_iterations, int(np.clip(2 * sum(problem.sizes), 6_000, 12_000))
    state = replace(state, fit=replace(state.fit, coefficients=coefficients, iterations=0))
    if state.model.errors:
        # A rate of error that starts too near zero can stay there whatever the evidence, so all start high.
        coefficients[1] += 1
        # The decoys are up to four times the pairs of the wide search, within a budget of candidates.
        budget = np.clip(sum(problem.sizes) // 2, _DECOY_PAIRS, 4 * _DECOY_PAIRS)
        wanted = min(4, budget / (sum(search[1].values()) + 1)) * np.prod(
            np.array(problem.sizes) - len(sure) + 100.0
        )
        with ThreadPoolExecutor(1) as pool:
            pending = pool.submit(Searched, problem.keys, problem.left, search[0], wanted)
            sample, searched = Sample.of(problem, state, found), pending.result()
        state = with_doubles(problem, replace(state, searches=(*state.searches, searched)))
        state, graph = fit_round(problem, state, sample.part, min(most, 20), 6_000)
        paired = graph.probabilities()
        del graph
        state = with_pairs(problem, state, sample, within, paired)
        decoys = try_decoys(problem, state, searched)
        state = with_households(problem, state, sample.part, paired, sure, searched).having(
            correction=np.array([decoys.correction])
        )
    else:
        sample = Sample.of(problem, state, found)
    state, graph = fit_rounds(problem, state, sample, within, rounds=10, iterations=most, draws=draws)
    return replace(state, searches=()), graph, decoys


def _open_minded(state: State, free: int) -> State:
    """The state to search by. The first fit saw few damaged matches and few associates, so it is made to
    expect more of both, and the search finds them if they are there."""
    coefficients, model = _with_associates(state, free), state.model
    associates = model.scaled(coefficients, model.associates.relations(state.parameters), state.fit.level)
    return state.having(matches=state.parameters.matches.flattened(_OPENNESS), associates=associates)


def _with_associates(state: State, free: int) -> Floats:
    """The coefficients if each kind of associate made up a good part of the free records."""
    coefficients = state.fit.coefficients.copy()
    for block in state.model.blocks[1:]:
        coefficients[block.start] = max(coefficients[block.start], np.log(0.2 * free + 1))
    return coefficients


def _wide_rules(
    problem: Problem,
    state: State,
    kind: Relation,
    tight: Rules,
    records: tuple[Codes, Codes],
    budget: int,
    most: int,
) -> Rules:
    """Rules for the pairs of a kind that the tight rules miss, and that would be recognised if seen."""
    if not all(map(len, records)):
        return {}
    keys = problem.keys
    draws = draw_pairs(state.chance, kind, 20_000 if most > 1 else 600, problem.rng())
    missed = ~keys.caught(draws.states, list(tight))
    log_odds = state.parameters.interest(draws.patterns) + prior_odds(problem, state)
    worth = draws.shares / (1 + np.exp(-np.clip(log_odds + 2, -50, 50)))
    return choose_rules(
        keys,
        *records,
        keys.agreeing(draws.states)[missed],
        worth[missed],
        budget=budget,
        most=most,
        least_gain=2e-5 if most > 1 else 0.02,
        price=_PRICE / max(state.fit.overlap, 1),
    )


def _search(
    problem: Problem, state: State, rules: Rules, scores: NDArray[np.int16], *people: Rows
) -> tuple[Pairs, Sieve]:
    """Among these people of each side, by any of their rows."""
    least = max(np.log(_LEAST_ODDS) - prior_odds(problem, state), 0.5)
    sieve = Sieve(tuple(rules), scores, int(SCORE_UNIT * (least - 0.4)), state.parameters, least)
    (left, ours), (right, theirs) = (
        readings.beside(records, own)
        for readings, records, own in zip(
            problem.readings, (problem.left, problem.right), people, strict=True
        )
    )
    pairs, sieve = problem.engine(problem.keys, left, right, sieve, 1_000_000 + 2 * (len(left) + len(right)))
    pairs = Pairs(ours.take(pairs.left), theirs.take(pairs.right), pairs.states)
    return pairs.distinct() if any(problem.readings) else pairs, sieve


def _others(rows: Rows, size: int) -> Rows:
    free = np.ones(size, dtype=bool)
    free[rows] = False
    return np.flatnonzero(free).astype(np.int32)
