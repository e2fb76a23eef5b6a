"""`popsize adjust`: scale a table of counts to trusted margins."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.commands.file_options import add_file_options, file_options
from pipelines.commands.printing import people, print_json, print_warnings

if TYPE_CHECKING:
    import polars as pl


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "adjust",
        help="fit a table of counts to trusted margins",
        description="Scale a table by iterative proportional fitting until it has the given margins. The "
        "table has a column per factor, and count. Margins may be laid out as their office published them.",
    )
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE")
    add("--margin", type=Path, action="append", required=True, metavar="FILE", help="one for each margin")
    add("--out", type=Path, required=True, metavar="FILE", help="the adjusted table, as CSV")
    add("--model", help="margins to sum from the files, such as age:sex,region or total (default: as given)")
    add("--count", default="count", metavar="COLUMN", help="the table's counts, such as estimate (count)")
    add("--reference", type=Path, metavar="FILE", help="compare with these counts, before and after")
    add("--area", metavar="FACTOR", help="with --reference, give the share of these areas within 3.8%%")
    add("--suppressed", type=float, metavar="COUNT", help="what a margin's withheld cells stand for")
    add("--unit", type=float, metavar="PEOPLE", help="1000 if the margins are in thousands")
    add("--json", action="store_true", help="print JSON")
    add_file_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(args: argparse.Namespace) -> None:
    import estimation
    from pipelines.counts.files import read_cells
    from pipelines.inputs.categories import Factor
    from pipelines.inputs.margins import read_margin
    from pipelines.writing import refuse_overwrite, write_csv

    refuse_overwrite([args.out], filter(None, [args.table, *args.margin, args.reference]))
    if args.area and not args.reference:
        raise estimation.InputError("--area needs --reference")
    warnings: list[str] = []

    def warn(message: str) -> None:
        warnings.append(message)
        print_warnings([message])

    options = replace(file_options(args), suppressed=args.suppressed, unit=args.unit)
    table = read_cells(args.table, args.count, options, warn)
    factors = [Factor(c.name, c.drop_nulls().unique().sort().to_list()) for c in table.drop("count")]
    margins = {str(path): read_margin(path, factors, "count", options, warn) for path in args.margin}
    adjusted = estimation.adjust(table, margins, model=args.model)
    for note in adjusted.notes:
        warn(note)
    result: dict[str, Any] = {"before": table["count"].sum(), "total": adjusted.table["count"].sum()}
    result |= {"model": adjusted.model, "parameters": adjusted.parameters, "cycles": adjusted.cycles}
    if args.reference:
        reference = read_margin(args.reference, factors, "count", options, warn)
        stages = {"before": table, "after": adjusted.table}
        result["reference"] = {stage: _compare(frame, reference, args) for stage, frame in stages.items()}
    if not 0.5 * result["before"] < result["total"] < 2 * result["before"]:
        warn(
            f"the margins count {people(result['total'])} people and the table {people(result['before'])}; "
            "check that they describe the same population, in the same units"
        )
    write_csv(adjusted.table, args.out)
    if args.json:
        print_json(result | {"warnings": warnings})
        return
    print(f"Total: {people(result['total'])}  (before: {people(result['before'])})")
    print(f"Margins: {adjusted.model}  (parameters: {adjusted.parameters:,}, cycles: {adjusted.cycles:,})")
    for stage, found in result.get("reference", {}).items():
        areas = f", {found['share_within']:.0%} of areas within 3.8%" if args.area else ""
        print(
            f"Against the reference, {stage}: total {found['difference']:+.2f}%, mean absolute difference by "
            f"cell {found['mean_absolute_difference']:.2f}%{areas}"
        )


def _compare(table: pl.DataFrame, reference: pl.DataFrame, args: argparse.Namespace) -> dict[str, Any]:
    import estimation

    evaluation = estimation.evaluate(table, reference, name=str(args.reference))
    return {
        "difference": evaluation.differences()["difference"][0],
        "mean_absolute_difference": evaluation.cells["difference"].abs().mean(),
        "share_within": evaluation.share_within(args.area) if args.area else None,
    }
