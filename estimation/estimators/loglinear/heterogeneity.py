"""Columns that let people differ in how easily they are found (Rivest and Baillargeon 2007).

If a person's log-odds of capture shift alike on every list, the log mean of a history gains a convex function
of k, the number of lists that it is on. Three forms fix that function up to one parameter. Chao's lets it
bend upwards at each k from 2, and continues it straight to k = 0, which gives a lower bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.errors import InputError
from estimation.settings import check_lists
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model

_CURVES: dict[str, Callable[[Floats], Floats]] = {
    "poisson": lambda k: 2**k - 1,
    "darroch": lambda k: k**2 / 2,
    "gamma": lambda k: -np.log1p(k / 3.5),
}


def columns(model: Model, lists: int) -> Floats:
    """The model's columns of heterogeneity, [histories, columns]."""
    return _curve(model, np.arange(1 << lists)) if model.heterogeneity else np.zeros((1 << lists, 0))


def _curve(model: Model, histories: Ints) -> Floats:
    k = np.bitwise_count(histories).astype(float)[:, None]
    if model.heterogeneity == "chao":
        return np.maximum(k - np.array(model.bends), 0)
    return _CURVES[model.heterogeneity](k)


def check_estimable(table: CountTable, model: Model) -> None:
    """Refuse a curve that the model's interactions of lists already span."""
    check_lists(model.heterogeneity, len(table.lists))
    terms = [term for term in model.terms if term <= set(table.lists)]
    if model.heterogeneity != "chao" and len(terms) > len(table.lists) * (len(table.lists) + 1) // 2:
        spanned, curve = (
            np.column_stack([table.on(*term) for term in terms]),
            columns(model, len(table.lists)),
        )
        if np.linalg.matrix_rank(np.hstack([spanned, curve])[1:]) <= len(terms):
            raise InputError(
                f"the interactions of model {model} leave nothing to estimate its heterogeneity from: "
                "leave one out"
            )


def curvature(table: CountTable, model: Model, log_means: Floats) -> Floats:
    """The coefficients of the model's columns, read back from one stratum's log means."""
    lists = len(table.lists)
    terms = [table.history(*term) for term in model.terms if term <= set(table.lists)]
    # These histories fix every coefficient: each term's own, each pair, and one of each length.
    pairs = [1 << first | 1 << second for first, second in combinations(range(lists), 2)]
    some = np.unique([*terms, *pairs, *((2 << k) - 1 for k in range(lists))])
    design = np.hstack([_curve(model, some), some[:, None] & terms == terms])
    return np.linalg.lstsq(design, log_means[some])[0][: -len(terms)]


def bent(table: CountTable, model: Model, solve: Callable[[Model], tuple[Floats, Floats]]) -> Model:
    """Chao's model with the bends of the greatest likelihood that has none downwards, by an active set.

    solve: a model's means [strata, histories], and the log means of its fullest stratum.
    """
    lists, tried = len(table.lists), set()
    k = np.bitwise_count(np.arange(1 << lists))
    ramps = np.maximum(np.arange(lists + 1) - np.arange(2, lists)[:, None], 0)
    seen = np.bincount(k, table.counts.sum(axis=0))
    while model.bends not in tried:
        tried.add(model.bends)
        means, log_means = solve(model)
        while ((slopes := curvature(table, model, log_means)) < 0).any():
            model = replace(model, bends=tuple(np.delete(model.bends, slopes.argmin()).tolist()))
            means, log_means = solve(model)
        expected = np.bincount(k, means.sum(axis=0))
        pulls = ramps @ (seen - expected) / np.sqrt(ramps**2 @ (seen + expected) + 1e-2)
        if pulls.max() < 1e-5 or (more := tuple(sorted({*model.bends, int(pulls.argmax()) + 2}))) in tried:
            break
        model = replace(model, bends=more)
    return model
