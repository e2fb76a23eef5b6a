"""The records of two registers as a reviewer sees them, and finding those of the other that are like one."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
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
from linkage.register import Column, Register
from pipelines.audit.store import run_pair
from pipelines.results.folder import StoredRun

CANDIDATES = 5
FOUND = 9  # as many as there are keys to choose one by

Piece = tuple[str, bool]  # text, and whether it differs from the record under review

_BY_AGREEMENT = 2
_MAX_WORDS = 8
_NEAR_LENGTHS = range(4, 31)  # of words that may be one letter out
_MAX_ALIGNED = 200


class Records:
    """`ours` is the register under review and `theirs` the other. `columns` are those shown, in order."""

    def __init__(self, run: StoredRun, register: str, other_register: str, show: Sequence[str] = ()) -> None:
        names = register, other_register
        self._pair = run_pair(run, *names)
        self._predictions = Predictions.from_linkage(self._pair.evidence)
        self.ours, self.theirs = align_pair(*map(run.register, names))
        fields = [f for f in run.study.fields if f in self.ours.columns and f in self.theirs.columns]
        self._extra = [column for column in dict.fromkeys(show) if column not in fields]
        self.columns = [*fields, *self._extra]
        self._raw = [run.raw(name, self._extra)[self.columns] for name in names]
        sides = [
            Register(side.name, side.ids, {**side.columns, **self._cleaned_extra(raw)})
            for side, raw in zip((self.ours, self.theirs), self._raw, strict=True)
        ]
        order = [sorted(self.columns).index(column) for column in self.columns]
        self._codes = [codes[order] for codes in field_codes(*sides)]

    def candidates(self, rows: NDArray[np.intp]) -> list[list[int]]:
        """For each row its link and the best of the whole other register, in an order that hides the link."""
        predictions, model = self._predictions, self._pair.model
        found = {row: [int(link)] if (link := predictions.link[row]) >= 0 else [] for row in rows.tolist()}
        if model is None or self._extra:  # the model does not know all that the reviewer sees
            top = min(CANDIDATES if model is None else _BY_AGREEMENT, len(self.theirs))
            for row, others in found.items():
                equal = self._equal_fields(row, slice(None))
                others += [int(other) for other in np.argpartition(-equal, top - 1)[:top] if equal[other]]
        if model is not None:
            left, right = (self.ours, self.theirs)[:: 1 if predictions.side == "left" else -1]
            best = best_candidates(left, right, model, rows, side=predictions.side, top=CANDIDATES)
            for row, other in best.select("row", "other_row").iter_rows():
                found[row].append(other)
        return [
            self._by_likeness(row, np.sort(np.array(list(dict.fromkeys(others))[:CANDIDATES], np.intp)))
            for row, others in found.items()
        ]

    def search(self, row: int, query: str) -> tuple[list[int], int]:
        """The records of the other register that hold every word, most like `row` first, and their number.

        Those in which a word is one letter out follow, and are not counted.
        """
        words = (_searchable(pl.Series([query]))[0] or "").split()[:_MAX_WORDS]
        if not words:
            return [], 0
        exact = self._holding([re.escape(word) for word in words])
        named = np.flatnonzero((self.theirs.ids.cast(pl.String) == query.strip()).to_numpy())
        found = [*named.tolist(), *self._by_likeness(row, exact)]
        if len(found) < FOUND:
            found += self._by_likeness(row, self._holding([_nearly(word) for word in words]))
        return list(dict.fromkeys(found))[:FOUND], len(np.union1d(exact, named))

    def record(self, row: int) -> list[str]:
        return self._texts(0, row)

    def compared(self, row: int, other_row: int) -> list[list[Piece]]:
        """The other record's cells in pieces. Values that differ only in form count as equal."""
        ours, theirs = self._codes[0][:, row], self._codes[1][:, other_row]
        return [
            [(text, False)] if code == other_code or not code or not other_code else _pieces(own, text)
            for own, text, code, other_code in zip(
                self.record(row), self._texts(1, other_row), ours, theirs, strict=True
            )
        ]

    def agreeing(self, row: int, other_row: int) -> list[bool]:
        ours = self._codes[0][:, row]
        return list(map(bool, (ours == self._codes[1][:, other_row]) & (ours > 0)))

    def _cleaned_extra(self, raw: pl.DataFrame) -> dict[str, Column]:
        if not self._extra:
            return {}
        return dict(clean(raw, dict.fromkeys(self._extra, "text"), name="the columns to show").columns)

    def _texts(self, side: int, row: int) -> list[str]:
        """Cells as they were written, but dates as yyyy-mm-dd, since their order may differ."""
        columns = (self.ours, self.theirs)[side].columns
        texts = []
        for name, text in zip(self.columns, self._raw[side].row(row), strict=True):
            if name in columns and columns[name].kind == "date" and (code := columns[name].codes[row]) >= 0:
                digits = f"{columns[name].values[int(code)]:08}"
                parts = digits[:4], digits[4:6], digits[6:]
                text = "-".join(part if int(part) else "?" * len(part) for part in parts)
            texts.append(text or "")
        return texts

    def _equal_fields(self, row: int, others: NDArray[np.intp] | slice) -> NDArray[np.int8]:
        equal = np.zeros(len(self.theirs), dtype=np.int8)[others]
        for code, codes in zip(self._codes[0][:, row], self._codes[1], strict=True):
            if code:
                equal += codes[others] == code
        return equal

    def _by_likeness(self, row: int, others: NDArray[np.intp]) -> list[int]:
        return others[np.argsort(-self._equal_fields(row, others), kind="stable")[:FOUND]].tolist()

    def _holding(self, patterns: Sequence[str]) -> NDArray[np.intp]:
        rows, texts = np.arange(len(self.theirs)), self._search_texts
        for pattern in sorted(patterns, key=len, reverse=True):
            holds = texts.str.contains(pattern)
            rows, texts = rows[holds.to_numpy()], texts.filter(holds)
        return rows

    @cached_property
    def _search_texts(self) -> pl.Series:
        """Each record of the other register as one text, with dates both as written and as shown."""
        texts = [*self._raw[1]]
        for column in self.theirs.columns.values():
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
