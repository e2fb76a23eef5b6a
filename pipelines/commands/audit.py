"""`popsize audit`: draw a sample, review it, and apply the answers."""

from __future__ import annotations

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipelines.commands.printing import print_warnings


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "audit",
        help="check the linkage by clerical review of a sample",
        description="Measure linkage error by clerical review of a sample, and correct a run for it.",
    )
    steps = parser.add_subparsers(title="steps", metavar="STEP", required=True)

    def step(name: str, text: str, handler: Any) -> argparse.ArgumentParser:
        added = steps.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        added.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
        added.set_defaults(handler=handler)
        return added

    draw = step("draw", "draw records for review, in addition to any drawn before", _draw)
    draw.add_argument(
        "--size", type=int, default=200, metavar="N", help="records for each pair (default: 200)"
    )
    draw.add_argument(
        "--design",
        choices=("targeted", "simple"),
        default="targeted",
        help="favour doubtful records (the default), or give all the same chance",
    )
    draw.add_argument("--seed", type=int, metavar="N", help="default: the study's")
    draw.add_argument("--pair", type=_names, metavar="A,B", help="draw for these two registers alone")
    draw.add_argument(
        "--show",
        type=_names,
        default=[],
        metavar="COLUMNS",
        help="columns to show besides the fields, as a,b",
    )
    draw.add_argument("--dry-run", action="store_true", help="say what the size would buy, and write nothing")

    review = step("review", "serve the review page on this machine", _review)
    review.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    which = review.add_mutually_exclusive_group()
    which.add_argument("--second", action="store_true", help="review again, blind, what recheck chose")
    which.add_argument("--settle", action="store_true", help="decide the records on which the reviews differ")

    recheck = step(
        "recheck", "choose surprising answers, and others at random, for a second review", _recheck
    )
    recheck.add_argument(
        "--size",
        type=int,
        metavar="N",
        help="more at random for each pair (default: up to a tenth, at least 20)",
    )

    apply = step("apply", "estimate linkage error from the answers and update the results", _apply)
    apply.add_argument(
        "answers",
        type=Path,
        nargs="?",
        metavar="ANSWERS",
        help="a filled-in review.xlsx, or a file of register,id,other_register,match_id (blank: no partner)",
    )
    apply.add_argument(
        "--method",
        choices=("combined", "assisted", "logistic", "direct"),
        default="combined",
        help="the estimator (default: combined, of the model and the answers)",
    )
    apply.add_argument(
        "--identifier", metavar="COLUMN", help="let a reliable identifier stand in for reviews"
    )
    apply.add_argument("--replace", action="store_true", help="let ANSWERS overrule earlier answers")
    apply.add_argument("--json", action="store_true", help="print result.json in place of the summary")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _draw(args: argparse.Namespace) -> None:
    from pipelines.audit.drawing import draw
    from pipelines.audit.exports import SAMPLE, WORKBOOK
    from pipelines.audit.store import AUDIT
    from pipelines.audit.summary import describe_forecast

    options = {key: getattr(args, key) for key in ("size", "design", "seed", "pair", "show", "dry_run")}
    drawn = draw(args.folder, **options)
    print(*describe_forecast(drawn.forecast), sep="\n")
    if args.dry_run:
        print("Nothing was written.")
    else:
        print(f"The sample has {drawn.sample.height:,} records, listed in {args.folder / AUDIT / SAMPLE}")
        print(f"Review them with: popsize audit review {args.folder}")
        if (book := args.folder / AUDIT / WORKBOOK).exists():
            print(f"or in a spreadsheet: {book}")
    sys.stdout.flush()
    print_warnings(drawn.warnings)


def _recheck(args: argparse.Namespace) -> None:
    from pipelines.audit.exports import SECOND_WORKBOOK
    from pipelines.audit.rechecking import recheck
    from pipelines.audit.store import AUDIT

    chosen = recheck(args.folder, size=args.size)
    print(f"{chosen.sample.height:,} records are chosen for a second review, best given by another person.")
    print(f"Review them with: popsize audit review {args.folder} --second")
    if (book := args.folder / AUDIT / SECOND_WORKBOOK).exists():
        print(f"or in a spreadsheet: {book}")
    sys.stdout.flush()
    print_warnings(chosen.warnings)


def _review(args: argparse.Namespace) -> None:
    from pipelines.audit.server import review

    def ready(address: str) -> None:
        print(address, flush=True)
        print("Open this address in a browser, and keep it to yourself. Stop with Ctrl+C.", file=sys.stderr)

    with suppress(KeyboardInterrupt):
        review(args.folder, port=args.port, ready=ready, second=args.second, settle=args.settle)
    print(f"\nThe answers are saved. Next: popsize audit apply {args.folder}", file=sys.stderr)


def _apply(args: argparse.Namespace) -> None:
    from pipelines.audit.applying import apply
    from pipelines.audit.summary import describe_findings
    from pipelines.results.summary import show

    options = {key: getattr(args, key) for key in ("method", "identifier", "replace")}
    summary = apply(args.folder, args.answers, **options).summary
    if not args.json:
        print(*describe_findings(summary["pairs"]), sep="\n")
    show(summary, args.folder, as_json=args.json)
