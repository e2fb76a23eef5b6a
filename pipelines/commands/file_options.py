"""The options that settle how an ambiguous table is read."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.readers import ReadOptions


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (each is detected unless given)")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    group.add_argument("--delimiter", metavar="MARK", help="such as ';' or tab")
    group.add_argument("--decimal", metavar="MARK", help="'.' or ','")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet")
    group.add_argument("--header-row", type=int, metavar="N", help="the row of the header, from 1")
    labels: dict[str, Any] = {"action": "append", "default": [], "metavar": "LABEL"}
    group.add_argument("--keep", **labels, help="of the factor that has this label, read only it; repeatable")
    group.add_argument("--drop", **labels, help="leave out the counts that have this label; repeatable")


def file_options(args: argparse.Namespace) -> ReadOptions:
    from pipelines.readers import ReadOptions

    names = ("encoding", "delimiter", "decimal", "sheet", "header_row")
    return ReadOptions(
        **{name: getattr(args, name) for name in names}, keep=tuple(args.keep), drop=tuple(args.drop)
    )


def names(text: str) -> list[str]:
    """The argument type of a comma-separated list."""
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 0.5,1,2") from None
