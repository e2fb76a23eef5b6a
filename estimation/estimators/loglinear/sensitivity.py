"""How the estimate moves under assumptions that the counts cannot test (Brown, Codd and Buckner 1997)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.fit import Fit, fit_with_offset
from estimation.tables.terms import without

ODDS_RATIOS = (0.2, 0.5, 1.0, 2.0, 5.0)
INFLATION_SHARES = (0.0, 0.01, 0.02, 0.05)


def dependence_sensitivity(
    fit: Fit, left: str, right: str, *, odds_ratios: Sequence[float] = ODDS_RATIOS
) -> pl.DataFrame:
    """`left, right, odds_ratio, estimate, se`, with the odds ratio of two lists fixed at each value.

    It is the odds ratio within a stratum and given the other lists, and replaces any term of the model that
    holds the pair. With two lists the unseen count is R x10 x01 / x11. Where there is no estimate it is null.
    """
    both = fit.table.on(left, right)
    if left == right:
        raise InputError(f"an odds ratio needs two different lists, not {left} twice")
    model, rows = without(fit.model, (left, right), list(fit.table.sizes)), []
    for ratio in odds_ratios:
        if not 1e-6 <= ratio <= 1e6:
            raise InputError(f"an odds ratio must lie between 1e-6 and 1e6, not {ratio:g}")
        try:
            other = fit_with_offset(fit.table, model, offset=both * math.log(ratio), added=fit._added)
            rows.append((left, right, ratio, other.estimate, other.se))
        except NoEstimateError:
            rows.append((left, right, ratio, math.nan, math.nan))
    return _frame(rows, ("left", "right"), "odds_ratio")


def inflation_sensitivity(fit: Fit, name: str, *, shares: Sequence[float] = INFLATION_SHARES) -> pl.DataFrame:
    """`list, share, estimate, se`, if each share of a list's records stood for nobody in the population.

    Such records are on no other list, so they are taken from those on this list alone, in proportion across
    strata. The estimate is null where there are too few of those.
    """
    table, rows = fit.table, []
    table.require_complete("the sensitivity to inflation")
    on = table.on(name)
    alone, records = int(on.argmax()), table.counts[:, on].sum()
    for share in shares:
        if not 0 <= share < 1:
            raise InputError(f"a share of inflation must lie between 0 and 1, such as 0.02, not {share:g}")
        counts, figures = table.counts.copy(), (math.nan, math.nan)
        available = counts[:, alone].sum()
        if share * records <= available:
            counts[:, alone] *= 1 - share * records / max(available, 1e-300)
            with suppress(NoEstimateError):
                other = fit_with_offset(replace(table, counts=counts), fit.model, added=fit._added)
                figures = (other.estimate, other.se)
        rows.append((name, share, *figures))
    return _frame(rows, ("list",), "share")


def _frame(rows: Sequence[tuple[object, ...]], names: Sequence[str], assumed: str) -> pl.DataFrame:
    schema = (
        [(name, pl.String()) for name in names],
        [(name, pl.Float64()) for name in (assumed, "estimate", "se")],
    )
    return pl.DataFrame(rows, schema=[*schema[0], *schema[1]], orient="row").fill_nan(None)
