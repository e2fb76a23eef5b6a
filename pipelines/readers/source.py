"""A file's content, unpacked, and its format, told from the content and not from the name."""

from __future__ import annotations

import bz2
import gzip
import io
import logging
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.options import Warn
from pipelines.writing import cause_of

# A plain file stays on disk, for polars to read. Anything unpacked or decoded stays in memory, so that no
# copy of personal data is left in a temporary folder.
Source = Path | bytes

BLOCK = 1 << 20

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
    "parquet": rb"PAR1[\x00-\x1f]",
    "arrow": rb"ARROW1\x00",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "SPSS portable": rb"(?s).{40}ASCII SPSS PORT FILE|.{200,500}SPSSPORT",
    "PDF": rb"%PDF-",
    "SQLite": rb"SQLite format 3",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf",
}
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def reading(path: str | os.PathLike[str], warn: Warn | None) -> Iterator[Warn]:
    """Put the file's name before every error and warning."""
    say = warn or logging.getLogger("popsize").warning
    try:
        yield lambda message: say(f"{path}: {message}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {cause_of(error)}") from None


def stream(source: Source) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")


def size(source: Source) -> int:
    if isinstance(source, bytes):
        return len(source)
    return sum(map(size, parts_of(source))) if source.is_dir() else source.stat().st_size


def head(source: Source, length: int) -> bytes:
    with stream(source) as file:
        return file.read(length)


def open_source(path: str | os.PathLike[str]) -> tuple[Source, str]:
    """The content and its format: "text", "workbook" or the name of a binary format."""
    if "\0" in str(path):
        raise FileNotFoundError
    file = Path(os.path.abspath(os.path.expanduser(path)))
    if file.is_dir():
        parts = parts_of(file)
        if not parts or any(format_of(part) != "parquet" for part in parts):
            raise InputError("this is a folder, and not one of Parquet files alone; name the file to read")
        if any(os.path.exists(file / log) for log in ("_delta_log", ".hoodie")):
            raise InputError(
                "this folder keeps earlier versions of its rows too; export the table as Parquet"
            )
        return file, "parquet"
    source: Source = file
    if not file.is_file():  # a pipe can be read only once
        with open(file, "rb") as pipe:
            start = pipe.read(BLOCK)
            source = start + _read_within(pipe, 0 if not start.strip(b"\0") else limits.MAX_UNPACKED_BYTES)
    form = format_of(source)
    for _ in range(2):  # a workbook is itself a zip file
        if form not in (*_UNPACKERS, "zip"):
            break
        try:
            source, form = _unpack(source, form)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"the {form} file is damaged, cut short or locked with a password") from None
    return source, form


def parts_of(folder: Path) -> list[Path]:
    """The files of a table that is stored as a folder, without marks such as _SUCCESS and checksums."""
    parts = []
    for place, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if "=" in name]
        parts += [Path(place, name) for name in files if not name.startswith(("_", "."))]
    return sorted(part for part in parts if part.is_file())


def format_of(source: Source) -> str:
    start = head(source, 512)
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), "text")


def _unpack(source: Source, form: str) -> tuple[Source, str]:
    allowed = max(limits.ALWAYS_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * size(source))
    allowed = min(allowed, limits.MAX_UNPACKED_BYTES)
    with stream(source) as packed:
        if form != "zip":
            content = _read_within(_UNPACKERS[form](packed), allowed)
            return content, format_of(content)
        archive = zipfile.ZipFile(packed)
        if sum(entry.file_size for entry in archive.infolist()) > allowed:
            raise _too_large(allowed)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
        if {"[Content_Types].xml", "content.xml"} & set(names):
            return source, "workbook"
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} files; unpack it and name the one to read")
        content = _read_within(archive.open(names[0]), allowed)
        return content, format_of(content)


def _read_within(file: IO[bytes], allowed: int) -> bytes:
    content = io.BytesIO()
    while block := file.read(BLOCK):
        if content.write(block) and content.tell() > allowed:
            raise _too_large(allowed)
    return content.getvalue()


def _too_large(allowed: int) -> InputError:
    return InputError(
        f"it unpacks to more than the limit of {allowed >> 20:,} MiB for a file of its size; "
        "if it is a register, give it as a plain CSV or Parquet file"
    )
