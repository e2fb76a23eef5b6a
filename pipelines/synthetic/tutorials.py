"""The files from which each tutorial starts."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from pipelines.synthetic import SCENARIOS, Errors, Scenario, Source, generate
from pipelines.synthetic.demo import check_size, refuse_existing, truth_table
from pipelines.writing import replace_files, write_csv

_WITNESSED = replace(SCENARIOS["casualties"].sources["a"], households_missed=0.0)
TUTORIALS = {
    "registers": Scenario(
        size=5_000,
        sources={
            "clinic": Source(coverage=0.6, duplicates=0.25, errors=Errors().scaled(2.6)),
            "benefits": Source(coverage=0.5, duplicates=0.05, errors=Errors().scaled(2.6)),
        },
    ),
    "casualties": replace(
        SCENARIOS["casualties"],
        size=3_000,
        sources={
            name: replace(_WITNESSED, coverage=coverage, errors=_WITNESSED.errors.scaled(0.4))
            for name, coverage in (("commission", 0.45), ("church", 0.35), ("press", 0.25))
        },
        elusiveness=1.0,
    ),
    "census": replace(SCENARIOS["coverage_survey"], size=20_000),
}


def write_tutorial(name: str, folder: Path, *, size: int | None, seed: int) -> str:
    """Write the registers, a survey's sample and truth.csv, and say what was made. Nothing is replaced."""
    if size is not None:
        check_size(size, smallest=1_000)
    world = generate(TUTORIALS[name], size=size, seed=seed)
    tables = {f"{register}.csv": rows for register, rows in world.registers.items()}
    if world.sample is not None:
        tables["sample.csv"] = world.sample
    tables["truth.csv"] = truth_table(world)
    refuse_existing(folder, tables)
    with replace_files(folder, last="truth.csv") as stage:
        for file, table in tables.items():
            write_csv(table, stage / file)
    lines = [f"  {file:<16}{len(table):>10,} rows" for file, table in tables.items()]
    return "\n".join([f"Invented {world.size:,} people, and wrote in {folder}:", *lines])
