"""The posterior of the total averaged over all decomposable graphs of the lists (Madigan and York 1997).

The graphs are equally likely beforehand, each cell has the Dirichlet weight 2^-lists, and p(N) is
proportional to 1/N, as in R's dga. A graph's likelihood is a product of powers of the Dirichlet marginals of
sets of lists, so those are worked out once. The sets are bit masks, as histories are.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from estimation.arrays import Floats
from estimation.errors import InputError
from estimation.estimators.bayes.posterior import Posterior, history_counts, quantile
from estimation.tables.counts import CountTable
from estimation.threads import single_threaded

REACH = 30  # The grid's default end, in multiples of the people seen.
MATTERS = 0.05
_EVERY_NUMBER = 2_000  # From here the grid's steps are one part in as many.


@single_threaded
def graph_average(table: CountTable, *, max_unseen: float | None = None) -> Posterior:
    """The posterior of the total, from the table summed over its covariates. Nothing is simulated.

    max_unseen: the end of the grid, which starts at 1; by default 30 times the people seen.

    `diagnostics` has `graphs, max_unseen` and the five `likeliest` graphs.
    """
    from scipy.special import digamma, gammaln

    counts, seen = history_counts(table, "graph-average"), table.observed
    end = REACH * seen if max_unseen is None else max_unseen
    if not 10 <= end <= 1e15:
        raise InputError(f"the grid of the unseen must end between 10 and 1e15, not at {end:g}")
    unseen, widths = _grid(end)
    powers, histories = _powers(len(table.lists)), np.arange(len(counts))
    weight = 0.5 ** np.bitwise_count(histories)[:, None]
    # margins[s, h]: the people in the cell of set s's margin that holds history h, with its prior weight.
    margins = weight + np.array(
        [np.bincount(histories & some, counts)[histories & some] for some in histories]
    )
    cells = (histories & histories[:, None] == histories) & (histories > 0)
    fixed = ((gammaln(margins) - gammaln(weight)) * cells).sum(axis=1, keepdims=True)
    marginals = fixed + gammaln(margins[:, :1] + unseen) - gammaln(weight) - gammaln(1 + seen + unseen)
    joint = powers @ marginals + (gammaln(seen + unseen) - gammaln(unseen + 1) + np.log(widths))
    log_none = np.logaddexp.reduce(joint[:, 0]) - joint[:, 1:].max()
    joint, unseen = np.exp(joint[:, 1:] - joint[:, 1:].max()), unseen[1:]
    none = np.exp(min(log_none - np.log(joint.sum()), 50))
    joint /= joint.sum()
    chances, by_graph = joint.sum(axis=0), joint.sum(axis=1)

    # One more person moves the median by the covariance of "above it" with their score, over its density.
    middle = int(np.searchsorted(unseen, quantile(unseen, chances, 0.5)))
    above = np.sign(unseen - unseen[middle]) / 2
    centred = (above - chances @ above) / (chances[middle] * (1 + unseen[middle]) / widths[1 + middle])
    leaning = (powers.T @ joint) * centred
    with_unseen = (leaning * digamma(margins[:, :1] + unseen)).sum(axis=1, keepdims=True)
    without = leaning.sum(axis=1, keepdims=True) * digamma(margins)
    slopes = np.where(histories & histories[:, None], without, with_unseen).sum(axis=0)
    slopes += (chances * centred) @ digamma(seen + unseen) - leaning.sum(axis=0) @ digamma(1 + seen + unseen)

    likeliest = [
        {
            "cliques": _cliques(powers[graph], table),
            "probability": float(by_graph[graph]),
            "mean": float(seen + joint[graph] @ unseen / by_graph[graph]),
        }
        for graph in np.argsort(-by_graph, kind="stable")[:5]
        if by_graph[graph] > 0
    ]
    diagnostics = {"graphs": len(powers), "max_unseen": end, "likeliest": likeliest}
    warnings = _grid_warnings(seen, unseen, chances, none)
    name = f"average of {len(powers)} graphs"
    return Posterior(name, seen, seen + unseen, chances, diagnostics, warnings, slopes)


def _grid(end: float) -> tuple[Floats, Floats]:
    """Numbers of the unseen from 0, and how many whole numbers each stands for."""
    steps = max(np.log(end / _EVERY_NUMBER), 0) * _EVERY_NUMBER
    far = np.geomspace(_EVERY_NUMBER, end + 1, int(steps) + 2).astype(np.int64)
    edges = np.union1d(np.arange(_EVERY_NUMBER), [*far, int(end) + 1])
    edges = edges[edges <= end + 1]
    return (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges).astype(float)


@cache
def _powers(lists: int) -> Floats:
    """[graphs, sets]: 1 for each clique, less 1 for each time that a set is a separator."""
    pairs, found = list(combinations(range(lists), 2)), []
    for chosen in range(1 << len(pairs)):
        edges = [
            1 << first | 1 << second for place, (first, second) in enumerate(pairs) if chosen >> place & 1
        ]
        powers, left = np.zeros(1 << lists), [1 << each for each in range(lists)]
        # A graph is decomposable if lists whose neighbours are all joined can be taken away to the last.
        while left:
            for each in left:
                near = [other for other in left if each | other in edges]
                if all(first | second in edges for first, second in combinations(near, 2)):
                    powers[sum(near) | each] += 1
                    powers[sum(near)] -= 1
                    left.remove(each)
                    break
            else:
                break
        if not left:
            powers[0] = 0  # The empty set's marginal is 1.
            found.append(powers)
    return np.array(found)


def _cliques(powers: Floats, table: CountTable) -> str:
    sets = sorted(np.flatnonzero(powers > 0).tolist(), key=lambda some: (-some.bit_count(), -some))
    return ",".join(":".join(name for name in table.lists if table.history(name) & some) for some in sets)


def _grid_warnings(seen: float, unseen: Floats, chances: Floats, none: float) -> tuple[str, ...]:
    """none: the odds that nobody is unseen, had the grid allowed it."""
    found, near = [], unseen <= unseen[-1] / 2
    upper, shorter = (seen + quantile(unseen, weights, 0.975) for weights in (chances, chances * near))
    if upper > (1 + MATTERS) * shorter or chances[~near].sum() > 0.025:
        found.append(
            f"the grid's end matters: the posterior has not died away at {unseen[-1]:,.0f} unseen, so the "
            "upper limit depends on that choice. Set the most unseen that you find credible"
        )
    median, with_none = (
        seen + quantile(np.r_[0, unseen], np.r_[weight, chances], 0.5) for weight in (0, none)
    )
    if median > (1 + MATTERS) * with_none:
        found.append(
            f"the grid's start matters: allowing that nobody is unseen would give {with_none:,.0f}, not "
            f"{median:,.0f}"
        )
    return tuple(found)
