"""The cells that hold counts: numbers with footnote marks, and signs for zero or for a withheld value."""

from __future__ import annotations

import polars as pl

from linkage.cleaning import parse_numbers
from linkage.cleaning.numbers import marked_in_doubt
from pipelines.errors import InputError
from pipelines.readers.options import Warn

FOOTNOTE_MARK = r"\s*(?:\[[^\]]{1,12}\]|\((?:[a-zA-Z]|[0-9]{1,2}|\*+)\)|[*†‡¹²³⁰⁴-⁹⁽⁾ᵃ-ᶻ]+\)?)|\s[0-9a-z]\)"
NUMBER = r"^[+\-−]?[.,]?\d[\d.,'’٫٬\s]*(?:[eE][+-]?[0-9]+)?\s?%?$"
YEAR = r"^(?:19|20)[0-9]{2}$"
ZERO = r"^(?:[-–—−]|(?i:nil))$"
WITHHELD = (
    r"(?i)^(?:[.:…*/#x]{1,5}|\.[a-z]|[<≤]\s?[0-9]+|[\[(][a-z]{1,3}[\])]|[cfsuz]|n[./]?[adp]\.?|suppressed)$"
)
_FLAG = r"\s?[bdeprE]|\s[a-jln-z]{1,2}"  # provisional, revised and the like, but not k or m, which multiply


def unmarked(text: pl.Series) -> pl.Series:
    """Numbers without their footnote marks, and without the brackets that mark them as unreliable."""
    if not text.str.contains(r"[^0-9.,]").any():
        return text
    text = text.str.replace(rf"(\d)(?:{FOOTNOTE_MARK}|{_FLAG})+$", "${1}").str.replace(r"^\*(\d)", "${1}")
    return text.str.replace(r"^\((\d[\d.,\s]*)\)$", "${1}")


def read_figures(text: pl.Series, decimal: str | None, delimiter: str | None, warn: Warn) -> pl.Series:
    """The numbers, with 0 for a dash and null for any other sign or text."""
    is_zero = text.str.contains(ZERO).fill_null(False)
    text = unmarked(text)
    try:
        values = parse_numbers(text, decimal=decimal, in_doubt=_likely_mark(text, delimiter))
    except InputError as error:
        raise InputError(
            f'column {text.name!r}: {error}; give the decimal mark, as decimal = "," or "." (or --decimal)'
        ) from None
    if decimal is None and (doubtful := marked_in_doubt(text)) and (values % 1 > 0).any():
        warn(
            f'the point in {doubtful} is read as decimal; if it marks thousands, set decimal = "," '
            "(or --decimal)"
        )
    if is_zero.any():
        warn(f"a dash is read as 0 in {is_zero.sum():,} of the cells")
    return values.set(is_zero, 0.0).alias(text.name)


def _likely_mark(text: pl.Series, delimiter: str | None) -> str | None:
    """The decimal mark of a column in which every mark is followed by three digits, if the file shows it."""
    commas, points = (text.str.contains(rf"\d[{mark}]\d").any() for mark in ",.")
    whole_too = text.str.contains(r"^[0-9]+$").any()
    if commas and points:
        return None
    if commas:
        return "." if delimiter == "," or (whole_too and delimiter != ";") else None
    if delimiter is None:  # stored as numbers, unless a last zero shows them to be text
        return None if text.str.contains(r"\.\d*0$").any() else "."
    if delimiter == ";":  # the delimiter of countries with a decimal comma
        return "," if whole_too else None
    return "." if delimiter == "," and not whole_too else None
