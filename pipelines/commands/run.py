"""`popsize run`: the main job, from raw registers to the population."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="link the registers of a study and estimate the population",
        description="Link the registers of a study, correct for linkage error, fit, adjust and report.",
    )
    add_study_arguments(parser)
    parser.set_defaults(handler=_run)


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file (TOML)")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--json", action="store_true", help="print result.json in place of the summary")
    parser.add_argument("--quiet", action="store_true", help="show no progress bars")


def _run(args: argparse.Namespace) -> None:
    from pipelines.results.summary import show
    from pipelines.run.execute import run_study

    result = run_study(args.study, out=args.out, progress=not args.quiet and sys.stderr.isatty())
    show(result.summary, args.out, as_json=args.json)
