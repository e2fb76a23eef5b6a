"""`draw`: a sample for each pair of a run, with its candidates, and what precision it will buy."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from linkage.audit import Predictions, Sample, draw_sample, forecast
from pipelines.audit.people import every_row
from pipelines.audit.records import Records
from pipelines.audit.store import (
    ANSWERS,
    AUDIT,
    DESIGN,
    Design,
    PairSample,
    another_run,
    design_text,
    read_design,
)
from pipelines.audit.workbook import workbook
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun, file_hash, load_run
from pipelines.results.pairs import LinkedPair
from pipelines.writing import locked, replace_files, write_csv, write_file

SAMPLE = "sample.csv"
WORKBOOK = "review.xlsx"
MAX_SIZE = 100_000  # records of one pair
MAX_WORKBOOK = 5_000  # records in all; beyond that the page seeks each record's candidates as it comes up

_OTHER_SIZES = (0.5, 1, 2, 5)  # the forecast is for these multiples of the size


@dataclass(frozen=True, kw_only=True, eq=False)
class Draw:
    """sample: the rows of sample.csv, those of earlier draws included.

    forecast: for each pair and several numbers of reviews, the 95% limits of N11 that can be expected, beside
        the model's own. `drawn` marks the size of the sample.
    """

    sample: pl.DataFrame
    forecast: pl.DataFrame
    warnings: tuple[str, ...]


def draw(
    folder: str | os.PathLike[str],
    *,
    size: int = 200,
    design: str = "targeted",
    seed: int | None = None,
    pair: Sequence[str] | None = None,
    show: Sequence[str] = (),
    dry_run: bool = False,
) -> Draw:
    """Draw `size` more records of the smaller register of every pair, as `popsize audit draw` does.

    seed: the study's by default. pair: the names of two registers, to draw for them alone.
    show: columns for the reviewer to see besides the fields. dry_run: write nothing.
    """
    show = [show] if isinstance(show, str) else list(show)
    run = load_run(folder)
    request = {"size": size, "design": design, "seed": run.study.seed if seed is None else seed}
    with locked(run.folder):
        return _draw(run, _chosen(run, pair), request, show, dry_run)


def edited_exports(run: StoredRun, design: Design | None) -> list[Path]:
    """The exported files that are no longer as the last draw wrote them, and so may hold answers."""
    paths = (run.folder / AUDIT / name for name in (SAMPLE, WORKBOOK))
    written = design.exports if design else {}
    return [path for path in paths if path.is_file() and file_hash(path) != written.get(path.name)]


def _chosen(run: StoredRun, names: Sequence[str] | None) -> list[LinkedPair]:
    chosen = [pair for pair in run.pairs if names is None or sorted(pair.names) == sorted(names)]
    if not chosen:
        raise InputError(f"pair must be one of {' or '.join(','.join(pair.names) for pair in run.pairs)}")
    return chosen


def _draw(
    run: StoredRun, pairs: Sequence[LinkedPair], request: dict[str, Any], show: list[str], dry_run: bool
) -> Draw:
    before, warnings = _earlier_design(run), []
    if before and not before.pairs:
        warnings.append("an unanswered sample of other registers gives way to this one")
    samples = {(each.register, each.other_register): each for each in (before.pairs if before else ())}
    forecasts: list[dict[str, Any]] = []
    for pair in pairs:
        predictions = Predictions.from_linkage(pair.evidence)
        names = pair.names if predictions.side == "left" else (pair.names[1], pair.names[0])
        old = samples.get(names)
        earlier = old.sample if old else None
        sample = draw_sample(predictions, **request, earlier=earlier)
        if len(sample.rows) > MAX_SIZE:
            raise InputError(f"a sample can have at most {MAX_SIZE:,} records, not {len(sample.rows):,}")
        added = len(sample.rows) - (len(earlier.rows) if earlier else 0)
        if added < request["size"]:
            warnings.append(f"only {added:,} records of {names[0]} were left to draw against {names[1]}")
        forecasts += _forecasts(pair, names, predictions, sample, earlier, request)
        samples[names] = PairSample(
            register=names[0],
            other_register=names[1],
            sample=sample,
            draws=[*(old.draws if old else ()), *([request | {"size": added}] if added else [])],
            candidates=[*(old.candidates if old else ()), *[None] * added],
            show=list(dict.fromkeys([*(old.show if old else ()), *show])),
        )
    design = Design(fingerprint=every_row(run).fingerprint, pairs=list(samples.values()))
    table = _sample_table(run, design)
    if not dry_run:
        warnings += _write(run, design, table, edited_exports(run, before))
    return Draw(sample=table, forecast=pl.DataFrame(forecasts), warnings=tuple(warnings))


def _earlier_design(run: StoredRun) -> Design | None:
    """Refuses if there are answers to a sample that cannot be added to."""
    design, folder = read_design(run), run.folder / AUDIT
    if os.path.lexists(folder / ANSWERS):
        if design is None:
            raise InputError(f"{folder} holds answers but no {DESIGN}; restore it, or move the folder away")
        if not design.pairs:
            raise another_run(run)
    return design


def _forecasts(
    pair: LinkedPair,
    names: tuple[str, str],
    predictions: Predictions,
    sample: Sample,
    earlier: Sample | None,
    request: Mapping[str, Any],
) -> Iterator[dict[str, Any]]:
    left = len(predictions) - (len(earlier.rows) if earlier else 0)
    for size in sorted({max(min(int(request["size"] * times), left), 1) for times in _OTHER_SIZES}):
        trial = draw_sample(predictions, **{**request, "size": size}, earlier=earlier)
        expected = forecast(predictions, trial)
        yield {
            "register": names[0],
            "other_register": names[1],
            "reviews": len(trial.rows),
            "drawn": len(trial.rows) == len(sample.rows),
            "N11": expected.estimate,
            "lower": float(expected.lower),
            "upper": float(expected.upper),
            "model_lower": float(pair.details["N11_lower"]),
            "model_upper": float(pair.details["N11_upper"]),
        }


def _sample_table(run: StoredRun, design: Design) -> pl.DataFrame:
    """It has no column for answers, since a blank match_id would say that there is no partner."""
    tables = [
        pl.DataFrame(pair.keys(run), schema=["register", "id", "other_register"], orient="row").with_columns(
            draw=pl.Series(
                [number for number, each in enumerate(pair.draws, 1) for _ in range(each["size"])]
            ),
            inclusion_probability=pair.sample.inclusion,
            run=pl.lit(design.tag),
        )
        for pair in design.pairs
    ]
    return pl.concat(tables)


def _write(run: StoredRun, design: Design, table: pl.DataFrame, edited: list[Path]) -> list[str]:
    folder, warnings, book = run.folder / AUDIT, [], None
    records = [Records(run, each.register, each.other_register, each.show) for each in design.pairs]
    if table.height <= MAX_WORKBOOK:
        design = replace(design, pairs=list(map(_with_candidates, design.pairs, records)))
        book = workbook(design, records)
    else:
        warnings.append(f"there is no {WORKBOOK} for a sample of more than {MAX_WORKBOOK:,} records")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    with replace_files(folder, remove=[WORKBOOK], inputs=run.study.paths(), last=DESIGN) as stage:
        for path in edited:
            copies = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
            copy = next(each for each in copies if not os.path.lexists(each))
            write_file(stage / copy.name, path.read_bytes(), private=True)
            warnings.append(f"{path.name} had been edited, and is kept as {copy}")
        write_csv(table, stage / SAMPLE, private=True)
        if book is not None:
            write_file(stage / WORKBOOK, book, private=True)
        hashes = {name: file_hash(stage / name) for name in (SAMPLE, WORKBOOK)}
        write_file(stage / DESIGN, design_text(run, replace(design, exports=hashes)), private=True)
    return warnings


def _with_candidates(pair: PairSample, records: Records) -> PairSample:
    is_new = [each is None for each in pair.candidates]
    found = iter(records.candidates(pair.sample.rows[is_new]) if any(is_new) else ())
    return replace(pair, candidates=[next(found) if each is None else each for each in pair.candidates])
