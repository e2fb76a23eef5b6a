"""Rows into people: in rounds, each cluster joins the one that it most likely repeats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from linkage.arrays import Floats, Rows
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
        keys = np.unique((np.minimum(low, high).astype(np.int64) << 32 | np.maximum(low, high))[low != high])
        low, high = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
        new, log_odds = changed.take(low) | changed.take(high), np.empty(len(keys))
        log_odds[~new] = known.take(np.searchsorted(known_keys, keys[~new]))
        log_odds[new] = _log_odds(repeats, cluster, low[new], high[new])
        likely = np.flatnonzero(log_odds > logit(LEAST_TO_JOIN))
        if not len(likely):
            break
        likely = likely.take(np.argsort(-log_odds.take(likely), kind="stable"))
        best = np.full(size, len(likely))
        for end in (low, high):
            np.minimum.at(best, end.take(likely), np.arange(len(likely)))
        joins = likely.take(np.unique(best[best < len(likely)]))
        root = roots(low.take(joins), high.take(joins), size).astype(np.int32)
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
    ours, theirs, comparison = sizes.take(low), sizes.take(high), repeats.keys.comparison
    met = repeats.meet(members, members, (low, high), np.maximum(ours, theirs))
    own = [feature.nature.role in ("own", "trait") for feature in comparison.features]
    again = np.log(repeats.fit.parameters.matches.average[:, MISSING, FAR]) * own
    twice = ((comparison.grades(met.pairs.states) == FAR) * again[:, None]).min(axis=0, initial=0)
    return repeats.log_odds(met) + twice * (np.minimum(ours, theirs) > 1)
