"""Writing a design with the files that reviewers get, without losing what they have filled in."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import polars as pl

from pipelines.audit.records import Records
from pipelines.audit.store import AUDIT, DESIGN, FIRST, SECOND, Design, PairSample, design_text
from pipelines.audit.workbook import workbook
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun, file_hash
from pipelines.writing import replace_files, write_csv, write_file

SAMPLE = "sample.csv"
WORKBOOK = "review.xlsx"
SECOND_WORKBOOK = "second-review.xlsx"
MAX_WORKBOOK = 5_000  # records in all; beyond that the page seeks each record's candidates as it comes up


def edited_exports(run: StoredRun, design: Design, names: Sequence[str]) -> list[Path]:
    """Those of these files that are no longer as they were written, and so may hold answers."""
    paths = (run.folder / AUDIT / name for name in names)
    return [path for path in paths if path.is_file() and file_hash(path) != design.exports.get(path.name)]


def sample_table(run: StoredRun, design: Design) -> pl.DataFrame:
    """It has no column for answers, since a blank match_id would say that there is no partner."""
    tables = [
        pl.DataFrame(
            [key[:3] for key in pair.keys(run)], schema=["register", "id", "other_register"], orient="row"
        ).with_columns(
            draw=pl.Series(
                [number for number, each in enumerate(pair.draws, 1) for _ in range(each["size"])]
            ),
            inclusion_probability=pair.sample.inclusion,
            run=pl.lit(design.tag),
        )
        for pair in design.pairs
    ]
    return pl.concat(tables)


def export(run: StoredRun, design: Design, names: Sequence[str]) -> list[str]:
    """Write the design and these files, of which the last is a workbook. Returns warnings."""
    folder, warnings, book = run.folder / AUDIT, [], None
    review = SECOND if names[-1] == SECOND_WORKBOOK else FIRST
    records = [Records(run, each.register, each.other_register, each.show) for each in design.pairs]
    if sum(len(pair.people(review)) for pair in design.pairs) <= MAX_WORKBOOK:
        pairs = [_with_candidates(*each, review) for each in zip(design.pairs, records, strict=True)]
        design = replace(design, pairs=pairs)
        book = workbook(design, records, review)
    else:
        warnings.append(f"there is no {names[-1]} for a sample of more than {MAX_WORKBOOK:,} records")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    edited = edited_exports(run, design, names)
    with replace_files(folder, remove=names[-1:], inputs=run.study.paths(), last=DESIGN) as stage:
        for path in edited:
            copies = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
            copy = next(each for each in copies if not os.path.lexists(each))
            write_file(stage / copy.name, path.read_bytes(), private=True)
            warnings.append(f"{path.name} had been edited, and is kept as {copy}")
        if SAMPLE in names:
            write_csv(sample_table(run, design), stage / SAMPLE, private=True)
        if book is not None:
            write_file(stage / names[-1], book, private=True)
        hashes = {**design.exports, **{name: file_hash(stage / name) for name in names}}
        write_file(stage / DESIGN, design_text(run, replace(design, exports=hashes)), private=True)
    return warnings


def _with_candidates(pair: PairSample, records: Records, review: str) -> PairSample:
    known = dict(zip(pair.sample.rows.tolist(), pair.candidates, strict=True))
    if new := [person for person in pair.people(review) if known[person] is None]:
        known |= zip(new, records.candidates(new), strict=True)
    return replace(pair, candidates=list(known.values()))
