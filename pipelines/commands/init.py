"""`popsize init`: a study file guessed from the registers' headers and values."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "init",
        help="print a study file guessed from the registers' columns",
        description="Print a study file guessed from the headers and values of registers, which may be "
        "stacked in one file.",
    )
    parser.add_argument("files", nargs="+", type=Path, metavar="REGISTER", help="CSV, Parquet, xlsx, ...")
    parser.add_argument("--out", type=Path, metavar="STUDY", help="write this new file in place of printing")
    parser.add_argument("--encoding", help="the encoding of the files that are not UTF-8, such as cp1251")
    parser.add_argument("--sheet", help="the sheet to read in workbooks that have several")
    parser.set_defaults(handler=_init)


def _init(args: argparse.Namespace) -> None:
    from pipelines.errors import InputError
    from pipelines.study.draft.guess import guess_study
    from pipelines.writing import write_file

    if args.out and os.path.lexists(args.out):
        raise InputError(f"{args.out} exists already; remove it or choose another --out")
    study = guess_study(
        args.files,
        folder=args.out.parent if args.out else Path(),
        encoding=args.encoding,
        sheet=args.sheet,
        warn=lambda message: print(f"warning: {message}", file=sys.stderr),
    )
    if args.out:
        write_file(args.out, study)
        print(f"Wrote {args.out}. Check it, then: popsize run {args.out} --out results", file=sys.stderr)
        return
    sys.stdout.write(study if sys.stdout.isatty() else _escaped(study))


def _escaped(study: str) -> str:
    """The same TOML in ASCII, which survives a shell that recodes what it redirects, as PowerShell does."""
    return "".join(
        c if c.isascii() else f"\\u{ord(c):04x}" if ord(c) < 0x10000 else f"\\U{ord(c):08x}" for c in study
    )
