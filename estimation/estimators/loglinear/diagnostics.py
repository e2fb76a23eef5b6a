"""How well a log-linear model fits, and how far its estimate can be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimation.estimators.loglinear.existence import EMPTY
from estimation.tables.counts import CountTable
from estimation.tables.frames import listing
from estimation.tables.terms import Model, Term, parameters_of

if TYPE_CHECKING:
    from estimation.estimators.loglinear.fit import Fit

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


def empty_overlaps(table: CountTable, model: Model, counts: np.ndarray) -> list[Term]:
    """The model's terms among lists that nobody is on together."""
    occupied, lists = counts.max(axis=0) > EMPTY, set(table.lists)
    if occupied[-1]:
        return []
    return [term for term in model.terms if term <= lists and not occupied[table.on(*term)].any()]


def residual_df(table: CountTable, model: Model, counts: np.ndarray) -> int:
    empty, kept, sizes = empty_overlaps(table, model, counts), np.arange(counts.shape[1]) > 0, table.sizes
    for term in empty:
        kept &= ~table.on(*term)
    free = (term for term in model.terms if not any(term >= overlap for overlap in empty))
    return int(kept.sum()) * len(counts) - sum(parameters_of(term, sizes) for term in free)


def fragility(table: CountTable, fitted: np.ndarray, influence: np.ndarray, bias: np.ndarray) -> str:
    """Why the unseen count rests on nearly empty cells, or "".

    Dividing by a count of x gives a relative bias of 1 / x, so unseen / bias is the count that a model in
    effect divides by, whatever its form. Noise is judged by how far it would move the unseen if it pushed one
    history the same way in every stratum.
    """
    unseen, totals = fitted[:, 0].sum(), table.counts.sum(axis=0)
    if unseen == 0:
        vanished = np.flatnonzero((fitted[:, 1:] == 0).any(axis=0)) + 1
        history = min(vanished.tolist(), key=int.bit_count)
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


def overdispersion(fit: Fit) -> float:
    """G²/df where the model plainly fails to fit, and otherwise 1."""
    bad = fit.df > 0 and fit.deviance > 2 * fit.df and chi_square_tail(fit.deviance, fit.df) < 0.01
    return fit.deviance_per_df if bad else 1.0


def warnings(fit: Fit, *, corrected: bool) -> tuple[str, ...]:
    table, found = fit.table, []
    if fit.fragility:
        found.append(f"the estimate of model {fit.model} is fragile, because {fit.fragility}")
    elif not corrected and fit.bias > fit.se / 2:
        found.append(
            f"small counts make the estimate too high by about {fit.bias:,.0f}: use the small-sample "
            "correction, fewer categories or a simpler model"
        )
    if not corrected and (empty := empty_overlaps(table, fit.model, table.counts)):
        names = sorted(":".join(name for name in table.lists if name in term) for term in empty)
        found.append(f"these lists have no overlap, so their cells are fitted as zero: {listing(names)}")
    complete = np.flatnonzero((fit.unseen == 0) & table.counts.any(axis=1))
    if complete.size and fit.unseen.any():
        found.append(
            f"empty cells make the model add nobody in {complete.size:,} of {len(fit.unseen):,} strata (such "
            f"as {table.describe_stratum(complete[0])}); the standard error of 0 there is too small"
        )
    if overdispersion(fit) > 1:
        found.append(
            f"the model fits badly (G² {fit.deviance:,.1f} on {fit.df:,} df), so the estimate may be off by "
            "more than its interval shows"
        )
    return tuple(found)
