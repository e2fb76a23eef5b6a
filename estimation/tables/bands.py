"""Bands of whole numbers, such as ages, from the labels that statistical offices give them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

Band = tuple[int, float]  # the first number and the last, which is infinite in an open band

# Words are in lower case, without accents.
_UNDER = (
    r"<|\b(?:under|less than|younger than|below|lt|unter|moins de|menos de|menor(?:es)? de|meno di|jonger dan"
    r"|alle|ponizej|моложе)\b|未満"
)
_AT_MOST = (
    r"<=|≤|\b(?:(?:and|or) (?:under|less|younger|below)|up to|le|bis|fino a|hasta|jusqu.a|et moins|ou moins"
    r"|und junger|[yo] menos)\b|以下|^- "
)
_AT_LEAST = (
    r"\+|>=|≥|\b(?:(?:and|or|&|et|ou|und|oder|en|of|y|o|e|ed|og|och|eller|i|a|и) (?:over|older|above|more|up"
    r"|plus|mehr|alter|ouder|meer|mas|mais|piu|oltre|derover|aldre|eldre|wiecej|vice|старше|более)|plus|ge|ab|ov"
    r"|over$)\b|& ?over|以上|-$"
)
_OVER = r">|\b(?:over|above|more than|older than|gt|uber|plus de|mas de|mais de|oltre|yli)\b"
_TO = r"[-~]|\b(?:to|t|through|bis|a|tot(?: en met)?|t/m|till?|do|до)\b"
_AND = r"\b(?:and|et|und|y|e|en)\b"
_AGE = (
    r"\b(?:aged?s?|years?|yrs?|y|old|of|from|ans?|de|jahren?|jahr|jahrige|von|jaar|anos?|ann[io]|da|ar|lat|let"
    r"|лет|года?)\b|[歳岁세]"
)
_KNOWN = re.compile("|".join((_AT_MOST, _AT_LEAST, _UNDER, _OVER, _TO, _AND, _AGE, r"[0-9\s]")))
_AND_OR_TO = re.compile(rf"{_AND}(?<!^y)|\b(?:a|t|to)\b")
_NO_BAND = r"[0-9][.,/:][0-9]|^-[0-9]|%|\b(?:months?|weeks?|days?|mois|monate?n?|meses)\b"


@lru_cache(maxsize=1 << 12)
def band_of(label: str, *, strict: bool = True) -> Band | None:
    """The band that a label names. Unless it is `strict`, words that are not understood are passed over."""
    if len(label) > 80 or not re.search(r"\d", label) or re.fullmatch(r"[A-Za-z]+[0-9]{4,}", label):
        return None
    text = "".join(c for c in unicodedata.normalize("NFKD", label.casefold()) if not unicodedata.combining(c))
    text = re.sub(r"[‐-―−〜]|(?<=[0-9])_(?=[0-9])", "-", unicodedata.normalize("NFC", text))
    numbers = [int(digits) for digits in re.findall(r"[0-9]+", text)]
    if re.search(_NO_BAND, text):
        return None
    text = " ".join(re.sub(r"([0-9]+)", r" \1 ", text.replace("_", " ")).split())
    if strict and _KNOWN.sub("", text):
        return None
    if len(numbers) == 2:
        first, last = numbers
        between = re.split(r"[0-9]+", text)[1]
        is_under = bool(re.search(_UNDER, between))
        if is_under or re.search(_TO, between) or (re.search(_AND, between) and last == first + 1):
            return (first, last - is_under) if first <= last - is_under else None
    if len(numbers) != 1:
        return None
    number = numbers[0]
    for words, band in (
        (_AT_LEAST if not re.match(r"plus de", text) else "$^", (number, math.inf)),
        (_AT_MOST if not re.search(r"bis unter", text) else "$^", (0, number)),
        (_UNDER, (0, number - 1)),
        (_OVER, (number + 1, math.inf)),
    ):
        if re.search(words, text):
            return band if band[0] <= band[1] else None
    is_code = _AND_OR_TO.search(text) or not re.search(r"^[0-9]|^y [0-9]|[^\W\d]{3}", text)  # A1, DE1
    return None if strict and is_code else (number, number)


def bands_of(labels: Iterable[str], *, strict: bool = True) -> dict[str, Band]:
    """The bands among a column's labels. Neighbours show whether 0-5 holds 5, and "over 65" holds 65."""
    bands = {label: band for label in labels if (band := band_of(label, strict=strict))}
    starts = {first for first, _ in bands.values()}
    ranges = [last for first, last in bands.values() if 0 < last - first < math.inf]
    if sum(last in starts for last in ranges) > sum(last + 1 in starts for last in ranges):
        for label, (first, last) in bands.items():
            if first < last and (last in starts or last + 1 not in starts):
                bands[label] = first, last - 1
    ends = {last for _, last in bands.values()}
    for label, (first, last) in bands.items():
        if last == math.inf and str(first) not in label and first - 1 not in ends and first - 2 in ends:
            bands[label] = first - 1, last
    return bands


def within(part: Band, whole: Band) -> bool:
    return whole[0] <= part[0] and part[1] <= whole[1]


def tile(whole: Band, parts: Mapping[str, Band]) -> list[str] | None:
    """The fewest of the parts that make up the whole with no gap or overlap."""
    reached: dict[float, list[str]] = {whole[0]: []}
    for label, (first, last) in sorted(parts.items(), key=lambda item: item[1]):
        if first in reached and last <= whole[1]:
            way = [*reached[first], label]
            reached[last + 1] = min(reached.get(last + 1, way), way, key=len)
    return reached.get(whole[1] + 1)
