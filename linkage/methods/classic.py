"""Classic pair-wise EM (Jaro 1989): method B of de Wolf, van der Laan and Zult (2019).

Pairs count as independent and so do fields, which overstates N11 on weak or dependent fields. It is kept for
comparison with other tools.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats
from linkage.blocking.candidates import CHUNK, Pairs, compare_rows
from linkage.blocking.keys import Join, Rule
from linkage.comparing.comparison import DAMAGE_CLASSES, GAP_CLASSES
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, GRADES, MAX_STATES, MISSING
from linkage.fitting.problem import Problem
from linkage.fitting.state import prior_parameters
from linkage.methods.passes import own_rules, tight_rules
from linkage.methods.scored import Scored
from linkage.methods.uncertainty import draw_overlap
from linkage.model.parameters import TINY, Matches, Parameters, Relation

_OUTSIDE_SAMPLE = 500_000


@dataclass(frozen=True)
class ClassicFit:
    """m[f, level], u[f, level], the share of pairs that match, and each pattern's probability."""

    m: Floats
    u: Floats
    share: float
    probabilities: Floats
    iterations: int
    converged: bool


def fit_classic(
    levels: NDArray[np.integer],
    counts: Floats,
    *,
    share: float,
    agree: int = 1,
    missing: int | None = None,
    max_iterations: int = 5_000,
    tolerance: float = 1e-8,
) -> ClassicFit:
    """EM on the counts of patterns (features by patterns). It starts from `share` and m = 0.9 on level
    `agree`.

    The level `missing` is no evidence either way.
    """
    width = max(int(levels.max(initial=0)), agree) + 1
    indicator = np.eye(width)[levels] * (levels != missing)[:, :, None]

    def chances(weights: Floats) -> Floats:
        totals = np.einsum("fpl,p->fl", indicator, weights)
        return np.maximum(totals / np.maximum(totals.sum(axis=1, keepdims=True), TINY), TINY)

    u = chances(counts)
    m = 0.1 * u + 0.9 * np.eye(width)[agree]
    change, iteration = np.inf, 0
    while change > tolerance and iteration < max_iterations:
        iteration += 1
        log_odds = np.einsum("fpl,fl->p", indicator, np.log(m / u)) + np.log(share / (1 - share))
        probabilities = 1 / (1 + np.exp(-np.clip(log_odds, -700, 700)))
        previous, before = m, share
        m, u = chances(counts * probabilities), chances(counts * (1 - probabilities))
        share = float(np.clip(counts @ probabilities / counts.sum(), 1e-300, 1 - TINY))
        change = max(np.abs(m - previous).max(), abs(share / before - 1))
    return ClassicFit(m, u, share, probabilities, iteration, bool(change <= tolerance))


def link_classic(problem: Problem, fixed: Parameters | None) -> Scored:
    """Classic EM on all pairs: the candidates are counted, the rest estimated from a random sample."""
    comparison, sizes = problem.comparison, problem.sizes
    prior = prior_parameters(problem)[1]
    rules = own_rules(problem) or tight_rules(problem, prior.matches)
    grades, counts = _count_grades(problem, tuple(rules))
    most = 25 * problem.settings.max_iterations
    fit = fit_classic(
        grades,
        counts,
        share=0.5 / sizes[0],
        agree=EXACT,
        missing=MISSING,
        max_iterations=most,
        tolerance=1e-7,
    )
    parameters = fixed or _as_parameters(fit, prior.strangers.details)
    overlap = fit.share * sizes[0] * sizes[1]
    prior_odds = np.log(fit.share / (1 - fit.share))
    kept, weights = [Pairs.empty(len(comparison))], [np.zeros(0)]
    for pairs in _candidates(problem, tuple(rules)):
        scores = parameters.weights(Patterns(comparison, pairs.states))
        plausible = scores + prior_odds > np.log(0.01)
        kept.append(pairs.take(plausible))
        weights.append(scores[plausible])
    pairs, scores = Pairs.concatenate(kept), np.concatenate(weights)
    probabilities = 1 / (1 + np.exp(-scores - prior_odds))
    warnings = [
        "classic EM treats pairs and fields as independent; its overlap can be far out, "
        "and its interval too narrow"
    ]
    if not fit.converged:
        warnings.append(f"EM did not converge in {most:,} iterations: raise max_iterations")
    if overlap > min(sizes):
        warnings.append(
            f"classic EM counts {overlap:,.0f} matches, more than the smaller register has records"
        )
    recall = min(float(probabilities.sum()) / overlap, 1.0)
    overlap = min(overlap, min(sizes))
    partners = []
    for rows, size in zip((pairs.left, pairs.right), sizes, strict=True):
        chances = np.minimum(np.bincount(rows, probabilities, size), 1.0)
        missing = overlap - chances.sum()
        room = 1 - chances if missing > 0 else chances
        partners.append(chances + missing * room / max(room.sum(), TINY))
    doubt = overlap - float(np.sum(probabilities**2))
    return Scored(
        left=pairs.left,
        right=pairs.right,
        weights=scores,
        probabilities=probabilities,
        overlap=overlap,
        draws=draw_overlap(
            overlap, 0, np.diag([abs(doubt) + (problem.priors.inferred_spread * doubt) ** 2, 0]), min(sizes)
        ),
        recall=recall,
        partners=(partners[0], partners[1]),
        parameters=parameters,
        diagnostics={
            "rules": [{"keys": problem.keys.names(rule), "pairs": count} for rule, count in rules.items()],
            "iterations": fit.iterations,
            "converged": fit.converged,
        },
        warnings=tuple(warnings),
    )


def _candidates(problem: Problem, rules: tuple[Rule, ...]) -> Iterator[Pairs]:
    """Every pair that a rule catches, once, in chunks."""
    keys = problem.keys
    for position, rule in enumerate(rules):
        join = Join(keys, rule, problem.left, problem.right)
        for part in join.slices(4 * CHUNK):
            pairs = compare_rows(keys, problem.left, problem.right, *join.rows(part))
            yield pairs.take(keys.caught(pairs.states, [rule]) & ~keys.caught(pairs.states, rules[:position]))


def _count_grades(problem: Problem, rules: tuple[Rule, ...]) -> tuple[NDArray[np.uint8], Floats]:
    def tally(pairs: Pairs) -> tuple[NDArray[np.uint8], Floats]:
        patterns = Patterns(problem.comparison, pairs.states)
        return patterns.grades, np.bincount(patterns.profile.take(patterns.index)).astype(float)

    parts = [tally(pairs) for pairs in _candidates(problem, rules) if len(pairs)]
    outside = problem.sizes[0] * problem.sizes[1] - sum(counts.sum() for _, counts in parts)
    rng = problem.rng()
    ours, theirs = (rng.integers(size, size=_OUTSIDE_SAMPLE, dtype=np.int32) for size in problem.sizes)
    sample = compare_rows(problem.keys, problem.left, problem.right, ours, theirs)
    if len(sample := sample.take(~problem.keys.caught(sample.states, rules))):
        grades, counts = tally(sample)
        parts.append((grades, counts * outside / len(sample)))
    grades, inverse = np.unique(np.hstack([grades for grades, _ in parts]), axis=1, return_inverse=True)
    return grades, np.bincount(inverse.ravel(), np.concatenate([counts for _, counts in parts])).astype(float)


def _as_parameters(fit: ClassicFit, details: Floats) -> Parameters:
    """One class of match, no contexts, and no weight for anything finer than the grade."""
    size = len(fit.m)
    m, u = (
        np.pad(table, ((0, 0), (0, GRADES - table.shape[1])), constant_values=TINY)
        for table in (fit.m, fit.u)
    )
    m[:, MISSING] = u[:, MISSING] = 1
    details = np.where(np.arange(MAX_STATES) == 0, 1.0, details)
    ours, theirs = (np.tile(table[:, None], (1, GRADES, 1)) for table in (m, u))
    by_class = np.repeat(ours[:, None], GAP_CLASSES * DAMAGE_CLASSES, axis=1)
    return Parameters(Matches(by_class, details, ours, np.zeros(size + 2), 0.0), Relation(theirs, details))
