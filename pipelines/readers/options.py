"""What a user can say about a file that does not speak for itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from pipelines.errors import InputError

Warn = Callable[[str], None]

_DELIMITERS = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "bar": "|",
    "pipe": "|",
    "space": " ",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is detected when it is None. Sheets and rows are counted from 1.

    numbers: the columns that are used as numbers, in which a value label must not replace a quantity.
    keep, drop: labels in a table of counts. Of a factor that has any of `keep`, only those are read.
    suppressed, unit: how many people a margin's withheld cells stand for, and its figure 1.
    """

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    decimal: str | None = None
    numbers: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    suppressed: float | None = None
    unit: float | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f'encoding {self.encoding!r} is not known; common ones are "utf-8", "cp1252" and "cp1251"'
                ) from None
        if self.delimiter is not None:
            mark = _DELIMITERS.get(str(self.delimiter).lower(), str(self.delimiter))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise InputError(f'delimiter must be one character such as ";", or "tab", not {mark!r}')
            object.__setattr__(self, "delimiter", mark)
        if not (self.sheet is None or isinstance(self.sheet, str) or _is_position(self.sheet)):
            raise InputError(f"sheet must be a name or a number from 1, not {self.sheet!r}")
        if not (self.header_row is None or _is_position(self.header_row)):
            raise InputError(f"header_row must be a row number from 1, not {self.header_row!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}')
        if self.suppressed is not None and not 0 <= self.suppressed < math.inf:
            raise InputError(f"suppressed must be a number of 0 or more, not {self.suppressed!r}")
        if self.unit is not None and not 0 < self.unit < math.inf:
            raise InputError(f"unit must be a positive number, such as 1000, not {self.unit!r}")


def _is_position(value: object) -> bool:
    return type(value) is int and 1 <= value <= 1_000_000
