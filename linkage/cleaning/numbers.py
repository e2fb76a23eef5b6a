"""Numbers with either decimal mark and with thousands separators."""

from __future__ import annotations

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, flags
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold, plain
from linkage.errors import InputError


def parse_numbers(text: pl.Series, *, decimal: str | None = None, in_doubt: str | None = None) -> pl.Series:
    """Finite Float64 values, with null for anything else.

    Without `decimal`, the mark is the one under which more of the column can be read. When the column reads
    equally well but differently under both (1,234), it is `in_doubt`, and without that an error.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    text = plain(text).str.replace_many({"−": "-", "٫": ".", "٬": " ", "'": " "}).str.strip_chars()
    if decimal:
        return _read(text, decimal)
    point, comma = _read(text, "."), _read(text, ",")
    if point.null_count() != comma.null_count():
        return point if point.null_count() < comma.null_count() else comma
    differing = text.filter(point.ne_missing(comma))
    if len(differing) and not in_doubt:
        raise InputError(f"the mark in {differing.min()!r} may be a decimal mark or a thousands separator")
    return comma if in_doubt == "," else point


def marked_in_doubt(text: pl.Series) -> str | None:
    """A value such as 12.031, if every mark in the column is a point that could separate thousands."""
    marked = text.filter(text.str.contains(r"[0-9][.,][0-9]"))
    thousands = marked.str.contains(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$")
    return marked[0] if len(marked) and thousands.all() else None


def _read(text: pl.Series, mark: str) -> pl.Series:
    group = "[, ]" if mark == "." else "[. ]"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+{lakhs})"
    valid = text.str.contains(rf"^[+-]?{whole}(?:[{mark}][0-9]*)?(?:E[+-]?[0-9]+)?$")
    values = text.str.replace_all(group, "").str.replace(",", ".").cast(pl.Float64, strict=False)
    return pl.select(pl.when(valid & values.is_finite()).then(values + 0.0)).to_series()


def clean_number(raw: Distinct, decimal: str | None) -> Cleaned:
    in_doubt = None if raw.text.str.contains(",", literal=True).any() else "."
    try:
        values = parse_numbers(raw.text, decimal=decimal, in_doubt=in_doubt)
    except InputError as error:
        raise InputError(f'{error}; set decimal = "." or "," for this register') from None
    unreadable = flags(values.is_null()) & ~is_placeholder(fold(raw.text))
    doubtful = decimal is None and marked_in_doubt(raw.text)
    said = (
        f'the point in {doubtful} is read as decimal (for thousands, set decimal = ",")' if doubtful else ""
    )
    # A warning here would take the place of that about unreadable values.
    return Cleaned(values, unreadable, note=said, warning="" if unreadable.any() else said)
