"""Reading a survey's sample and areas, the checks of a register, and its suspicion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from estimation.coverage.fieldwork import Fieldwork, Survey
from estimation.tables.frames import listing
from linkage.cleaning import as_text, clean_values, labels
from pipelines.errors import InputError
from pipelines.inputs.covariates import by_distinct, look_up
from pipelines.inputs.registers import Warn, read_source, study_columns
from pipelines.study.keys import naming
from pipelines.study.spec import Source, Study

_BELONGS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}


class FieldworkReader:
    """`records` has, row for row with a register, those of `area, belongs, weight, suspicion` that apply."""

    def __init__(self, study: Study, warn: Warn) -> None:
        self.study, self.warn = study, warn
        self.records: dict[str, pl.DataFrame] = {}
        self.sample = None
        if study.survey is not None:
            with naming("survey.sample"):
                self.sample = _read_sample(study.survey.sample, study.survey.area, warn)

    def columns(self, register: str) -> dict[str, str]:
        """The study's columns that the register must have, by the key that names each."""
        area = self.study.survey.area if self.study.survey else None
        named = {"survey.area": area, f"registers.{register}.trim": self.study.registers[register].trim}
        return {key: column for key, column in named.items() if column is not None}

    def add(self, register: str, table: pl.DataFrame, ids: pl.Series) -> None:
        spec, wanted = self.study.registers[register], self.columns(register)
        frame, found = study_columns(self.study, register, table, dict.fromkeys(wanted.values())), {}
        for key, column in wanted.items():
            if column not in frame.columns:
                raise InputError(
                    f"{key}: {register} has no column {column!r}; if it has another name there, add "
                    f'columns = {{ {column} = "..." }} to [registers.{register}]'
                )
        if self.study.survey is not None and self.sample is not None:
            own = labels(frame[self.study.survey.area])
            sampled = _spelled_as(own, self.sample["area"])
            # Only the survey's own areas outside the sample are worth keeping, to name them in the refusal.
            found["area"] = sampled.fill_null(own) if register == self.study.survey.register else sampled
        if spec.trim is not None:
            with naming(f"registers.{register}.trim"):
                found["suspicion"] = _numbers(frame[spec.trim], spec.source)
            if gaps := found["suspicion"].null_count():
                self.warn(f"{gaps:,} records of {register} have no {spec.trim}, and are never trimmed")
        if spec.checks is not None:
            with naming(f"registers.{register}.checks"):
                found |= _read_checks(spec.checks, spec.id or "id", register, ids, self.warn)
        if found:
            self.records[register] = pl.DataFrame(found)


def fieldwork_of(study: Study, sample: pl.DataFrame | None, records: Mapping[str, pl.DataFrame]) -> Fieldwork:
    """What a `FieldworkReader` collected, as the population stage takes it."""
    survey, spec = None, study.survey
    if spec is not None and sample is not None:
        areas = {name: frame["area"] for name, frame in records.items()}
        survey = Survey(
            register=spec.register, sample=sample, areas=areas, stratum=spec.stratum, method=spec.method
        )
    return Fieldwork(
        survey=survey,
        checks={name: frame for name, frame in records.items() if "belongs" in frame.columns},
        suspicion={name: f["suspicion"] for name, f in records.items() if "suspicion" in f.columns},
    )


def _spelled_as(values: pl.Series, known: pl.Series) -> pl.Series:
    """Each value as `known` spells it, or null. Case, spaces and zeros may differ if that leaves no doubt."""
    known = known.drop_nulls().unique()
    table = pl.DataFrame({"key": known, "value": known})

    def respell(distinct: pl.Series) -> pl.Series:
        exact = distinct.is_in(known.implode())
        # A code that the register also has to the letter is no other code's misspelling: 011 is then not 11.
        free = table.filter(
            ~pl.col("key").is_in(distinct.implode()) | ~pl.col("key").str.contains("^[0-9.-]+$")
        )
        return distinct.zip_with(exact, look_up(distinct, free))

    return by_distinct(values, respell)


def _numbers(column: pl.Series, source: Source) -> pl.Series:
    if column.dtype == pl.Boolean:
        return column.cast(pl.Float64)
    numbers = clean_values(column, "number", name=source.label, decimal=source.options.decimal)
    if len(unread := labels(column).filter(numbers.is_null()).drop_nulls()):
        raise InputError(f"{column.name} in {source.label} must hold numbers, not {unread[0][:30]!r}")
    return numbers.cast(pl.Float64)


def _read(source: Source, keys: list[str], required: list[str], warn: Warn) -> tuple[pl.Series, pl.DataFrame]:
    """The first of the `keys` columns that the table has, and the table with any `weight`."""
    source = replace(source, options=replace(source.options, numbers=("weight",)))
    table = read_source(source, required, [*keys, "weight"], warn)
    for key in keys:
        if key in table.columns:
            return table[key], table
    raise InputError(f"{source.label} has no column {keys[0]!r}")


def _read_sample(source: Source, column: str, warn: Warn) -> pl.DataFrame:
    areas, table = _read(source, list(dict.fromkeys(["area", column])), ["weight"], warn)
    if column in table.columns:  # Beside the study's own column, `area` is some larger one.
        areas = table[column]
    return pl.DataFrame({"area": labels(areas), "weight": _numbers(table["weight"], source)})


def _read_checks(
    source: Source, column: str, register: str, ids: pl.Series, warn: Warn
) -> dict[str, pl.Series]:
    given, table = _read(source, list(dict.fromkeys(["id", column])), ["belongs"], warn)
    ids, given = as_text(ids), as_text(given).str.strip_chars()
    named = given if given.is_in(ids.implode()).all() else _spelled_as(given, ids)
    if len(unknown := given.filter(named.is_null())):
        shown = listing([repr((each or "")[:30]) for each in unknown.head(3)])
        raise InputError(f"{source.label} has {len(unknown):,} ids that {register} lacks, such as {shown}")
    if len(twice := named.filter(named.is_duplicated())):
        raise InputError(f"{source.label} has the id {twice[0][:30]!r} more than once")
    answers = labels(table["belongs"]).str.to_lowercase().str.replace(r"[.,]0+$", "")
    belongs = answers.replace_strict(_BELONGS, default=None, return_dtype=pl.Boolean)
    if len(unread := answers.filter(belongs.is_null()).drop_nulls()):
        raise InputError(f"belongs in {source.label} must be 1, 0 or empty, not {unread[0][:30]!r}")
    if open_cases := belongs.null_count():
        warn(
            f"{open_cases:,} of the {len(belongs):,} checks of {register} have no answer, and count as "
            "like the others. If people who have left are harder to trace, the estimate is too high"
        )
    checks = pl.DataFrame({"id": named, "belongs": belongs})
    if "weight" in table.columns:
        checks = checks.with_columns(weight=_numbers(table["weight"], source))
        if len(bad := checks.drop_nulls("belongs").filter(pl.col("weight").fill_null(0) <= 0)):
            raise InputError(f"{source.label} needs a positive weight for the id {bad['id'][0][:30]!r}")
    return ids.to_frame("id").join(checks, on="id", how="left", maintain_order="left").drop("id").to_dict()
