"""How well a log-linear model fits, and how far its estimate can be trusted."""

from __future__ import annotations

import numpy as np

from estimation.estimators.loglinear.existence import EMPTY
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model, Term, parameters_of

NEARLY_EMPTY = 5.0
NOISE_MULTIPLE = 3.0


def deviances(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Each cell's part of G²."""
    ratio = np.divide(counts, fitted, out=np.ones_like(fitted), where=(counts > EMPTY) & (fitted > 0))
    return np.maximum(2 * (counts * np.log(ratio) - counts + fitted), 0.0)


def best_log_likelihood(counts: np.ndarray) -> float:
    """The Poisson log likelihood of means equal to the counts."""
    from scipy.special import gammaln, xlogy

    return float((xlogy(counts, counts) - counts - gammaln(counts + 1)).sum())


def chi_square_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0.0)))


def is_plain_misfit(deviance: float, df: int) -> bool:
    return df > 0 and deviance > 2 * df and chi_square_tail(deviance, df) < 0.01


def fit_of_histories(table: CountTable, model: Model, fitted: np.ndarray) -> tuple[float, int]:
    """G² and df of the histories' totals over the strata."""
    by_covariate = sum(parameters_of(term, table.sizes) for term in model.terms if term - set(table.lists))
    df = fitted.shape[1] - 1 - model.parameters(table.sizes) + by_covariate
    return float(deviances(table.counts.sum(axis=0), fitted.sum(axis=0))[1:].sum()), df


def unseen_per_person(table: CountTable) -> np.ndarray:
    """By stratum, about what one person in an empty cell would add to the unseen, where those are nobody."""
    counts = table.counts
    alone = counts[:, [1 << place for place in range(len(table.lists))]]
    together = counts.sum(axis=1) - alone.sum(axis=1)
    return (alone.max(axis=1) + 0.5) / (together + 1) * np.minimum(counts.sum(axis=1), 1)


def empty_overlaps(table: CountTable, model: Model, counts: np.ndarray) -> list[Term]:
    """The model's terms among lists that nobody is on together."""
    occupied, lists = counts.max(axis=0) > EMPTY, set(table.lists)
    if occupied[-1]:
        return []
    return [term for term in model.terms if term <= lists and not occupied[table.on(*term)].any()]


def residual_df(table: CountTable, model: Model, counts: np.ndarray) -> int:
    if table.gaps is not None:
        return max(table.gaps.cells_told_apart(table.shape) - model.parameters(table.sizes), 0)
    empty, kept, sizes = empty_overlaps(table, model, counts), np.arange(counts.shape[1]) > 0, table.sizes
    for term in empty:
        kept &= ~table.on(*term)
    lost = (term for term in model.terms if any(term >= overlap for overlap in empty))
    free = model.parameters(sizes) - sum(parameters_of(term, sizes) for term in lost)
    return int(kept.sum()) * len(counts) - free


def fragility(table: CountTable, fitted: np.ndarray, influence: np.ndarray, bias: np.ndarray) -> str:
    """Why the unseen count rests on nearly empty cells, or "".

    Dividing by a count of x gives a relative bias of 1 / x, so unseen / bias is the count that a model in
    effect divides by, whatever its form. Noise is judged by how far it would move the unseen if it pushed one
    history the same way in every stratum.
    """
    unseen, totals = fitted[:, 0].sum(), table.counts.sum(axis=0)
    if unseen == 0:
        vanished = np.flatnonzero((fitted[:, 1:] == 0).any(axis=0)) + 1
        history = int(vanished[np.bitwise_count(vanished).argmin()])
        return f"it rests on an empty cell: with nobody {table.describe_history(history)}, it adds nobody"
    if table.noise is not None:
        shifts = -(influence * table.noise)[:, 1:].sum(axis=0) / unseen
        if shifts.max() > 1 / NOISE_MULTIPLE:
            history = int(shifts.argmax()) + 1
            return (
                f"it rests on a nearly empty cell: it divides by the {round(totals[history], 2):,g} people "
                f"{table.describe_history(history)}, a count that may be off by "
                f"{round(table.noise[:, history].sum(), 2):,g}"
            )
    if bias.sum() * NEARLY_EMPTY > unseen * (1 + 1e-6):
        history = int(bias[:, 1:].sum(axis=0).argmax()) + 1
        return (
            f"it rests on a nearly empty cell: it divides in effect by {unseen / bias.sum():.2g} people, "
            f"chiefly those {table.describe_history(history)}" + " in small strata" * (len(fitted) > 1)
        )
    return ""
