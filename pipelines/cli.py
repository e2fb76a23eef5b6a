"""The `popsize` command: collects the commands and turns refusals into exit statuses."""

from __future__ import annotations

import argparse
import atexit
import ctypes
import errno
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from pipelines import __version__

# Modules of pipelines.commands, in the order of the help text.
COMMANDS: list[str] = [
    "demo",
    "init",
    "run",
    "link",
    "explain",
    "audit",
    "petersen",
    "estimate",
    "adjust",
    "simulate",
]

_MALLOC = {"M_ARENA_MAX": (-8, 1), "M_MMAP_THRESHOLD": (-3, 32 << 20), "M_TRIM_THRESHOLD": (-1, 1 << 30)}
_EPILOG = "Exit status: 0 done; 2 the input is wrong; 1 the input is well formed but supports no estimate."


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="popsize",
        description="Estimate the size of a population from registers that each miss some people.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"popsize {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        importlib.import_module(f"pipelines.commands.{name}").add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(
                errors="backslashreplace"
            )  # a name that the terminal cannot show is no failure
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    if argv is None:
        _keep_freed_memory()
        _load_libraries()
    from pipelines.errors import InputError, NoEstimateError

    try:
        status = args.handler(args)
        sys.stdout.flush()
    except InputError as error:
        return _refuse(f"error: {error}", 2)
    except NoEstimateError as error:
        return _refuse(f"no estimate: {error}", 1)
    except MemoryError:
        return _refuse("no estimate: the machine ran out of memory", 1)
    except KeyboardInterrupt:
        return _refuse("interrupted", 130)
    except OSError as error:
        # On Windows, a write to a closed pipe is an invalid argument.
        is_closed = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
        if not (is_closed or isinstance(error, BrokenPipeError)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 141
    return status if isinstance(status, int) else 0


def _keep_freed_memory() -> None:
    """Where popsize is the whole process, have glibc use one heap for all threads, and keep what is freed
    until a stage ends. Mapping fresh pages for each array takes a sixth of the time."""
    if sys.platform == "linux" and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
        for name, value in _MALLOC.values():
            option(name, value)


def _load_libraries() -> None:
    """Where popsize is the whole process, spare the garbage collector the objects of imports and the exit."""
    gc.disable()
    importlib.import_module("pipelines.errors")
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)


def _refuse(message: str, status: int) -> int:
    print(f"popsize: {message}", file=sys.stderr)
    return status
