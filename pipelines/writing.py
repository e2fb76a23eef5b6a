"""Writing outputs whole or not at all, for their owner only where they hold personal data."""

from __future__ import annotations

import importlib
import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from pipelines.errors import InputError

# Text that a spreadsheet would run, behind any number of the apostrophes that stop it from doing so.
FORMULA = r"'*\s*[=+\-@]"
_HARMLESS = r"^(?:[+-][0-9]+(?:\.[0-9]+)?|-)$"

_STAGE = ".popsize-stage-"
_READY = ".popsize-ready"
_LOCK = ".popsize-lock"
_WAITS = (0.05, 0.2, 0.75)  # seconds, for a virus scanner or an indexer to let go of a file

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
    the renames at the end, `recover` completes them. If one of them is refused, all are undone.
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
                # On Windows, files would keep the access rights of a private folder after leaving it.
                stage.mkdir(mode=0o777 if _on_windows() else 0o700)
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
                _move(stage, folder / _READY)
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


def refuse_held(paths: Iterable[Path]) -> None:
    """Refuse files that cannot be replaced now. Windows renames no open file, not even to its own name."""
    for path in paths:
        if _on_windows() and path.is_file():
            with _reporting(path):
                os.rename(path, path)


def _swap(folder: Path) -> None:
    """Move the old entries out and the ready ones in. It can be repeated from any point, even of undoing."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    refusal = None
    if (ready / "order.json").exists():
        names = _order(ready / "order.json")
        try:
            if (ready / "old").is_dir():
                _move_all(names[::-1], folder, ready / "old")
                _move(ready / "old", ready / "gone")
            _move_all(names, ready / "new", folder)
        except OSError as error:
            if (ready / "gone").is_dir():
                _move_all(names[::-1], folder, ready / "new")
                _move(ready / "gone", ready / "old")
            _move_all(names, ready / "old", folder)
            held = folder / Path(error.filename or "").name
            refusal = f"cannot replace {held}: {cause_of(error)}. The earlier files are as they were"
        _sync(folder)
        (ready / "order.json").unlink()
    shutil.rmtree(ready, ignore_errors=True)
    if refusal:
        raise InputError(refusal)


def _move_all(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            _move(source / name, target / name)


def _move(source: Path, target: Path) -> None:
    for wait in _WAITS if _on_windows() else ():
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    os.replace(source, target)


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
            _move(draft, target)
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
        raise InputError(f"cannot write {path}: {cause_of(error)}") from None


def cause_of(error: OSError) -> str:
    """Windows denies access to a file that Excel has open, and does not always say that this is why."""
    is_held = isinstance(error, PermissionError) and (_on_windows() or "another process" in str(error))
    return f"{error.strerror or error}" + ("; close it if it is open in another program" if is_held else "")


def _on_windows() -> bool:
    return sys.platform == "win32"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make writers of one folder take turns, where the system can lock a folder."""
    if _on_windows():
        with _lock_file(folder / _LOCK):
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


@contextmanager
def _lock_file(path: Path) -> Iterator[None]:
    """Windows cannot lock a folder. This file in it goes when its last user closes it, or is killed."""
    msvcrt = importlib.import_module("msvcrt")
    with ExitStack() as held:
        with suppress(OSError):
            handle = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_TEMPORARY", 0))
            held.callback(os.close, handle)
            while True:
                try:
                    msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
                    break
                except PermissionError:
                    time.sleep(_WAITS[0])
            held.callback(msvcrt.locking, handle, msvcrt.LK_UNLCK, 1)
        yield


def _flush(folder: Path) -> None:
    for entry in (*folder.rglob("*"), folder):
        _sync(entry)


def _sync(path: Path) -> None:
    if _on_windows():
        return
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(handle)
