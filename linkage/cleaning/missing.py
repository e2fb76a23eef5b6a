"""The words that registers use for "no value"."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.columns import Distinct, flags

# All are written as cleaned text is: upper case, without accents or punctuation.
_PHRASES = """
    N A, N K, N D, N R, UNK, UNKN, UNKNOWN, NOT KNOWN, NOT AVAILABLE, NOT APPLICABLE, NOT STATED,
    NOT GIVEN, NOT RECORDED, NOT PROVIDED, NOT SPECIFIED, NOT REPORTED, UNSPECIFIED, UNDEFINED,
    UNAVAILABLE, UNIDENTIFIED, DONT KNOW, DO NOT KNOW, MISSING, NO DATA, NO ANSWER, REFUSED,
    WITHHELD, REDACTED, ANONYMOUS, NO NAME, NAME UNKNOWN, UNKNOWN UNKNOWN, UNNAMED, FNU, LNU,
    NO ADDRESS, ADDRESS UNKNOWN, NO FIXED ABODE, NO FIXED ADDRESS, INCONNU, INCONNUE, NON RENSEIGNE,
    SANS DOMICILE FIXE, UNBEKANNT, KEINE ANGABE, OHNE FESTEN WOHNSITZ, ONBEKEND, DESCONOCIDO,
    DESCONOCIDA, SIN DATO, SIN DATOS, SIN INFORMACION, NO CONSTA, NO SABE, IGNORADO, IGNORADA,
    DESCONHECIDO, NAO INFORMADO, SCONOSCIUTO, NIEZNANY, BRAK DANYCH, OKAND, UKJENT, UKENDT,
    BILINMIYOR, НЕИЗВЕСТНО, НЕТ ДАННЫХ, НЕВІДОМО, غير معروف, مجهول, 不详, 不詳, 未知, 不明
"""
PHRASES = ["", *(phrase.strip() for phrase in _PHRASES.split(","))]

# Markers that are also somebody's name: Na, Null, Nan, Nat, Nil.
MARKERS = ["NA", "NULL", "NAN", "NAT", "NIL"]

# Markers that are real answers in a category (religion: None).
_ANSWERS = ["NONE", "BLANK", "NFA", "SDF", "HOMELESS", "NK", "TBC"]
_FILLER = r"^(?:X{2,}(?: X+)*|Z{3,})$"
_SPREADSHEET_ERROR = r"^#(?:N/A|NV|NULL!|VALUE!|REF!|NAME\?|DIV/0!|NUM!)$|^\\N$|^<NA>$"


def is_placeholder(words: pl.Series, *, answers: bool = False) -> NDArray[np.bool_]:
    """Which cleaned texts say that there is no value. With `answers`, words such as "none" are values."""
    known = PHRASES + [phrase.replace(" ", "") for phrase in PHRASES if len(phrase) > 3] + MARKERS
    return flags(words.is_in(known if answers else known + _ANSWERS) | words.str.contains(_FILLER))


def blank_markers(text: pl.Series) -> pl.Series:
    """The raw text with spreadsheet errors (#REF!) and database nulls (\\N) emptied."""
    marked = text.str.contains(_SPREADSHEET_ERROR)
    return text.set(marked, "") if marked.any() else text


def is_placeholder_name(raw: Distinct, words: pl.Series) -> NDArray[np.bool_]:
    """Which names say that there is no name.

    Na and Null are names; NA, NULL and nan are markers. Where a register writes all names in one case, the
    spelling tells nothing, and the word is a name only if the register mostly leaves its gaps empty.
    """
    missing = flags(words.is_in([*PHRASES, "NONE", "NN", "N N"]) | words.str.contains(_FILLER))
    missing = missing & ~flags(words.is_in(["N A", "N K", "N D", "N R"]) & ~raw.text.str.contains("/"))
    missing |= flags(words.str.contains(r"^(?:0+|9{2,})$"))
    doubtful = flags(words.is_in(MARKERS))
    if doubtful.any():
        doubtful = doubtful & ~flags(raw.text.str.contains(r"^\p{Lu}\p{Ll}+$|[^\x00-\x7F]"))
        mixed_case = raw.counts[flags(raw.text.str.contains(r"\p{Lu}\p{Ll}"))].sum() > raw.counts.sum() / 2
        gaps = raw.counts[flags(raw.text == "")].sum()
        if mixed_case or 10 * raw.counts[doubtful].sum() > gaps:
            missing |= doubtful
    return missing
