"""The default method: from the fitted passes to probabilities, draws of N11, and warnings."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, NEAR
from linkage.errors import NoEstimateError
from linkage.fitting.chance import Chance
from linkage.fitting.em import expected
from linkage.fitting.found import graph_of
from linkage.fitting.nonmatches.kin import Lookalikes, WithinPairs
from linkage.fitting.partners import shift_to
from linkage.fitting.problem import Problem
from linkage.fitting.state import Side
from linkage.matching.posterior import match_probabilities
from linkage.methods.bridges import Bridges, bridged
from linkage.methods.checks import Check, check_fit
from linkage.methods.passes import Outcome, search_and_fit
from linkage.methods.refusals import check_namesakes, check_same_people, check_strength, names_alone
from linkage.methods.scored import Scored
from linkage.methods.uncertainty import draw_overlap, holding, limits
from linkage.model.parameters import Parameters

# Those who cannot be on the other register hold no unseen match. A record counts as one that can, in
# proportion, until its chance of a partner reaches this.
_POSSIBLE = 1 / 3


def link_one_to_one(problem: Problem, fixed: Parameters | None, names: str) -> Scored:
    """With `fixed` parameters, a fresh fit is the check: it supplies the overlap if the two disagree."""
    check_strength(problem)
    outcome = search_and_fit(problem, fixed)
    problem.progress("checking", 5, 6)
    scored = _score(outcome, names)
    if fixed is None:
        return scored
    with suppress(NoEstimateError):
        fresh = _score(search_and_fit(replace(problem, progress=lambda *_: None)), names)
        lower, upper = limits(scored.draws, scored.overlap)
        fits = lower - 1 <= fresh.overlap <= upper + 1
        cause = f"the saved model does not fit these registers: it puts {scored.overlap:,.0f} on both"
        check = Check("with a fresh fit", fresh.overlap, not fits, cause, "Fit a new model")
        scored = _heeding(scored, [check], min(problem.sizes))
        if fresh.overlap > upper + 1:
            ours, theirs = (
                _with_unseen(side, own, fresh.overlap, bridge)
                for side, own, bridge in zip(
                    outcome.state.sides, scored.partners, scored.bridges, strict=True
                )
            )
            recall = scored.recall * scored.overlap / fresh.overlap
            scored = replace(scored, overlap=fresh.overlap, recall=recall, partners=(ours, theirs))
    return scored


def _score(outcome: Outcome, names: str) -> Scored:
    """The checks take many small steps and the probabilities few large ones, so they go side by side."""
    state, graph = outcome.state, outcome.graph
    paired = graph.counts(expected(state.fit, graph.patterns), state.fit.seen, sweeps=12)
    if not state.model.errors or paired[0].sum() < 1:
        return _unchecked(outcome, names)
    with ThreadPoolExecutor(1) as pool:
        checks = pool.submit(check_fit, outcome, paired)
        return _heeding(_unchecked(outcome, names), checks.result(), min(outcome.problem.sizes))


def _unchecked(outcome: Outcome, names: str) -> Scored:
    problem, state, found = outcome.problem, outcome.state, outcome.found
    fit, patterns, sizes = state.fit, found.patterns, problem.sizes
    weights = fit.parameters.weights(patterns)
    evidence = weights + np.log(found.share / np.maximum(found.lift, 1))
    own_odds = graph_of(problem, state, found)[0].log_odds()
    pairs, log_odds, bridges = bridged(problem, found.pairs, own_odds, evidence)
    probabilities, rows = np.zeros(len(pairs)), np.flatnonzero(log_odds > -np.inf)
    probabilities[rows] = match_probabilities(pairs.left[rows], pairs.right[rows], log_odds[rows])
    matched = patterns.state_counts(np.bincount(patterns.index, probabilities, len(patterns)).astype(float))
    check_same_people(problem, matched, fit.overlap / min(sizes), names)
    seen = float(probabilities.sum())
    if names_alone(problem):
        check_namesakes(problem, (state.lookalikes, _within_smaller(outcome)), seen, names)
    found_for = [
        np.minimum(np.bincount(rows, probabilities, size), 1.0)
        for rows, size in zip((pairs.left, pairs.right), sizes, strict=True)
    ]
    room = min(
        float((1 - own) @ np.minimum(side.chances / _POSSIBLE, 1))
        for side, own in zip(state.sides, found_for, strict=True)
    )
    most = min(seen + room, min(sizes))
    overlap = min(seen + fit.unseen * math.exp(problem.priors.unseen_spread**2 / 2), most)
    ours, theirs = (
        _with_unseen(side, own, overlap, bridge)
        for side, own, bridge in zip(state.sides, found_for, bridges, strict=True)
    )
    flawed = (patterns.grades != EXACT).any(axis=0).take(patterns.profile.take(patterns.index))
    inferred = float(probabilities @ (expit(-own_odds) * flawed))
    return Scored(
        left=pairs.left,
        right=pairs.right,
        weights=weights,
        probabilities=probabilities,
        overlap=overlap,
        draws=draw_overlap(seen, overlap - seen, _covariance(outcome, inferred), most),
        recall=seen / overlap if overlap else 1.0,
        partners=(ours, theirs),
        parameters=fit.parameters,
        allowed=outcome.allowed(),
        bridges=bridges,
        diagnostics=_diagnostics(outcome),
        warnings=tuple(_warnings(outcome, matched)),
    )


def _covariance(outcome: Outcome, inferred: float) -> Floats:
    """Of the matches seen and the log of those unseen: the fit's, and that of two factors which allow for
    the model being wrong. One is on u. The other is on the damaged matches that are `inferred` among the
    pairs, and on the unseen."""
    fit, priors = outcome.state.fit, outcome.problem.priors
    by_chance = fit.by_chance * np.hypot(priors.chance_spread, outcome.decoys.excess / 2)
    by_damage = np.array([inferred * priors.inferred_spread, priors.unseen_spread])
    return np.asarray(fit.covariance + np.outer(by_chance, by_chance) + np.outer(by_damage, by_damage))


def _heeding(scored: Scored, checks: list[Check], most: int) -> Scored:
    """The result with its interval widened to hold every check that contradicts it, and says why."""
    lower, upper = limits(scored.draws, scored.overlap)
    failed = [check for check in checks if check.contradicts and not lower <= check.overlap <= upper]
    draws = scored.draws
    for other in {min(c.overlap for c in failed), max(c.overlap for c in failed)} if failed else ():
        wider = holding(scored.draws, scored.overlap, other, most)
        draws = np.where(wider != scored.draws, wider, draws)
    listed = [
        {"name": c.name, "N11": c.overlap, "passed": not any(c is own for own in failed)} for c in checks
    ]
    warnings = [
        f"{check.cause}. The overlap is {check.overlap:,.0f} {check.name}, so the interval is widened to "
        f"hold that. {check.advice}"
        for check in failed
    ]
    return replace(
        scored,
        draws=draws,
        diagnostics=scored.diagnostics | {"checks": listed},
        warnings=(*warnings, *scored.warnings),
    )


def _with_unseen(side: Side, seen: Floats, overlap: float, bridges: Bridges) -> Floats:
    """Each record's chance of a partner, seen or not, so that they sum to `overlap`."""
    if not (seen < 1).any():
        return seen
    # Records whose odds are within 1% of each other share a level.
    odds = logit(np.clip(side.chances, 1e-9, 1 - 1e-6)) + np.log(1 - side.visible + 1e-9)
    level, free = np.rint(100 * (odds - odds.min())).astype(np.intp), 1 - seen
    free[bridges.records] = 0
    counts = np.bincount(level, free).astype(float) + 1e-12
    odds = np.arange(len(counts)) / 100
    return np.asarray(seen + free * expit(odds + shift_to(odds, counts, overlap - seen.sum())).take(level))


def _within_smaller(outcome: Outcome) -> Lookalikes:
    problem, larger = outcome.problem, outcome.state.lookalikes
    chance = Chance(problem.keys, problem.right, None, problem.rng(), side=1, size=50_000)
    within = WithinPairs(problem.keys, problem.right, outcome.kin_rules)
    return within.fit(chance, outcome.state.parameters.matches, larger.kin, problem.rng(), problem.groups)


def _diagnostics(outcome: Outcome) -> dict[str, Any]:
    keys, fit, sizes = outcome.problem.keys, outcome.state.fit, outcome.problem.sizes
    return {
        "rules": [
            {"keys": keys.names(rule), "pairs": count, "pass": number}
            for number, rules in enumerate(outcome.rules, 1)
            for rule, count in rules.items()
        ],
        "iterations": fit.iterations,
        "converged": fit.converged,
        "associates": fit.associates,
        "relatives_across": outcome.state.across,
        "decoys": float(np.exp(outcome.decoys.excess)),
        "lookalikes": [
            {
                "share": [keys.comparison.features[f].name for f in kind.shared],
                "pairs": kind.rate * sizes[0] * sizes[1],
            }
            for kind in fit.parameters.kin
        ],
    }


def _warnings(outcome: Outcome, matched: Floats) -> list[str]:
    fit, comparison = outcome.state.fit, outcome.problem.comparison
    warnings = []
    if outcome.decoys.contradict:
        warnings.append(
            f"different people within a register look alike {np.exp(outcome.decoys.excess):.1f} times as "
            "often as chance agreement explains, as in a community with few names and many errors, so the "
            "interval is widened. Link on more fields, or audit the links"
        )
    if not fit.converged:
        warnings.append(
            f"EM did not converge in {outcome.problem.settings.max_iterations} iterations: raise "
            "max_iterations, and check the result with an audit"
        )
    for f, feature in enumerate(comparison.features):
        by_grade = np.bincount(comparison.grade[f], matched[f], NEAR + 1)
        present = by_grade[EXACT:].sum()
        if present < 0.5:
            warnings.append(f"{feature.name}: never present in both records of a match, so of no use")
        elif by_grade[EXACT] < 0.5 and feature.nature.style not in ("number", "distance"):
            warnings.append(
                f'the level "equal" of {feature.name} was never seen in a match: the registers probably '
                "write it differently, or it is not the same field"
            )
        elif by_grade[EXACT] + by_grade[NEAR] < 0.5 * present:
            warnings.append(
                f"{feature.name} differs in most matches: check that it means the same in both registers"
            )
    return warnings
