"""How much the pairs say about the coefficients when the matching is not known (Louis 1982)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linkage.arrays import Floats
from linkage.fitting.graph import Counted, Graph


@dataclass(frozen=True)
class Scores:
    """For one kind of pair: the derivatives of its log number by its coefficients (profiles by coefficients),
    and how many pairs have each profile."""

    terms: Floats
    counts: Floats

    def total(self) -> Floats:
        return self.counts @ self.terms

    def squares(self) -> Floats:
        return np.asarray((self.terms.T * self.counts) @ self.terms)


def observed_information(
    graph: Graph | Counted, found: Sequence[Scores], precision: Floats, stiffness: float, sweeps: int
) -> tuple[Floats, Floats]:
    """The information, prior included, and the covariance of each score with the number of matches seen.

    Both are for the coefficients of each kind in turn, matches first, and then for the log of the records
    left free. The first score counts the matches.
    """
    size, counts = len(precision), np.sum([own.counts for own in found], axis=0)
    mean = np.hstack([own.terms * (own.counts / (counts + 1e-300))[:, None] for own in found])
    complete = (mean.T * counts) @ mean
    scales = np.append((np.diag(complete) + precision) ** -0.5, 0)
    hidden = graph.covariance(np.hstack([mean, -mean[:, :1]]), scales, sweeps)
    information = -hidden
    information[:size, :size] += complete
    information[size, size] += 1 / stiffness
    # Whether a pair is a match or associates is not known either.
    with_seen = hidden[0] - np.append(complete[0], 0)
    with_seen[: found[0].terms.shape[1]] += found[0].total()
    return positive_part(information) + np.diag(np.append(precision, 0.01)), with_seen


def positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)
