"""The fit checks itself, without truth: would it say the same on less evidence, or from another start?

Each check holds the pairs' probabilities fixed and fits the model to a sample of their patterns again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, States
from linkage.comparing.patterns import Patterns
from linkage.fitting.censoring import Holds, censorings
from linkage.fitting.em import Fit, Model, Posterior, expected
from linkage.fitting.graph import Counted
from linkage.fitting.nonmatches.associates import Associates
from linkage.fitting.problem import Problem
from linkage.fitting.simulation import copies
from linkage.fitting.state import State, prior_odds
from linkage.methods.passes import Outcome
from linkage.model.parameters import Matches

_PAIRS, _DRAWS, _ITERATIONS = 2_000, 3_000, 15
_RECORDS = 20_000
_LEAST_KEPT = 0.3  # the share of the matches that must be recognisable without a field, to check it
_TOO_COMMON = 0.2  # a field that strangers share so often, such as sex, brings in no look-alikes
_SURPRISE = 3.0  # standard deviations, for a contradiction
_AS_LIKELY = 8.0  # how far the log posterior of another mode may fall short, and the mode still count


@dataclass(frozen=True)
class Check:
    """What N11 would be on another footing, and whether that is at odds with the fit."""

    name: str
    overlap: float
    contradicts: bool
    cause: str
    advice: str = "Link on more of a person's own fields, or audit the links"


def check_fit(outcome: Outcome, paired: Floats) -> list[Check]:
    """The checks of a fit, from the number of matches and of each kind of associate with each pattern."""
    problem, state, holds = outcome.problem, outcome.state, outcome.found.holds
    states, counts = _thinned(outcome.graph.patterns, paired.sum(axis=0), problem.rng())
    checks = _from_other_starts(problem, state, holds, states, counts) + _on_places_alone(problem, state.fit)
    checks += _with_common_values(problem, state)
    telling = [unit for unit in problem.comparison.marks if problem.chance.equal[unit].prod() < _TOO_COMMON]
    errors, smaller = state.model.errors, min(problem.sizes)
    assert errors is not None
    model = Model(errors, Associates(problem.comparison, problem.priors, smaller, ties=()), smaller)
    # Look-alikes do not make values near or swapped, or places differ, so those rates are not in doubt.
    model.mean[model.heavy] = state.fit.coefficients[model.heavy]
    alone = replace(
        state,
        model=model,
        fit=replace(state.fit, coefficients=state.fit.coefficients[state.model.blocks[0]]),
    ).having(associates=())
    matched = _thinned(outcome.graph.patterns, paired[0], problem.rng())
    found = (_without(unit, errors.prior, problem, alone, holds, *matched) for unit in telling)
    return checks + [check for check in found if check]


def _without(
    unit: list[int],
    prior: Matches,
    problem: Problem,
    state: State,
    holds: Holds,
    states: States,
    counts: Floats,
) -> Check | None:
    """Count the matches that stand out without these features, and infer the rest as unseen ones are.

    If the features bring in look-alikes, the fit has many more matches that rest on them than this expects.
    """
    # The prior says what stands out, since an m that has grown to take in look-alikes would recognise them.
    odds, judge = prior_odds(problem, state), replace(state.parameters, matches=prior)

    def recognised(states: States) -> NDArray[np.bool_]:
        blanked = states.copy()
        blanked[unit] = 0
        return judge.weights(Patterns(problem.comparison, blanked)) + odds > 0

    kept = recognised(states)
    if counts[kept].sum() < _LEAST_KEPT * state.fit.seen:
        return None
    fit = _refit(
        problem, state, lambda some: holds(some) & recognised(some), states[:, kept], counts[kept], state.fit
    )
    resting = max(state.fit.overlap - fit.seen, 0)
    spread = np.sqrt(fit.covariance[1, 1] + problem.priors.inferred_spread**2 + 1 / (fit.unseen + 1))
    surprise = np.log((resting + 1) / (fit.unseen + 1)) / spread
    features = problem.comparison.features
    name = ", ".join(dict.fromkeys(features[f].field if len(unit) > 1 else features[f].name for f in unit))
    cause = (
        f"{resting:,.0f} matches rest on {name}, where the other fields would lead one to expect "
        f"{fit.unseen:,.0f}"
    )
    return Check(f"without {name}", fit.overlap, bool(surprise > _SURPRISE), cause)


def _from_other_starts(
    problem: Problem, state: State, holds: Holds, states: States, counts: Floats
) -> list[Check]:
    """Fit from many associates and few errors, and from the reverse. Where the fields cannot tell a damaged
    match from an associate, both explain the pairs.

    Those who differ in several of a person's marks are not made matches, since one error seldom brings them.
    """
    model, fit = state.model, state.fit
    if len(model.blocks) == 1:
        return []
    refits = {}
    for name, share in (("different people", 0.5), ("matches", 1e-6)):
        coefficients = fit.coefficients.copy()
        if name != "matches":
            coefficients[1:] = model.mean[1:]
        for block, marks in zip(model.blocks[1:], model.associates.marks, strict=True):
            if name != "matches" or marks < 2:
                coefficients[block.start] = np.log(share * counts.sum())
        refits[name] = _refit(problem, state, holds, states, counts, replace(fit, coefficients=coefficients))
    best = max(other.log_posterior for other in refits.values())
    return [
        Check(
            f"if they are {name}",
            other.overlap,
            other.log_posterior > best - _AS_LIKELY
            # A start counts only for the reading that it sets out from.
            and (other.seen - fit.seen) * (1 if name == "matches" else -1)
            > _SURPRISE * np.sqrt(fit.covariance[0, 0] + 1),
            f"the fields cannot tell whether {abs(other.seen - fit.seen):,.0f} pairs are matches with "
            "errors, or different people who share a household or a post",
        )
        for name, other in refits.items()
    ]


def _with_common_values(problem: Problem, state: State) -> list[Check]:
    """A record may be so like others that not even its copy would be linked. Where most are, the chances of a
    partner confirm themselves, and the overlap can be any."""
    records, chances = problem.right[:_RECORDS], state.sides[1].chances[:_RECORDS]
    weights = state.parameters.weights(Patterns(problem.comparison, copies(problem.comparison, records)))
    hidden = weights + prior_odds(problem, state) < 0
    if hidden.mean() <= 0.5:
        return []
    overlap = float(np.where(hidden, 1, chances).mean()) * len(problem.right)
    cause = f"{hidden.mean():.0%} of the smaller register's records are too like others to show a partner"
    return [Check("if they all have one", overlap, True, cause)]


def _on_places_alone(problem: Problem, fit: Fit) -> list[Check]:
    """Without a field of a person's own, associates are counted as matches, and may be as many."""
    roles = {own.nature.role for own in problem.comparison.features if own.kind != "sex"}
    if "place" not in roles or not roles <= {"place", "other", "event"}:
        return []
    cause = (
        "no field is a name, a birth date or an identifier, so successive people in one place count as one"
    )
    advice = "If a `text` field holds names, give it a kind of name"
    return [Check("if many do", fit.overlap / 2, True, cause, advice)]


def _refit(problem: Problem, state: State, holds: Holds, states: States, counts: Floats, start: Fit) -> Fit:
    patterns = Patterns(problem.comparison, states)
    graph = Counted(patterns, np.bincount(patterns.index, counts).astype(float))
    kinds = state.model.associates.relations(state.parameters)
    sights = censorings(
        state.chance,
        holds,
        [state.parameters.matches, *kinds],
        patterns,
        graph.counts(expected(state.fit, patterns), state.fit.seen, sweeps=0),
        _DRAWS,
        problem.settings.seed,
    )
    return Posterior(state.model, graph, state.chance, kinds, sights).maximise(start, _ITERATIONS)


def _thinned(patterns: Patterns, counts: Floats, rng: np.random.Generator) -> tuple[States, Floats]:
    """A systematic sample of the patterns, thinnest in the commonest profiles, weighted back up."""
    totals, order = patterns.by_profile(counts), np.argsort(patterns.profile, kind="stable")
    rates = np.maximum(np.maximum(totals, 1) ** -0.25, _PAIRS / counts.sum())
    chances = np.minimum(counts * rates.take(patterns.profile), 1).take(order)
    chosen = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0) > 0
    weights = np.zeros(len(counts))
    weights[order[chosen]] = counts[order[chosen]] / chances[chosen]
    weights *= np.where(totals > 1, totals / np.maximum(patterns.by_profile(weights), 1), 1).take(
        patterns.profile
    )
    return patterns.states[:, weights > 0], weights[weights > 0]
