"""`popsize estimate`: an estimate from a table of capture histories, or from one register's repeats."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from pipelines.commands.file_options import add_file_options, file_options, names, numbers
from pipelines.commands.printing import headline, people, print_columns, print_json, print_warnings

_MODELS_SHOWN = 10
_TERMS_SHOWN = 30
_PLOT_WIDTH = 41


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "estimate",
        help="estimate from a table of capture histories",
        description="Estimate a population from a table with a 0/1 column per list, covariates and count. "
        "Absent cells are zeros. By default a log-linear model is chosen.",
    )
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--lists", type=names, metavar="A,B,C", help="the columns that are lists")
    source("--times", metavar="COLUMN", help="one register: how often each person appears")
    add("--count", metavar="COLUMN", help="the column of counts (count; without one, a row is a person)")
    add("--covariates", type=names, metavar="X,Y", help="use these and sum over the rest (default: all)")
    add("--categories", type=names, default=[], metavar="X,Y", help="covariates whose numbers are only codes")
    add(
        "--method",
        type=str.lower,
        metavar="NAME",
        help="loglinear (default), chao, poisson, darroch, gamma, latent-class, graph-average or logistic; "
        "with --times chao (default), zelterman, truncated-poisson or truncated-geometric; or all to compare",
    )
    add(
        "--model",
        action="append",
        help="such as a:b,c,sex or IAL,JAL,AS; or independence, saturated, union, triple-system. "
        "Repeat it to compare models",
    )
    add("--small-sample", action="store_true", help="apply a correction of Chapman's kind")
    add("--level", type=float, default=0.95, metavar="X", help="confidence level (0.95)")
    add("--bootstrap", type=int, metavar="DRAWS", help="take errors and limits from a bootstrap")
    add("--seed", type=int, default=1, metavar="N", help="of the bootstrap and of the chains (1)")

    add = parser.add_argument_group("choosing a model").add_argument
    add("--criterion", type=str.lower, choices=("aic", "bic", "g2df"), default="aic", help="(default aic)")
    add("--base", metavar="MODEL", help="terms that every model of the search holds")
    add("--allow-fragile", action="store_true", help="let a model that rests on a nearly empty cell win")

    add = parser.add_argument_group("other methods").add_argument
    add("--effective-draws", type=int, metavar="N", help="latent-class: run the chains to this many (4000)")
    add("--max-unseen", type=float, metavar="N", help="graph-average: the grid's end (30 times those seen)")
    add("--shared-slopes", action="store_true", help="logistic: one slope a covariate, for all lists")

    add = parser.add_argument_group("sensitivity").add_argument
    add("--odds-ratios", type=numbers, metavar="R,R", help="assumed odds ratios, for each pair of lists")
    add("--inflation", type=numbers, metavar="S,S", help="assumed shares of inflation, for each list")

    add = parser.add_argument_group("output").add_argument
    add("--by", type=names, metavar="X,Y", help="estimates for the margin over these covariates")
    add("--out", type=Path, metavar="FILE", help="write the estimates by stratum, or as --by says")
    add("--residuals", type=Path, metavar="FILE", help="write every cell's fitted value and residuals")
    add("--json", action="store_true", help="print JSON")
    add_file_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(args: argparse.Namespace) -> None:
    from pipelines.counts.estimate import Request
    from pipelines.counts.histories import read_rows
    from pipelines.counts.methods import estimate_lists, estimate_times
    from pipelines.errors import InputError
    from pipelines.writing import refuse_overwrite, write_csv

    outputs = [path for path in (args.out, args.residuals) if path]
    refuse_overwrite(outputs, [args.table])
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--out and --residuals name the same file")
    request = Request(
        method=args.method or ("loglinear" if args.times is None else "chao"),
        models=tuple(args.model or ()),
        criterion=args.criterion,
        base=args.base,
        allow_fragile=args.allow_fragile,
        small_sample=args.small_sample,
        level=args.level,
        draws=args.bootstrap,
        seed=args.seed,
        by=args.by,
        strata=bool(args.out),
        residuals=bool(args.residuals),
        odds_ratios=args.odds_ratios,
        inflation=args.inflation,
        shared_slopes=args.shared_slopes,
        effective_draws=args.effective_draws,
        max_unseen=args.max_unseen,
    )
    reading: list[str] = []

    def warn(warning: str) -> None:
        reading.append(warning)
        print_warnings([warning])

    keys = args.lists if args.times is None else [args.times]
    rows = read_rows(args.table, keys, args.covariates, args.count, args.categories, file_options(args), warn)
    if args.times is None:
        result, frames = estimate_lists(rows, keys, request, warn)
    else:
        result, frames = estimate_times(rows, args.times, request)
    print_warnings(result["warnings"])
    for path, name in ((args.out, "strata"), (args.residuals, "residuals")):
        if path:
            write_csv(frames[name], path)
    if args.by:
        result["strata"] = frames["strata"].to_dicts()
    if args.json:
        print_json(result | {"warnings": reading + result["warnings"]})
    else:
        _print_summary(result)
        _print_tables(result)
        _print_methods(result.get("methods", []))


def _print_summary(result: dict[str, Any]) -> None:
    print(headline(result["estimate"], result["lower"], result["upper"], result["level"]))
    print(f"Seen: {people(result['observed'])}  Standard error: {result['se']:,.1f}")
    print(f"Model: {result['model']}")
    print(f"Interval: {result['interval']}")
    if result["df"] is not None:
        ratio = f" (G²/df {result['deviance_per_df']:,.2f})" if result["df"] > 0 else ""
        print(
            f"Fit: G² {result['deviance']:,.2f} on {result['df']:,} df{ratio}, AIC {result['aic']:,.1f}, "
            f"BIC {result['bic']:,.1f}"
        )
    if "rhat" in result:
        print(
            f"Chains: {result['chains']}, R-hat {result['rhat']:.3f}, {result['effective_draws']:,.0f} "
            f"effective draws at {result['seconds_per_effective_draw']:.2g} s each"
        )
    if result.get("numbers"):
        print(f"Taken as numbers: {', '.join(result['numbers'])} (--categories says otherwise)")
    if len(result["lists"]) == 2 and result["df"] is not None:
        print("Two lists must be taken as independent; --odds-ratios shows how much that matters.")
    if "spread" in result and result["spread"][0] < result["spread"][1]:
        print("Plausible models give {} to {}.".format(*map(people, result["spread"])))


def _print_tables(result: dict[str, Any]) -> None:
    if len(models := result.get("models", [])) > 1:
        shown = [row for place, row in enumerate(models) if place < _MODELS_SHOWN or row["chosen"]]
        header = ("", "estimate", "G²", "df", "AIC", "BIC", "weight", "model")
        print_columns(header, map(_model_row, shown), text=(0, 7))
        print(f"* chosen by {result['criterion'].upper()} among {len(models):,} models")
        for row in shown:
            if row["note"]:
                print(f"! {row['model']}: {row['note']}")
    if assumptions := result.get("assumptions"):
        figures = ("estimate", "lower", "upper")
        lines = [
            [row["assumption"], *(people(row[key]) for key in figures), row["model"]] for row in assumptions
        ]
        print_columns(("the interval spans", *figures, "best model"), lines, text=(0, 4))
    if graphs := result.get("likeliest"):
        lines = [[row["cliques"], f"{row['probability']:.2f}", people(row["mean"])] for row in graphs]
        print_columns(("graph", "probability", "mean"), lines)
    if terms := result.get("coefficients"):
        lines = [
            [row["term"], f"{row['coefficient']:.4g}", f"{row['se']:.3g}"] for row in terms[:_TERMS_SHOWN]
        ]
        print_columns(("term", "coefficient", "se"), lines)
        if len(terms) > _TERMS_SHOWN:
            print(f"--json has all {len(terms):,} terms")
    if tests := result.get("tests"):
        rows = (
            (
                test["smaller"],
                test["larger"],
                f"{test['statistic']:,.2f}",
                str(test["df"]),
                f"{test['p_value']:.3g}",
            )
            for test in tests
        )
        print_columns(("model", "against", "G² gained", "df", "p"), rows, text=(0, 1))
    for key, labels in (("dependence", 3), ("inflation", 2), ("strata", -5)):
        if records := result.get(key):
            header = tuple(records[0])
            lines = [
                [f"{row[name]:g}" if isinstance(row[name], float) else row[name] for name in header[:labels]]
                + [people(row[name]) for name in header[labels:]]
                for row in records
            ]
            print_columns(header, lines, text=range(len(header[:labels])))


def _print_methods(methods: list[dict[str, Any]]) -> None:
    """A table with the intervals drawn on a log scale, and then what each method assumes."""
    figures = ("lower", "estimate", "upper")
    finite = [row[key] for row in methods for key in figures if 0 < (row[key] or 0) < math.inf]
    if not finite:
        return
    least, most = min(finite), max(finite)

    def plot(row: dict[str, Any]) -> str:
        if row["estimate"] is None:
            return "no estimate"
        shares = (
            math.log(min(max(row[key], least), most) / least) / math.log(most / least) for key in figures
        )
        lower, middle, upper = (round((_PLOT_WIDTH - 1) * share) for share in shares)
        return (
            " " * lower
            + "-" * (middle - lower)
            + "o"
            + "-" * (upper - middle)
            + ">" * math.isinf(row["upper"])
        )

    scale = people(least) + "log scale".center(_PLOT_WIDTH - len(people(least) + people(most))) + people(most)
    lines = [
        [row["method"], *(people(row[key]) for key in ("estimate", "lower", "upper")), plot(row)]
        for row in methods
    ]
    print_columns(("method", "estimate", "lower", "upper", scale), lines, text=(0, 4))
    print_columns(
        ("method", "assumption"), ([row["method"], row["assumption"]] for row in methods), text=(0, 1)
    )
    for row in methods:
        if row["note"]:
            print(f"! {row['method']}: {row['note']}")


def _model_row(row: dict[str, Any]) -> list[str]:
    forms = {"estimate": ",.0f", "deviance": ",.1f", "df": ",", "aic": ",.1f", "bic": ",.1f", "weight": ".2f"}
    figures = ["-" if row[name] is None else format(row[name], form) for name, form in forms.items()]
    return ["*" * row["chosen"] + "!" * bool(row["note"]), *figures, row["model"]]
