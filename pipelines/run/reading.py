"""One pass over each register, which gives everything that a run needs of its records."""

from __future__ import annotations

from functools import partial

import polars as pl

from estimation.arrays import Ints
from linkage import Register
from linkage.cleaning import as_text
from linkage.cleaning.jobs import Job
from linkage.memory import release, spill_register
from pipelines.inputs.covariates import CovariateCleaner, Covariates
from pipelines.inputs.fieldwork import FieldworkReader
from pipelines.inputs.registers import Warn, check_fields, clean_beside, headers_for, open_register, portable
from pipelines.run.people import person_numbers
from pipelines.run.progress import bar
from pipelines.study.spec import Study


def read_registers(
    study: Study, covariates: Covariates | None, fieldwork: FieldworkReader | None, warn: Warn, progress: bool
) -> tuple[dict[str, Register], dict[str, pl.DataFrame], dict[str, Ints]]:
    """The cleaned registers, the used columns of those given as local frames, and the person numbers of those
    that have any. One file is held at a time."""
    registers, frames, known = {}, {}, {}
    with bar("reading", progress) as report:
        for done, (name, spec) in enumerate(study.registers.items()):
            report(name, done, len(study.registers))
            for_strata = covariates.columns if covariates else []
            for_fieldwork = list(fieldwork.columns(name).values()) if fieldwork else []
            jobs = {}
            if spec.person is not None:
                jobs["people"] = Job.column(spec.person).then(partial(_people, name))
            if for_strata:
                headers = headers_for(spec, *for_strata, *study.fields)
                jobs["strata"] = Job(headers, partial(_strata, portable(study, name), name))
            if for_fieldwork:
                jobs["fieldwork"] = Job(headers_for(spec, *for_fieldwork), pl.DataFrame.clone)
            table = open_register(study, name, warn, [*for_strata, *for_fieldwork])
            registers[name], found = clean_beside(study, name, table, jobs)
            numbers, on_people = found.get("people", (None, []))
            values, on_strata = found.get("strata", ({}, []))
            for warning in (*registers[name].warnings, *on_people, *on_strata):
                warn(warning)
            if numbers is not None:
                known[name] = numbers
            if covariates is not None:
                covariates.keep(name, values)
            if fieldwork is not None:
                fieldwork.add(name, found.get("fieldwork", pl.DataFrame()), registers[name].ids)
            if spec.source.path is None and isinstance(table, pl.DataFrame):
                frames[name] = pl.DataFrame([as_text(c) if c.dtype == pl.Object else c for c in table])
            del table, found
            if study.linkage.memory_gb is not None:
                registers[name] = spill_register(registers[name])
                release()
        check_fields(study, registers, warn)
    return registers, frames, known


def _people(name: str, column: pl.Series) -> tuple[Ints, list[str]]:
    warnings: list[str] = []
    return person_numbers(column, name, warnings.append), warnings


def _strata(study: Study, name: str, table: pl.DataFrame) -> tuple[dict[str, pl.Series], list[str]]:
    warnings: list[str] = []
    return CovariateCleaner(study, warnings.append).values(name, table), warnings
