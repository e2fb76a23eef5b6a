"""The demo's inputs, and its result beside the truth."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.synthetic import Scenario, Source, World, generate
from pipelines.writing import replace_files, write_csv, write_file

if TYPE_CHECKING:
    from pipelines.results.result import Result

SMALLEST, LARGEST = 5_000, 20_000_000
MARGIN_ERROR, CHECKED = 0.005, 0.1
SCENARIO = Scenario(
    areas=25,
    sources={
        "health": Source(
            coverage=0.9, overcoverage=0.06, checked=CHECKED, coverage_by_stratum=1, errors_by_stratum=0.5
        ),
        "tax": Source(
            coverage=0.8, overcoverage=0.04, checked=CHECKED, coverage_by_stratum=1, errors_by_stratum=0.5
        ),
    },
)
_AGE_WIDTH, _TOP_AGE = 5, 85
_EARLIER_STUDY = "f46770247e551c4d"  # How the SHA-256 of the study that earlier versions wrote starts.
_RESULTS = ("result.json", "links.csv", "table.csv", "population.csv", "persons.csv", "report.html")

_STUDY = f"""\
# Written by `popsize demo`. All the people and places are invented.
# Both registers miss some residents, and both still hold people who have left.
# {CHECKED:.0%} of the records of each were followed up, and `checks` says who of them still belongs.
seed = 1

[registers.health]
path = "health.csv"
id = "id"
checks = "health-checks.csv"

[registers.tax]
path = "tax.csv"
id = "id"
checks = "tax-checks.csv"

[fields]
given_name = "given_name"
family_name = "family_name"
sex = "sex"
birth_date = "date"
postcode = "postcode"

# Everything below is optional.

[covariates]
age = {{ birth = "birth_date", on = {SCENARIO.year}-12-31, width = {_AGE_WIDTH}, top = {_TOP_AGE} }}
sex = {{ column = "sex" }}
area = {{ column = "postcode", lookup = "postcodes.csv" }}

# Trusted totals by age and sex are another way to take out the people who have left.
# With these lines the total is theirs, and the registers only share it out.
# [margins]
# files = ["margins.csv"]
# error = {0.8 * MARGIN_ERROR:g}
# cell_error = {0.6 * MARGIN_ERROR:g}

# The true counts, for the report to compare with. They play no part in the estimate.
[reference]
path = "reference.csv"

[map]
path = "areas.geojson"
property = "area"
"""


def write_demo(folder: Path, *, size: int, seed: int) -> World:
    """Write study.toml, the files it names and truth.csv. Only an earlier demo's files are ever replaced."""
    check_size(size)
    world = generate(SCENARIO, size=size, seed=seed)
    reference = _true_counts(world)
    margins = reference.group_by("age", "sex", maintain_order=True).agg(pl.col("count").sum())
    rng = np.random.default_rng([seed, 1])
    error = 1 + MARGIN_ERROR * (0.8 * rng.normal() + 0.6 * rng.normal(size=len(margins)))  # mostly shared
    tables = {
        **{f"{name}.csv": register for name, register in world.registers.items()},
        **{f"{name}-checks.csv": checks for name, checks in world.checks.items()},
        "postcodes.csv": world.postcodes.select("postcode", "area"),
        "margins.csv": margins.with_columns((pl.col("count") * pl.Series(error)).round().cast(pl.Int64)),
        "reference.csv": reference,
        "truth.csv": truth_table(world),
    }
    texts = {"study.toml": _STUDY, "areas.geojson": json.dumps(world.geojson())}
    if not _holds_a_demo(folder):
        refuse_existing(folder, [*texts, *tables, *_RESULTS])
    with replace_files(folder, remove=_RESULTS, last="study.toml") as stage:
        for name, table in tables.items():
            write_csv(table, stage / name)
        for name, text in texts.items():
            write_file(stage / name, text)
    return world


def check_size(size: int, smallest: int = SMALLEST) -> None:
    if not smallest <= size <= LARGEST:
        raise InputError(f"--size must lie between {smallest} and {LARGEST}, not {size}")


def truth_table(world: World) -> pl.DataFrame:
    return pl.concat(
        truth.select(pl.lit(name).alias("register"), "id", "person", pl.col("resident").cast(pl.Int8))
        for name, truth in world.truth.items()
    )


def _holds_a_demo(folder: Path) -> bool:
    study = folder / "study.toml"
    text = study.read_bytes() if os.path.isfile(study) and os.access(study, os.R_OK) else b""
    return text == _STUDY.encode() or hashlib.sha256(text).hexdigest().startswith(_EARLIER_STUDY)


def refuse_existing(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} would be replaced and may hold your work; give --out a new folder"
            )


def _true_counts(world: World) -> pl.DataFrame:
    """Residents by the study's covariates, with the labels that the study gives them."""
    start = (pl.col("age") // _AGE_WIDTH * _AGE_WIDTH).clip(upper_bound=_TOP_AGE)
    band = pl.when(start < _TOP_AGE).then(pl.format("{}-{}", start, start + _AGE_WIDTH - 1))
    counts = world.counts("age", "sex", "area").with_columns(age=band.otherwise(pl.lit(f"{_TOP_AGE}+")))
    return counts.group_by("age", "sex", "area", maintain_order=True).agg(pl.col("count").sum())


def beside_truth(result: Result, world: World) -> str:
    """What the run found, beside what it could not know."""
    population, (pair,) = result.summary["population"], result.summary["pairs"]
    matches = world.matches(*world.registers)
    true_links = len(result.links.join(matches, on=["left_id", "right_id"], how="semi"))
    lines = [f"{'Beside the truth':<20}{'estimate':>12}{'95% interval':>28}{'truth':>12}"]
    for title, estimate, lower, upper, truth in (
        ("on both registers", pair["N11"], pair["N11_lower"], pair["N11_upper"], len(matches)),
        ("population", population["estimate"], population["lower"], population["upper"], world.size),
    ):
        place = "inside" if lower <= truth <= upper else "outside"
        interval = f"{lower:,.0f} to {upper:,.0f}"
        lines.append(f"  {title:<18}{estimate:>12,.0f}{interval:>28}{truth:>12,}  {place} the interval")
    false, missed = pair["n11"] - true_links, len(matches) - true_links
    lines.append(
        f"  {false:,} of the {pair['n11']:,} links are false, and {missed:,} matches were not linked."
    )
    strata = result.population.join(_true_counts(world), on=["age", "sex", "area"], how="full")
    held = (
        strata.fill_null(0).select(pl.col("count").is_between(pl.col("lower"), pl.col("upper")).mean()).item()
    )
    lines.append(
        f"  The intervals by age, sex and area hold the truth in {held:.0%} of {len(strata):,} strata."
    )
    return "\n".join(lines)
