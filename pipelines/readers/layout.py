"""A table laid out for the eye, as one row for each figure with all the labels that apply to it.

From the top come titles, a header of one or more rows, the body and footnotes. On the left of the body is the
stub, the columns of labels. Every column of the stub, row of the header and level of headings is a dimension.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning import column_key
from pipelines.errors import InputError
from pipelines.readers.figures import NUMBER, WITHHELD, YEAR, ZERO, unmarked
from pipelines.readers.grid import HEADER_SEARCH_ROWS, check_size, matches
from pipelines.readers.sexes import sexes_of
from pipelines.readers.table import FOOTER

# The factor, such as "age", of which a text is a category.
Meaning = Callable[[str], str | None]
Places = NDArray[np.intp]

_EMPTY, _NUMBER, _SIGN, _TEXT = range(4)
_VALUE_HEADERS = ("observation", "obsvalue", "value", "valeur", "wert")  # of files with one figure to a row
_STUB_HEADER = re.compile(
    r"code|\bid\b|\b(?:age|alter|leeftijd|edad|sex|year|jahr|ann[ée]e|date|period|time|ags|fips)\b",
    re.IGNORECASE,
)
_BOTH = r"(?i)(?<![^\W\d_])(?:persons|people|total|both sexes|[pt])(?![^\W\d_])"
_NOTE = re.compile(r"\S+\s+\S|\.$")


@dataclass(frozen=True)
class Figures:
    """table: a column of labels for each dimension, with "" for none, then `figure` as text, and its `row`.

    headers: what the file calls each dimension, if anything. places: where each is, for messages.
    titles: the text above the body. notes: what was left out.
    """

    table: pl.DataFrame
    headers: dict[str, str]
    places: dict[str, str]
    titles: list[str]
    notes: list[str]


def _kinds(cells: pl.DataFrame) -> NDArray[np.int8]:
    kinds = np.zeros(cells.shape, dtype=np.int8)
    for at, column in enumerate(cells):
        text = column.fill_null("")
        tests = text == "", unmarked(text).str.contains(NUMBER), text.str.contains(f"{ZERO}|{WITHHELD}")
        kinds[:, at] = np.select([test.to_numpy() for test in tests], [_EMPTY, _NUMBER, _SIGN], _TEXT)
    return kinds


def figures_of(
    cells: pl.DataFrame, count: str, factors: Sequence[str], meaning: Meaning, header_row: int | None
) -> Figures:
    """count: the header of the figures, if they have one. factors: headers that mark columns of labels."""
    sheet = _Sheet(cells, factors, meaning, header_row)
    header, stub, values = sheet.by_name(count) or sheet.by_shape()
    if count != "count":
        is_named = [matches([sheet.text(row, at) for row in header], [count]) > 0 for at in values]
        if not len(values := values[is_named]):
            raise InputError(f"no column {count!r}")
    body, headings, footer = sheet.body(header, stub, values)
    check_size(len(values), len(body))

    across = np.tile(np.arange(len(values)), len(body))
    down = np.repeat(np.arange(len(body)), len(values))
    dimensions = [("", "the headings", labels, down) for labels in headings]
    for column, labels in zip(
        stub, _filled_down(cells[body, stub.tolist()]) if len(stub) else (), strict=True
    ):
        name = next((text for row in header[::-1] if (text := sheet.text(row, column))), "")
        dimensions.append((name, f"column {name!r}" if name else f"column {column + 1}", labels, down))
    lines = _filled_across([[sheet.text(row, column) for column in values] for row in header])
    for row, line in zip(header, lines, strict=True):
        if set(map(column_key, line)) != {column_key(count)}:
            dimensions.append(("", f"row {row + 1}", pl.Series(line, dtype=pl.String), across))

    columns, headers, places = dict[str, pl.Series](), {}, {}
    for name, place, labels, index in dimensions:
        parts = [tier for part in _parts(labels, meaning) for tier in _tiers(part, meaning)]
        for part in parts:
            key = f"dimension {len(columns)}"
            columns[key], headers[key], places[key] = part.gather(index), name * (len(parts) == 1), place
    figure = pl.concat(cells[body, values.tolist()].get_columns()).gather(across * len(body) + down)
    table = pl.DataFrame({**columns, "figure": figure, "row": body[down] + 1})
    titles = [text for row in cells.head(header[-1] + 1).rows() for text in row if text]
    notes = [f"the header is in rows {header[0] + 1} to {header[-1] + 1}"] * (len(header) > 1)
    notes += [f"rows from {footer + 1} on are notes"] * (footer < cells.height)
    return Figures(table, headers, places, titles, notes)


class _Sheet:
    def __init__(
        self, cells: pl.DataFrame, factors: Sequence[str], meaning: Meaning, header_row: int | None
    ) -> None:
        self.cells, self.meaning, self.kinds = cells, meaning, _kinds(cells)
        self.factors, self.is_given = {column_key(name) for name in factors}, header_row is not None
        self.top = header_row - 1 if header_row else 0
        if not self.kinds.any():
            raise InputError("the file is empty")
        if header_row and not self.kinds[self.top : header_row].any():
            raise InputError(f"header_row is {header_row}, but that row is empty")
        self.kinds[: self.top] = _EMPTY
        self.used = np.flatnonzero(self.kinds.any(axis=1))

    def text(self, row: int, column: int) -> str:
        return " ".join((self.cells[int(row), int(column)] or "").split())

    def by_name(self, count: str) -> tuple[list[int], Places, Places] | None:
        """The rows of the header, the stub and the columns of figures, if just one column has their name."""
        rows = self.used[:HEADER_SEARCH_ROWS].tolist()
        keys = [[column_key((cell or "").lstrip("#")) for cell in self.cells.row(row)] for row in rows]
        for name in (column_key(count), *(_VALUE_HEADERS if count == "count" else ())):
            naming = [at for at, line in enumerate(keys) if name in line]
            if not naming:
                continue
            if any(keys[at].count(name) > 1 for at in naming):
                return None

            def merit(at: int, name: str = name) -> tuple[int, bool]:
                below = self.kinds[rows[at + 1 : at + 2], keys[at].index(name)]
                return len(self.factors & set(keys[at])), bool((below == _NUMBER).any())

            at = max(naming, key=merit)
            column, below = keys[at].index(name), self.kinds[rows[at] + 1 :]
            if name != column_key(count) and not (below[:, column] == _NUMBER).any():
                continue
            is_stub = below[below[:, column] != _EMPTY].any(axis=0) & (np.arange(len(keys[at])) != column)
            return [rows[at]], np.flatnonzero(is_stub), np.array([column])
        return None

    def by_shape(self) -> tuple[list[int], Places, Places]:
        """The same from where the numbers are: in the columns on the right, below the last row of words."""
        kinds, filled = self.kinds, self.kinds != _EMPTY
        after_first = np.cumsum(filled, axis=1) > (1 if filled.sum(axis=1).max() > 1 else 0)
        rows = np.flatnonzero(((kinds == _NUMBER) & after_first).any(axis=1))
        inner = kinds[rows[1:] if len(rows) > 1 else rows]
        is_figures = np.isin(inner, (_NUMBER, _SIGN)).sum(axis=0) >= np.maximum(
            (inner == _TEXT).sum(axis=0), 1
        )
        is_figures &= (inner == _NUMBER).any(axis=0) | ~(inner == _TEXT).any(axis=0)  # F beside M is no sign
        numbered = np.flatnonzero(is_figures & (inner == _NUMBER).any(axis=0))
        if not len(numbered):
            raise InputError("no column 'count', nor any other of numbers")
        worded = np.flatnonzero(~is_figures & (inner != _EMPTY).any(axis=0))
        start = max(worded[worded < numbered[-1]], default=-1) + 1
        values = np.flatnonzero(is_figures & (np.arange(len(is_figures)) >= start))
        right = worded[worded > numbered[-1]]  # labels of a table that runs from right to left, or flags
        while True:
            left = np.flatnonzero(filled[rows, : values[0]].any(axis=0))
            stub = np.append(left, right)
            header = self._header(rows, stub, values[1:] if len(values) > 1 and not len(stub) else values)
            if len(values) == 1 or not self._holds_labels(values, header, rows, is_first=not len(stub)):
                break
            values = values[1:]
        # In a pyramid, the men stand to the left of the ages.
        strays = [at for at in left.tolist() if is_figures[at] and self._is_word(header[-1], at)]
        return header, np.setdiff1d(stub, strays), np.union1d(values, strays).astype(np.intp)

    def _header(self, rows: Places, stub: Places, values: Places) -> list[int]:
        """The rows above the first with figures. Years and single ages in a header are numbers too."""

        def is_header(row: int) -> bool:
            kinds = self.kinds[row, values]
            labels = [text for column in (*range(values[0]), *stub) if (text := self.text(row, column))]
            if row == self.used[0] or not (kinds == _NUMBER).any():
                return True
            if any(map(self.meaning, labels)):
                return False
            if (kinds == _TEXT).any() or self.factors & set(map(column_key, labels)):
                return True
            texts = [self.text(row, column) for column in values[kinds == _NUMBER]]
            steps = np.diff([int(text) for text in texts if re.fullmatch("[0-9]{1,3}", text)])
            is_run = len(steps) > max(1, len(texts) / 2) and np.mean(steps == 1) > 0.6
            return bool(is_run or unmarked(pl.Series(texts)).str.contains(YEAR).all())

        first = next((row for row in rows[:HEADER_SEARCH_ROWS] if not is_header(row)), None)
        above = [row for row in self.used[self.used < (first or 0)] if self.kinds[row, values].any()]
        while len(above) > 1 and self.kinds[above[-1], stub].any():
            kinds = self.kinds[above[-1], values]
            is_labelled = len(values) == 1 and any(self._is_word(above[-1], at) for at in stub)
            if (kinds == _NUMBER).any() or ((kinds == _TEXT).any() and not is_labelled):
                break
            above.pop()  # a first row of the body, with no number in it
        if not above or (first is not None and self._is_record(above[-1], stub, values)):
            raise InputError(
                "no header row was found above the figures; add one, or set header_row to its first row"
            )
        start = len(above) - 1
        while start and (self.is_given or above[start - 1] == above[start] - 1):
            start -= 1
        return [int(row) for row in above[start:]]

    def _is_record(self, row: int, stub: Places, values: Places) -> bool:
        has_label = any(self.meaning(self.text(row, column)) for column in stub)
        return has_label and not (self.kinds[row, values] == _TEXT).any()

    def _holds_labels(self, columns: Places, header: list[int], rows: Places, is_first: bool) -> bool:
        """Whether the first of these columns of numbers holds codes, years or ages."""
        names, next_names = ([text for row in header if (text := self.text(row, at))] for at in columns[:2])
        if not names or column_key(names[-1]) in self.factors:
            return True
        if any(map(self.meaning, names)):
            return False
        texts = unmarked(self.cells[:, int(columns[0])].gather(rows[rows > header[-1]]).drop_nulls().unique())
        if is_first and (len(texts) > 1 or any(map(self.meaning, next_names))):
            return True
        is_year = texts.str.contains(YEAR).all() and 2 * len(texts) < len(rows)
        return is_year or bool(_STUB_HEADER.search(names[-1]) and not re.search(r"\d|:", names[-1]))

    def body(self, header: list[int], stub: Places, values: Places) -> tuple[Places, list[pl.Series], int]:
        """The rows of figures, their headings from the outermost in, and the row at which the notes start."""
        kinds, rows = self.kinds, self.used[self.used > header[-1]]
        figures, sizes = kinds[:, values], (kinds != _EMPTY).sum(axis=1)
        has_number = (figures == _NUMBER).any(axis=1)
        for row in header:  # repeated on each page, or above each block
            same = pl.all_horizontal(pl.nth(c).eq_missing(self.cells[row, c]) for c in values.tolist())
            if (figures[row] == _TEXT).any() or len(values) > 1:
                rows = rows[~self.cells.select(same).to_series().to_numpy()[rows] | (sizes[rows] == 1)]
        if not len(rows):
            raise InputError("the table has a header but no rows")

        def first_text(row: int) -> str:
            return self.text(row, int((kinds[row] != _EMPTY).argmax()))

        numbered = rows[has_number[rows]]
        sample = self.cells[numbered[:1000], stub.tolist()] if len(stub) else pl.DataFrame()
        meant = {
            at: Counter(map(self.meaning, labels.drop_nulls()))
            for at, labels in zip(stub, sample, strict=True)
        }

        def lacks_figures(row: int) -> bool:
            """Whether a row with no number is labelled like those that have one."""
            texts = {at: text for at in stub if (text := self.text(row, at))}
            if any(_NOTE.search(self.text(row, at)) for at in values[figures[row] == _TEXT]):
                texts = {
                    at: text for at, text in texts.items() if self._is_word(row, at)
                }  # 1 may number a note
            usual = (
                2 * meant[at][kind] > meant[at].total()
                for at, t in texts.items()
                if (kind := self.meaning(t))
            )
            return any(usual) or bool(texts and (figures[row] == _SIGN).any())

        bare = rows[~has_number[rows]]
        is_data = has_number.copy()
        is_data[bare] = [lacks_figures(row) for row in bare]
        start = rows[is_data[rows]].min(initial=len(kinds))
        marks = [row for row in bare if row > start and not is_data[row] and FOOTER.match(first_text(row))]
        # Figures after a rule or a note are still the table's if they have its labels.
        last = next((row for row in numbered[::-1] if any(self._is_word(row, at) for at in stub)), start)
        end = next((row for row in marks if row > last), len(kinds))
        body = rows[is_data[rows] & (rows < end)]
        if not len(body):
            raise InputError("there are no figures below the header")
        others = rows[~is_data[rows] & (rows < body[-1])]
        for row in others[(sizes[others] > 1) & (others > start) & (figures[others] == _TEXT).any(axis=1)]:
            raise InputError(
                f"row {row + 1} has text in place of figures; if another table starts there, remove one"
            )
        titled = [row for row in others if sizes[row] <= 2 and re.search(r"\w", first_text(row))]
        texts = [(row, first_text(row)) for row in titled]
        if texts and len(header) > 1 and sizes[header[-1]] == 1 and titled[0] > body[0]:
            texts.insert(0, (header[-1], first_text(header.pop())))  # the first heading, centred over figures
        return body, _headings(texts, body), int(rows[rows > body[-1]].min(initial=len(kinds)))

    def _is_word(self, row: int, column: int) -> bool:
        return self.kinds[row, column] == _TEXT and bool(self.meaning(self.text(row, column)))


def _headings(headings: list[tuple[int, str]], body: Places) -> list[pl.Series]:
    """For each level of headings, the one above each row. Of several in a row, the last is the innermost."""
    levels: list[dict[int, str]] = []
    depth: Counter[int] = Counter()
    for row, text in headings[::-1]:
        below = int(np.searchsorted(body, row))
        if depth[below] == len(levels):
            levels.append({})
        levels[depth[below]][below] = text
        depth[below] += 1
    columns = (
        pl.Series([level.get(at) for at in range(len(body))], dtype=pl.String) for level in levels[::-1]
    )
    return [column.forward_fill().fill_null("") for column in columns]


def _filled_down(stub: pl.DataFrame) -> list[pl.Series]:
    """A label that is written once for a group of rows, or in a merged cell, applies to all of them."""
    columns = stub.select(pl.all().str.replace_all(r"\s+", " ")).get_columns()
    starts = pl.repeat(False, stub.height, eager=True)
    filled = []
    for at, column in enumerate(columns):
        is_sparse = at + 1 < len(columns) and column.null_count() > 0.4 * len(column)
        bounded = column.fill_null("").zip_with(starts, column).forward_fill() if is_sparse else column
        filled.append(bounded.fill_null(""))
        starts |= filled[-1].ne_missing(filled[-1].shift())
    return filled


def _filled_across(lines: list[list[str]]) -> list[list[str]]:
    """A label in an upper row of the header spans the columns up to the next, in that row or one above."""
    starts: set[int] = set()
    for line in lines[:-1]:
        given = {at for at, text in enumerate(line) if text}
        for at in range(1, len(line)):
            if at not in starts:
                line[at] = line[at] or line[at - 1]
        starts |= given
    return lines


def _parts(labels: pl.Series, meaning: Meaning) -> list[pl.Series]:
    """Labels that join several, such as "Sex: Female; Age: 0 to 4" or "Males 0-4", taken apart."""
    distinct = labels.unique(maintain_order=True)
    if len(distinct) > 5000 or 2 * sum(map(bool, map(meaning, distinct))) > len(distinct):
        return [labels]
    marks = r";|!!|\|" + "|," * bool(distinct.str.contains(r"^\S+,\S+,").all())
    pieces = [[piece.rpartition(": ")[2].strip(" :") for piece in re.split(marks, text)] for text in distinct]
    if max(map(len, pieces)) == 1:
        words = [re.findall(r"[^\W\d_]+", piece[0]) for piece in pieces]
        found = pl.Series([word for each in words for word in each], dtype=pl.String).unique()
        sexes = set(found.filter(sexes_of(found).is_not_null()))
        sexed = [next((word for word in each if word in sexes), "") for each in words]
        if len(set(sexed) - {""}) > 1:
            pieces = [_without(piece[0], sex) for piece, sex in zip(pieces, sexed, strict=True)]
    if not any(meaning(piece) for each in pieces for piece in each):
        return [labels]
    width = max(map(len, pieces))
    columns = zip(*(each + [""] * (width - len(each)) for each in pieces), strict=True)
    return [labels.replace_strict(distinct, pl.Series(column)) for column in columns]


def _without(label: str, sex: str) -> list[str]:
    """The sex and the rest. With no sex in it, a word such as Persons may stand in that place."""
    sex = sex or "".join(re.findall(_BOTH, label)[:1])
    rest = re.sub(rf"(?<![^\W\d_]){re.escape(sex)}(?![^\W\d_])", " ", label, count=1) if sex else label
    return [sex, rest.strip(" _-–,:.()")]


def _tiers(labels: pl.Series, meaning: Meaning) -> list[pl.Series]:
    """A column that lists one factor within another, as each sex followed by its ages, as one for each."""
    uses = dict(labels.value_counts().iter_rows())
    by_factor: dict[str | None, list[int]] = {}
    for label, times in uses.items() if len(uses) <= 5000 else ():
        by_factor.setdefault(meaning(label), []).append(times)
    usual = {factor: float(np.median(times)) for factor, times in by_factor.items() if factor}
    levels = sorted(set(usual.values()))
    if len(levels) < 2 or levels[-1] < 2 * levels[0]:
        return [labels]
    often = {label: usual.get(meaning(label) or "") or float(times) for label, times in uses.items()}
    tier_of = {
        label: int(np.argmin([abs(math.log(n / level)) for level in levels])) for label, n in often.items()
    }
    tier = labels.replace_strict(tier_of)
    follows = tier[0] > tier[-1]  # each group's own row stands below its parts
    columns = []
    for level in range(len(levels)):
        own = pl.select(pl.when(tier == level).then(labels).when(tier < level).then(pl.lit(""))).to_series()
        columns.append((own.backward_fill() if follows else own.forward_fill()).fill_null(""))
    return columns
