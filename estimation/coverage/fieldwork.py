"""What a study knows of its records beyond their links: a sample of areas, follow-ups and suspicion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from estimation.correction.repeats import Repeats
from estimation.errors import InputError
from estimation.tables.frames import listing

SURVEY_METHODS = ("ratio", "logistic")


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """A register that covers a sample of areas only.

    sample: `area, weight`, a row for each sampled area. The weight is one over its chance of being sampled.
    areas: for every register, each record's area, spelled as in `sample`. Any other is outside the sample.
    stratum: the covariate by which the sample was stratified. method: "ratio" or "logistic".
    """

    register: str
    sample: pl.DataFrame
    areas: Mapping[str, pl.Series]
    stratum: str | None = None
    method: str = "ratio"


@dataclass(frozen=True, kw_only=True, eq=False)
class Fieldwork:
    """A survey's design, and what measures over-coverage. Frames and series go row for row with a register.

    checks: by register, `belongs` (null unless the record was followed up) and optionally `weight`.
    suspicion: for one register, a number that is higher where a record is likelier to be erroneous.
    """

    survey: Survey | None = None
    checks: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    suspicion: Mapping[str, pl.Series] = field(default_factory=dict)

    def check(self, sizes: Mapping[str, int]) -> None:
        areas = {} if self.survey is None else self.survey.areas
        for what, given in (("checks", self.checks), ("suspicion", self.suspicion), ("areas", areas)):
            for name, rows in given.items():
                if name not in sizes:
                    raise InputError(f"there are {what} for {name}, which is not a register")
                if len(rows) != sizes[name]:
                    raise InputError(f"{name} has {sizes[name]:,} records but {what} for {len(rows):,}")
        if self.survey is not None and not {self.survey.register, *sizes} <= set(areas):
            raise InputError(f"a survey must be one of {listing(list(sizes))}, and needs the areas of each")
        check_roles(self.survey.register if self.survey else None, list(self.checks), list(self.suspicion))
        for name, frame in self.checks.items():
            _check_follow_up(name, frame)
        for name, suspicion in self.suspicion.items():
            if not suspicion.dtype.is_numeric() or suspicion.drop_nulls().drop_nans().n_unique() < 2:
                raise InputError(f"registers.{name}.trim needs numbers that differ between the records")

    def of_people(self, people: Mapping[str, Repeats]) -> Fieldwork:
        """The same with a row for each person."""
        survey = self.survey
        if survey is not None:
            areas = {
                name: records_of(people[name], own.to_frame("area")) for name, own in survey.areas.items()
            }
            survey = replace(survey, areas={name: frame["area"] for name, frame in areas.items()})
        return Fieldwork(
            survey=survey,
            checks={name: records_of(people[name], frame) for name, frame in self.checks.items()},
            suspicion={
                name: records_of(people[name], own.to_frame("suspicion"))["suspicion"]
                for name, own in self.suspicion.items()
            },
        )


def records_of(people: Repeats, rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each person, with those of `area, belongs, weight, suspicion` that the rows have.

    A person lives where most of their rows say, be that outside the sample, and is as suspect as the least
    suspect of them. Checks sample rows, so a checked row's weight is shared among its person's rows.
    """
    if len(people) == len(rows):
        return rows
    found = {}
    if "area" in rows.columns:
        found["area"] = people.commonest(rows["area"], null_counts=True)
    if "belongs" in rows.columns:
        given = rows["weight"].cast(pl.Float64).to_numpy() if "weight" in rows.columns else 1.0
        weights = np.where(rows["belongs"].is_not_null().to_numpy(), given, 0.0)
        found["belongs"] = people.commonest(rows["belongs"])
        found["weight"] = pl.Series(np.bincount(people.number, weights) / np.bincount(people.number))
    if "suspicion" in rows.columns:
        least = np.full(len(people), np.nan)
        np.fmin.at(least, people.number, rows["suspicion"].cast(pl.Float64).to_numpy())
        found["suspicion"] = pl.Series(least, nan_to_null=True)
    return pl.DataFrame(found)


def check_roles(survey: str | None, checked: list[str], trimmed: list[str]) -> None:
    if survey in (*checked, *trimmed):
        raise InputError(
            f"{survey} is the survey, whose people are taken to belong: it has no checks or trim"
        )
    if trimmed and len(trimmed) + len(checked) > 1:
        raise InputError(
            f"trimming {trimmed[0]} takes the other registers to hold no erroneous records, so it cannot go "
            "with checks or a second trim. If several registers hold them, give each its checks"
        )


def _check_follow_up(name: str, frame: pl.DataFrame) -> None:
    if "belongs" not in frame.columns:
        raise InputError(f"the checks of {name} need a column belongs")
    checked = frame.drop_nulls("belongs")
    if checked.is_empty():
        raise InputError(f"the checks of {name} hold no answer")
    if not np.isin(checked["belongs"].to_numpy(), (0, 1)).all():
        raise InputError(f"the checks of {name} must have 1 or 0 under belongs")
    if not checked["belongs"].sum():
        raise InputError(f"no checked record of {name} belongs; 1 means that the person is in the population")
    if "weight" in frame.columns:
        weights = checked["weight"].cast(pl.Float64).to_numpy()
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise InputError(f"every checked record of {name} needs a positive weight")
