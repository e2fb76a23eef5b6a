"""Small text files, such as the study file."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from contextlib import suppress
from typing import Any

from pipelines.errors import InputError
from pipelines.readers import limits
from pipelines.readers.encoding import as_utf8
from pipelines.readers.options import Warn
from pipelines.readers.source import head, open_source, reading, size


def read_text(path: str | os.PathLike[str], *, warn: Warn | None = None) -> str:
    """The text of a file in any encoding, with \\n for every line end."""
    with reading(path, warn) as say:
        source, form = open_source(path)
        if form != "text":
            raise InputError(f"this is a {form} file, not text")
        if size(source) > limits.MAX_TEXT_BYTES:
            raise InputError(
                f"larger than the limit of {limits.MAX_TEXT_BYTES >> 20} MiB for a study, a model or a map "
                "(a map shrinks when its boundaries are simplified)"
            )
        is_wide = head(source, 2) == codecs.BOM_UTF16_LE
        try:
            source = as_utf8(source, None, lambda message: say(_without_setting(message)))
        except InputError as error:
            raise InputError(_without_setting(str(error))) from None
        text = re.sub(r"\r+\n?", "\n", head(source, size(source)).decode()).lstrip("\ufeff").rstrip("\x1a")
        return _as_printed(text, say) if is_wide and not text.isascii() else text


def _as_printed(text: str, warn: Warn) -> str:
    """PowerShell 5 takes redirected UTF-8 for the console's code page, and saves what it gets as UTF-16."""
    readings = set()
    for page in ("cp850", "cp437"):
        with suppress(UnicodeError):
            readings.add(text.encode(page).decode("utf-8"))
    if len(readings) != 1:
        return text
    warn("letters that a shell had garbled were put right; save the file as UTF-8")
    return readings.pop()


def _without_setting(message: str) -> str:
    """No setting can name the encoding of the file that holds the settings."""
    return message.partition(";")[0] + "; save the file as UTF-8"


def read_toml(path: str | os.PathLike[str], *, warn: Warn | None = None) -> dict[str, Any]:
    """A TOML file. A syntax error is reported with its line and, for the usual slips, the remedy."""
    text = read_text(path, warn=warn)
    # Text pasted from a web page has no-break spaces, which TOML allows only inside strings.
    text = re.sub(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\xa0""", lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{path}: not valid TOML: {error}{_remedy(line)}") from None


def _remedy(line: str) -> str:
    if re.search("[“”„‘’]", line):
        return '; replace the curly quotation marks with straight ones (")'
    if "\\" in line:
        return "; write a Windows path or a pattern in single quotes, as in 'C:\\data\\a.csv'"
    if re.search(r"=\s*[^\W\d]", line):
        return '; text goes in quotation marks, as in path = "a.csv"'
    return ""
