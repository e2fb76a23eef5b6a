"""The default method: from the fitted passes to probabilities, N11 with its error, and warnings."""

from __future__ import annotations

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, NEAR
from linkage.matching.posterior import match_probabilities
from linkage.methods.passes import Outcome, Passes
from linkage.methods.refusals import check_same_people, check_strength
from linkage.methods.scored import Scored
from linkage.model.parameters import Parameters

# Doubt about the model, as standard errors. The share of unseen matches is an extrapolation, which can be out
# by a large part of itself; probabilities that are far from 0 and 1 can lean the same way together.
_DOUBT_UNSEEN = 0.5
_DOUBT_UNCERTAIN = 0.25


def link_one_to_one(passes: Passes, fixed: Parameters | None, names: str) -> Scored:
    check_strength(passes)
    outcome = passes.run(fixed)
    fit, pairs, sizes = outcome.fit, outcome.pairs, passes.sizes
    assert fit.matched is not None
    if fit.overlap < 0.5 * min(sizes):
        check_same_people(passes, fit.matched, names)
    probabilities = match_probabilities(pairs.left, pairs.right, outcome.log_odds)
    ours, theirs = (
        np.minimum(np.bincount(rows, probabilities, size), 1.0)
        for rows, size in zip((pairs.left, pairs.right), sizes, strict=True)
    )
    seen = float(probabilities.sum())
    overlap = min(seen / fit.recall, min(sizes))
    model = outcome.censoring, fit.parameters.matches, overlap
    larger, smaller = (found.surplus(size) for found, size in zip(outcome.lookalikes, sizes, strict=True))
    keys = passes.keys
    return Scored(
        left=pairs.left,
        right=pairs.right,
        weights=outcome.weights,
        probabilities=probabilities,
        overlap=overlap,
        overlap_se=_standard_error((ours, theirs), max(overlap - seen, 0)),
        recall=seen / overlap if overlap else 1.0,
        partners=(outcome.gaps[0].with_unseen(ours, *model), outcome.gaps[1].with_unseen(theirs, *model)),
        parameters=fit.parameters,
        duplicates=(larger, smaller),
        diagnostics={
            "rules": [
                {"keys": keys.names(rule), "pairs": count, "pass": number}
                for number, rules in enumerate(outcome.rules, 1)
                for rule, count in rules.items()
            ],
            "iterations": fit.iterations,
            "converged": fit.converged,
            "lookalikes": [
                {
                    "share": [keys.comparison.features[f].name for f in kind.shared],
                    "pairs": kind.rate * sizes[0] * sizes[1],
                }
                for kind in fit.parameters.kin
            ],
        },
        warnings=tuple(_warnings(passes, outcome)),
    )


def _standard_error(seen: tuple[Floats, Floats], unseen: float) -> float:
    """Of N11, from each record's chance of a partner among the pairs looked at, and the matches not seen."""
    uncertain = float(np.mean([chance @ (1 - chance) for chance in seen]))
    chance_variance = 4 * uncertain + 2 * unseen + 1
    return float(np.sqrt(chance_variance + (_DOUBT_UNSEEN * unseen + _DOUBT_UNCERTAIN * uncertain) ** 2))


def _warnings(passes: Passes, outcome: Outcome) -> list[str]:
    fit, comparison = outcome.fit, passes.comparison
    warnings = []
    if not fit.converged:
        warnings.append(
            f"EM did not converge in {passes.settings.max_iterations} iterations: raise max_iterations, and "
            "check the result with an audit"
        )
    assert fit.matched is not None
    for f, feature in enumerate(comparison.features):
        by_grade = np.bincount(comparison.grade[f], fit.matched[f], NEAR + 1)
        present = by_grade[EXACT:].sum()
        if present < 0.5:
            warnings.append(
                f"{feature.name} is never present in both records of a match, so it was of no use"
            )
        elif by_grade[EXACT] < 0.5:
            warnings.append(
                f'the level "equal" of {feature.name} was never seen in a match: the registers probably '
                "write it differently, or it is not the same field"
            )
        elif by_grade[EXACT] + by_grade[NEAR] < 0.5 * present:
            warnings.append(
                f"{feature.name} differs in most matches: check that it means the same in both registers"
            )
    return warnings
