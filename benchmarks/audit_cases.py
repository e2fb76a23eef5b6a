"""Linked registers with known truth, for simulated audits. Each linkage is made once and kept in a folder."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import cases
from benchmarks.common import Case, data_folder
from benchmarks.coverage import design
from linkage.audit import NO_PARTNER, Predictions
from pipelines import NoEstimateError, link_study
from pipelines.results.folder import StoredRun, load_run


@dataclass(frozen=True)
class Linked:
    """truth: by register, the person of each of the run's ids. size: the population, where it is known."""

    name: str
    run: StoredRun
    truth: dict[str, pl.Series]
    size: int | None

    def partners(self, predictions: Predictions) -> np.ndarray:
        """For each audited record a row of its person in the other register: its link, if that is one."""
        ours, theirs = (
            each.to_numpy() for each in [*self.truth.values()][:: 1 if predictions.side == "left" else -1]
        )
        row_of, link = {person: row for row, person in enumerate(theirs)}, predictions.link
        found = np.array([row_of.get(person, NO_PARTNER) for person in ours])
        return np.where((link >= 0) & (theirs[link] == ours), link, found)


def generated(cache: Path, count: int, first_seed: int) -> Iterator[Linked]:
    """The runs of `benchmarks.coverage`."""
    for run in islice(design(first_seed), count):
        make = partial(_write, run.case)
        yield from _linked(f"{run.scenario}, {run.fields}", cache / f"generated-{run.seed}", make)


def paper(cache: Path, row: tuple[float, float], count: int) -> Iterator[Linked]:
    for seed in list(cases.PAPER_EM).index(row) * 100_000 + np.arange(1, count + 1):
        make = partial(_write, partial(cases.paper, *row, int(seed)))
        yield from _linked("{:g}, {:g}".format(*row), cache / f"paper-{seed}", make, cases.PAPER_SIZE)


def scoreboard(cache: Path) -> Iterator[Linked]:
    for study in sorted(data_folder("people").glob("*/study.toml")):
        make = partial(shutil.copytree, study.parent, copy_function=shutil.copyfile, dirs_exist_ok=True)
        yield from _linked(study.parent.name, cache / study.parent.name, make)


def _write(make: Callable[[], Case], folder: Path) -> None:
    case = make()
    case.write(folder)
    left = case.left.select("id", register=pl.lit("left"), person="left " + pl.col("id").cast(pl.String))
    right = case.right.join(case.matches, left_on="id", right_on="right_id", how="left").select(
        "id",
        register=pl.lit("right"),
        person=pl.coalesce(pl.format("left {}", "left_id"), pl.format("right {}", "id")),
    )
    pl.concat([left, right]).write_csv(folder / "truth.csv")


def _linked(
    name: str, folder: Path, make: Callable[[Path], object], size: int | None = None
) -> Iterator[Linked]:
    """Nothing if the linker refuses, since there is then no run to audit."""
    out, refused = folder / "out", folder / "refused"
    if not (out / "result.json").exists() and not refused.exists():
        make(folder)
        folder.chmod(0o700)
        try:
            link_study(folder / "study.toml", out=out)
        except NoEstimateError as error:
            refused.write_text(str(error), encoding="utf-8")
    if not refused.exists():
        run, rows = load_run(out), pl.read_csv(folder / "truth.csv", infer_schema=False)
        people = {name: rows.filter(register=name) for name in run.ids}
        truth = {
            name: ids.cast(pl.String).replace_strict(people[name]["id"], people[name]["person"])
            for name, ids in run.ids.items()
        }
        yield Linked(name, run, truth, size)
