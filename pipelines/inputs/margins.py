"""A margin or a reference as its office published it, brought to the factors and categories of a table."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from functools import cache
from itertools import product

import polars as pl

from estimation.tables.bands import band_of, bands_of, tile
from estimation.tables.labels import label_key
from linkage.cleaning import column_key
from linkage.cleaning.ages import OLDEST
from pipelines.errors import InputError
from pipelines.inputs.categories import Factor, unmarked_label
from pipelines.readers.cells import read_cells
from pipelines.readers.counts import chosen_rows, one_spelling
from pipelines.readers.figures import NUMBER, WITHHELD, read_figures
from pipelines.readers.grid import HEADER_SEARCH_ROWS, matches
from pipelines.readers.layout import Figures, Meaning, figures_of
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.sexes import is_sex, sexes_of
from pipelines.readers.source import reading
from pipelines.readers.totals import find_totals, shown
from pipelines.readers.workbook import only_sheet
from pipelines.study.keys import suggestion

_STATISTIC = (
    r"(?i)%|\b(?:per ?cent(?:age)?|prozent|anteil|pourcentage|porcentaje|margin of error|sex ratio|density"
    r"|(?:per|pour|je) [0-9][0-9,]*"
    r"|(?:median|mean|average) age|durchschnittsalter|âge (?:moyen|médian))\b|^(?:median|mean|average|share)$"
)
_SCALED = re.compile(
    r"(?:^|\(|\bin |\ben |, )(?:thousands|millions|milliers|tausend|tsd|miles)\b|\(thousand|['’]000|\(000s?\)"
    r"|(?:\bin |\bx ?|\()1[ .,]?000\b(?![ .,]?[0-9])",
    re.IGNORECASE,
)


def read_margin(
    path: str | os.PathLike[str], factors: Sequence[Factor], count: str, options: ReadOptions, warn: Warn
) -> pl.DataFrame:
    """Some of the factors as text, and `count`. Unless the table is plain, a warning says how it was read."""
    with reading(path, warn) as say:
        wanted = [count, *(factor.header or factor.name for factor in factors)]
        sheets, delimiter = read_cells(path, wanted, options, say)
        name = _sheet(sheets, wanted, factors) if len(sheets) > 1 else next(iter(sheets))
        return margin_of(sheets[name], factors, count, options, say, delimiter)


def margin_of(
    cells: pl.DataFrame,
    factors: Sequence[Factor],
    count: str,
    options: ReadOptions,
    warn: Warn,
    delimiter: str | None = None,
) -> pl.DataFrame:
    headers = [factor.header or factor.name for factor in factors]
    margin = _Margin(
        figures_of(cells, count, headers, _meaning(factors), options.header_row), factors, options
    )
    margin.choose_rows()
    margin.identify()
    margin.read_counts(count, delimiter)
    margin.regroup()
    margin.leave_out_totals()
    table = margin.summed()
    margin.notes += [
        f"left out {shown(list(dict.fromkeys(each)), 6)} {why}" for why, each in margin.left_out.items()
    ]
    if margin.notes:
        total = table["count"].sum()
        warn(f"read as {table.height:,} counts that add up to {total:,.0f}: {'; '.join(margin.notes)}")
    return table


def _meaning(factors: Sequence[Factor]) -> Meaning:
    """Sexes and ages are known as such even if the table to be adjusted has neither."""
    sex = next((factor.name for factor in factors if factor.sexes), "sex")
    banded = next((factor.name for factor in factors if factor.bands), None)

    @cache
    def meaning(text: str) -> str | None:
        bare = unmarked_label(text)
        for factor in factors:
            if not factor.sexes and factor.has(text):
                return factor.name
        if is_sex(bare):
            return sex
        band = band_of(bare)
        return (banded or (None if bare.isdecimal() else "age")) if band and band[0] <= OLDEST else None

    return meaning


def _sheet(sheets: dict[str, pl.DataFrame], wanted: Sequence[str], factors: Sequence[Factor]) -> str:
    """The sheet that has the wanted headers, or else the one with numbers and most of the wanted labels."""
    meaning, headers, labels = _meaning(factors), {}, {}
    for name, cells in sheets.items():
        rows = cells.head(HEADER_SEARCH_ROWS).rows()
        texts = {cell for row in cells.head(2000).rows() for cell in row if cell}
        if any(re.match(NUMBER, text) for text in texts):
            headers[name] = max(matches(row, wanted) * matches(row, wanted[:1]) for row in rows)
            labels[name] = sum(bool(meaning(text)) for text in texts if not text.isdecimal())
    best = [name for name in headers if headers[name] == max(headers.values())]
    return only_sheet([name for name in best if 2 * labels[name] >= max(labels[other] for other in best)])


def _are_sexes(labels: Sequence[str]) -> bool:
    return len(labels) < 6 and set(sexes_of(pl.Series(list(map(unmarked_label, labels))))) >= {"M", "F"}


def _ages(labels: Sequence[str]) -> list[str]:
    """Labels that divide all ages among them, if there are such."""
    return (len(labels) < 200 and tile((0, math.inf), bands_of(map(unmarked_label, labels)))) or []


class _Margin:
    """The figures on their way to a margin. Each step leaves out rows or dimensions, and notes it."""

    def __init__(self, figures: Figures, factors: Sequence[Factor], options: ReadOptions) -> None:
        self.table, self.headers, self.places = figures.table, figures.headers, figures.places
        self.titles, self.notes = figures.titles, list(figures.notes)
        self.factors, self.options = factors, options
        self.roles: dict[str, Factor] = {}
        self.groups: dict[str, dict[str, str]] = {}
        self.summable: set[str] = set()
        self.left_out: dict[str, list[str]] = {}  # by the reason

    @property
    def dimensions(self) -> list[str]:
        return [name for name in self.table.columns if name in self.places]

    def labels(self, dimension: str) -> list[str]:
        return self.table[dimension].unique(maintain_order=True).to_list()

    def leave_out(self, dimension: str, labels: Sequence[str], why: str) -> None:
        if labels:
            self.table = self.table.filter(~pl.col(dimension).is_in(labels))
            self.left_out.setdefault(why, []).extend(label or "(no label)" for label in labels)

    def choose_rows(self) -> None:
        self.table, kept = chosen_rows(self.table, self.dimensions, self.options, self.notes.append)
        self.summable |= set(kept)
        for dimension in self.dimensions:
            labels = pl.Series(self.labels(dimension), dtype=pl.String)
            others = [
                s for s in labels.filter(labels.str.contains(_STATISTIC)) if s not in kept.get(dimension, ())
            ]
            others = [label for label in others if not any(factor.has(label) for factor in self.factors)]
            if len(others) == len(labels) and not self.headers[dimension]:
                raise InputError(f"the figures are {shown(others)}, not counts")
            if len(others) < len(labels) and not self._tells_nothing(dimension):
                self.leave_out(dimension, others, "as not counts")

    def _tells_nothing(self, dimension: str) -> bool:
        """Whether it is a column of percentages beside the counts, and not one of labels."""
        return bool(self.table[dimension].str.contains(NUMBER).all())

    def identify(self) -> None:
        """Give each factor the dimension that has its name, or its categories."""
        for factor in self.factors:
            merits = {name: merit for name in self.dimensions if (merit := self._merit(name, factor))}
            if factor.header and not any(merit[0] for merit in merits.values()):
                raise InputError(f"no column {factor.header!r} for {factor.name}")
            if not merits:
                continue
            best, *rivals = [name for name in merits if merits[name] == max(merits.values())]
            if rivals := [name for name in rivals if not self._same(best, name)]:
                raise InputError(
                    f"{self.places[best]} and {self.places[rivals[0]]} could each be {factor.name}; "
                    f'give one that header, or in a study set columns = {{ {factor.name} = "..." }}'
                )
            if best in self.roles:
                raise InputError(
                    f"{self.places[best]} could be {self.roles[best].name} or {factor.name}; give it one of "
                    "these as its header, or leave out the labels of the other with `drop`"
                )
            self.roles[best] = factor
        for dimension, factor in self.roles.items():
            column = one_spelling(self.table[dimension].alias(factor.name), self.notes.append)
            self.table = self.table.with_columns(column.alias(dimension))
            spelling = factor.read(self.labels(dimension))
            self.table = (
                self.table.with_columns(pl.col(dimension).replace(spelling)) if spelling else self.table
            )
            if column_key(self.headers[dimension]) != column_key(factor.header or factor.name):
                self.notes.append(f"{factor.name} is in {self.places[dimension]}")

    def _same(self, one: str, other: str) -> bool:
        return self.table.select(one, other).n_unique() == len(self.labels(one)) == len(self.labels(other))

    def _merit(self, dimension: str, factor: Factor) -> tuple[bool, int, bool, bool] | None:
        """Named by the user; the categories that it gives; named as the factor; in words, not numbers."""
        header, labels = self.headers[dimension], self.labels(dimension)
        key = column_key(header)
        is_named = key == column_key(factor.header or factor.name)
        if not is_named and any(key == column_key(other.header or other.name) for other in self.factors):
            return None
        read = factor.read(labels)
        is_coded = all(re.fullmatch(r"[0-9]{0,3}", label) for label in read)
        met = factor.met(read.values())
        if is_named:
            return factor.header is not None, met, True, not is_coded
        name = column_key(factor.name)
        if factor.bands:
            bands = bands_of(read.values(), strict=False)
            is_run = is_coded and tile((0, 15), bands) is not None and len(bands) > 15
            is_worded = any(band_of(label) for label in bands if not label.isdecimal())
            is_ranges = (
                sum(first < last for first, last in bands.values()) > 1 and max(bands.values())[0] <= OLDEST
            )
            fits = (is_run or is_worded or is_ranges) and 2 * len(read) >= min(len(labels), 10)
        else:
            fits = 2 * met >= min(len(labels), len(factor.labels)) > 0 and not is_coded
        # A factor whose labels differ from the file's must not be summed over unnoticed.
        fits |= len(labels) > 1 and name in map(column_key, re.findall(r"[^\W_]+", header))
        fits |= (name in ("sex", "gender") and _are_sexes(labels)) or (name == "age" and bool(_ages(labels)))
        return (False, met, False, not is_coded) if fits else None

    def read_counts(self, name: str, delimiter: str | None) -> None:
        text, options = self.table["figure"].alias(name), self.options
        counts = read_figures(text, options.decimal, delimiter, self.notes.append)
        is_withheld = text.str.contains(WITHHELD).fill_null(True)
        if len(bad := ((counts.is_null() & ~is_withheld) | (counts < 0)).fill_null(False).arg_true()):
            raise InputError(
                f"row {self.table['row'][bad[0]]}: {name} is {text[bad[0]][:30]!r}, not a number of 0 or more"
            )
        constants = [labels[0] for labels in map(self.labels, self.dimensions) if len(labels) == 1]
        scaled = next((title for title in (*self.titles, *constants) if _SCALED.search(title)), None)
        if scaled and options.unit is None:
            raise InputError(
                f"{scaled[:80]!r} suggests that the figures are not single people; say how many each stands "
                "for, as unit = 1000 (or --unit)"
            )
        self.table = self.table.with_columns(count=counts)

    def regroup(self) -> None:
        for dimension, factor in self.roles.items():
            self.groups[dimension], spare = factor.regroup(list(factor.read(self.labels(dimension))))
            self.leave_out(dimension, spare, "as overlapping other bands")

    def _known(self, dimension: str) -> list[str]:
        factor, groups = self.roles[dimension], self.groups[dimension]
        return [
            label for label in self.labels(dimension) if label in groups or label_key(label) in factor.keys
        ]

    def leave_out_totals(self) -> None:
        unequal: dict[str, list[str]] = {}
        size = None
        while size != self.table.shape:
            size = self.table.shape
            self._leave_out_twins()
            self._leave_out_dimensions()
            for dimension in sorted(self.dimensions, key=lambda name: name not in self.roles):
                known = self._known(dimension) if dimension in self.roles else []
                kept = chosen_rows(self.table, [dimension], self.options, lambda _: None)[1].get(
                    dimension, ()
                )
                totals = find_totals(
                    self.table.select(*self.dimensions, "count"), dimension, "count", known, kept
                )
                unequal[dimension] = totals.unequal
                if dimension not in self.roles and self._take_whole(dimension, totals.whole, totals.unequal):
                    break
                self.leave_out(dimension, totals.sure, "as counted elsewhere")
                self.summable |= {dimension} if totals.whole is not None else set()
                if totals.sure:
                    break
        for dimension in self.roles:
            for label in unequal[dimension][:1]:
                own = pl.col(dimension) == label
                if not label:
                    row = self.table.filter(own)["row"][0]
                    raise InputError(f"row {row}: {self.roles[dimension].name} is empty; give it a label")
                sums = [self.table.filter(rows)["count"].sum() for rows in (own, ~own)]
                raise InputError(
                    f"{label!r} is {sums[0]:,.0f}, but the other rows add up to {sums[1]:,.0f}. If none "
                    f'is missing or counted twice, set drop = ["{label}"] (or --drop)'
                )

    def _take_whole(self, dimension: str, whole: str | None, unequal: Sequence[str]) -> bool:
        """Of a dimension that is no factor take the total, which is least rounded and suppressed."""
        if whole is None and len(unequal) == 1 and unequal[0]:  # above an "of which"
            sums = self.table.group_by(dimension).agg(pl.col("count").sum()).sort("count")
            whole = unequal[0] if sums[dimension][-1] == unequal[0] else None
        if whole is None:
            return False
        rows, keys = self.table.filter(pl.col(dimension) == whole), list(self.roles)
        if keys and rows.select(keys).n_unique() < self.table.select(keys).n_unique():
            return False
        self._require_factor(dimension)
        self.table = rows.drop(dimension)
        self.notes.append(f"of {self.places[dimension]} only the total {whole[:40]!r} is used")
        return True

    def _leave_out_twins(self) -> None:
        """A region of one district has that district's name and counts, and only its code differs."""
        for code, name in product([each for each in self.dimensions if each not in self.roles], self.roles):
            names, codes = len(self.labels(name)), len(self.labels(code))
            if names < codes < 1.5 * names and codes == self.table.select(code, name).n_unique():
                counts = self.table.group_by(code, name, maintain_order=True).agg("count")
                twins = counts.filter(
                    pl.col(name) == pl.col(name).shift(), pl.col("count") == pl.col("count").shift()
                )
                if len(self._known(name)) < names:  # or there are no regions
                    self.leave_out(code, twins[code].to_list(), "as the same area again")

    def _leave_out_dimensions(self) -> None:
        """Those that tell no rows apart, such as codes beside names, and the year."""

        def distinct(names: Sequence[str]) -> int:
            return self.table.select(names).n_unique() if names else 1

        spare = [name for name in self.dimensions if name not in self.roles]
        for dimension in sorted(spare, key=lambda name: -len(self.labels(name))):
            if distinct([name for name in self.dimensions if name != dimension]) == distinct(self.dimensions):
                labels = self.labels(dimension)
                if len(labels) > 1:
                    self.notes.append(f"{self.places[dimension]} is not used")
                elif labels[0]:
                    self.notes.append(f"all figures are for {shown(labels)}")
                self.table = self.table.drop(dimension)

    def _require_factor(self, dimension: str) -> None:
        if self.factors and not self.roles and dimension not in self.summable:
            raise self._stranger(dimension)

    def _stranger(self, dimension: str) -> InputError:
        labels, names = self.labels(dimension), [factor.name for factor in self.factors]
        hint = suggestion(self.headers[dimension], names) if names else "it has none"
        return InputError(
            f"{self.places[dimension]} is not a covariate: the table lacks it ({hint}). It has "
            f'{shown(labels)}; choose one, or several to add up, with keep = ["..."] (or --keep)'
        )

    def summed(self) -> pl.DataFrame:
        for dimension in self.dimensions:
            labels = self.labels(dimension)
            if dimension not in self.roles:
                is_everybody = len(_ages(labels)) == len(labels) or (_are_sexes(labels) and len(labels) == 2)
                if not (is_everybody or dimension in self.summable):
                    raise self._stranger(dimension)
                self._require_factor(dimension)
                self.notes.append(f"added up {shown(labels)}")
        is_repeat = ~self.table.select(pl.struct(*self.dimensions, _=0).is_first_distinct()).to_series()
        if is_repeat.any():
            raise InputError(f"row {self._where(is_repeat)} is given more than once")
        if (is_withheld := self.table["count"].is_null()).any():
            if self.options.suppressed is None:
                sign = self.table.filter(is_withheld)["figure"][0]
                raise InputError(
                    f"row {self._where(is_withheld)}: the count is {repr(sign) if sign else 'empty'}. Say "
                    "what such cells stand for, as suppressed = 0 (or --suppressed)"
                )
            self.notes.append(
                f"{is_withheld.sum():,} of the cells are withheld and count as {self.options.suppressed:g}"
            )
        columns = {}
        for dimension, factor in self.roles.items():
            groups = self.groups[dimension]
            columns[factor.name] = pl.col(dimension).replace(groups) if groups else pl.col(dimension)
            if (wider := len(set(groups.values()))) < len(groups):
                self.notes.append(f"{len(groups)} bands of {factor.name} were summed to {wider}")
        count = (pl.col("count").fill_null(self.options.suppressed or 0) * (self.options.unit or 1)).sum()
        return (
            self.table.group_by(**columns, maintain_order=True).agg(count)
            if columns
            else self.table.select(count)
        )

    def _where(self, rows: pl.Series) -> str:
        row = self.table.filter(rows).row(0, named=True)
        return f"{row['row']} ({shown([row[name] for name in self.dimensions]) or 'the total'})"
