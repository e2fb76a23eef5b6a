"""The estimators on tables whose true total is known, beside R's results, and the speed of the chains.

Run from the root of the repository: python -m benchmarks.known_totals [default | methods | chains]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import math
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks.common import data_folder, print_table
from estimation import CountTable, latent_class
from pipelines.cli import main as popsize

# Ours, and the nearest of R's.
PEERS = {
    "loglinear": "rcapture_best_aic",
    "chao": "rcapture_chao",
    "poisson": "rcapture_poisson",
    "darroch": "rcapture_darroch",
    "latent-class": "lcmcr",
    "graph-average": "dga",
}
Figures = tuple[float, float, float] | None


def estimate(path: Path, method: str) -> Figures:
    """Estimate, lower and upper limit from the command itself; None if it refuses."""
    lists, printed = pl.read_csv(path).drop("count").columns, io.StringIO()
    draws = ["--effective-draws", "1000"] * (method == "latent-class")
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        if popsize(["estimate", str(path), "--lists", ",".join(lists), "--method", method, *draws, "--json"]):
            return None
    result = json.loads(printed.getvalue())
    return result["estimate"], result["lower"], result["upper"] or math.inf


def covers(figures: Figures, truth: float) -> bool:
    return figures is not None and figures[1] <= truth <= figures[2]


def shown(figures: Figures, truth: float) -> str:
    if figures is None:
        return "none"
    middle, lower, upper = (f"{value:,.0f}" if value < 1e7 else f"{value:.0e}" for value in figures)
    return f"{middle} ({lower} to {upper})" + " ✗" * (not covers(figures, truth))


def known_totals(methods: list[str]) -> None:
    folder = data_folder("known_totals")
    truths = pl.read_csv(folder / "truths.csv").select("dataset", "group", "truth").rows()
    results = pl.read_csv(folder / "results.csv", infer_schema_length=None).drop_nulls("estimate")
    found: dict[str, dict[str, Figures]] = {
        method: {name: estimate(folder / f"{name}.csv", method) for name, _, _ in truths}
        for method in methods
    }
    for peer in PEERS.values():
        rows = results.filter(method=peer).select(
            "dataset", "estimate", "lower", pl.col("upper").fill_null(math.inf)
        )
        found[f"R: {peer}"] = {name: tuple(figures) for name, *figures in rows.drop_nulls().rows()}
    columns = ["loglinear", "R: rcapture_best_aic", "R: lcmcr", "R: dga"]
    print_table(
        "95% intervals; ✗ misses the truth",
        ["table", "truth", "default", *columns[1:]],
        (
            [name, f"{truth:,}", *(shown(found[each].get(name), truth) for each in columns)]
            for name, _, truth in truths
        ),
    )

    def summary(method: str) -> Iterator[str]:
        for field in (False, True):
            cases = [
                (found[method].get(name), truth)
                for name, group, truth in truths
                if (group == "field") == field
            ]
            given = [figures for figures, _ in cases if figures]
            yield f"{sum(covers(*case) for case in cases)} of {len(given)}"
            yield f"{median(upper / lower for _, lower, upper in given):.2f}"

    header = [
        "method",
        "hidden list: covered",
        "median upper / lower",
        "field: covered",
        "median upper / lower",
    ]
    print_table(
        "Of the tables that each method estimates", header, ([each, *summary(each)] for each in found)
    )


def chains() -> None:
    def rows() -> Iterator[list[object]]:
        theirs = pl.read_csv(data_folder("estimators") / "lcmcr.csv", infer_schema_length=None)
        for name, *limits, pace in (
            theirs.group_by("dataset", maintain_order=True)
            .agg(pl.mean("q50", "q025", "q975"), pace=pl.sum("cpu_seconds") / pl.sum("ess"))
            .rows()
        ):
            frame = pl.read_csv(data_folder("multilist") / f"{name}.csv")
            found = latent_class(CountTable.from_frame(frame, frame.drop("count").columns))
            own = found.diagnostics
            yield [
                name,
                shown((found.estimate, *found.interval()), found.estimate),
                shown(tuple(limits), limits[0]),
                f"{own['rhat']:.3f}",
                f"{own['seconds']:.1f}",
                f"{1000 * own['seconds_per_effective_draw']:.2f}",
                f"{1000 * pace:.1f}",
                f"{pace / own['seconds_per_effective_draw']:.0f}",
            ]

    header = ["table", "popsize", "LCMCR", "R-hat", "CPU s", "ms per effective draw", "LCMCR's", "ratio"]
    print_table("Latent classes", header, rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("default", "methods", "chains"), default="default")
    part = parser.parse_args().part
    if part == "chains":
        chains()
    else:
        known_totals(list(PEERS) if part == "methods" else ["loglinear"])


if __name__ == "__main__":
    main()
