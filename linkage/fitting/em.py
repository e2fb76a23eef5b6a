"""EM for m and the overlap, with at most one partner to a record, and with unseen matches as missing data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linkage.arrays import Floats
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.fitting.matches.censoring import Censoring
from linkage.fitting.matches.error_model import ErrorModel
from linkage.fitting.matches.tally import Tally, tally_profiles
from linkage.matching.posterior import Beliefs, capped_odds, contested
from linkage.model.parameters import Matches, Parameters

_MOMENTUM = 0.75
_OVERWHELMING = 7.0
_REDRAWS = (8, 20, 40)  # iterations at which the unseen matches are simulated afresh


@dataclass(frozen=True)
class Fit:
    """The state of EM. `recall` is the share of the `overlap` (N11) that lies among the pairs looked at."""

    vector: Floats
    parameters: Parameters
    overlap: float
    recall: float = 1.0
    matched: Floats | None = None
    iterations: int = 0
    converged: bool = False


def prior_log_odds(overlap: float, seen: float, sizes: tuple[int, int]) -> float:
    """What is added to log(m / u) to give a pair's log odds. Records with an unseen partner count as free."""
    return float(np.log(overlap / (max(sizes[0] - seen, 0) + 1) / (max(sizes[1] - seen, 0) + 1)))


class Graph:
    """The candidate pairs as EM needs them. Those with no rival and overwhelming odds are only counted, by
    pattern.

    `offsets` are added to the pairs' log odds; `log_odds` are their present values.
    """

    def __init__(
        self, pairs: Pairs, patterns: Patterns, log_odds: Floats, offsets: Floats | None = None
    ) -> None:
        self.patterns = patterns
        doubt = contested(pairs.left, pairs.right) | (log_odds < _OVERWHELMING)
        self._alone = np.bincount(patterns.index[~doubt], minlength=len(patterns))
        self._index = patterns.index[doubt].astype(np.intp)
        self._factors = 1.0 if offsets is None else np.exp(offsets[doubt])
        self._beliefs = Beliefs(pairs.left[doubt], pairs.right[doubt])

    def expected(self, log_odds: Floats, sweeps: int) -> Floats:
        """The expected number of matches with each pattern, given the log odds of each."""
        odds = capped_odds(log_odds)
        probabilities = self._beliefs.probabilities(odds.take(self._index) * self._factors, sweeps)
        return self._alone * odds / (1 + odds) + np.bincount(self._index, probabilities, len(odds))


def run_em(
    start: Fit,
    errors: ErrorModel | None,
    graph: Graph,
    censor: Callable[[Matches], Censoring],
    sizes: tuple[int, int],
    *,
    iterations: int,
    tolerance: float,
) -> tuple[Fit, Censoring]:
    """Iterate from `start` with u fixed. Without `errors`, m is fixed too and only the overlap is
    estimated."""
    log_u = start.parameters.log_u(graph.patterns)
    most = min(sizes) + 1

    def position(seen: float) -> float:
        return float(np.log(seen / (most - seen)))

    point = np.append(start.vector, position(min(start.overlap * start.recall, 0.98 * most)))
    velocity = np.zeros_like(point)
    calm, estimate = 0, start.overlap
    for iteration in range(1, iterations + 1):
        vector, paired = point[:-1], most / (1 + float(np.exp(-point[-1])))
        matches = errors.matches(vector) if errors else start.parameters.matches
        if iteration == 1 or (errors and iteration in _REDRAWS):
            censoring = censor(matches)
            usual = censoring.recall(errors.matches(errors.prior()) if errors else matches)
        log_m, classes = matches.evaluate(graph.patterns)
        sight = censoring.evaluate(matches)
        recall = max(sight.recall, 0.05)
        log_odds = log_m - log_u + prior_log_odds(paired / recall, paired, sizes)
        expected = graph.expected(log_odds, sweeps=2 if iteration > 1 else 6)
        seen = min(max(expected.sum(), 1e-3), min(sizes))
        moved, estimate = abs(min(seen / recall, min(sizes)) - estimate), min(seen / recall, min(sizes))
        by_profile = np.bincount(graph.patterns.profile, expected, classes.shape[1])
        tally = Tally(
            *tally_profiles(graph.patterns, classes * by_profile), graph.patterns.state_counts(expected)
        )
        improved = errors.improve(vector, matches, tally, sight, usual) if errors else vector
        step = np.append(improved, position(seen)) - point
        # Momentum carries EM along its long flat valleys, and is dropped where the direction turns.
        velocity = np.where(velocity * step > 0, _MOMENTUM * velocity, 0) * (iteration > 3) + step
        point = point + np.clip(velocity, -2, 2)
        calm = (
            calm + 1 if moved < tolerance * estimate + 0.02 and np.abs(step).max() < 2000 * tolerance else 0
        )
        if calm == 3:
            break
    fit = Fit(
        vector=vector,
        parameters=replace(start.parameters, matches=matches),
        overlap=estimate,
        recall=seen / estimate,
        matched=tally.states / np.maximum(sight.visible.states, 0.25),
        iterations=start.iterations + iteration,
        converged=calm == 3,
    )
    return fit, censoring
