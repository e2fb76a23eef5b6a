"""People's names, without what registers add to them: titles, aliases, nicknames and words for no name."""

from __future__ import annotations

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, flags, without
from linkage.cleaning.missing import is_placeholder_name
from linkage.cleaning.text import fold, lost_letters, where

# Forms of address and suffixes that are seldom names themselves.
_TITLES = (
    *("MR", "MRS", "MS", "MISS", "DR", "PROF", "REV", "SIR", "HON", "ADV", "CAPT", "COL", "MAJ", "LT", "SGT"),
    *("SHRI", "SRI", "SMT", "SRA", "SRTA", "DRA", "MME", "MLLE", "HERR", "FRAU", "DOTT", "ALHAJI"),
    *("JR", "SR", "II", "III", "ESQ", "PHD"),
)
# First, last or middle name unknown, or there is none.
_NO_NAME = ("NN", "FNU", "LNU", "MNU", "NFN", "NLN", "NMN", "NMI", "UNKNOWN")

_NICKNAME = r"""\([^()]*\)?|\[[^\[\]]*\]|["“„«][^"“”»]+["“”»]|(?:^|\s)'[^']+'(?:\s|$)"""
_ALIAS = r"(?i:\s(?:alias|a\.k\.a\.?|a/k/a|urf|née|geb\.)\s|\s?@\s?)"

# What stands for a given name until a child has one. Baby, Boy and Male are family names too.
_BABY = r"(?:BABY|INFANT|NEWBORN|NEW BORN|NEONATE|TWIN|BEBE|RECIEN NACID[OA]|RECEM NASCID[OA]|NEUGEBORENES)"
_SEX = r"(?:BOY|GIRL|MALE|FEMALE)"
_CHILD = rf"(?:{_SEX} )?{_BABY}(?: ?(?:{_BABY}|{_SEX}))*(?: (?:[AB1-4]|ONE|TWO))?"
_UNNAMED = rf"^(?:{_CHILD}|{_SEX}|CHILD|RN|(?:{_CHILD}|{_SEX}|RN|HIJ[OA]) (?:OF|DE) .*|NOMEN NESCIO)$"

# What a census or survey writes for someone whose name it did not get.
_ROLE = (
    r"(?:ADULT|RESPOND[EA]NT|RESP|RESIDENT|OCCUPANT|OCCUPIER|(?:HOME ?)?OWNER|TENANT|LODGER|ROOMMATE|VISITOR"
    r"|NEIGHBOU?R|HOUSEHOLD|GENT(?:LE|EL)M[AE]N|WOMAN|MOTHER|FATHER|WIFE|SPOUSE|DAUGHTER|SISTER|BROTHER"
    r"|(?:GRAND|STEP) ?(?:MOTHER|FATHER|DAUGHTER|CHILD)|GRANDMA|GRANDPA|NEPHEW|NIECE|AUNT|UNCLE|FEMALE)"
)
# These are family names too. Son and Man are common given names as well, and mean nothing unless qualified.
_ROLE_OR_NAME = (
    r"(?:LADY|CHILD|KID|MINOR|PERSON|FRIEND|HUSBAND|PARENT|PARTNER|COUSIN|GUEST|HEAD|HOUSEHOLDER|GENT|MOM|MUM"
    r"|DAD|GRANDSON|STEPSON|MALE|BOY|GIRL|MR|MRS|MISS)"
)
_ANYONE = rf"(?:{_ROLE}|{_ROLE_OR_NAME}|SON|MAN)"
_WHICH = r"(?: ?[0-9]{1,2}| [A-Z]| ONE| TWO| THREE)?"
_HOME = r"(?:HOUSE|HOME|HOUSEHOLD|FAMILY)"
_STAND_IN = (
    rf"^(?:(?:{_ANYONE} )*{_ROLE}(?: {_ANYONE})*{_WHICH}|{_ANYONE} ?[0-9]{{1,2}}"
    rf"|(?:{_ANYONE} )*(?:(?:OF|IN)(?: THE)?|THE) {_HOME}|{_ANYONE} (?:OF|OF THE|IN THE))$"
)
_GIVEN_STAND_IN = rf"^(?:{_ROLE_OR_NAME}(?: {_ROLE_OR_NAME})?{_WHICH}|{_ANYONE} OF .*)$"
_NOBODY = r"^(?:(?:JOHN|JANE) DOE|DOE (?:JOHN|JANE))$"


def clean_name(raw: Distinct, kind: str) -> Cleaned:
    """A given, family or full name. "De Witt, Alexander" is turned round if it is a full name."""
    whole = fold(raw.text)
    missing = is_placeholder_name(raw, whole)
    text = where(raw.text, rf"{_NICKNAME}|{_ALIAS}", lambda some: _main_name(some, kind))
    if kind == "full_name":
        text = text.str.replace(r"^([^,]+),(.+)$", "${2} ${1}")
    words = whole if text.equals(raw.text) else fold(text)
    words = where(words, rf"(?:^| )(?:{'|'.join((*_TITLES, *_NO_NAME))})(?: |$)", _bare)
    missing |= flags(words.str.contains(_STAND_IN))
    if kind == "given_name":
        missing |= flags(words.str.contains(f"{_UNNAMED}|{_GIVEN_STAND_IN}"))
    elif kind == "full_name":
        missing |= flags(words.str.contains(_NOBODY))
        words = words.str.replace(rf"^(?:{_CHILD}(?: OF| DE)?|RN DE)(?: |$)", "")
        # Of "Wife of John Smith", only the family name can be her own.
        words = words.str.replace(rf"^(?:{_ANYONE} OF (?:.* )?|{_ROLE}(?: {_SEX}| CHILD)? )", "")
    missing |= flags(words == "")
    unreadable = ~missing & ~flags(words.str.contains(r"\p{L}"))
    # Numbers stand for names in pseudonymised registers; among real names they are debris.
    if 2 * raw.counts[unreadable].sum() > raw.counts[~missing].sum():
        unreadable[:] = False
    return Cleaned(without(words, missing | unreadable), unreadable, warning=lost_letters(raw))


def _main_name(text: pl.Series, kind: str) -> pl.Series:
    """Without an alias or a nickname, unless nothing else is there."""
    main = (
        text.str.replace_all(r"(?i)\((alias)\)", " ${1} ").str.replace_all(_NICKNAME, " ").str.strip_chars()
    )
    if kind == "full_name":  # in "Ram alias Ramu Singh", both share the family name
        main = main.str.replace(rf"^(\S+)\s*{_ALIAS}\s*\S+(\s.+)$", "${1}${2}")
    main = main.str.replace(rf"{_ALIAS}.*", "")
    return main.zip_with(main.str.contains(r"\p{L}"), text)


def _bare(words: pl.Series) -> pl.Series:
    """Without titles and marks for no name. A title alone stays, since Sri and Hon are names too."""
    named = words.str.split(" ").list.filter(~pl.element().is_in(_NO_NAME))
    bare = named.list.filter(~pl.element().is_in(_TITLES)).list.join(" ")
    return bare.zip_with(bare != "", named.list.join(" "))
