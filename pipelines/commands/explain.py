"""`popsize explain` and `popsize browse`: why records were or were not linked."""

from __future__ import annotations

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipelines.commands.printing import print_json


def add_parser(subparsers: Any) -> None:
    explain = subparsers.add_parser(
        "explain",
        help="say why two records were or were not linked",
        description="Show how any two records compare, field by field, their rivals, and what was decided.",
    )
    explain.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
    explain.add_argument("first", metavar="ID", help="a record's id, alone or as REGISTER:ID")
    explain.add_argument("second", metavar="ID", help="another, of any register")
    explain.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    explain.set_defaults(handler=_explain)

    browse = subparsers.add_parser(
        "browse",
        help="serve a page of the links and their reasons on this machine",
        description="Serve a page on this machine for searching a run's records and examining its links.",
    )
    browse.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
    browse.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    browse.set_defaults(handler=_browse)


def _explain(args: argparse.Namespace) -> None:
    from pipelines.explaining.explainer import explain

    explanation = explain(args.folder, args.first, args.second)
    if args.json:
        print_json(explanation.to_dict())
    else:
        print(explanation)


def _browse(args: argparse.Namespace) -> None:
    from pipelines.explaining.server import browse

    def ready(address: str) -> None:
        print(address, flush=True)
        print(
            "Open this address in a browser, and keep it to yourself. Stop with Ctrl+C.\n"
            "The page shows the linker's decisions, so keep it from anyone who is to review an audit.",
            file=sys.stderr,
        )

    with suppress(KeyboardInterrupt):
        browse(args.folder, port=args.port, ready=ready)
