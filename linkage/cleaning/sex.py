"""Sex as M, F or whatever else a register records."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, without
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold, whole_numbers
from linkage.errors import InputError

_MALE = """M MALE MAN MEN BOY MASC MASCULINE MASCULIN HOMME MANNLICH MAENNLICH MANN MANNELIJK MASCULINO HOMBRE
    VARON HOMEM MASCHIO MASCHILE UOMO MAND MIES MEZCZYZNA MUZ ERKEK М МУЖ МУЖСКОЙ МУЖЧИНА Ч ЧОЛОВІЧА ΑΡΡΕΝ
    ΑΝΔΡΑΣ ذكر זכר पुरुष ชาย 男 男性 남 남성"""
_FEMALE = """F FEMALE WOMAN WOMEN GIRL FEM FEMININE FEMININ FEMME W WEIBLICH FRAU VROUW VROUWELIJK FEMENINO
    FEMININO MUJER MULHER FEMMINA FEMMINILE DONNA KVINNA KVINNE KVINDE NAINEN KOBIETA ZENA KADIN Ж ЖЕН ЖЕНСКИЙ
    ЖЕНЩИНА ЖІНОЧА ΘΗΛΥ ΓΥΝΑΙΚΑ أنثى انثى נקבה महिला หญิง 女 女性 여 여성"""
WORDS = dict.fromkeys(_MALE.split(), "M") | dict.fromkeys(_FEMALE.split(), "F")

# Initials, male first, that mean something only as a pair: M is a woman beside H (hombre, mujer).
_INITIALS = [("H", "M"), ("H", "F"), ("M", "V"), ("M", "K"), ("M", "Z"), ("M", "N"), ("E", "K"), ("L", "P")]
_UNKNOWN = ("U", "9", "99")


def clean_sex(raw: Distinct, sex_codes: Mapping[object, str] | None) -> Cleaned:
    words = _key(raw.text)
    words = without(words, is_placeholder(words))
    totals = pl.DataFrame({"word": words, "n": raw.counts}).drop_nulls().group_by("word").sum()
    top = totals.sort("n", "word", descending=True).head(2)
    commonest = top["word"].to_list()
    balanced = len(top) == 2 and 10 * top["n"][1] > top["n"][0]  # else N may be "not stated" among men

    meaning: dict[str, str | None] = {**WORDS, **dict.fromkeys(_UNKNOWN)}
    note = ""
    for male, female in _INITIALS:
        if set(commonest) == {male, female} and balanced and not sex_codes:
            meaning |= {male: "M", female: "F"}
            note = f"{male} read as male, {female} as female"
    if len(commonest) == 2 and "0" not in commonest:
        meaning["0"] = None  # "not known" in ISO 5218
    if sex_codes:
        meaning |= _given(sex_codes)
    return Cleaned(words.replace(meaning), note=note)


def _key(text: pl.Series) -> pl.Series:
    return fold(whole_numbers(text).str.replace(r"^-[0-9]+$", "")).str.replace(r"^0+([0-9])", "${1}")


def _given(sex_codes: Mapping[object, str]) -> dict[str, str | None]:
    if not isinstance(sex_codes, Mapping) or not all(isinstance(v, str) for v in sex_codes.values()):
        raise InputError('sex_codes maps each code to its meaning, as in sex_codes = { 1 = "M", 2 = "F" }')
    codes = _key(pl.Series([str(code) for code in sex_codes]))
    meanings = fold(pl.Series(list(sex_codes.values())))
    if {"1", "2"} <= set(meanings) and {"M", "F"} <= set(codes.replace(WORDS)):
        raise InputError('sex_codes has the code first and its meaning second: { 1 = "M", 2 = "F" }')
    return dict(zip(codes, without(meanings, is_placeholder(meanings)).replace(WORDS), strict=True))
