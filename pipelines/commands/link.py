"""`popsize link`: linkage alone."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from pipelines.commands.run import add_study_arguments


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "link",
        help="link the registers of a study, or deduplicate one, without an estimate",
        description="Find the people of each register and link them; write persons.csv, links.csv, "
        "duplicates.csv, result.json and the models. A study of one register is deduplicated.",
    )
    add_study_arguments(parser)
    parser.set_defaults(handler=_link)


def _link(args: argparse.Namespace) -> None:
    from pipelines.results.summary import show
    from pipelines.run.execute import link_study

    result = link_study(args.study, out=args.out, progress=not args.quiet and sys.stderr.isatty())
    show(result.summary, args.out, as_json=args.json)
