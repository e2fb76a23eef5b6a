"""Full names split into a first word and the rest, whichever end a register starts from.

"Ivanov Ivan Petrovich" and "Ivan Petrovich Ivanov" are one name. Words tend to keep a place (first, middle or
last), so EM learns each word's places from both registers and turns every name to its likeliest rotation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from linkage.register import Column

_ROUNDS = 8
_INITIALS_LAST = 1.5  # the log odds that initials written in front belong at the end
_SMOOTHING = 0.5  # how many ordinary uses a word is credited with beforehand


def split_full_names(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """The given and the family part of each column. A single word is the part that it more often is."""
    # Chinese and Korean names are written without a space, the family name first.
    east_asian = r"^([\p{Han}\p{Hangul}])([\p{Han}\p{Hangul}]+)$"
    names = pl.concat([column.values.alias("name") for column in columns]).str.replace(
        east_asian, "${2} ${1}"
    )
    words = _compounds_apart(names.str.split(" "))
    records = [np.bincount(column.codes + 1, minlength=len(column.values) + 1)[1:] for column in columns]
    marks = [
        (int(own.sum()), int(column.values.hash(0).to_numpy().sum()))
        for own, column in zip(records, columns, strict=True)
    ]
    side = np.repeat(range(len(columns)), [len(own) for own in records])
    shift = pl.Series(_rotations(words, np.concatenate(records), side, reference=int(marks[-1] > marks[0])))
    word, start = pl.col("words").list, pl.col("shift")
    turned = pl.DataFrame({"words": words, "shift": shift}).select(
        word.concat(word.head(start)).list.slice(start)
    )
    # Names made of the same words are written one way.
    turned = turned.select(
        pl.col("words").gather(word.join(" ").arg_min()).first().over(word.sort().list.join(" "))
    )
    several = turned.filter(word.len() > 1)["words"].list
    places = pl.concat(
        [
            pl.DataFrame({"word": several.first(), "lead": 1}),
            pl.DataFrame({"word": several.last(), "lead": -1}),
        ]
    )
    leading = places.group_by("word").sum().filter(pl.col("lead") > 0)["word"]
    has_given = (word.len() > 1) | word.first().is_in(leading.implode())
    parts = turned.select(
        given=pl.when(has_given).then(word.first()),
        family=pl.when(has_given)
        .then(word.slice(1).list.join(" ").replace("", None))
        .otherwise(word.first()),
    )
    given, family = (
        [
            Column(f"{part}_name", parts[part].filter(side == own), column.codes)
            for own, column in enumerate(columns)
        ]
        for part in ("given", "family")
    )
    return given, family


def _compounds_apart(words: pl.Series) -> pl.Series:
    """RAJNATH as RAJ NATH, where some name has those two words in a row."""
    flat = pl.DataFrame({"word": words}).with_row_index("name").explode("word")
    following = flat.with_columns(next=pl.col("word").shift(-1)).filter(
        pl.col("name") == pl.col("name").shift(-1),
        pl.min_horizontal(pl.col("word", "next").str.len_chars()) > 1,
    )
    spellings = following.select(
        whole=pl.col("word") + pl.col("next"), apart=pl.col("word") + " " + pl.col("next")
    )
    spellings = spellings.filter(pl.col("whole").is_in(flat["word"].implode())).group_by("whole").min()
    apart = pl.element().replace(spellings["whole"], spellings["apart"])
    return words.list.eval(apart).list.join(" ").str.split(" ")


def _rotations(words: pl.Series, records: np.ndarray, side: np.ndarray, reference: int) -> np.ndarray:
    """For each name, the position of the word to start from. The first round trusts the reference side's
    order."""
    lengths = words.list.len().to_numpy().astype(np.intp)
    if not len(lengths):
        return lengths
    starts = np.cumsum(lengths) - lengths
    # One row for each word of each name, standing for the rotation that starts with it.
    name = np.repeat(np.arange(len(lengths)), lengths)
    place = np.arange(len(name)) - starts[name]
    before = starts[name] + (place - 1) % lengths[name]
    word = words.explode().rank("dense").to_numpy().astype(np.intp)
    # As written; the first word belongs at the end; the last belongs in front; anything else.
    habit = 4 * side[name] + np.select([place == 0, place == 1, place == lengths[name] - 1], [0, 1, 2], 3)
    # Initials in front may stand for given names (J R GRAHAM) or for the family's (G JAIPAL REDDY). Unless
    # the words say otherwise they go last, so that A K MOORTHY is MOORTHY A K.
    initials = words.list.join(" ").str.extract(r"^((?:[\p{Latin}\p{Cyrillic}] )+)\S\S").str.len_chars() // 2
    after = place == initials.fill_null(0).to_numpy()[name]
    habit[after] = 4 * side[name[after]]
    against = _INITIALS_LAST * ((place == 0) & ~after)
    habits = np.tile([0.6, 0.18, 0.18, 0.04], 2)
    chance = (place == 0).astype(float)
    weight = ((records > 0) & (lengths > 1))[name].astype(float)
    for number in range(_ROUNDS):
        used = weight * (side[name] == reference) if number == 0 else weight
        last = np.empty_like(chance)
        last[before] = chance
        scores = []
        for role in (chance, last, np.maximum(1 - chance - last, 0)):
            # Without the name's own use of the word, which would only confirm itself.
            own = role * used
            usual = (own.sum() + 1) / (used.sum() + 3)
            scores.append(np.log((np.maximum(np.bincount(word, own)[word] - own, 0) / usual) + _SMOOTHING))
        score = scores[0] - scores[2] + (scores[1] - scores[2])[before] + np.log(habits[habit]) - against
        chance = np.exp(score - np.maximum.reduceat(score, starts)[name])
        chance /= np.add.reduceat(chance, starts)[name]
        counts = np.bincount(habit, chance * weight, 8).reshape(2, 4) + [20, 0.5, 0.5, 0.1]
        habits = (counts / counts.sum(axis=1, keepdims=True)).ravel()
    best = chance >= np.maximum.reduceat(chance, starts)[name]
    return np.minimum.reduceat(np.where(best, place, lengths[name]), starts)
