"""Numbers and labels as the page shows them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

ABSENT = "–"
# Control characters, overrides of the direction of text, and code points that XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_PLAIN_START = re.compile(r"(?:the|of|this|these|there|no|nobody|only|some|about|gives|rests) ")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def number(value: Any, digits: int = 0, *, signed: bool = False) -> str:
    """With thousands separators and a true minus. Zero has no sign, and an absent value is a dash."""
    if not is_number(value):
        return ABSENT
    text = f"{abs(value):,.{digits}f}" if abs(value) < 1e15 else f"{abs(value):.1e}"
    if not text.strip("0."):
        return text
    return ("−" if value < 0 else "+" if signed else "") + text


def percent(share: Any, digits: int = 1, *, signed: bool = False) -> str:
    return number(100 * share, digits, signed=signed) + "%" if is_number(share) else ABSENT


def difference(points: Any) -> str:
    """A value that is already in percent."""
    return number(points, 1, signed=True) + "%" if is_number(points) else ABSENT


def chance(value: Any) -> str:
    """A probability, with two significant digits however small it is."""
    if not is_number(value):
        return ABSENT
    if value == 0 or value >= 0.01:
        return f"{value:.3f}"
    return f"{value:.{1 - math.floor(math.log10(abs(value)))}f}" if value >= 1e-8 else "under 0.00000001"


def interval(lower: Any, upper: Any) -> str:
    if not is_number(lower):
        return ABSENT
    return f"{number(lower)} to {number(upper)}" if is_number(upper) else f"{number(lower)} or more"


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def label(value: Any, width: int = 24) -> str:
    """A category as a chart can show it."""
    text = "missing" if value is None else printable(str(value))
    return text if len(text) <= width else text[: width - 1] + "…"


def sentence(text: str) -> str:
    """The text with a full stop, and with a capital unless it may begin with one of the user's names."""
    if _PLAIN_START.match(text):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "!", "?")) else text + "."


def settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as dotted keys and values."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from settings(value, f"{prefix}{key}.")
        elif value is None or value == {}:
            yield f"{prefix}{key}", "not set"
        else:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False, default=str)
