"""Writing a run's folder, whole or not at all."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

from linkage import LinkModel
from pipelines.errors import InputError
from pipelines.results.folder import EVIDENCE, StoredRun, earlier_outputs, private_file, store, to_json
from pipelines.results.pairs import Names
from pipelines.results.result import Result, duplicates_table, link_blocks, persons_table
from pipelines.study.spec import Study
from pipelines.writing import (
    recover,
    refuse_held,
    refuse_overwrite,
    replace_files,
    spreadsheet_safe,
    write_csv,
    write_file,
)

_ESTIMATES = ("table.csv", "population.csv", "report.html")
_RECORDS = ("links.csv", "duplicates.csv", "persons.csv")


def model_files(study: Study) -> dict[Names, str]:
    """Each pair's file name: by the registers' names if these stay distinct, else by their numbers."""
    safe = {name: re.sub(r"\W+", "_", name)[:30] for name in study.registers}
    if len({name.casefold() for name in safe.values()}) < len(safe):
        safe = {name: str(number) for number, name in enumerate(study.registers, 1)}
    return {(left, right): f"model-{safe[left]}-{safe[right]}.json" for left, right in combinations(safe, 2)}


def _names(study: Study, command: str, folder: Path) -> list[str]:
    """The files that this command writes. A model that is read from the folder stays as it is."""
    reused = {names: [source.path] for names, source in study.models.items() if source.path}
    models = [
        name
        for pair, name in model_files(study).items()
        if not _is_among(folder / name, reused.get(pair, ()))
    ]
    return ["result.json", *_RECORDS, *models, *(_ESTIMATES if command == "run" else ())]


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return os.path.exists(path) and any(os.path.exists(o) and os.path.samefile(path, o) for o in others)


def check_destination(study: Study, command: str, folder: Path) -> None:
    """Refuse a folder that cannot take the outputs now, and not after hours of linking."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not os.path.isdir(existing):
        raise InputError(f"cannot write {folder}: {existing} is a file, not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: permission denied")
    recover(folder)
    names = _names(study, command, folder)
    refuse_overwrite([folder / name for name in (*names, EVIDENCE)], study.paths())
    for name in names:
        if os.path.isdir(folder / name):
            raise InputError(f"cannot write {folder / name}: it is a folder")
    refuse_held(folder / name for name in names)


def write_run(result: Result) -> None:
    """Replace the outputs of any earlier run. Files that no run wrote stay, and so does the audit."""
    run = result._run
    folder, inputs = run.folder, run.study.paths()
    names, earlier = _names(run.study, run.command, folder), earlier_outputs(folder)
    if earlier is None:
        earlier = list(_ESTIMATES) if _holds_result(folder) else []
    stale = [
        glob.escape(name) for name in (*earlier, "links-audited.csv") if not _is_among(folder / name, inputs)
    ]
    models = {
        name: pair.model
        for pair, name in zip(run.pairs, model_files(run.study).values(), strict=True)
        if pair.model is not None and name in names
    }
    written = [name for name in names if name in models or name not in model_files(run.study).values()]
    with replace_files(folder, remove=stale, inputs=inputs) as stage:
        _write_results(
            result, stage, lambda: _write_linkage(run, models, stage), lambda: store(run, stage, written)
        )


def _write_linkage(run: StoredRun, models: Mapping[str, LinkModel], stage: Path) -> None:
    with private_file(stage / "links.csv") as file:
        for number, block in enumerate(link_blocks(run)):
            spreadsheet_safe(block).write_csv(file, include_header=number == 0)
    for name, model in models.items():
        write_file(stage / name, model.to_json(), private=True)  # it lists spellings of names
    write_csv(duplicates_table(run), stage / "duplicates.csv", private=True)


def _holds_result(folder: Path) -> bool:
    try:
        with open(folder / "result.json", "rb") as file:
            return bool(re.search(rb'"command": "(run|link)"', file.read(200)))
    except OSError:
        return False


def rewrite_results(result: Result) -> None:
    """Replace the outputs that an audit changes."""
    with replace_files(result._run.folder, inputs=result._run.study.paths()) as stage:
        _write_results(result, stage)


def _write_results(result: Result, stage: Path, *others: Callable[[], None]) -> None:
    """The files of records, and any `others`, are written while the report is drawn."""
    run, summary, population = result._run, result.summary, result._population

    def write_persons() -> None:
        write_csv(persons_table(run, result._evidence, population), stage / "persons.csv", private=True)

    with ThreadPoolExecutor(2 if run.study.linkage.memory_gb is None else 1) as pool:
        compared = pool.submit(lambda: population and population.methods)
        jobs = [pool.submit(job) for job in (write_persons, *others)]
        write_file(stage / "result.json", to_json(summary))
        if population is not None:
            from pipelines.report import render_report

            write_csv(population.table, stage / "table.csv")
            write_csv(population.strata, stage / "population.csv")
            compared.result()
            write_file(stage / "report.html", render_report(summary, population, geojson=run.outside.geojson))
        for job in jobs:
            job.result()
