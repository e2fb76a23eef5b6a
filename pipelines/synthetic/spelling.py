"""The ways in which a text or a date is written wrongly."""

from __future__ import annotations

import numpy as np
import polars as pl

from pipelines.synthetic.draws import pick, weighted
from pipelines.synthetic.name_lists import NICKNAMES, RESPELLINGS

_LOWER = "abcdefghijklmnopqrstuvwxyz"
# For each character, one beside it on the keyboard and one that looks or sounds like it.
_BESIDE = dict(zip(_LOWER + "0123456789", "svxfrghjokjknmpowtdyibeztx" + "9212345678", strict=True))
_ALIKE = dict(zip(_LOWER + "0123456789", "ehktatqbegcinrabgnzdouvkis" + "8778965134", strict=True))
_SECOND_SLIP = 0.2
# Spellings that sound alike in Spanish, and the vowels that a listener confuses.
_SOUNDS = (
    *(("v", "b"), ("b", "v"), ("z", "s"), ("s", "z"), ("c([eiéí])", "s${1}"), ("ll", "y"), ("rr", "r")),
    *((r"\bh", ""), (r"\b([aeiou])", "h${1}"), ("j([eié])", "g${1}"), ("g([ei])", "j${1}"), ("ñ", "n")),
    *((r"[sz]\b", ""), ("[ií]", "y"), ("[eé]", "i"), ("[oó]", "u"), ("u", "o"), ("[aá]", "e")),
)


def _slip(rng: np.random.Generator, texts: pl.Series, kinds: list[float]) -> pl.Series:
    """One substitution (beside or alike), deletion, insertion or transposition in each lower-case text."""
    count = len(texts)
    frame = pl.DataFrame(
        {
            "text": texts,
            "at": (rng.random(count) * texts.str.len_chars().to_numpy()).astype(np.int64),
            "kind": weighted(rng, np.array(kinds), count),
            "extra": pick(rng, list("aeioulnrsth"), count),
        }
    )
    text, at, kind, extra = (pl.col(name) for name in frame.columns)
    here, following = text.str.slice(at, 1), text.str.slice(at + 1, 1)
    middle = (
        pl.when(kind == 0)
        .then(here.replace(_BESIDE) + following)
        .when(kind == 1)
        .then(here.replace(_ALIKE) + following)
        .when((kind == 2) & (text.str.len_chars() > 2))
        .then(following)
        .when(kind == 3)
        .then(here + extra + following)
        .otherwise(following + here)
    )
    return frame.select(text.str.slice(0, at) + middle + text.str.slice(at + 2)).to_series()


def _mistype(rng: np.random.Generator, texts: pl.Series, kinds: list[float]) -> pl.Series:
    original = texts.str.to_lowercase()
    result = _slip(rng, original, kinds)
    again = np.flatnonzero(rng.random(len(texts)) < _SECOND_SLIP)
    for _ in range(4):
        result.scatter(again, _slip(rng, result.gather(again), kinds))
        same = result.str.replace_all(" ", "") == original.str.replace_all(" ", "")
        again = same.arg_true().to_numpy().astype(np.int64)
    return result


def typo(rng: np.random.Generator, names: pl.Series) -> pl.Series:
    """Each name with one slip, or now and then two. Any letter can be hit, the first too."""
    return _mistype(rng, names, [0.2, 0.25, 0.25, 0.15, 0.15]).str.to_titlecase()


def code_typo(rng: np.random.Generator, codes: pl.Series) -> pl.Series:
    """Each postcode with one slip, or now and then two."""
    return _mistype(rng, codes, [0.4, 0.35, 0.08, 0.02, 0.15]).str.to_uppercase()


def nickname(names: pl.Series) -> pl.Series:
    """The usual short form, or else the first syllable made familiar."""
    clipped = names.str.extract(r"^(.[^aeiouy]*[aeiouy]*[^aeiouy]?)")
    clipped = clipped.zip_with(clipped != names, names + "ie")
    known = names.replace(NICKNAMES)
    return known.zip_with(known != names, clipped)


def respell(names: pl.Series) -> pl.Series:
    """Each name as another transliteration would have it."""
    result = names
    for pattern, replacement in RESPELLINGS:
        result = result.zip_with(result != names, names.str.replace(pattern, replacement))
    return result


def by_ear(rng: np.random.Generator, names: pl.Series) -> pl.Series:
    """Each name with one of its sounds written in another way."""
    lower = names.str.to_lowercase()
    spellings = [lower.str.replace(sound, other) for sound, other in _SOUNDS]
    differs = np.array([(spelling != lower).to_numpy() for spelling in spellings])
    chosen = (differs * rng.random(differs.shape)).argmax(axis=0)
    return pl.concat(spellings).gather(chosen * len(names) + np.arange(len(names))).str.to_titlecase()


def calendar_date(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> pl.Series:
    """Dates from their parts; a day past the end of its month becomes the last one."""
    first = ((year.astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return pl.Series(np.minimum(dates, (first + 1).astype("datetime64[D]") - 1))


def date_parts(dates: pl.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    year, month, day = (
        part.to_numpy().astype(np.int64) for part in (dates.dt.year(), dates.dt.month(), dates.dt.day())
    )
    return year, month, day


def misstated_age(rng: np.random.Generator, dates: pl.Series, last_year: int) -> pl.Series:
    """Each date in another year: mostly one or two out, or such that the age is a multiple of five."""
    year, month, day = date_parts(dates)
    age = last_year - year
    step = rng.choice([-1, 1], len(age)) * rng.geometric(0.6, len(age))
    rounded = (rng.random(len(age)) < 0.3) & (age % 5 > 0)
    stated = np.where(rounded, (age + 2) // 5 * 5, np.where(age + step < 0, age - step, age + step))
    return calendar_date(last_year - stated, month, day)


def date_typo(rng: np.random.Generator, dates: pl.Series, last_year: int) -> pl.Series:
    """Each date with a wrong day, month or year, and one time in five with two of them wrong."""
    year, month, day = date_parts(dates)
    count = len(dates)
    wrong = np.eye(3, dtype=bool)[rng.integers(3, size=count)]
    wrong |= np.eye(3, dtype=bool)[rng.integers(3, size=count)] & (rng.random((count, 1)) < 0.3)
    sign = rng.choice([-1, 1], count)
    step = sign * rng.choice([1, 1, 1, 2, 3, 5, 10, 10], count)
    year = np.where(wrong[:, 0], np.where(year + step > last_year, year - step, year + step), year)
    month = np.where(wrong[:, 1], (month - 1 + sign * rng.choice([1, 1, 1, 2, 3, 5], count)) % 12 + 1, month)
    day = np.where(wrong[:, 2], (day - 1 + sign * rng.choice([1, 1, 2, 3, 6, 10, 20], count)) % 31 + 1, day)
    return calendar_date(year, month, day)
