"""What the review page asks for and does, without the web."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from linkage.audit import UNDECIDED
from pipelines.audit.records import Records
from pipelines.audit.store import (
    FIRST,
    MAX_NOTE,
    OPEN,
    SAME,
    SECOND,
    SETTLED,
    VERDICTS,
    Answer,
    AnswerStore,
    Key,
    current_design,
)
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun

_MAX_QUERY = 200


@dataclass(frozen=True)
class _Item:
    key: Key
    row: int
    candidates: Sequence[int] | None
    records: Records


class Desk:
    """The records of one review, numbered from 1. Nothing that it returns tells a score or what was linked,
    and only a settlement is told what the other reviews said."""

    def __init__(self, run: StoredRun, review: str = FIRST) -> None:
        self._store, self._review = AnswerStore(run), review
        self._items: list[_Item] = []
        for pair in current_design(run).pairs:
            people = pair.people(review)
            if review == SETTLED:
                reviews = pair.reviews(run, self._store.current())
                people = pair.sample.rows[reviews.disputed | (reviews.settled != UNDECIDED)].tolist()
            records = Records(run, pair.register, pair.other_register, pair.show)
            candidates = dict(zip(pair.sample.rows.tolist(), pair.candidates, strict=True))
            drawn = zip(pair.keys(run, review, people), people, strict=True)
            self._items += [_Item(key, row, candidates[row], records) for key, row in drawn]
        if not self._items and review == SECOND:
            raise InputError(
                f"no record is chosen for a second review; run popsize audit recheck {run.folder}"
            )
        if not self._items:
            raise InputError("there is no dispute to settle")

    def progress(self) -> list[str]:
        """The answer to each record."""
        return self._verdicts(self._store.current())

    def show(self, number: object) -> dict[str, Any]:
        item, current = self._item(number), self._store.current()
        answer = current.get(item.key)
        earlier = [
            current.get((*item.key[:3], review)) for review in (FIRST, SECOND) if self._review == SETTLED
        ]
        others = list(item.candidates or item.records.candidates([item.row])[0])
        for each in (*earlier, answer):
            if each and each.match_id and (partner := _row(item, each.match_id)) not in others:
                others.append(partner)
        return {
            "number": number,
            **dict(zip(("register", "id", "other_register", "review"), item.key, strict=True)),
            "earlier": [_earlier(each, current) for each in earlier if each],
            "columns": item.records.columns,
            "record": asdict(item.records.record(item.row)),
            "candidates": [_candidate(item, other) for other in others],
            "other_size": len(item.records.theirs.ids),
            "answer": answer.answer if answer else OPEN,
            "match_id": answer.match_id if answer else None,
            "note": answer.note if answer else "",
            "progress": self._verdicts(current),
        }

    def search(self, number: object, query: object) -> dict[str, Any]:
        item = self._item(number)
        others, total = item.records.search(item.row, _text(query, "the search", _MAX_QUERY))
        return {"candidates": [_candidate(item, other) for other in others], "total": total}

    def answer(self, number: object, verdict: object, match_id: object, note: object) -> list[str]:
        """Store an answer, or with no verdict the note alone, and return the progress."""
        item, note = self._item(number), _text(note, "a note", MAX_NOTE)
        if verdict is not None and verdict not in VERDICTS:
            raise InputError(f"an answer must be one of: {', '.join(VERDICTS)}")
        if (verdict == SAME) != (match_id is not None):
            raise InputError(f'an answer names a partner when it is "{SAME}", and only then')
        partner = None if match_id is None else item.records.theirs.id_of(_row(item, match_id))

        def checked(current: Mapping[Key, Answer]) -> list[Answer]:
            said, named = str(verdict or OPEN), partner
            if verdict is None and (old := current.get(item.key)):
                said, named = old.answer, old.match_id
            register, own_id, other, review = item.key
            answer = Answer(
                register=register,
                id=own_id,
                other_register=other,
                answer=said,
                match_id=named,
                note=note,
                review=review,
            )
            for place, each in enumerate(self._items, 1):
                rival = current.get(each.key)
                if named and each is not item and rival and rival.partner == answer.partner:
                    raise InputError(
                        f"{other} {named} is already the partner of record {place} ({register} {rival.id}). "
                        "A person has one partner, so change one of the two answers"
                    )
            return [answer]

        return self._verdicts(self._store.add(checked))

    def _item(self, number: object) -> _Item:
        if type(number) is not int or not 1 <= number <= len(self._items):
            raise InputError(f"the records are numbered from 1 to {len(self._items)}")
        return self._items[number - 1]

    def _verdicts(self, current: Mapping[Key, Answer]) -> list[str]:
        return [current[item.key].answer if item.key in current else OPEN for item in self._items]


def _earlier(answer: Answer, current: Mapping[Key, Answer]) -> dict[str, Any]:
    """What a review said, and the other records that some review gives the same partner."""
    claim = answer.register, answer.other_register, answer.match_id
    rivals = {
        each.id
        for each in current.values()
        if each.match_id and (each.register, each.other_register, each.match_id) == claim
    }
    said = {name: getattr(answer, name) for name in ("review", "answer", "match_id", "note")}
    return said | {"rivals": sorted(rivals - {answer.id})}


def _candidate(item: _Item, other: int) -> dict[str, Any]:
    return asdict(item.records.compared(item.row, other))


def _row(item: _Item, match_id: object) -> int:
    """The person who has a row with this id."""
    for person in item.records.theirs.find([_text(match_id, "an id", 10_000)]).values():
        return person
    raise InputError(f"{item.key[2]} has no record with that id")


def _text(value: object, what: str, limit: int) -> str:
    if not isinstance(value, str) or len(value) > limit:
        raise InputError(f"{what} must be a text of at most {limit:,} characters")
    return value.encode("utf-8", "replace").decode()
