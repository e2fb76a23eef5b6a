"""Estimates beside a reference table, in the measures of Yildiz and Smith (2015)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.errors import InputError
from estimation.tables.counts import labelled
from estimation.tables.frames import as_polars, counts_of, listing
from estimation.tables.labels import group_rows, match, require_cover

BAND_CUTS = (3.8, 8.5, 13.0)
_MALE = {"m", "male", "males", "man", "men"}
_FEMALE = {"f", "female", "females", "woman", "women", "w", "v"}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A table beside a reference.

    cells: the reference's factors, `estimate, reference, difference`.

    A difference is 100 (estimate - reference) / reference, and null where the reference is 0.
    """

    factors: tuple[str, ...]
    cells: pl.DataFrame

    def differences(self, by: Sequence[str] = ()) -> pl.DataFrame:
        """`by`, `estimate, reference, difference`, and `mean_difference`, the mean over the group's cells."""
        for factor in by:
            if factor not in self.factors:
                raise InputError(
                    f"the reference has no {factor!r}; it has {listing(self.factors) or 'no factors'}"
                )
        group, labels = group_rows(self.cells, by, len(self.cells))
        estimate, reference, summed, defined = (
            np.bincount(group, values.to_numpy())
            for values in (
                self.cells["estimate"],
                self.cells["reference"],
                self.cells["difference"].fill_null(0),
                self.cells["difference"].is_not_null(),
            )
        )
        return _compared(labels, estimate, reference).with_columns(mean_difference=_ratio(summed, defined))

    def areas(self, area: str) -> pl.DataFrame:
        """`area, estimate, reference, difference, band`. Bands run from -3 to 3, cut at 3.8, 8.5 and 13%."""
        areas = self.differences([area]).drop("mean_difference")
        difference = pl.col("difference").round(9)
        steps = pl.sum_horizontal(difference.abs() > cut for cut in BAND_CUTS)
        return areas.with_columns(band=(difference.sign() * steps).cast(pl.Int8))

    def share_within(self, area: str) -> float:
        """The share of areas within 3.8% of the reference, of those where it is not 0."""
        bands = self.areas(area)["band"].drop_nulls()
        return float((bands == 0).sum()) / len(bands)

    def sex_ratios(self, sex: str, by: Sequence[str] = (), *, male: str | None = None) -> pl.DataFrame:
        """`by`, `estimate, reference`, in men per 100 women. Give `male` if the labels are codes."""
        sums = self.differences([*by, sex])
        labels = sums[sex].unique().sort().to_list()
        men = [label for label in labels if label == male or male is None and label.casefold() in _MALE]
        women = [label for label in labels if label not in men]
        if len(women) > 1:
            women = [label for label in women if label.casefold() in _FEMALE]
        if len(men) != 1 or len(women) != 1:
            raise InputError(f"cannot tell men from women among {listing(labels)}: name the male label")
        group, groups = group_rows(sums, by, len(sums))

        def ratio(name: str) -> pl.Series:
            top, bottom = (
                np.bincount(group, (sums[name] * (sums[sex] == s)).to_numpy()) for s in men + women
            )
            return _ratio(100 * top, bottom)

        return labelled(groups.to_dict(), estimate=ratio("estimate"), reference=ratio("reference"))


def evaluate(table: Any, reference: Any, *, count: str = "count", name: str = "the reference") -> Evaluation:
    """Compare a table's column `count`, summed to the reference's factors, with the reference's `count`."""
    table = as_polars(table, "the table")
    counts = counts_of(table, count, "the table").to_numpy()
    truth = match(table, reference, name, ignore=count)
    require_cover(truth, counts)
    if not truth.counts.any():
        raise InputError(f"{name} counts nobody")
    estimate = np.bincount(truth.group, counts, len(truth.counts))
    return Evaluation(truth.factors, _compared(truth.labels, estimate, truth.counts).filter(truth.given))


def _compared(labels: pl.DataFrame, estimate: np.ndarray, reference: np.ndarray) -> pl.DataFrame:
    difference = _ratio(100 * (estimate - reference), reference)
    return labelled(labels.to_dict(), estimate=estimate, reference=reference, difference=difference)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> pl.Series:
    return pl.Series(top / np.where(bottom > 0, bottom, np.nan), nan_to_null=True)
