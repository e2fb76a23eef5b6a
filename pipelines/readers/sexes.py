"""The sexes as tables name them, which is mostly in the plural."""

from __future__ import annotations

import polars as pl
from anyascii import anyascii

from linkage.cleaning.sex import WORDS
from linkage.cleaning.text import fold

_MALES = """MALES BOYS HOMMES MANNER MAENNER MANNEN HOMBRES VARONES HOMENS MASCHI UOMINI MENN MAEND MIEHET
    MEZCZYZNI MUZI МУЖЧИНЫ"""
_FEMALES = """FEMALES GIRLS FEMMES FRAUEN VROUWEN MUJERES MULHERES FEMMINE DONNE KVINNOR KVINNER KVINDER
    NAISET KOBIETY ZENY ЖЕНЩИНЫ"""
_SEXES = WORDS | dict.fromkeys(_MALES.split(), "M") | dict.fromkeys(_FEMALES.split(), "F")


def is_sex(label: str) -> bool:
    """Whether one label names a sex, for a quick look at many cells."""
    return _plain(label) in _PLAIN


def _plain(word: str) -> str:
    return anyascii(word).upper()


_PLAIN = set(map(_plain, _SEXES))


def sexes_of(labels: pl.Series) -> pl.Series:
    """M, F or null for each label. Beside H (hombre), M is a woman."""
    words = fold(labels)
    meaning = _SEXES | {"H": "M"} | ({"M": "F"} if {"H", "M"} <= set(words) else {})
    return words.replace_strict(meaning, default=None, return_dtype=pl.String)
