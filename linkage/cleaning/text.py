"""Words, addresses, codes and other text in the form in which they are compared."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Callable

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, flags, without
from linkage.cleaning.missing import is_placeholder

_APOSTROPHES = r"['`´‘’‛ʹʻʼʽʾʿ′＇\p{Cf}\u0640\uFE00-\uFE0F]"

# Latin letters that Unicode does not decompose, and the Thai and Lao vowels that it splits needlessly.
_LETTERS = {
    **dict(zip("ØĐÐŁĦŦƏƎƐƆƁƊƘƳŊ", "ODDLHTEEEOBDKYN", strict=True)),
    **{"ẞ": "SS", "Æ": "AE", "Œ": "OE", "Þ": "TH", "\u0e4d\u0e32": "\u0e33", "\u0ecd\u0eb2": "\u0eb3"},
}

# Arabic, Persian, Indic, Thai, Lao, Tibetan, Burmese and Khmer digits.
_ZEROS = (0x660, 0x6F0, *range(0x966, 0xDE6, 0x80), 0xE50, 0xED0, 0xF20, 0x1040, 0x17E0)
_DIGITS = {chr(zero + digit): str(digit) for zero in _ZEROS for digit in range(10)}

# UTF-8 that an earlier program took for Windows-1252, as in MÃ¼ller.
_TRAIL = r"[\x80-\xBF€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]"
_MISDECODED = rf"[ÂÃÄÅÈÎÏÐÑØÙ]{_TRAIL}|[à-í]{_TRAIL}{{2}}"


def where(text: pl.Series, pattern: str, change: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """The text with a costly change made only to the values that match a pattern."""
    rows = text.str.contains(pattern).arg_true()
    return text.clone().scatter(rows, change(text.gather(rows))) if len(rows) else text


def plain(text: pl.Series) -> pl.Series:
    """Upper case with ASCII digits and no Latin or Greek accents; punctuation stays."""
    return where(text, r"[^\x00-\x7F]|&#?[0-9A-Za-z]+;", _unaccented).str.to_uppercase()


def fold(text: pl.Series) -> pl.Series:
    """`plain` text as words with single spaces between them."""
    return where(plain(text), r"[^A-Z0-9 ]|^ | $|  ", _words)


def _unaccented(text: pl.Series) -> pl.Series:
    text = where(text, r"&#?[0-9A-Za-z]+;", lambda some: pl.Series([html.unescape(value) for value in some]))
    text = where(text, _MISDECODED, lambda some: pl.Series([_redecoded(value) for value in some]))
    return (
        text.str.replace_all(_APOSTROPHES, "")
        .str.normalize("NFKD")
        .str.to_uppercase()
        .str.replace_all(r"([\p{Latin}\p{Greek}])\p{M}+", "${1}")
        .str.replace_many(_LETTERS | _DIGITS)
        .str.normalize("NFC")
    )


def _redecoded(value: str) -> str:
    try:
        raw = b"".join(c.encode("latin-1" if ord(c) < 256 else "cp1252") for c in value)
        return unicodedata.normalize("NFC", raw.decode("utf-8"))
    except UnicodeError:
        return value


def _words(text: pl.Series) -> pl.Series:
    spaced = text.str.replace_all(_APOSTROPHES, "").str.replace_all(r"[^\p{L}\p{M}\p{N}]+", " ")
    return spaced.str.strip_chars()


def whole_numbers(text: pl.Series) -> pl.Series:
    """1234 for the 1234.0 that a program makes of a column of numbers with gaps."""
    return where(text, r"[.,]0$", lambda some: some.str.replace(r"^([0-9]+)[.,]0$", "${1}"))


def clean_text(raw: Distinct) -> Cleaned:
    words = fold(whole_numbers(raw.text))
    return Cleaned(without(words, is_placeholder(words)), warning=lost_letters(raw))


def clean_category(raw: Distinct) -> Cleaned:
    """As text, but 7, 07 and 7.0 are one code, "None" is an answer, and A+ is not A-."""
    text = plain(whole_numbers(raw.text)).str.replace(r"^0+([0-9]+)$", "${1}")
    signed = text.str.replace_many({"+": " PLUS ", "<": " UNDER ", ">": " OVER "})
    words = fold(signed.str.replace(r"^-([0-9])", "MINUS ${1}"))
    return Cleaned(without(words, is_placeholder(fold(text), answers=True)))


def clean_code(raw: Distinct) -> Cleaned:
    """Postcodes and identifiers: letters and digits only, with leading zeros."""
    text = plain(whole_numbers(raw.text))
    rounded = flags(text.str.contains(r"^[0-9](?:[.,][0-9]+)?E\+[0-9]+$"))
    code = text.str.replace_all(" ", "", literal=True)
    code = where(code, r"[^A-Z0-9]", lambda some: _words(some).str.replace_all(" ", "", literal=True))
    missing = is_placeholder(code) | flags(code.str.contains(r"^(?:0+|9{5,}|ZZ99[0-9][A-Z]Z)$"))
    warning = ""
    if rounded.any():
        warning = (
            f"{raw.counts[rounded].sum():,} values were rounded by a spreadsheet (as in 1.23E+11) and count "
            "as missing; export the column as text"
        )
    return Cleaned(without(code, missing | rounded), rounded, warning=warning)


def lost_letters(raw: Distinct) -> str:
    damaged = raw.counts[flags(raw.text.str.contains(r"\uFFFD|\p{L}\?+\p{L}"))].sum()
    if damaged <= 0.005 * raw.counts.sum():
        return ""
    return f"{damaged:,} values have ? or \ufffd in place of a letter; export the register again as UTF-8"
