"""`popsize simulate`: what dependence and list inflation do to an estimate."""

from __future__ import annotations

import argparse
from dataclasses import asdict, fields
from pathlib import Path

from pipelines.commands.file_options import numbers
from pipelines.commands.printing import people, print_columns, print_json, print_warnings


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="simulate what dependence and list inflation do to an estimate",
        description="Simulate a census and a survey that depend on each other, and an independent register "
        "that may be inflated. The defaults are the study of Brown, Codd and Buckner (1997).",
    )
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="write simulation.csv and three charts here")
    add("--size", type=int, metavar="N", help="people (1000)")
    add("--runs", type=int, metavar="N", help="runs of each combination (1000)")
    add("--census", type=numbers, metavar="P,P", help="census coverages (0.9,0.7)")
    add("--survey", type=numbers, metavar="P,P", help="survey coverages (0.55,0.65,0.75,0.85,0.95)")
    add("--odds-ratios", type=numbers, metavar="R,R", help="between census and survey (0.2,0.5,1,2,5)")
    add("--variation", type=float, metavar="SD", help="of census coverage from person to person (0.05)")
    add("--register", type=float, metavar="P", help="the register's coverage (0.9)")
    add("--inflated", type=float, metavar="X", help="its padded size, as a share of the population (1.02)")
    add("--seed", type=int, metavar="N", help="(1)")
    add("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=_handle)


def _handle(args: argparse.Namespace) -> None:
    from pipelines.synthetic.simulation import ESTIMATORS, Simulation, simulate
    from pipelines.writing import replace_files, write_csv, write_file

    given = {field.name: getattr(args, field.name) for field in fields(Simulation)}
    study = Simulation(**{name: value for name, value in given.items() if value is not None})
    results = simulate(study)
    if results["failed"].sum():
        print_warnings(["some runs had no overlap and so no estimate; the means leave them out"])
    if args.out:
        from pipelines.synthetic.simulation_charts import draw_charts

        with replace_files(args.out, last="simulation.csv") as stage:
            write_csv(results, stage / "simulation.csv")
            for name, image in draw_charts(study, results).items():
                write_file(stage / name, image)
    if args.json:
        print_json({"settings": asdict(study), "results": results.to_dicts()})
        return
    print(f"Mean estimate of {study.size:,} people in {study.runs:,} runs, by census-survey odds ratio R")
    ratios = results["odds_ratio"].unique(maintain_order=True)
    for name, title in ESTIMATORS.items():
        lines = results.filter(estimator=name).partition_by("census", "survey", maintain_order=True)
        rows = (
            [f"census {line['census'][0]:g}, survey {line['survey'][0]:g}", *map(people, line["mean"])]
            for line in lines
        )
        print_columns([title, *(f"R {ratio:g}" for ratio in ratios)], rows)
