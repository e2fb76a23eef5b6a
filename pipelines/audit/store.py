"""What an audit keeps in DIR/audit: how its samples were drawn, and every answer ever given."""

from __future__ import annotations

import base64
import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from linkage.audit import NO_PARTNER, UNDECIDED, Sample
from linkage.audit.design import CLASSES, STRATIFICATIONS
from linkage.audit.reviews import Reviews
from pipelines.audit.people import Members, every_row
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun, plain
from pipelines.results.pairs import LinkedPair
from pipelines.writing import locked, recover, write_file

FORMAT = 2  # format 1 has no second reviews
AUDIT = "audit"
DESIGN = "design.json"
ANSWERS = "answers.json"

SAME, ALONE, UNSURE, OPEN = "same person", "no partner", "cannot tell", "unanswered"
VERDICTS = (SAME, ALONE, UNSURE, OPEN)
REVIEWS = FIRST, SECOND, SETTLED = "first", "second", "settled"
MAX_NOTE = 2_000

Key = tuple[str, str, str, str]  # register, id, other_register, review


@dataclass(frozen=True, kw_only=True, eq=False)
class PairSample:
    """The records of `register` drawn for review against `other_register`.

    draws: the size, design and seed of each.
    candidates: for each sampled record, rows of the other register, or None if they have not been sought.
    show: columns that the reviewer sees besides the fields.
    rechecks: the people chosen for a second review, in its order, and whether each was chosen at random.
    """

    register: str
    other_register: str
    sample: Sample
    draws: list[dict[str, Any]]
    candidates: list[list[int] | None]
    show: list[str]
    rechecks: dict[int, bool] = field(default_factory=dict)

    def people(self, review: str) -> list[int]:
        """Those who are put to the first or the second review, in its order."""
        return [*self.rechecks] if review == SECOND else self.sample.rows.tolist()

    def keys(self, run: StoredRun, review: str = FIRST, people: list[int] | None = None) -> list[Key]:
        ids = run.ids[self.register].gather(self.sample.rows if people is None else people)
        return [(self.register, str(each), self.other_register, review) for each in ids]

    def reviews(self, run: StoredRun, current: Mapping[Key, Answer]) -> Reviews:
        """The answers, row for row with the sample."""
        given = [[current.get(key) for key in self.keys(run, review)] for review in REVIEWS]
        named = {answer.match_id for each in given for answer in each if answer and answer.match_id}
        found = Members(run, self.other_register).find(list(named))
        if len(found) < len(named):
            raise InputError(
                f"{run.folder / AUDIT / ANSWERS} names a record that {self.other_register} lacks"
            )

        def number(answer: Answer | None) -> int:
            if answer and answer.match_id:
                return found[answer.match_id]
            return NO_PARTNER if answer and answer.answer == ALONE else UNDECIDED

        return Reviews(*(np.array(list(map(number, each)), np.intp) for each in given))


@dataclass(frozen=True, kw_only=True)
class Design:
    """`exports` holds the hash of each file as it was written, to show if it was filled in."""

    fingerprint: str
    pairs: Sequence[PairSample] = ()
    exports: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def tag(self) -> str:
        return tag_of(self.fingerprint)


def tag_of(fingerprint: str) -> str:
    """Marks the rows of exported files. The word in front keeps a spreadsheet from seeing a number."""
    return f"run-{fingerprint}"


@dataclass(frozen=True, kw_only=True)
class Answer:
    """`match_id` is set only when the answer is SAME. `source` is "page", or the name of a file."""

    register: str
    id: str
    other_register: str
    answer: str
    match_id: str | None = None
    note: str = ""
    review: str = FIRST
    source: str = "page"
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @property
    def key(self) -> Key:
        return self.register, self.id, self.other_register, self.review

    @property
    def partner(self) -> Key | None:
        """What no other answer of the same review may share."""
        return (
            None
            if self.match_id is None
            else (self.other_register, self.match_id, self.register, self.review)
        )


def design_text(run: StoredRun, design: Design) -> str:
    """People are stored as rows of the whole register, so a sample lasts whichever rows are joined."""
    pairs = []
    for pair in design.pairs:
        ours, theirs = Members(run, pair.register), Members(run, pair.other_register)
        pairs.append(
            {
                "register": pair.register,
                "other_register": pair.other_register,
                "draws": plain(pair.draws),
                "show": pair.show,
                "stratification": pair.sample.stratification,
                "rows": ours.kept[pair.sample.rows].tolist(),
                "rechecks": [[int(ours.kept[person]), how] for person, how in pair.rechecks.items()],
                "candidates": [each and theirs.kept[each].tolist() for each in pair.candidates],
                "classes": base64.b64encode(
                    zlib.compress(pair.sample.classes[ours.person].tobytes())
                ).decode(),
            }
        )
    head = {"format": FORMAT, "fingerprint": design.fingerprint, "exports": design.exports}
    return json.dumps(head | {"pairs": pairs}) + "\n"


def read_design(run: StoredRun) -> Design | None:
    """None if nothing was drawn. The samples of other records than the run's are left out."""
    recover(run.folder / AUDIT)
    whole = every_row(run)
    with _stored(run.folder / AUDIT / DESIGN) as content:
        if content is None:
            return None
        pairs = []
        if content["fingerprint"] == whole.fingerprint:
            pairs = [_of_people(run, _pair_sample(whole, entry)) for entry in content["pairs"]]
        elif content["fingerprint"] == run.fingerprint:  # format 1 numbered the people
            pairs = [_pair_sample(run, entry) for entry in content["pairs"]]
        pairs = [pair for pair in pairs if len(pair.sample.rows)]
        return Design(fingerprint=whole.fingerprint, pairs=pairs, exports=dict(content["exports"]))


def current_design(run: StoredRun) -> Design:
    design = read_design(run)
    if design is None:
        raise InputError(f"{run.folder} has no sample yet; draw one with popsize audit draw {run.folder}")
    if not design.pairs:
        raise another_run(run)
    return design


def run_pair(run: StoredRun, register: str, other_register: str) -> LinkedPair:
    return next(pair for pair in run.pairs if set(pair.names) == {register, other_register})


def another_run(run: StoredRun) -> InputError:
    return InputError(
        f"the audit in {run.folder / AUDIT} is of another run: the registers have changed since it was "
        "drawn. Run the study on the registers as they were, or move that folder away and draw a new sample"
    )


def _pair_sample(run: StoredRun, entry: Mapping[str, Any]) -> PairSample:
    size, other_size = (len(run.ids[entry[key]]) for key in ("register", "other_register"))
    packed = base64.b64decode(entry["classes"])
    classes = np.frombuffer(zlib.decompressobj().decompress(packed, size + 1), dtype=np.uint8)
    rows, candidates = entry["rows"], entry["candidates"]
    rechecks = {row: bool(how) for row, how in entry.get("rechecks", ())}
    if not (
        entry["register"] != entry["other_register"]
        and len(classes) == size
        and classes.max() < CLASSES
        and entry["stratification"] in STRATIFICATIONS
        and 0 < len(rows) == len(set(rows)) == len(candidates)
        and all(type(row) is int and 0 <= row < size for row in rows)
        and all(type(row) is int and 0 <= row < other_size for each in candidates for row in each or ())
        and set(rechecks) <= set(rows)
        and all(isinstance(column, str) for column in entry["show"])
    ):
        raise ValueError("the sample does not fit the run")
    return PairSample(
        register=entry["register"],
        other_register=entry["other_register"],
        sample=Sample(rows=np.array(rows, np.intp), classes=classes, stratification=entry["stratification"]),
        draws=[dict(each) for each in entry["draws"]],
        candidates=candidates,
        show=list(entry["show"]),
        rechecks=rechecks,
    )


def _of_people(run: StoredRun, pair: PairSample) -> PairSample:
    """A random sample of rows, less those that do not stand for a person, is a random sample of people."""
    ours, theirs = Members(run, pair.register), Members(run, pair.other_register)
    people = ours.person[pair.sample.rows]
    stands = ours.kept[people] == pair.sample.rows
    person_of = dict(zip(pair.sample.rows[stands].tolist(), people[stands].tolist(), strict=True))
    by_draw = np.split(stands, np.cumsum([each["size"] for each in pair.draws])[:-1])
    return replace(
        pair,
        sample=replace(pair.sample, rows=people[stands], classes=pair.sample.classes[ours.kept]),
        draws=[each | {"size": int(part.sum())} for each, part in zip(pair.draws, by_draw, strict=True)],
        rechecks={person_of[row]: how for row, how in pair.rechecks.items() if row in person_of},
        candidates=[
            each and list(dict.fromkeys(theirs.person[each].tolist()))
            for each in compress(pair.candidates, stands)
        ],
    )


class AnswerStore:
    """The answers of an audit. A changed answer is added after the earlier one, so that none is ever lost."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._path = run, run.folder / AUDIT / ANSWERS
        self._fingerprints = every_row(run).fingerprint, run.fingerprint
        self._kept = {
            name: dict(removed.select(pl.col("id", "kept_id").cast(pl.String)).iter_rows())
            for name, removed in run.removed.items()
        }

    def current(self) -> dict[Key, Answer]:
        return self._latest(self._history())

    def add(self, choose: Callable[[dict[Key, Answer]], Sequence[Answer]]) -> dict[Key, Answer]:
        """Add what `choose` makes of the current answers, all or none. They are on disk when this returns."""
        if not self._path.parent.is_dir():
            raise InputError(f"{self._path.parent} is no longer there")
        with locked(self._path.parent):
            history = self._history()
            if added := choose(self._latest(history)):
                history += added
                lines = ",\n".join(json.dumps(asdict(answer)) for answer in history)
                head = f'"format": {FORMAT}, "fingerprint": "{self._fingerprints[0]}"'
                write_file(self._path, f'{{{head}, "answers": [\n{lines}\n]}}\n', private=True)
        return self._latest(history)

    def _latest(self, history: Sequence[Answer]) -> dict[Key, Answer]:
        """A partner whose row has since been joined to another is named as that person."""
        latest = {answer.key: answer for answer in history}
        for key, answer in latest.items():
            if kept := self._kept.get(answer.other_register, {}).get(answer.match_id):
                latest[key] = replace(answer, match_id=kept)
        return latest

    def _history(self) -> list[Answer]:
        with _stored(self._path) as content:
            if content is None:
                return []
            history = [_answer(entry) for entry in content["answers"]]
            fingerprint = content["fingerprint"]
        if fingerprint not in self._fingerprints:
            raise another_run(self._run)
        return history


def _answer(entry: Mapping[str, Any]) -> Answer:
    answer = Answer(**entry)
    texts = (*answer.key, answer.note, answer.match_id or "")
    if answer.review not in REVIEWS:
        raise ValueError("not a review")
    if answer.answer not in VERDICTS or (answer.answer == SAME) != bool(answer.match_id):
        raise ValueError("not an answer")
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("not text")
    return answer


@contextmanager
def _stored(path: Path) -> Iterator[dict[str, Any] | None]:
    """The content of a stored file, or None if there is none. An error in taking it apart means damage."""
    if not os.path.lexists(path) and os.access(path.parent, os.X_OK) == path.parent.exists():
        yield None
        return
    try:
        content = json.loads(path.read_bytes())
        if content["format"] in (1, FORMAT):
            yield content
            return
    except PermissionError:
        raise InputError(f"{path} holds personal data, and only its owner can read it") from None
    except (OSError, ValueError, KeyError, TypeError, RecursionError, zlib.error):
        raise InputError(f"{path} is damaged; restore it from a copy, or move {path.parent} away") from None
    raise InputError(
        f"{path} has format {content['format']!r}, and this version of popsize reads 1 to {FORMAT}"
    )
