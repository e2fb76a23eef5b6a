"""Answers from a file or frame: all of them are taken, or none is and the rows at fault are named."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from linkage.cleaning import as_text
from pipelines.audit.people import Members
from pipelines.audit.store import (
    ALONE,
    FIRST,
    MAX_NOTE,
    OPEN,
    REVIEWS,
    SAME,
    UNSURE,
    Answer,
    Design,
    Key,
    tag_of,
)
from pipelines.errors import InputError
from pipelines.inputs.registers import read_source
from pipelines.readers import ReadOptions, read_table
from pipelines.results.folder import StoredRun
from pipelines.study.spec import Source

_REQUIRED = ("register", "id", "other_register", "match_id")
_OPTIONAL = ("answer", "candidate_id", "note", "run", "review")
_WORDS = {
    **dict.fromkeys((SAME, "same", "match", "yes"), SAME),
    **dict.fromkeys((ALONE, "none", "no match"), ALONE),
    **dict.fromkeys((UNSURE, "can't tell", "can’t tell", "unsure", "?"), UNSURE),
    OPEN: OPEN,
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "."}
_NUMBER = r"^0*([0-9]+?)(?:[.,]0*)?$"  # an id that lost its leading zeros or gained a decimal point
_MAX_LISTED = 10


@dataclass(frozen=True)
class AnswerFile:
    """The answers of a file, each with the number of its row; the header is row 1."""

    label: str
    answers: Mapping[Key, tuple[int, Answer]]

    def additions(self, current: Mapping[Key, Answer], *, overrule: bool) -> list[Answer]:
        """Those that are new. A decided answer gives way to another only if `overrule` says so."""
        faults, added = [], {}
        for key, (row, answer) in self.answers.items():
            old = current.get(key)
            if old is not None:
                if answer.answer == OPEN:
                    answer = replace(answer, answer=old.answer, match_id=old.match_id)
                answer = replace(answer, note=answer.note or old.note)
                if _differ(old, answer) and old.answer in (SAME, ALONE) and not overrule:
                    said = f"{_name(key)} was answered before as {_said(old)}, and here as {_said(answer)}"
                    faults.append((row, f"{said}; to let this file overrule earlier answers, add --replace"))
                if not _differ(old, answer) and old.note == answer.note:
                    continue
            added[key] = answer
        taken = {each.partner: each for key, each in current.items() if key not in added}
        for key, answer in added.items():
            if answer.partner and (first := taken.setdefault(answer.partner, answer)) is not answer:
                where = (
                    f"in row {self.answers[first.key][0]}" if first.key in added else "by an earlier answer"
                )
                said = f"{answer.other_register} {_quoted(answer.match_id)} is also the partner of"
                faults.append((self.answers[key][0], f"{said} {_name(first.key)} {where}"))
        _refuse(self.label, faults)
        return list(added.values())


def read_answers(given: Any, run: StoredRun, design: Design, warn: Callable[[str], None]) -> AnswerFile:
    """Read a path, or a pandas or polars frame."""
    if isinstance(given, str | os.PathLike):
        label, source = str(given), Path(given).name
        table = read_table(given, columns=_REQUIRED, optional=_OPTIONAL, warn=warn)
    elif hasattr(given, "columns"):
        label, source = "the answers", "frame"
        table = read_source(Source(label, frame=given, options=ReadOptions()), _REQUIRED, _OPTIONAL, warn)
        table = pl.DataFrame([as_text(column).str.strip_chars().replace("", None) for column in table])
    else:
        raise InputError(f"answers must be a path or a frame, not a {type(given).__name__}")
    reader = _RowReader(run, design, table, source)
    answers: dict[Key, tuple[int, Answer]] = {}
    faults = []
    for row, cells in enumerate(table.iter_rows(named=True), 2):
        try:
            if answer := reader.read(cells):
                answers[answer.key] = _merged(answers.get(answer.key), row, answer)
        except InputError as error:
            faults.append((row, str(error)))
    _refuse(label, faults)
    if not answers:
        raise InputError(f"{label} holds no answer")
    return AnswerFile(label, answers)


class _RowReader:
    def __init__(self, run: StoredRun, design: Design, table: pl.DataFrame, source: str) -> None:
        self._tags, self._source = {design.tag, tag_of(run.fingerprint)}, source
        self._names = {name.casefold(): name for name in run.ids} | {name: name for name in run.ids}
        self._sampled = {
            key
            for pair in design.pairs
            for review in REVIEWS
            for key in pair.keys(run, review, pair.people(review))
        }
        self._pairs = {(register, other) for register, _, other, _ in self._sampled}
        columns = [table[name] for name in ("id", "match_id", "candidate_id") if name in table.columns]
        written = pl.concat(columns).drop_nulls().unique()
        self._ids: dict[str, dict[str, str]] = {}  # from the text for any row, to the id of its person
        for name in run.ids:
            members = Members(run, name)
            ids = _resolve(written, members.ids)
            people = members.find(list(ids.values()))
            self._ids[name] = {text: members.id_of(people[each]) for text, each in ids.items()}

    def read(self, cells: Mapping[str, str | None]) -> Answer | None:
        """None for a row that says nothing."""
        if (tag := cells.get("run")) and tag.lower() not in self._tags:
            raise InputError("this answer is from another run, whose registers differ from this one's")
        other = self._register(cells, "other_register")
        verdict, match_id = self._verdict(cells, other)
        note = cells.get("note") or ""
        if len(note) > MAX_NOTE:
            raise InputError(f"the note is longer than the limit of {MAX_NOTE:,} characters")
        if verdict == OPEN and not note:
            return None
        register = self._register(cells, "register")
        if (register, other) not in self._pairs:
            raise InputError(f"no records of {register} were drawn against {other}")
        if (review := (cells.get("review") or FIRST).lower()) not in REVIEWS:
            raise InputError(f"review must be one of {', '.join(REVIEWS)}, not {_quoted(review)}")
        key = register, self._id(register, cells["id"], "id"), other, review
        if key not in self._sampled:
            if (*key[:3], FIRST) in self._sampled:
                raise InputError(f"{_name(key)} was not chosen for a second review by popsize audit recheck")
            raise InputError(f"{_name(key)} is not in the sample")
        return Answer(
            register=register,
            id=key[1],
            other_register=other,
            answer=verdict,
            match_id=match_id,
            note=note,
            review=review,
            source=self._source,
        )

    def _verdict(self, cells: Mapping[str, str | None], other: str) -> tuple[str, str | None]:
        """Without a column `answer`, a blank match_id is no partner. With one, a blank row is no answer."""
        word, partner = " ".join((cells.get("answer") or "").lower().split()), cells["match_id"]
        if word not in _WORDS and word not in _MISSING:
            raise InputError(f'answer must be "{SAME}", "{ALONE}", "{UNSURE}" or blank, not {_quoted(word)}')
        verdict = _WORDS.get(word)
        if partner not in self._ids[other]:
            said = (partner or "").lower()
            if said in _MISSING:
                partner = None
            elif _WORDS.get(said, SAME) != SAME and verdict in (None, _WORDS[said]):
                verdict, partner = _WORDS[said], None
        candidate = cells.get("candidate_id")
        if candidate not in self._ids[other] and (candidate or "").lower() in _MISSING:
            candidate = None
        if candidate and verdict == ALONE:
            raise InputError(f'"{ALONE}" belongs in the row of the record, not in that of a candidate')
        if partner and verdict not in (None, SAME):
            raise InputError(f'the answer is "{verdict}", yet match_id names a partner')
        if partner or verdict == SAME:
            found = {self._id(other, each, "match_id") for each in (partner, candidate) if each}
            if len(found) != 1:
                raise InputError("match_id is not this row's candidate" if found else "match_id is blank")
            return SAME, found.pop()
        return verdict or (OPEN if "answer" in cells else ALONE), None

    def _register(self, cells: Mapping[str, str | None], column: str) -> str:
        text = cells[column] or ""
        if name := self._names.get(text) or self._names.get(text.casefold()):
            return name
        raise InputError(f"{column} must be one of {', '.join(self._ids)}, not {_quoted(text)}")

    def _id(self, register: str, text: str | None, column: str) -> str:
        if text is None:
            raise InputError(f"{column} is blank")
        if text not in self._ids[register]:
            hint = "; a spreadsheet has rounded it" if re.fullmatch(r"[0-9.,]+[eE]\+[0-9]+", text) else ""
            raise InputError(f"{register} has no record with the id {_quoted(text)}{hint}")
        return self._ids[register][text]


def _resolve(written: pl.Series, ids: pl.Series) -> dict[str, str]:
    """The id that each text stands for: itself, or else the only id that is the same whole number."""
    found = {text: text for text in ids.filter(ids.is_in(written.implode()))}
    numbers = {text: match[1] for text in written if text not in found and (match := re.match(_NUMBER, text))}
    if numbers:
        table = pl.DataFrame({"number": ids.str.extract(_NUMBER), "id": ids})
        table = table.filter(pl.col("number").is_in(list(numbers.values())))
        only = dict(table.filter(pl.col("number").is_unique()).iter_rows())
        found |= {text: only[number] for text, number in numbers.items() if number in only}
    return found


def _merged(earlier: tuple[int, Answer] | None, row: int, answer: Answer) -> tuple[int, Answer]:
    """One answer from the several rows of a record."""
    if earlier is None:
        return row, answer
    first_row, first = earlier
    if OPEN not in (first.answer, answer.answer) and _differ(first, answer):
        raise InputError(
            f"{_name(answer.key)} is answered here as {_said(answer)}, "
            f"but in row {first_row} as {_said(first)}"
        )
    note = "; ".join(dict.fromkeys(filter(None, (first.note, answer.note))))
    row, answer = (row, answer) if first.answer == OPEN else earlier
    return row, replace(answer, note=note)


def _differ(first: Answer, second: Answer) -> bool:
    return (first.answer, first.match_id) != (second.answer, second.match_id)


def _said(answer: Answer) -> str:
    return f"{answer.other_register} {_quoted(answer.match_id)}" if answer.match_id else f'"{answer.answer}"'


def _name(key: Key) -> str:
    return f"{key[0]} {_quoted(key[1])}"


def _quoted(text: str | None) -> str:
    return repr((text or "")[:60])


def _refuse(label: str, faults: Iterable[tuple[int, str]]) -> None:
    lines = [f"  row {row}: {fault}" for row, fault in sorted(faults)]
    if lines:
        more = [f"  and {len(lines) - _MAX_LISTED:,} more"] * (len(lines) > _MAX_LISTED)
        head = f"{label}: no answer was taken, and earlier answers stand as they were"
        raise InputError("\n".join([head, *lines[:_MAX_LISTED], *more]))
