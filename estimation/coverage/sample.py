"""The sample of areas: which records lie in it, its design strata, and the weights of its replicates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from estimation.arrays import Floats, Ints
from estimation.coverage.fieldwork import SURVEY_METHODS, Survey
from estimation.errors import InputError
from estimation.tables.frames import in_natural_order, listing
from estimation.tables.persons import Persons

REPLICATES = 200  # With more areas than this, the jackknife drops several at a time.
MIXED = 0.2  # The share of records that may contradict their area's design stratum, as movers and slips do.


class Sample:
    """A survey's design, checked. It needs no links, so a faulty one can be refused before linking.

    weights, strata: for each sampled area that has a record, its weight and its place in `labels`.
    """

    def __init__(self, survey: Survey, covariates: Mapping[str, pl.DataFrame]) -> None:
        if survey.method not in SURVEY_METHODS:
            raise InputError(f"survey.method must be ratio or logistic, not {survey.method!r}")
        self.survey, self.warnings = survey, list[str]()
        listed = _checked(survey.sample)
        areas = {name: column.cast(pl.String) for name, column in survey.areas.items()}
        self._listed = self._with_records(listed, areas)
        names = pl.Enum(self._listed["area"])
        self._area_of = {
            name: column.cast(names, strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
            for name, column in areas.items()
        }
        self.weights: Floats = self._listed["weight"].to_numpy()
        self._of_areas = self._design_strata(covariates)
        self.labels = list(in_natural_order(self._of_areas.unique()))
        self.strata: Ints = self._of_areas.cast(pl.Enum(self.labels)).to_physical().to_numpy().astype(int)
        if (lone := np.flatnonzero(np.bincount(self.strata) < 2)).size:
            where = f"{survey.stratum} {self.labels[lone[0]]!r}" if survey.stratum else "the survey"
            raise InputError(
                f"{where} has only one sampled area, which cannot show how areas vary. Sample two or more"
                + ", or merge that stratum with a similar one" * bool(survey.stratum)
            )

    def areas_of(self, persons: Persons) -> Ints:
        """Each person's sampled area, or -1: where the survey found them, else where a register has them."""
        found = np.full(len(persons), -1)
        for name in sorted(persons.registers, key=lambda name: name != self.survey.register):
            rows = persons.rows[:, persons.registers.index(name)]
            found = np.where(found < 0, np.append(self._area_of[name], -1)[rows], found)
        return found

    def completed(self, covariates: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        """The covariates, in which a survey record without a design stratum has that of its area."""
        register, stratum = self.survey.register, self.survey.stratum
        if stratum is None:
            return dict(covariates)
        frame = covariates.get(register, pl.DataFrame())
        known = self._of_areas.gather(self._area_of[register]).alias(stratum)
        if stratum in frame.columns:
            known = frame[stratum].cast(pl.String).fill_null(known)
        return {**covariates, register: pl.DataFrame({**frame.to_dict(), stratum: known})}

    def replicates(self) -> tuple[Floats, Ints]:
        """The jackknife's weights [replicate, area], and the design stratum in which each drops areas."""
        weights, strata = [], []
        for stratum in range(len(self.labels)):
            # Shuffled, so that the areas dropped together are not neighbours.
            areas = np.random.default_rng(0).permutation(np.flatnonzero(self.strata == stratum))
            parts = min(len(areas), max(REPLICATES * len(areas) // len(self.weights), 10))
            for dropped in np.array_split(areas, parts):
                factors = np.where(self.strata == stratum, len(areas) / (len(areas) - len(dropped)), 1.0)
                factors[dropped] = 0
                weights.append(factors * self.weights)
                strata.append(stratum)
        return np.array(weights), np.array(strata)

    def _with_records(self, listed: pl.DataFrame, areas: Mapping[str, pl.Series]) -> pl.DataFrame:
        """The sampled areas that anybody is recorded in."""
        register, names = self.survey.register, listed["area"].implode()
        own = areas[register]
        if len(outside := own.filter(~own.is_in(names).fill_null(False))):
            shown = ["none" if area is None else repr(area[:30]) for area in outside.unique().sort()]
            raise InputError(
                f"{len(outside):,} of the records of {register} lie outside the sample (area: "
                f"{listing(shown, 5)}). Correct their areas, add those to the sample, or remove the records"
            )
        surveyed = listed["area"].is_in(own.unique().implode())
        counted = pl.repeat(False, len(listed), eager=True)
        for name in areas.keys() - {register}:
            has = listed["area"].is_in(areas[name].drop_nulls().unique().implode())
            if (has & surveyed).sum() < surveyed.sum() / 2:
                raise InputError(
                    f"{name} has no record in most of the sampled areas, such as "
                    f"{listed['area'].filter(surveyed & ~has)[0][:30]!r}; code the areas alike"
                )
            counted |= has
        for which, words in (
            (~surveyed & ~counted, "no register has a record in {}, which the estimate leaves out"),
            (~surveyed & counted, f"{register} has no record in {{}}, as if nobody there had answered"),
        ):
            if which.any():
                shown = [repr(area[:30]) for area in listed["area"].filter(which)]
                self.warnings.append(words.replace("{}", f"the sampled areas {listing(shown, 5)}"))
        return listed.filter(surveyed | counted)

    def _design_strata(self, covariates: Mapping[str, pl.DataFrame]) -> pl.Series:
        """The stratum that most of each area's records have."""
        stratum = self.survey.stratum
        if stratum is None:
            return pl.repeat("all", len(self.weights), eager=True)
        records = [
            pl.DataFrame({"area": self._area_of[name], "label": frame[stratum].cast(pl.String)})
            for name, frame in covariates.items()
            if stratum in frame.columns
        ]
        if not records:
            raise InputError(f"survey.stratum must be a covariate, not {stratum!r}")
        votes = pl.concat(records).filter(pl.col("area") >= 0).drop_nulls().group_by("area", "label").len()
        best = votes.sort("area", "len", "label").unique("area", keep="last", maintain_order=True)
        if lacking := sorted(set(range(len(self.weights))) - set(best["area"])):
            area = self._listed["area"][lacking[0]]
            raise InputError(f"no record in the sampled area {area[:30]!r} has a value of {stratum}")
        if (mixed := 1 - float(best["len"].sum()) / float(votes["len"].sum())) > MIXED:
            raise InputError(
                f"survey.stratum must describe whole areas, but {mixed:.0%} of the records in the sample "
                f"differ in {stratum} from the rest of their area"
            )
        return best["label"]


def _checked(sample: pl.DataFrame) -> pl.DataFrame:
    if not {"area", "weight"} <= set(sample.columns) or sample.is_empty():
        raise InputError("the sample needs the columns area and weight, and a row for each sampled area")
    area, weight = pl.col("area"), pl.col("weight")
    sample = sample.select(area.cast(pl.String), weight.cast(pl.Float64, strict=False))
    if sample["area"].has_nulls():
        raise InputError(f"the sample has no area in data row {sample['area'].is_null().arg_true()[0] + 1}")
    for wrong, problem in (
        (area.is_duplicated(), "is listed more than once"),
        (weight.is_null() | ~weight.is_finite(), "has no weight"),
        (weight <= 0, "has a weight that is not positive"),
    ):
        if len(rows := sample.filter(wrong)):
            raise InputError(f"the sampled area {rows['area'][0][:30]!r} {problem}")
    return sample.sort("area")
