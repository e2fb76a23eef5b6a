"""Rows into people: in rounds, each cluster joins the one that it most likely repeats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from linkage.arrays import Floats, Rows, each_once, in_pieces
from linkage.comparing.readings import MOST_ROWS, Members
from linkage.comparing.scales import FAR, MISSING
from linkage.matching.graph import roots
from linkage.methods.bridges import LEAST_TO_JOIN
from linkage.repeats.candidates import Edges
from linkage.repeats.fit import Repeats


@dataclass(frozen=True)
class Clusters:
    """For each row: the first of its `cluster`, and the `probability` of the weakest join that took it there.

    apart: for the first row of each cluster, the chance that it is part of another.
    wrong: the joins that are expected to be false.
    """

    cluster: Rows
    probability: Floats
    apart: Floats
    wrong: float


def merge(repeats: Repeats, edges: Edges) -> Clusters:
    """Clusters are compared again on all their rows after every round, so that one poor row cannot chain two
    people together."""
    size = len(repeats.records)
    cluster, probability, wrong = np.arange(size, dtype=np.int32), np.ones(size), 0.0
    keys, log_odds, changed = np.zeros(0, dtype=np.int64), np.zeros(0), np.ones(size, dtype=bool)
    low, high = edges
    while True:
        known_keys, known = keys, log_odds
        keys = each_once((np.minimum(low, high).astype(np.int64) << 32 | np.maximum(low, high))[low != high])
        low, high = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
        new, log_odds = changed.take(low) | changed.take(high), np.empty(len(keys))
        log_odds[~new] = known.take(np.searchsorted(known_keys, keys[~new]))
        log_odds[new] = _log_odds(repeats, cluster, low[new], high[new])
        likely = np.flatnonzero(log_odds > logit(LEAST_TO_JOIN))
        if not len(likely):
            break
        # Each cluster's likeliest pair, and of equals the first. Positive floats sort as their bits do.
        merit = log_odds.take(likely).astype(np.float32).view(np.int32).astype(np.int64) << 32
        merit |= np.arange(len(likely), 0, -1)
        best = np.zeros(size, dtype=np.int64)
        for end in (low, high):
            np.maximum.at(best, end.take(likely), merit)
        best = len(likely) - (best & 0xFFFFFFFF)
        joins = likely[np.bincount(best, minlength=len(likely) + 1)[:-1] > 0]
        root = roots(low.take(joins), high.take(joins), size)
        chances = np.append(expit(log_odds.take(likely)), 1).take(best)
        probability = np.minimum(
            probability, np.where(root.take(cluster) != cluster, chances.take(cluster), 1)
        )
        wrong += float(expit(-log_odds.take(joins)).sum())
        changed = np.bincount(root, minlength=size) > 1
        cluster, low, high = root.take(cluster), root.take(low), root.take(high)
    sizes, odds = np.bincount(cluster, minlength=size), np.exp(log_odds)
    # Of two clusters that may be one person, the smaller is the surplus.
    part = (np.sign(sizes.take(high) - sizes.take(low)) + 1) / 2
    claims = np.bincount(low, odds * part, size) + np.bincount(high, odds * (1 - part), size)
    every = np.bincount(low, odds, size) + np.bincount(high, odds, size)
    return Clusters(cluster, probability, claims / (1 + every), wrong)


def _log_odds(repeats: Repeats, cluster: Rows, low: Rows, high: Rows) -> Floats:
    """Of two clusters being one person: those of a lone row, but that a person's own marks do not change, so
    a difference between two clusters of several rows needs the same error twice."""
    members, sizes = Members.of(cluster, len(cluster), MOST_ROWS), np.bincount(cluster)
    comparison = repeats.keys.comparison
    own = [feature.nature.role in ("own", "trait") for feature in comparison.features]
    again = np.log(repeats.fit.parameters.matches.average[:, MISSING, FAR]) * own

    def of_some(part: slice) -> Floats:
        ours, theirs = sizes.take(low[part]), sizes.take(high[part])
        met = repeats.meet(members, members, (low[part], high[part]), np.maximum(ours, theirs))
        log_odds, rows = repeats.log_odds(met), np.flatnonzero(np.minimum(ours, theirs) > 1)
        far = comparison.grades(met.pairs.states.take(rows, axis=1)) == FAR
        log_odds[rows] += (far * again[:, None]).min(axis=0, initial=0)
        return log_odds

    return in_pieces(of_some, len(low))
