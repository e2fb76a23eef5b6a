"""Do the overlap's intervals hold on the scoreboard's registers when they are made weaker or smaller?

    python -m benchmarks.weakened [CASE ...] [--jobs 2]

Each case in which nobody repeats is linked without each field in turn, on a tenth of its people, and with
people dropped from each register separately, which lowers the overlap. Prints Markdown tables.
"""

from __future__ import annotations

import argparse
import multiprocessing
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import linkage
from benchmarks.common import percent_off, print_table
from benchmarks.real import chosen_cases
from benchmarks.truth import Truth, read_text

_SHARES = ((0.3, 0.3), (1.0, 0.05), (0.05, 1.0))
_FEWEST = 20  # people on both


@dataclass(frozen=True)
class Variant:
    """A case `without` a field, or with these `shares` of each register's people; the `same` ones in both."""

    case: Path
    without: str = ""
    shares: tuple[float, float] = (1.0, 1.0)
    same: bool = False

    def __str__(self) -> str:
        if self.without:
            return f"without {self.without}"
        return (
            f"{self.shares[0]:.0%} of the people" if self.same else "{:.0%} and {:.0%}".format(*self.shares)
        )


def _fields(case: Path) -> dict[str, str]:
    return dict(tomllib.loads((case / "study.toml").read_text(encoding="utf-8"))["fields"])


def variants(case: Path) -> Iterator[Variant]:
    truth = Truth.read(case / "truth.csv")
    if truth.has_repeats:
        return
    yield from (Variant(case, field) for field, kind in _fields(case).items() if kind != "sex")
    if 0.05 * truth.overlap > _FEWEST:
        yield Variant(case, shares=(0.1, 0.1), same=True)
        yield from (Variant(case, shares=shares) for shares in _SHARES)


def limits_off(variant: Variant) -> tuple[float, ...] | None:
    """The errors of N11 and of its limits in percent, or None if the linker refuses."""
    truth, rng = Truth.read(variant.case / "truth.csv"), np.random.default_rng(1)
    study = tomllib.loads((variant.case / "study.toml").read_text(encoding="utf-8"))
    people = pl.concat([truth.left, truth.right])["person"].unique().sort()
    lots = rng.random((2, len(people)))[[0, int(not variant.same)]]
    sides = [
        side.filter(pl.col("person").is_in(people.filter(own < share).implode()))
        for side, own, share in zip((truth.left, truth.right), lots, variant.shares, strict=True)
    ]
    frames = [
        read_text(variant.case / register["path"])
        .rename({header: field for field, header in register.get("columns", {}).items()})
        .join(side, on="id", how="semi", maintain_order="left")
        for register, side in zip(study["registers"].values(), sides, strict=True)
    ]
    fields = {field: kind for field, kind in study["fields"].items() if field != variant.without}
    try:
        result = linkage.link(*frames, fields, left_id="id", right_id="id", deduplicate=False)
    except linkage.NoEstimateError:
        return None
    true = Truth(*sides).overlap
    return tuple(percent_off(own, true) for own in (result.N11, result.N11_lower, result.N11_upper))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    args = parser.parse_args()
    every = [own for case in chosen_cases(parser, args.cases).values() for own in variants(case)]
    with multiprocessing.get_context("spawn").Pool(args.jobs) as pool:
        found = dict(zip(every, pool.map(limits_off, every, chunksize=1), strict=True))
    given = {variant: own for variant, own in found.items() if own}
    missed = {variant: own for variant, own in given.items() if not own[1] <= 0 <= own[2]}

    def row(name: str, chosen: list[Variant]) -> list[str]:
        errors = [abs(given[own][0]) for own in chosen if own in given]
        counts = len(chosen), len(chosen) - len(errors), sum(own in missed for own in chosen)
        return [name, *map(str, counts), f"{np.median(errors):.1f}%" if errors else ""]

    names = dict.fromkeys(own.case.name for own in every)
    rows = [row(name, [own for own in every if own.case.name == name]) for name in names]
    header = ("case", "variants", "refused", "interval misses", "median error")
    print_table("Weakened registers", header, [*rows, row("all", every)])
    print_table(
        "Intervals that miss",
        ("case", "variant", "overlap off", "lower", "upper"),
        [[own.case.name, str(own), *(f"{x:+.1f}%" for x in off)] for own, off in missed.items()],
    )


if __name__ == "__main__":
    main()
