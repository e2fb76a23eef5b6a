"""The sample with its candidates as a spreadsheet, for a review away from the page."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from pipelines.audit.records import Piece, Records, Shown
from pipelines.audit.store import ALONE, SAME, UNSURE, Design
from pipelines.readers import column_key

_BEFORE = ("number", "candidate_id")
_AFTER = ("answer", "match_id", "note", "register", "id", "other_register", "run", "review")
_WIDEST = 32

_HELP = (
    "How to review",
    "Each shaded row is a record. The rows under it are those most like it in the other register.",
    "A person with several rows has them all, under one number or one candidate_id. Answer in any of them.",
    "Red letters differ from the record's. Give one answer for each record, in the yellow columns:",
    f'If a candidate is the same person, choose "{SAME}" in that candidate\'s row.',
    "If you find the person elsewhere in that register, type their id under match_id in the record's row.",
    f'Otherwise choose "{ALONE}" or "{UNSURE}" in the record\'s row. Search the other register first.',
    "A record that you leave blank counts as unanswered.",
    "Save the file and run: popsize audit apply DIR FILE",
)


def workbook(design: Design, records: Sequence[Records], review: str) -> bytes:
    """The rows of each sampled person, then of their candidates. Every cell is text, never a formula."""
    import xlsxwriter

    columns = list(dict.fromkeys(column for each in records for column in each.columns))
    has_repeats = any(len(side.ids) > len(side.kept) for each in records for side in (each.ours, each.theirs))
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = _Sheet(book, columns, has_repeats)
        number = 0
        for pair, shown in zip(design.pairs, records, strict=True):
            candidates = dict(zip(pair.sample.rows.tolist(), pair.candidates, strict=True))
            for row in pair.people(review):
                number += 1
                key = pair.register, shown.ours.id_of(row), pair.other_register, design.tag, review
                sheet.add(number, shown.record(row), shown.columns, key, is_candidate=False)
                for other in candidates[row] or ():
                    sheet.add(number, shown.compared(row, other), shown.columns, key, is_candidate=True)
        sheet.finish()
        guide = book.add_worksheet("How to review")
        for line, text in enumerate(_HELP):
            guide.write_string(line, 0, text, book.add_format({"bold": line == 0}))
    return content.getvalue()


class _Sheet:
    def __init__(self, book: Any, columns: Sequence[str], has_repeats: bool) -> None:
        def style(**properties: Any) -> Any:
            return book.add_format({"num_format": "@", **properties})

        self._sheet, self._columns, self._line = book.add_worksheet("Review"), columns, 0
        self._record, self._candidate = style(bold=True, bg_color="#DCE6F1", top=1), style()
        self._entry, self._faint = (
            style(bg_color="#FFF9DB", border=1, border_color="#D9D9D9"),
            style(color="#808080"),
        )
        self._differs, self._marked = (
            style(color="#C00000", bold=True),
            book.add_format({"color": "#C00000", "bold": True}),
        )
        self._choices: dict[bool, list[str]] = {True: [], False: []}
        self._has_repeats, before = has_repeats, [*_BEFORE, *["row_id"] * has_repeats]
        reserved = set(map(column_key, (*before, *_AFTER)))
        named = [f"field {column}" if column_key(column) in reserved else column for column in columns]
        header = [*before, *named, *_AFTER]
        self._answer = len(header) - len(_AFTER)
        self._widths = [max(len(name), 12 * (name in _AFTER[:3])) for name in header]
        for place, name in enumerate(header):
            self._sheet.write_string(0, place, name, style(bold=True, color="white", bg_color="#1F5C99"))

    def add(
        self, number: int, person: Shown, columns: Sequence[str], key: Sequence[str], *, is_candidate: bool
    ) -> None:
        from xlsxwriter.utility import xl_rowcol_to_cell

        plain = self._candidate if is_candidate else self._record
        for line in person.lines:
            self._line += 1
            cells = dict(zip(columns, line.cells, strict=True))
            remark = line.id + f" and {line.times - 1:,} the same" * (line.times > 1)
            remark += f"; {person.hidden:,} more not shown" * (person.hidden > 0 and line is person.lines[-1])
            row = [([(str(number), False)], plain), ([(person.id * is_candidate, False)], plain)]
            row += [([(remark, False)], plain)] * self._has_repeats
            row += [(cells.get(column, []), plain) for column in self._columns]
            row += [([], self._entry)] * 3 + [([(text, False)], self._faint) for text in key]
            for place, (pieces, style) in enumerate(row):
                self._write(place, pieces, style)
            self._choices[not is_candidate].append(xl_rowcol_to_cell(self._line, self._answer))

    def finish(self) -> None:
        for is_record, cells in self._choices.items():
            if cells:
                choices = [ALONE, UNSURE] if is_record else [SAME]
                rule = {"validate": "list", "source": choices, "multi_range": " ".join(cells)}
                self._sheet.data_validation(cells[0], rule)
        for place, width in enumerate(self._widths):
            self._sheet.set_column(place, place, min(width, _WIDEST) + 2)
        self._sheet.freeze_panes(1, 0)
        self._sheet.ignore_errors({"number_stored_as_text": f"A1:XFD{self._line + 1}"})

    def _write(self, place: int, pieces: Sequence[Piece], style: Any) -> None:
        text = "".join(part for part, _ in pieces)
        self._widths[place] = max(self._widths[place], len(text))
        if not text:
            self._sheet.write_blank(self._line, place, None, style)
        elif len(pieces) > 1 or text.startswith("<r>"):  # the library takes such a text for its own markup
            pieces = pieces if len(pieces) > 1 else [(part, pieces[0][1]) for part in ("<", "r", text[2:])]
            parts = [
                item for part, differs in pieces for item in ((self._marked, part) if differs else (part,))
            ]
            self._sheet.write_rich_string(self._line, place, *parts, style)
        else:
            self._sheet.write_string(self._line, place, text, self._differs if pieces[0][1] else style)
