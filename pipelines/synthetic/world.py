"""Registers, and apart from them the truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from pipelines.synthetic.outlines import boundaries
from pipelines.synthetic.settings import DEATH_FIELDS, FIELDS, OTHER_FIELDS, POST_FIELDS, Scenario


@dataclass(frozen=True)
class World:
    """A population and its registers, as `generate` returns them.

    registers: per register `id` and the fields, all text, in random order. Only these may reach a linker.
    truth: per register, row for row, `id`, `person`, `resident` and `duplicate`, which is false for
        one row of each person, taken at random.
    people: `person`, `household`, `resident`, the true fields, `age`, `area` and `region`; also
        `birthplace`, `group`, `death_date` and `death_place`, if the scenario has them.
    postcodes: `postcode`, `area`, `region`: a look-up file.
    areas: `area`, `region` and `code`, the letters with which the area's postcodes start.
    sample: `area, weight` of the sampled blocks, if a source is `sampled`.
    checks: for each source that is `checked`, `id, belongs` of the records followed up.
    """

    scenario: Scenario
    registers: Mapping[str, pl.DataFrame]
    truth: Mapping[str, pl.DataFrame]
    people: pl.DataFrame
    postcodes: pl.DataFrame
    areas: pl.DataFrame
    sample: pl.DataFrame | None = None
    checks: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The true number of residents."""
        return self.scenario.size

    @property
    def fields(self) -> dict[str, str]:
        """The columns to link on, and their kinds."""
        kinds = {name: (FIELDS | OTHER_FIELDS)[name] for name in self.scenario.fields}
        if "address" in self.scenario.extra_columns:
            kinds["address"] = "address"
        if self.scenario.died_together is not None:
            kinds |= DEATH_FIELDS
        return kinds | ({} if self.scenario.turnover is None else POST_FIELDS)

    def matches(self, left: str, right: str) -> pl.DataFrame:
        """`left_id` and `right_id` of everyone on both registers: one pair a person, whatever their rows."""
        first, second = (
            self.truth[name].filter(~pl.col("duplicate")).select("person", pl.col("id").alias(label))
            for name, label in ((left, "left_id"), (right, "right_id"))
        )
        return first.join(second, on="person", maintain_order="left").drop("person")

    def perfect_estimate(self, left: str, right: str) -> float:
        """Petersen's estimate under perfect linkage of people; infinite if nobody is on both."""
        n1, n2 = (int((~self.truth[name]["duplicate"]).sum()) for name in (left, right))
        both = len(self.matches(left, right))
        return n1 * n2 / both if both else float("inf")

    def counts(self, *by: str) -> pl.DataFrame:
        """The true `count` of residents by columns of `people`: a margin, or a reference table."""
        return self.people.filter("resident").group_by(*by).agg(count=pl.len().cast(pl.Int64)).sort(*by)

    def histories(self, *by: str) -> pl.DataFrame:
        """The true table: a 0/1 column per register, the columns `by` of `people`, and `count`."""
        lists = {
            name: pl.col("person").is_in(truth["person"].implode()).cast(pl.Int8)
            for name, truth in self.truth.items()
        }
        seen = self.people.select(*by, **lists).filter(pl.sum_horizontal(list(lists)) > 0)
        return seen.group_by(*lists, *by).agg(count=pl.len().cast(pl.Int64)).sort(*lists, *by)

    def geojson(self) -> dict[str, Any]:
        """The areas' boundaries, with the properties `area` and `region`."""
        return boundaries(self.areas)
