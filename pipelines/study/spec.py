"""A study: the registers, what to link them on, and how to estimate. `study_file` builds one."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from estimation.settings import PopulationSettings
from linkage.cleaning.jobs import is_on_spark
from linkage.settings import LinkSettings
from pipelines.readers import ReadOptions

DATE_KINDS = ("date", "event_date")
DATE_PARTS = ("year", "month", "day")
AXES = ("latitude", "longitude")
FRAME = "(data frame)"


@dataclass(frozen=True, eq=False)
class Source:
    """An input: a file, a frame or a `table` of Spark's. `label` is the path as the study gives it."""

    label: str
    path: Path | None = None
    frame: Any = None
    options: ReadOptions = field(default_factory=ReadOptions)
    table: str | None = None

    @property
    def is_on_spark(self) -> bool:
        return self.table is not None or is_on_spark(self.frame)


@dataclass(frozen=True)
class Age:
    """A column of ages that stands for a date of birth. `on` is their day, or the header of their days."""

    header: str
    on: datetime.date | str


# Where a register has a study column: one header, several to be joined, `DATE_PARTS`, `AXES`, or an age.
Place = str | tuple[str, ...] | Mapping[str, str] | Age


def headers_of(place: Place) -> list[str]:
    if isinstance(place, Age):
        return [header for header in (place.header, place.on) if isinstance(header, str)]
    return (
        [place] if isinstance(place, str) else list(place.values() if isinstance(place, Mapping) else place)
    )


@dataclass(frozen=True, kw_only=True)
class RegisterSpec:
    """`columns` gives the place of a study column that the register does not have under its name.

    `where` gives, by header, the values that a row must have one of. `person` is a header too.
    `deduplicate` is None where the study does not say.
    """

    name: str
    source: Source
    id: str | None = None
    columns: Mapping[str, Place] = field(default_factory=dict)
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    person: str | None = None
    deduplicate: bool | None = None
    date_order: str | None = None
    sex_codes: Mapping[str, str] | None = None
    checks: Source | None = None
    trim: str | None = None


@dataclass(frozen=True, kw_only=True)
class SurveySpec:
    """`register` covers the areas in `sample` only. `area` is a column of every register."""

    register: str
    area: str
    sample: Source
    stratum: str | None
    method: str


@dataclass(frozen=True)
class Bands:
    """Bands that start at each of `breaks`, and go on in steps of `width` if the last is not open-ended."""

    breaks: tuple[int, ...]
    width: int | None = None


@dataclass(frozen=True, kw_only=True)
class Lookup:
    source: Source
    key: str
    value: str


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A column, through a pattern, a look-up or bands; or with `on`, the age of those born at `column`.

    `month` and `day` name the other parts of the date of birth where `column` holds only the year.
    """

    name: str
    column: str
    pattern: str | None = None
    lookup: Lookup | None = None
    bands: Bands | None = None
    on: datetime.date | None = None
    month: str | None = None
    day: str | None = None

    @property
    def columns(self) -> list[str]:
        return [column for column in (self.column, self.month, self.day) if column is not None]


@dataclass(frozen=True)
class Counts:
    """A table of counts. `columns` gives the header of a covariate, or of `count`, where it differs."""

    source: Source
    columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """`document` is the study as it was written, in plain values, and `folder` is where its paths start."""

    registers: Mapping[str, RegisterSpec]
    fields: Mapping[str, str]
    covariates: Mapping[str, Covariate]
    linkage: LinkSettings
    models: Mapping[tuple[str, str], Source]
    population: PopulationSettings
    margins: tuple[Counts, ...]
    reference: Counts | None
    map: Source | None
    seed: int
    document: Mapping[str, Any]
    folder: Path
    file: Source | None = None
    survey: SurveySpec | None = None
    variants: Source | None = None

    def sources(self, *, linkage_only: bool = False) -> Iterator[tuple[str, Source]]:
        """Every input, with its role."""
        if self.file is not None:
            yield "study", self.file
        yield from ((f"register {name}", register.source) for name, register in self.registers.items())
        yield from ((f"model {left}:{right}", source) for (left, right), source in self.models.items())
        if self.variants is not None:
            yield "variants", self.variants
        if linkage_only:
            return
        yield from ((f"lookup {name}", c.lookup.source) for name, c in self.covariates.items() if c.lookup)
        yield from ((f"checks {name}", each.checks) for name, each in self.registers.items() if each.checks)
        if self.survey is not None:
            yield "sample", self.survey.sample
        yield from (("margins", margin.source) for margin in self.margins)
        if self.reference is not None:
            yield "reference", self.reference.source
        if self.map is not None:
            yield "map", self.map

    def paths(self) -> list[Path]:
        """The files that no output may replace."""
        return [source.path for _, source in self.sources() if source.path is not None]
