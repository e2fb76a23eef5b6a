"""EM for m and the overlap, with at most one partner to a record, and with unseen matches as missing data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from linkage.candidates import Pairs
from linkage.comparison import Comparison
from linkage.error_model import ErrorModel, Tally
from linkage.parameters import Matches, Parameters
from linkage.patterns import Floats, Patterns
from linkage.posterior import Beliefs, capped_odds, contested
from linkage.scales import GRADES
from linkage.simulation import Draws

_MOMENTUM = 0.8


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
    """The candidate pairs as EM needs them: those with no rival are only counted, by pattern."""

    def __init__(self, comparison: Comparison, pairs: Pairs, patterns: Patterns | None = None) -> None:
        self.patterns = Patterns(comparison, pairs.states) if patterns is None else patterns
        rivals = contested(pairs.left, pairs.right)
        self._alone = np.bincount(self.patterns.index[~rivals], minlength=len(self.patterns))
        self._index = self.patterns.index[rivals].astype(np.intp)
        self._beliefs = Beliefs(pairs.left[rivals], pairs.right[rivals])

    def expected(self, log_odds: Floats, sweeps: int) -> Floats:
        """The expected number of matches with each pattern."""
        odds = capped_odds(log_odds)
        probabilities = self._beliefs.probabilities(odds.take(self._index), sweeps)
        return self._alone * odds / (1 + odds) + np.bincount(self._index, probabilities, len(odds))


def run_em(
    start: Fit,
    errors: ErrorModel | None,
    comparison: Comparison,
    graph: Graph,
    unseen: Draws,
    sizes: tuple[int, int],
    *,
    iterations: int,
    tolerance: float,
) -> Fit:
    """Iterate from `start` with u fixed. Without `errors`, m is fixed too and only the overlap is estimated."""
    hidden = Patterns(comparison, unseen.states)
    scale = np.bincount(hidden.index, np.exp(unseen.log_scale), len(hidden))
    log_u = start.parameters.log_u(graph.patterns)
    point = np.append(start.vector, np.log(start.overlap))
    velocity = np.zeros_like(point)
    calm = 0
    for iteration in range(1, iterations + 1):
        vector, overlap = point[:-1], min(float(np.exp(point[-1])), min(sizes))
        matches = errors.matches(vector) if errors else start.parameters.matches
        log_m, classes = matches.evaluate(graph.patterns)
        hidden_log_m, hidden_classes = matches.evaluate(hidden)
        lost = np.exp(hidden_log_m) * scale
        recall = max(1 - lost.sum(), 0.05)
        log_odds = log_m - log_u + prior_log_odds(overlap, overlap * recall, sizes)
        expected = graph.expected(log_odds, sweeps=2 if iteration > 1 else 6)
        seen = max(expected.sum(), 1e-3)
        estimate = max(min(seen / recall, min(sizes)), seen)
        tally = _tally(matches, graph.patterns, classes, expected)
        _add(tally, _tally(matches, hidden, hidden_classes, lost * (estimate - seen) / max(lost.sum(), 1e-300)))
        improved = errors.improve(vector, matches, tally) if errors else vector
        step = np.append(improved, np.log(estimate)) - point
        # Momentum carries EM along its long flat valleys, and is dropped where the direction turns.
        velocity = np.where(velocity * step > 0, _MOMENTUM * velocity, 0) * (iteration > 3) + step
        point = point + np.clip(velocity, -2, 2)
        still = abs(velocity[-1]) * estimate < tolerance * estimate + 0.01 and np.abs(step).max() < 2000 * tolerance
        calm = calm + 1 if still else 0
        if calm == 3:
            break
    return Fit(
        vector=vector,
        parameters=replace(start.parameters, matches=matches),
        overlap=estimate,
        recall=seen / estimate,
        matched=tally.states,
        iterations=start.iterations + iteration,
        converged=calm == 3,
    )


def _tally(matches: Matches, patterns: Patterns, classes: Floats, expected: Floats) -> Tally:
    by_class = classes * np.bincount(patterns.profile, expected, classes.shape[1])
    grades = np.zeros_like(matches.grades)
    for f, cells in enumerate(patterns.contexts * np.intp(GRADES) + patterns.grades):
        for k, weights in enumerate(by_class):
            grades[f, k] = np.bincount(cells, weights, GRADES**2).reshape(GRADES, GRADES)
    shares = np.stack([np.bincount(patterns.gaps, weights, 3) for weights in by_class], axis=1)
    return Tally(grades, shares.astype(float), patterns.state_counts(expected))


def _add(tally: Tally, other: Tally) -> None:
    tally.grades += other.grades
    tally.classes += other.classes
    tally.states += other.states
