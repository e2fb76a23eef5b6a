"""Writing outputs whole or not at all, for their owner only where they hold personal data."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from pipelines.errors import InputError

# Text that a spreadsheet would run, behind any number of the apostrophes that stop it from doing so.
FORMULA = r"'*\s*[=+\-@]"
_HARMLESS = r"^(?:[+-][0-9]+(?:\.[0-9]+)?|-)$"

_STAGE = ".popsize-stage-"
_READY = ".popsize-ready"

StrPath = str | os.PathLike[str]


def write_file(path: StrPath, data: str | bytes, *, private: bool = False) -> None:
    """Write text (as UTF-8) or bytes. A private file is readable by its owner only."""
    with _whole_file(Path(path), private) as file:
        file.write(data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data)


def write_csv(frame: pl.DataFrame, path: StrPath, *, private: bool = False) -> None:
    """Write a table in which no text runs as a formula; `read_table` reads the text back unchanged."""
    with _whole_file(Path(path), private) as file:
        spreadsheet_safe(frame).write_csv(file)


def spreadsheet_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """The table with an apostrophe before each text and header that a spreadsheet would run."""
    text = frame.select(pl.selectors.string() | pl.selectors.categorical() | pl.selectors.enum())
    safe = frame.with_columns(_guarded(column.cast(pl.String)) for column in text)
    safe.columns = _guarded(pl.Series(frame.columns, dtype=pl.String)).to_list()
    return safe


def _guarded(text: pl.Series) -> pl.Series:
    risky = text.str.contains("^" + FORMULA)
    if not risky.any():
        return text
    return ("'" + text).zip_with(risky & ~text.str.contains(_HARMLESS), text).alias(text.name)


def refuse_overwrite(outputs: Iterable[StrPath], inputs: Iterable[StrPath]) -> None:
    """Refuse when an output is an input under any name, or a folder that holds one."""
    sources = [Path(source).resolve() for source in inputs if os.path.exists(source)]
    for output in outputs:
        if not os.path.exists(output):
            continue
        for source in sources:
            if any(os.path.samefile(output, place) for place in (source, *source.parents)):
                raise InputError(f"writing {output} would overwrite the input {source}: choose another --out")


@contextmanager
def replace_files(
    folder: StrPath, *, remove: Iterable[str] = (), inputs: Iterable[StrPath] = (), last: str = "result.json"
) -> Iterator[Path]:
    """Yield an empty folder whose entries then replace their namesakes in `folder`, all or none.

    Entries of `folder` that match a pattern in `remove` go too; all others stay. Old and new entries never
    stand side by side, and `last` is there only when its set is complete. If the process is killed during
    the renames at the end, `recover` completes them.
    """
    folder = Path(folder)
    created = not os.path.lexists(folder)
    stage = folder / f"{_STAGE}{secrets.token_hex(6)}"
    try:
        with _reporting(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder):
                _swap(folder)
                for abandoned in folder.glob(_STAGE + "*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                stage.mkdir(mode=0o700)
                (stage / "new").mkdir()
                (stage / "old").mkdir()
                try:
                    yield stage / "new"
                except InputError as error:
                    raise InputError(str(error).replace(str(stage / "new"), str(folder))) from None
                names = {entry.name for entry in (stage / "new").iterdir()}
                names |= {entry.name for pattern in remove for entry in folder.glob(pattern)} - {stage.name}
                refuse_overwrite((folder / name for name in names), inputs)
                order = sorted(names, key=lambda name: (name == last, name))
                write_file(stage / "order.json", json.dumps({"format": 1, "names": order}))
                _flush(stage)
                stage.rename(folder / _READY)
                _swap(folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if created:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written


def recover(folder: StrPath) -> None:
    """Complete a `replace_files` that was killed after all of its files had been written."""
    folder = Path(folder)
    if os.path.isdir(folder / _READY):
        with _reporting(folder), locked(folder):
            _swap(folder)


def _swap(folder: Path) -> None:
    """Move the old entries out and the ready ones in. It can be repeated from any point."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    if (ready / "order.json").exists():
        for name in reversed(_order(ready / "order.json")):
            if (ready / "old").is_dir() and os.path.lexists(folder / name):
                os.replace(folder / name, ready / "old" / name)
        if (ready / "old").is_dir():
            (ready / "old").rename(ready / "gone")
        for name in _order(ready / "order.json"):
            if os.path.lexists(ready / "new" / name):
                os.replace(ready / "new" / name, folder / name)
        _sync(folder)
        (ready / "order.json").unlink()
    shutil.rmtree(ready)


def _order(path: Path) -> list[str]:
    with suppress(ValueError, KeyError, TypeError):
        names = json.loads(path.read_bytes())["names"]
        if all(name == Path(name).name and name not in ("", "..") for name in names):
            return list(names)
    raise InputError(f"{path.parent} is damaged: delete it and run again")


@contextmanager
def _whole_file(path: Path, private: bool) -> Iterator[BinaryIO]:
    with _reporting(path):
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with open(path, "wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        mode = 0o600 if private else (target.stat().st_mode & 0o666 if target.exists() else 0o666)
        draft = target.with_name(f".popsize-{secrets.token_hex(6)}.part")
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except FileExistsError as error:
        raise InputError(f"cannot write {path}: {error.filename} is a file, not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make writers of one folder take turns, where the system can lock a folder."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _flush(folder: Path) -> None:
    for entry in (*folder.rglob("*"), folder):
        _sync(entry)


def _sync(path: Path) -> None:
    if sys.platform == "win32":
        return
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(handle)
