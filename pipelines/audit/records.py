"""The people of two registers as a reviewer sees them, and finding those of the other who are like one."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage import clean
from linkage.audit import Predictions
from linkage.audit.logistic import field_codes
from linkage.audit.lookup import best_candidates
from linkage.cleaning import align_pair
from linkage.cleaning.text import plain
from linkage.register import Column
from pipelines.audit.people import Members, every_row
from pipelines.audit.store import run_pair
from pipelines.results.folder import StoredRun

CANDIDATES = 5
FOUND = 9  # as many as there are keys to choose one by
MAX_LINES = 40  # different rows of one person

Piece = tuple[str, bool]  # text, and whether it differs from the record under review

_BY_AGREEMENT = 2
_SOUGHT_BY, _ROWS_SOUGHT = 4, 40  # rows of a person that seek candidates, and rows that each may find
_MAX_WORDS = 8
_NEAR_LENGTHS = range(4, 31)  # of words that may be one letter out
_MAX_ALIGNED = 200


@dataclass(frozen=True)
class Line:
    """One row of a person as it is shown. `times` counts their rows that read the same."""

    id: str
    times: int
    cells: list[list[Piece]]
    agrees: list[bool]


@dataclass(frozen=True)
class Shown:
    """A person: the id that stands for them, their rows, and how many more there is no room for."""

    id: str
    lines: list[Line]
    hidden: int


class Records:
    """`ours` are the people under review and `theirs` the others. `columns` are those shown, in order."""

    def __init__(self, run: StoredRun, register: str, other_register: str, show: Sequence[str] = ()) -> None:
        names, whole = (register, other_register), every_row(run)
        self._pair = run_pair(run, *names)
        self._predictions = Predictions.from_linkage(self._pair.evidence)
        self.ours, self.theirs = (Members(run, name) for name in names)
        self._registers = align_pair(*map(whole.register, names))
        fields = [f for f in run.study.fields if all(f in each.columns for each in self._registers)]
        self._extra = [column for column in dict.fromkeys(show) if column not in fields]
        self.columns = [*fields, *self._extra]
        self._raw = [whole.raw(name, self._extra)[self.columns] for name in names]
        sides = [
            replace(side, columns={**side.columns, **self._cleaned_extra(raw)})
            for side, raw in zip(self._registers, self._raw, strict=True)
        ]
        order = [sorted(self.columns).index(column) for column in self.columns]
        self._codes = [codes[order] for codes in field_codes(*sides)]

    def candidates(self, people: Sequence[int]) -> list[list[int]]:
        """For each person their link and the best of the whole other register, in an order that hides it."""
        predictions, model = self._predictions, self._pair.model
        found = {own: [int(link)] if (link := predictions.link[own]) >= 0 else [] for own in people}
        if model is None or self._extra:  # the model does not know all that the reviewer sees
            top = min(CANDIDATES if model is None else _BY_AGREEMENT, len(self.theirs.kept))
            for person, others in found.items():
                equal = np.zeros(len(self.theirs.kept), dtype=np.int8)
                np.maximum.at(equal, self.theirs.person, self._equal_fields(person, slice(None)))
                others += [int(other) for other in np.argpartition(-equal, top - 1)[:top] if equal[other]]
        if model is not None:
            left, right = self._registers[:: 1 if predictions.side == "left" else -1]
            rows = [row for person in found for row in list(self._distinct(0, person))[:_SOUGHT_BY]]
            best = best_candidates(left, right, model, rows, side=predictions.side, top=_ROWS_SOUGHT)
            for row, other, _ in best.sort("weight", descending=True, maintain_order=True).iter_rows():
                found[self.ours.person[row]].append(int(self.theirs.person[other]))
        return [
            self._by_likeness(person, sorted(list(dict.fromkeys(others))[:CANDIDATES]))
            for person, others in found.items()
        ]

    def search(self, person: int, query: str) -> tuple[list[int], int]:
        """The people of the other register whose rows hold every word, most alike first, and their number.

        Those for whom a word is one letter out follow, and are not counted.
        """
        words = (_searchable(pl.Series([query]))[0] or "").split()[:_MAX_WORDS]
        if not words:
            return [], 0
        exact = self._holding([re.escape(word) for word in words])
        named = list(self.theirs.find([query.strip()]).values())
        found = [*named, *self._by_likeness(person, exact)]
        if len(found) < FOUND:
            found += self._by_likeness(person, self._holding([_nearly(word) for word in words]))
        return list(dict.fromkeys(found))[:FOUND], len(np.union1d(exact, named))

    def record(self, person: int) -> Shown:
        return self._shown(0, person, lambda row: ([[(text, False)] for text in self._texts(0, row)], []))

    def compared(self, person: int, other: int) -> Shown:
        """The other's cells in pieces. A value agrees if any row of the person has it, in whatever form."""
        rows = list(self._distinct(0, person))[:MAX_LINES]
        own_texts = list(zip(*(self._texts(0, row) for row in rows), strict=True))
        own_codes = self._codes[0][:, self.ours.rows(person)]

        def marked(row: int) -> tuple[list[list[Piece]], list[bool]]:
            codes = self._codes[1][:, row]
            agrees = (own_codes == codes[:, None]).any(axis=1) & (codes > 0)
            differs = ~agrees & (codes > 0) & own_codes.any(axis=1)
            cells = [
                _pieces(_closest(own, text), text) if is_marked else [(text, False)]
                for own, text, is_marked in zip(own_texts, self._texts(1, row), differs, strict=True)
            ]
            return cells, agrees.tolist()

        return self._shown(1, other, marked)

    def _shown(
        self, side: int, person: int, cells: Callable[[int], tuple[list[list[Piece]], list[bool]]]
    ) -> Shown:
        members, rows = (self.ours, self.theirs)[side], list(self._distinct(side, person).items())
        lines = [Line(members.ids[row], times, *cells(row)) for row, times in rows[:MAX_LINES]]
        return Shown(members.id_of(person), lines, sum(times for _, times in rows[MAX_LINES:]))

    def _distinct(self, side: int, person: int) -> dict[int, int]:
        """The first of each set of the person's rows that read the same, and the size of that set."""
        rows = (self.ours, self.theirs)[side].rows(person).tolist()
        if len(rows) == 1:
            return {rows[0]: 1}
        firsts: dict[tuple[str, ...], int] = {}
        texts = self._raw[side][rows].iter_rows()
        return Counter(firsts.setdefault(cells, row) for row, cells in zip(rows, texts, strict=True))

    def _cleaned_extra(self, raw: pl.DataFrame) -> dict[str, Column]:
        if not self._extra:
            return {}
        return dict(clean(raw, dict.fromkeys(self._extra, "text"), name="the columns to show").columns)

    def _texts(self, side: int, row: int) -> list[str]:
        """Cells as they were written, but dates as yyyy-mm-dd, since their order may differ."""
        columns = self._registers[side].columns
        texts = []
        for name, text in zip(self.columns, self._raw[side].row(row), strict=True):
            if name in columns and columns[name].kind == "date" and (code := columns[name].codes[row]) >= 0:
                digits = f"{columns[name].values[int(code)]:08}"
                parts = digits[:4], digits[4:6], digits[6:]
                text = "-".join(part if int(part) else "?" * len(part) for part in parts)
            texts.append(text or "")
        return texts

    def _equal_fields(self, person: int, rows: NDArray[np.intp] | slice) -> NDArray[np.int8]:
        """In how many fields each of these rows of the other register has one of the person's values."""
        equal = np.zeros(len(self.theirs.ids), dtype=np.int8)[rows]
        for own, codes in zip(self._codes[0][:, self.ours.rows(person)], self._codes[1], strict=True):
            equal += np.isin(codes[rows], np.unique(own[own > 0]))
        return equal

    def _by_likeness(self, person: int, others: NDArray[np.intp] | list[int]) -> list[int]:
        rows = np.flatnonzero(np.isin(self.theirs.person, others))
        ranked = self.theirs.person[rows[np.argsort(-self._equal_fields(person, rows), kind="stable")]]
        return pl.Series(ranked).unique(maintain_order=True).head(FOUND).to_list()

    def _holding(self, patterns: Sequence[str]) -> NDArray[np.intp]:
        """The people who have each pattern in some row."""
        people, texts = self.theirs.person, self._search_texts
        for pattern in sorted(patterns, key=len, reverse=True):
            holds = np.isin(people, people[texts.str.contains(pattern).to_numpy()])
            people, texts = people[holds], texts.filter(holds)
        return np.unique(people)

    @cached_property
    def _search_texts(self) -> pl.Series:
        """Each row of the other register as one text, with dates both as written and as shown."""
        texts = [*self._raw[1]]
        for column in self._registers[1].columns.values():
            if column.kind == "date":
                shown = column.values.cast(pl.String).str.zfill(8).str.replace("(.{4})(..)(..)", "$1-$2-$3")
                texts.append(shown.extend_constant(None, 1).gather(column.codes))
        joined = pl.select(pl.concat_str(texts, separator=" ", ignore_nulls=True)).to_series()
        return _searchable(joined).fill_null("")


def _searchable(texts: pl.Series) -> pl.Series:
    """Without case, accents and punctuation, so that O'Néil is found as oneil and 1965-01-13 as 196501."""
    return plain(texts).str.to_lowercase().str.replace_all(r"[^\w\s]", "")


def _nearly(word: str) -> str:
    """A pattern for the word with one letter changed, added, dropped or swapped with the next."""
    if len(word) not in _NEAR_LENGTHS or not word.isalpha():
        return re.escape(word)
    inner = range(1, len(word))
    changed = [rf"{word[:i]}\w?{word[i + 1 :]}" for i in range(len(word))]
    added = [rf"{word[:i]}\w{word[i:]}" for i in inner]
    swapped = [word[: i - 1] + word[i] + word[i - 1] + word[i + 1 :] for i in inner]
    return rf"\b(?:{'|'.join([*changed, *added, *swapped])})\b"


def _closest(own: Sequence[str], text: str) -> str:
    if len(own) == 1:
        return own[0]
    start = text[:_MAX_ALIGNED].lower()
    return max(
        own, key=lambda each: difflib.SequenceMatcher(None, each[:_MAX_ALIGNED].lower(), start).ratio()
    )


def _pieces(own: str, text: str) -> list[Piece]:
    """The text cut where it departs from the record's own. A mostly different text stays whole."""
    if max(len(own), len(text)) > _MAX_ALIGNED:
        return [(text, True)]
    if len(own) == len(text) and not any(map(str.isalpha, own + text)):  # dates and numbers go by position
        differs = [ours != theirs for ours, theirs in zip(own, text, strict=True)]
        if len(text) <= 2 or 2 * sum(differs) > len(text):
            return [(text, True)]
    else:
        matcher = difflib.SequenceMatcher(None, [c.lower() for c in own], [c.lower() for c in text], False)
        differs = [matcher.ratio() < 0.6] * len(text)
        for kind, _, _, start, end in matcher.get_opcodes():
            if kind == "delete":  # the letters on both sides of the gap
                start, end = max(start - 1, 0), min(end + 1, len(text))
            if kind != "equal":
                differs[start:end] = [True] * (end - start)
    if not any(differs):
        return [(text, True)]
    cuts = [i for i in range(len(text)) if i == 0 or differs[i] != differs[i - 1]]
    return [(text[a:b], differs[a]) for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
