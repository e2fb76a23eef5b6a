"""Names in different scripts, in one rough Latin spelling."""

from __future__ import annotations

import polars as pl

WITHOUT_VOWELS = r"[\p{Arabic}\p{Hebrew}\p{Syriac}]"
# From any usual Latin spelling, or letter by letter from the script, to the consonants that all agree on.
_TO_CONSONANTS = (
    (r"\b(?:AL|EL|UL|AS|ASH|AD|AR|AZ|AN|AT) (\S)", "$1"),
    (r"\b(?:AL|EL)(\S{4})", "$1"),
    (r"\bABD[AEOU]?L? ", "ABDL"),
    ("KH|CH", "H"),
    ("SH", "X"),
    ("DH|TZ|TS", "Z"),
    ("TH", "T"),
    ("GH|J|DJ", "G"),
    ("PH|P", "F"),
    ("Q|CK|C", "K"),
    (r"\b[AEIOU]+", "A"),
    (r"\B[AEIOUYW]|H\b", ""),
    *((f"{letter}+", letter) for letter in "BDFGHKLMNRSTXZ"),
)
_HEBREW = (("[VB]", "W"), ("T[ZS]", "Z"), ("SH", "S"), (r"H\b", ""), ("KH|CH|[HQC]", "K"))


def latin(values: pl.Series) -> pl.Series:
    from anyascii import anyascii

    return _tidy(values.map_elements(anyascii, return_dtype=pl.String).str.to_uppercase())


def consonants(values: pl.Series, hebrew: bool) -> pl.Series:
    """Arabic and Hebrew script leave out short vowels, so across scripts all vowels are left out. Hebrew has
    one letter for B and V, one for V and U, one for S and SH, and one for K and KH."""
    # The article goes, and a letter that only carries a first vowel becomes one.
    marked = values.str.replace_all(r"\bال(\S\S)", "$1").str.replace_all(r"\b[اأإآعאע]", "A")
    # An H of its own must not make a digraph with the letter before.
    words = latin(marked.str.replace_all(r"\B([هحחה])", "A$1"))
    for pattern, spelling in (*(_HEBREW if hebrew else ()), *_TO_CONSONANTS):
        words = words.str.replace_all(pattern, spelling)
    return _tidy(words)


def _tidy(values: pl.Series) -> pl.Series:
    return (
        values.str.replace_all("[^A-Z0-9 ]", "")
        .str.replace_all(" +", " ")
        .str.strip_chars()
        .replace("", None)
    )
