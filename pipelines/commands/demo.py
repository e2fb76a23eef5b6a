"""`popsize demo`: the whole job on synthetic registers, with the truth beside the estimate."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

_SIZE = 30_000


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="run the whole job on synthetic registers, and compare with the truth",
        description="Make synthetic registers and a study, run it, and print the estimate beside the truth.",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for inputs and results"
    )
    parser.add_argument(
        "--tutorial",
        choices=("registers", "casualties", "census"),
        help="only write the files from which this tutorial starts",
    )
    parser.add_argument(
        "--size", type=int, metavar="N", help=f"the true population ({_SIZE}, or the tutorial's own)"
    )
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="another seed gives other people (1)"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bars")
    parser.set_defaults(handler=lambda args: _tutorial(args) if args.tutorial else _demo(args))


def _tutorial(args: argparse.Namespace) -> None:
    from pipelines.synthetic.tutorials import write_tutorial

    print(write_tutorial(args.tutorial, args.out.expanduser(), size=args.size, seed=args.seed))


def _demo(args: argparse.Namespace) -> None:
    from pipelines.results.summary import show
    from pipelines.run.execute import run_study
    from pipelines.synthetic.demo import beside_truth, write_demo

    folder = args.out.expanduser()
    world = write_demo(folder, size=_SIZE if args.size is None else args.size, seed=args.seed)
    print(
        f"Made two registers of an invented country, and the study file {folder / 'study.toml'}\n", flush=True
    )
    result = run_study(folder / "study.toml", out=folder, progress=not args.quiet and sys.stderr.isatty())
    show(result.summary, folder)
    print(f"\n{beside_truth(result, world)}")
