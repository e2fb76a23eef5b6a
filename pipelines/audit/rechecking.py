"""`recheck`: the answered records that get a second, blind review."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import polars as pl

from linkage.audit import UNDECIDED, Predictions
from linkage.audit.rounds import choose_rechecks
from pipelines.audit.exports import SECOND_WORKBOOK, export
from pipelines.audit.store import SECOND, AnswerStore, current_design, run_pair
from pipelines.errors import InputError
from pipelines.results.folder import load_run
from pipelines.writing import locked


@dataclass(frozen=True, kw_only=True, eq=False)
class Recheck:
    """sample: `register, id, other_register, review` of all records chosen so far."""

    sample: pl.DataFrame
    warnings: tuple[str, ...]


def recheck(folder: str | os.PathLike[str], *, size: int | None = None) -> Recheck:
    """Choose records for a second review, as `popsize audit recheck` does.

    They are those whose answer surprises the model, and `size` more of each pair at random: by default
    enough for a tenth of the answers, and at least 20.
    """
    if size is not None and (type(size) is not int or size < 0):
        raise InputError(f"size must be a whole number from 0, not {size!r}")
    run = load_run(folder)
    with locked(run.folder):
        design, current = current_design(run), AnswerStore(run).current()
        firsts = [pair.reviews(run, current).first for pair in design.pairs]
        if all((first == UNDECIDED).all() for first in firsts):
            raise InputError(f"no answer is decided yet; give them with popsize audit review {run.folder}")
        pairs = []
        for pair, first in zip(design.pairs, firsts, strict=True):
            predictions = Predictions.from_linkage(run_pair(run, pair.register, pair.other_register).evidence)
            chosen = choose_rechecks(
                predictions, pair.sample.rows, first, size=size, seed=run.study.seed, earlier=pair.rechecks
            )
            pairs.append(replace(pair, rechecks=chosen))
        warnings = export(run, replace(design, pairs=pairs), [SECOND_WORKBOOK])
    keys = [key for pair in pairs for key in pair.keys(run, SECOND, [*pair.rechecks])]
    columns = dict.fromkeys(("register", "id", "other_register", "review"), pl.String)
    return Recheck(sample=pl.DataFrame(keys, schema=columns, orient="row"), warnings=tuple(warnings))
