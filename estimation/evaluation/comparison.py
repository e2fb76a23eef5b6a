"""The estimates beside a reference table, which never changes them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from estimation.errors import InputError
from estimation.evaluation.measures import evaluate
from estimation.margins.alignment import FEW, respelled, with_zeros
from estimation.tables.frames import in_natural_order, listing


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """The estimate beside a reference table. A difference is 100 (estimate - reference) / reference.

    cells: the reference's covariates, `estimate, reference, difference`.
    by_age: `age`, `sex` (if there is one), `estimate, reference, difference, mean_difference`, the last being
        the mean over the reference's cells.
    sex_ratios: `age, estimate, reference`, in men per 100 women.
    areas: `area, estimate, reference, difference, band`, with bands from -3 to 3 cut at 3.8, 8.5 and 13%.
    share_within: the share of areas within 3.8%.
    A table is None where the reference lacks the covariates that it needs.
    """

    estimate: float
    reference: float
    difference: float
    cells: pl.DataFrame
    by_age: pl.DataFrame | None = None
    sex_ratios: pl.DataFrame | None = None
    areas: pl.DataFrame | None = None
    share_within: float | None = None


def compare(
    table: pl.DataFrame, reference: pl.DataFrame, age: str | None, sex: str | None, area: str | None
) -> tuple[Evaluation, list[str]]:
    """Evaluate a table of the covariates and `count`. Categories that the reference lacks are left out."""
    reference, warnings = respelled(reference, table), []
    factors = [factor for factor in reference.columns if factor != "count"]
    for factor in factors:
        ours, theirs = set(table[factor]), set(reference[factor])
        strange = reference.filter(~pl.col(factor).is_in(ours))
        if strange["count"].sum() > FEW * float(reference["count"].sum()):
            raise InputError(
                f"the reference has {factor} {listing(in_natural_order(theirs - ours), 5)}, which the "
                f"registers lack; they have {listing(in_natural_order(ours))}"
            )
        if ours - theirs:
            warnings.append(
                f"the reference has no {factor} {listing(in_natural_order(ours - theirs), 5)}, so the "
                "comparison with it leaves these out"
            )
            table = table.filter(pl.col(factor).is_in(theirs))
    if factors:
        table = pl.concat([table.select(reference.columns), reference.with_columns(count=0.0)])
    found = evaluate(table, with_zeros(reference, table))
    age, sex, area = (name if name in factors else None for name in (age, sex, area))

    by_age = ratios = areas = share = None
    if age is not None:
        names = {age: "age"} if sex is None else {age: "age", sex: "sex"}
        by_age = found.differences(list(names)).rename(names)
    if age is not None and sex is not None:
        with suppress(InputError):  # The labels may not say who the men are.
            ratios = found.sex_ratios(sex, [age]).rename({age: "age"})
    if area is not None:
        areas, share = found.areas(area).rename({area: "area"}), found.share_within(area)
    total = found.differences().row(0, named=True)
    evaluation = Evaluation(
        estimate=total["estimate"],
        reference=total["reference"],
        difference=total["difference"],
        cells=found.cells,
        by_age=by_age,
        sex_ratios=ratios,
        areas=areas,
        share_within=share,
    )
    return evaluation, warnings
