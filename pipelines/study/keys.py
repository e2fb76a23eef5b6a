"""Taking typed values out of a study's tables, with messages that name the key."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pipelines.errors import InputError


def suggestion(word: object, choices: Collection[str]) -> str:
    """The near spelling among the choices, or else all of them."""
    spellings = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), list(spellings), n=1, cutoff=0.7)
    if near:
        return f"did you mean {spellings[near[0]]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there is none to choose from"


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the place before the message of any refusal of input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Table:
    """One table of a study. `keys` are those it may have; None allows any. An absent key gives None."""

    def __init__(self, values: Any, place: str = "", keys: Collection[str] | None = None) -> None:
        self.place = place
        if not isinstance(values, Mapping):
            raise InputError(f"{place or 'a study'} must be a table of keys, not {_shown(values)}")
        self.values = {str(key): value for key, value in values.items() if value is not None}
        for key in self.values:
            if keys is not None and key not in keys:
                hint = suggestion(key, keys)
                if key == "seed":
                    hint = "seed belongs at the top, before the first table"
                raise InputError(f"unknown key {self.name(key)}; {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def name(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def wrong(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self.name(key)} must be {wanted}, not {_shown(self.values[key])}")

    def require(self, key: str, example: str) -> None:
        if key not in self:
            raise InputError(f"{self.name(key)} is missing, as in {example}")

    def table(self, key: str, keys: Collection[str] | None = None) -> Table:
        return Table(self.values.get(key, {}), self.name(key), keys)

    def text(self, key: str) -> Any:
        value = self.values.get(key)
        if key in self and not (isinstance(value, str) and value and "\0" not in value):
            raise self.wrong(key, "text in quotes")
        return value

    def choice(self, key: str, choices: Collection[str], what: str) -> Any:
        value = self.text(key)
        if value is not None and value not in choices:
            raise InputError(f"{self.name(key)}: {value!r} is not {what}; {suggestion(value, choices)}")
        return value

    def flag(self, key: str) -> bool | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, bool):
            raise self.wrong(key, "true or false, without quotes")
        return value

    def number(self, key: str) -> Any:
        value = self.values.get(key)
        if key in self and not is_number(value):
            raise self.wrong(key, "a number")
        return None if value is None else float(value)

    def whole(self, key: str, least: int = 1, most: int = 2**63 - 1) -> Any:
        if key not in self:
            return None
        value = self.values[key]
        if not is_number(value) or value != int(value) or value < least:
            raise self.wrong(key, f"a whole number of at least {least}")
        if value > most:
            raise self.wrong(key, f"at most {most:,}")
        return int(value)

    def several(self, key: str) -> list[Any]:
        """A list, of which a single value is the short form."""
        value = self.values.get(key, [])
        return list(value) if isinstance(value, list | tuple) else [value]


def is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return abs(int(value)) < 10**300 if isinstance(value, numbers.Integral) else math.isfinite(value)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | list | tuple):
        return repr(value)[:60]
    return type(value).__name__ if hasattr(value, "shape") and value.shape else str(value)[:60]
