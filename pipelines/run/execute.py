"""The run: read, clean, link, estimate and write."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.coverage.fieldwork import records_of
from linkage import Register
from linkage.cleaning import as_text
from pipelines.errors import InputError
from pipelines.inputs.covariates import Covariates
from pipelines.inputs.fieldwork import FieldworkReader, fieldwork_of
from pipelines.inputs.published import Outside, one_spelling, read_outside
from pipelines.inputs.registers import read_register
from pipelines.inputs.variants import with_variants
from pipelines.population import Population, estimate_population
from pipelines.readers.source import size as size_of
from pipelines.results.folder import StoredRun, file_hash, load_run
from pipelines.results.outputs import check_destination, rewrite_results, write_run
from pipelines.results.pairs import Names
from pipelines.results.people import count_people
from pipelines.results.result import Result, summarise
from pipelines.run.early import check_early
from pipelines.run.linking import Linked, link_all, read_models, settings_for, workers_for
from pipelines.run.people import with_people
from pipelines.run.progress import bar, run_jobs
from pipelines.run.reading import read_registers
from pipelines.study.parse import load_study
from pipelines.study.spec import Study

StrPath = str | os.PathLike[str]


def run_study(
    study: StrPath | Mapping[str, Any], *, out: StrPath | None = None, progress: bool = False
) -> Result:
    """Link the registers of a study and estimate the population, as `popsize run` does.

    `study` is a study file, or the same tables as a dictionary, where `data` may give a pandas or polars
    frame in place of any `path`. Files are written only if `out` names a folder.

    Raises `InputError` if the input is wrong, and `NoEstimateError` if it supports no estimate.
    """
    return _execute("run", load_study(study), out, progress)


def link_study(
    study: StrPath | Mapping[str, Any], *, out: StrPath | None = None, progress: bool = False
) -> Result:
    """Link the registers of a study and no more, as `popsize link` does. The arguments are `run_study`'s.

    A study of one register is deduplicated.
    """
    return _execute("link", load_study(study), out, progress)


def update_run(
    folder: StrPath,
    evidence: Sequence[PairEvidence],
    *,
    audits: Mapping[Names, Mapping[str, Any]] | None = None,
    warnings: Sequence[str] = (),
) -> Result:
    """Rewrite the results in a run's folder from changed evidence, without linking again.

    Pairs that `evidence` leaves out get the linker's own. `audits` become the pairs' `audit` entries.
    """
    run = load_run(folder)
    current = {pair.names: pair.evidence for pair in run.pairs}
    for changed in evidence:
        stored = current.get((changed.left, changed.right))
        if stored is None or (stored.n1, stored.n2, stored.n11) != (changed.n1, changed.n2, changed.n11):
            raise InputError(
                f"the evidence on {changed.left} and {changed.right} is not of the run in {folder}"
            )
        if stored.is_linked:
            current[changed.left, changed.right] = changed
        else:
            unused = (
                f"{stored.left} and {stored.right} cannot be linked, so an audit of that pair is not used"
            )
            warnings = [*warnings, unused]
    pairs = list(current.values())
    population = _estimate(run, pairs, progress=False)
    summary = summarise(run, pairs, population, audits or {}, warnings, hashed=True)
    result = Result(summary, run, population, pairs)
    rewrite_results(result)
    return result


def _execute(command: str, study: Study, out: StrPath | None, progress: bool) -> Result:
    if command == "run" and len(study.registers) == 1:
        raise InputError(
            "a population estimate needs two registers or more, and this study has one; popsize link finds "
            "its duplicates and counts its people"
        )
    folder = None if out is None else Path(os.path.expanduser(out))
    if folder is not None:
        check_destination(study, command, folder)
    run = _link(command, study, folder, progress)
    evidence = [pair.evidence for pair in run.pairs]
    population = _estimate(run, evidence, progress)
    summary = summarise(run, evidence, population, {}, _audit_reminder(folder), hashed=folder is not None)
    result = Result(summary, run, population, evidence)
    if folder is not None:
        with bar("writing", progress):
            write_run(result)
    return result


def _link(command: str, study: Study, folder: Path | None, progress: bool) -> StoredRun:
    """Every input is read before the linkage starts, so that a slip in one costs little time."""
    warnings: list[str] = []
    models, to_link = read_models(study, warnings.append), with_variants(study, warnings.append)
    covariates = Covariates(study, warnings.append) if command == "run" else None
    fieldwork = FieldworkReader(study, warnings.append) if command == "run" else None
    for name, spec in study.registers.items():
        if spec.source.path is not None and not os.path.exists(spec.source.path):
            read_register(study, name, warnings.append)  # refuses, with the cause
    sources = list(study.sources(linkage_only=command == "link"))
    with ThreadPoolExecutor(1) as pool:
        hashes = {role + s.label: pool.submit(file_hash, s.path) for role, s in sources if s.path}
        registers, frames, known = read_registers(study, covariates, fieldwork, warnings.append, progress)
    recorded = covariates.finish() if covariates else {}
    outside = read_outside(study, recorded, warnings.append) if command == "run" else Outside()
    labels, outside = one_spelling(recorded, outside)
    strata = {
        name: pl.DataFrame(columns)
        for name in study.registers
        if (columns := {covariate: found[name] for covariate, found in labels.items() if name in found})
    }
    if fieldwork is not None:
        check_early(
            study, registers, strata, fieldwork_of(study, fieldwork.sample, fieldwork.records), outside
        )

    inputs = []
    for role, source in sources:
        digest = hashes[role + source.label].result() if source.path else None
        size = size_of(source.path) if source.path and digest else None
        if folder is not None and (frame := frames.get(role.removeprefix("register "))) is not None:
            digest = hashlib.sha256(pl.DataFrame(list(map(as_text, frame))).write_csv().encode()).hexdigest()
        inputs.append({"role": role, "path": source.label, "sha256": digest, "bytes": size})
    warnings += _copies(study, inputs)

    jobs = [
        (
            name,
            partial(
                with_people, own, study.registers[name], settings_for(to_link, own.columns), known.get(name)
            ),
        )
        for name, own in registers.items()
    ]
    for register in run_jobs("deduplicating", jobs, workers_for(study, registers), progress):
        registers[register.name] = register
        warnings += register.people.warnings if register.people else ()
    linked = link_all(to_link, registers, models, progress)
    people, records = linked.people, fieldwork.records if fieldwork else {}
    return StoredRun(
        command=command,
        study=study,
        variants=to_link.linkage.variants,
        ids={name: register.ids.gather(people[name].kept) for name, register in registers.items()},
        covariates={name: people[name].covariates(frame) for name, frame in strata.items()},
        sample=fieldwork.sample if fieldwork else None,
        fieldwork={name: records_of(people[name], frame) for name, frame in records.items()},
        removed=linked.removed,
        pairs=tuple(linked.pairs),
        outside=outside,
        registers=[_describe(register, linked) for register in registers.values()],
        inputs=inputs,
        warnings=[_without_folder(warning, study) for warning in warnings],
        frames=frames,
        folder=folder or Path(),
    )


def _copies(study: Study, inputs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    hashes = {entry["role"]: entry["sha256"] for entry in inputs}
    for a, b in combinations(study.registers.values(), 2):
        ours, theirs = (hashes[f"register {spec.name}"] for spec in (a, b))
        if (
            ours
            and ours == theirs
            and (a.source.options.sheet, a.columns, a.where) == (b.source.options.sheet, b.columns, b.where)
        ):
            yield f"{a.name} and {b.name} have the same content, so they cannot show whom they both miss"


def _without_folder(warning: str, study: Study) -> str:
    """The warning with files named as the study names them, so that results do not depend on its place."""
    for _, source in study.sources():
        if source.path is not None and warning.startswith(f"{source.path}: "):
            return source.label + warning.removeprefix(str(source.path))
    return warning


def _describe(register: Register, linked: Linked) -> dict[str, Any]:
    """A register's entry in result.json."""
    people = linked.people[register.name]
    return {
        "name": register.name,
        **count_people(people, linked.removed.get(register.name)),
        "duplicates": people.surplus if register.people and register.people.telling else None,
        "fields": [asdict(quality) for quality in register.quality],
    }


def _estimate(run: StoredRun, evidence: Sequence[PairEvidence], progress: bool) -> Population | None:
    if run.command == "link":
        return None
    with bar("estimating", progress):
        return estimate_population(
            {name: len(ids) for name, ids in run.ids.items()},
            evidence,
            run.covariates or None,
            settings=run.study.population,
            margins=run.outside.margins or None,
            reference=run.outside.reference,
            seed=run.study.seed,
            ids=run.ids,
            fieldwork=fieldwork_of(run.study, run.sample, run.fieldwork),
        )


def _audit_reminder(folder: Path | None) -> list[str]:
    if folder is None or not any((folder / "audit").glob("answers*")):
        return []
    return ["the folder holds answers of an audit that these results do not use; run popsize audit apply"]
