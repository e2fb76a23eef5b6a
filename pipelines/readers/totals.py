"""Totals and subtotals among the categories of a table, told by their sums.

A category may equal the sum of others by coincidence. So the sum alone decides only where a coincidence is
unlikely, which takes large counts or agreement in several cells. Otherwise the label has to agree.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.tables.bands import bands_of, tile, within
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold
from pipelines.readers.figures import NUMBER, YEAR
from pipelines.readers.sexes import sexes_of

_WORDS = (
    r"(?:SUB ?)?TOTA(?:LS?|AL|LE|LT|UX)|INSGESAMT|GESAMT|ZUSAMMEN|SUMME|SUM|ALL|ALLE|BOTH|ENSEMBLE|TOUS|TODOS"
    r"|TODAS|AMBOS|OGOLEM|RAZEM|CELKEM|ВСЕГО|ИТОГО"
)
_NAMED = rf"^(?:|(?:GRAND )?(?:{_WORDS})(?: (?:AGES?|SEXES|SEXOS|PERSONS|PEOPLE|POPULATION))?)$"
TOTAL_WORD = rf"\b(?:{_WORDS})\b"
_UNLIKELY = 1e-3  # a chance of coincidence
_MAX_CELLS = 20_000_000


@dataclass
class Totals:
    """sure: to be left out. whole: the one of them that counts everybody. doubtful: sums that may be a
    coincidence. unequal: labelled as a total, but not the sum."""

    sure: list[str] = field(default_factory=list)
    whole: str | None = None
    doubtful: list[str] = field(default_factory=list)
    unequal: list[str] = field(default_factory=list)


def find_totals(
    table: pl.DataFrame, factor: str, count: str, known: Collection[str] = (), kept: Collection[str] = ()
) -> Totals:
    """The categories of a factor that count people again. Call it again without them, until it finds none.

    known: the categories that are wanted; any other that is their sum, or a part of one, is left out.
    kept: categories that are never totals. A null count is a withheld one.
    """
    labels = table[factor].fill_null("").unique(maintain_order=True)
    is_named = fold(labels).str.contains(_NAMED) & ~labels.str.contains(r"^[^\w\s]+$")
    if len(labels) < 3 - is_named.any() or set(labels) <= {*known, *kept}:
        return Totals()
    levels = _Levels(table, factor, count, labels, is_named.to_numpy(), set(known), set(kept))
    found = Totals()
    for search in (levels.whole, levels.wider_bands, levels.nested, levels.second_listing):
        search(found)
        if found.sure:
            return Totals(found.sure, found.whole)
    return found


class _Levels:
    """A factor's counts as [category, cell], a cell being a combination of the other factors."""

    def __init__(
        self,
        table: pl.DataFrame,
        factor: str,
        count: str,
        labels: pl.Series,
        named: np.ndarray,
        known: set[str],
        kept: set[str],
    ) -> None:
        self.labels, size = labels.to_list(), len(labels)
        level = table[factor].fill_null("").cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
        cell = np.zeros(table.height, dtype=np.int64)
        for other in table.drop(factor, count):
            code = other.fill_null("").rank("dense").to_numpy().astype(np.int64)
            usual = np.zeros(size, dtype=np.int64)
            usual[level] = code
            if (usual[level] != code).any():  # else it is a code or a name that goes with the category
                cell = pl.Series(cell * (code.max() + 1) + code).rank("dense").to_numpy().astype(np.int64) - 1
        cell %= max(_MAX_CELLS // size, 1)  # cells that are added together keep their sums
        width, values = int(cell.max()) + 1, table[count].fill_null(0).to_numpy()

        def summed(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(level * width + cell, weights, size * width).reshape(size, width)

        self.counts, self.present = summed(values), summed(None) > 0
        self.withheld = (summed(table[count].is_null().to_numpy()) > 0).any(axis=0)
        self.unit = max(int(np.gcd.reduce(values.astype(np.int64))), 1) if (values % 1 == 0).all() else 1
        self.known = np.array([label in known for label in self.labels])
        self.named = named & ~self.known

        words = fold(labels)
        self.bands = {label: band for label, band in bands_of(self.labels).items() if not label.isdecimal()}
        is_band = labels.is_in(list(self.bands)).to_numpy()
        self.is_code = labels.str.contains(NUMBER).to_numpy()
        is_rest = words.str.contains(r"\bOTHERS?\b").to_numpy() | is_placeholder(words)
        is_rest |= labels.str.contains(YEAR).to_numpy()  # a year beside a change
        self.barred = labels.is_in(list(kept)).to_numpy() | (is_rest & ~named) | is_band
        self.hinted = self.named | words.str.contains(TOTAL_WORD).to_numpy()
        for alike in (is_band | (self.is_code & is_band.any()), sexes_of(labels).is_not_null().to_numpy()):
            if (~alike & ~self.barred).sum() == 1:  # the one label that is no age, or no sex
                self.hinted |= ~alike
        self.subtotal = self.named | words.str.contains(r"TOTA[AL]|GESAMT|ZUSAMMEN").to_numpy()
        self.kept = kept

    def _slack(self, total: float, parts: int, cells: int) -> float:
        """What rounding and the noise that protects small counts may add up to."""
        return min(0.01 * total, cells * self.unit * math.sqrt(parts + 1)) + 1e-9 * total

    def _chance(self, total: Floats, parts: Floats, hinted: bool = False) -> float | None:
        """The chance of coming as close as this total does to its parts [part, cell]; None if not close."""
        miss, size = np.abs(total - parts.sum(axis=0)), float(total.sum())
        if size == 0 or miss.sum() > self._slack(size, *parts.shape) + hinted * (0.001 * size + 0.5):
            return None
        used = total > 0
        # Cells that are multiples of each other are one piece of evidence.
        _, distinct = np.unique((parts.max(axis=0)[used] / total[used]).round(9), return_index=True)
        return float(np.minimum((2 * miss + self.unit)[used] / total[used], 1)[distinct].prod())

    def _bar(self, at: int) -> float:
        """A number is seldom the label of a total, and frequencies such as 40, 30, 10 are common."""
        return _UNLIKELY**2 if self.is_code[at] and not self.known.any() else _UNLIKELY

    def whole(self, found: Totals) -> None:
        """A total of all other categories, or of all the wanted ones, in the cells in which it is given."""
        sizes = np.where(self.barred | self.known, -1, self.counts.sum(axis=1))
        for at in dict.fromkeys([*np.flatnonzero(self.named & ~self.barred)[:10], int(sizes.argmax())]):
            if sizes[at] < 0:
                continue
            label, others = self.labels[at], ~self.named & (np.arange(len(sizes)) != at)
            hinted = bool(self.hinted[at] or self.known.any())
            chance = self._chance_of_whole(at, others, hinted)
            parts = int((self.counts[others].sum(axis=1) > 0).sum())
            tries = 1 if at in (0, len(sizes) - 1) else len(sizes)
            if chance is not None and (self.named[at] or parts > 1):
                if hinted or chance * tries <= self._bar(at):
                    found.sure, found.whole = [label], label
                    return
                found.doubtful += [label] * (not self.is_code[at])
            elif self.known.any() and sizes[at] >= self.counts.sum(axis=1).max():
                chance = self._chance_of_whole(at, self.known, True)
                if chance is not None and (self.named[at] or (chance <= _UNLIKELY and self.known.sum() > 1)):
                    found.sure, found.whole = self._listed(~self.known), label
                    return
            found.unequal += [label] * bool(self.named[at])

    def _chance_of_whole(self, at: int, others: np.ndarray, hinted: bool) -> float | None:
        total, parts = self.counts[at], self.counts[others]
        cells = self.present[at] & self.present[others].any(axis=0)
        if not len(parts) or (not hinted and 2 * parts[:, cells].sum() < parts.sum()):
            return None
        if not cells.any():  # a grand total on a row of its own
            return self._chance(total.sum(keepdims=True), parts.sum(axis=1, keepdims=True), hinted)
        if (cells & ~self.withheld).any():
            cells &= ~self.withheld
        elif self.hinted[at] and total.sum() >= parts.sum():
            return 1.0
        return self._chance(total[cells], parts[:, cells], hinted)

    def _listed(self, chosen: np.ndarray) -> list[str]:
        return [self.labels[at] for at in np.flatnonzero(chosen) if self.labels[at] not in self.kept]

    def wider_bands(self, found: Totals) -> None:
        """A band such as 0-17 beside the narrower bands that make it up, wherever it is listed."""
        if not self.bands or len(self.labels) > 1000:
            return
        bands, place = bands_of(self.labels), {label: at for at, label in enumerate(self.labels)}
        for label, band in self.bands.items():
            inner = {other: part for other, part in bands.items() if part != band and within(part, band)}
            if inner and not self.known[place[label]] and label not in self.kept:
                parts = [place[part] for part in tile(band, inner) or inner]
                chance = self._chance(self.counts[place[label]], self.counts[parts], True)
                (found.doubtful if chance is None else found.sure).append(label)

    def nested(self, found: Totals) -> None:
        """Subtotals that stand directly above or below their parts, to any depth.

        Those that together take in every category vouch for each other. Only they may have a single part.
        """
        counts = self.counts if self.withheld.all() else self.counts[:, ~self.withheld]
        sizes, places = counts.sum(axis=1), range(len(self.labels))
        for is_exact, least, order in product((True, False), (2, 1), (places[::-1], places)):
            groups, tops = self._outline(counts, order, is_exact, least)
            chances = {at: chance for at, (parts, chance) in groups.items() if len(parts) > 1}
            loose = [at for at in tops if sizes[at] and at not in groups and not self.barred[at]]
            is_vouched = (
                self.known[loose].all() and len(groups) > 1 and math.prod(chances.values()) <= _UNLIKELY
            )
            if is_vouched or (chances and not loose and self.known.any()):
                if chosen := self._surplus({at: parts for at, (parts, _) in groups.items()}):
                    found.sure = chosen
                    return
            elif least == 2:
                sure = [
                    at for at in chances if self.subtotal[at] or chances[at] * len(sizes) <= self._bar(at)
                ]
                found.sure = max(found.sure, self._surplus({at: groups[at][0] for at in sure}), key=len)
                if is_exact and sizes[loose].sum() < 0.3 * sizes[tops].sum():
                    found.doubtful += [self.labels[at] for at in chances if not self.is_code[at]]

    def _outline(
        self, counts: Floats, order: Sequence[int], is_exact: bool, least: int
    ) -> tuple[dict[int, tuple[list[int], float]], list[int]]:
        """Going through the categories, fold the last few into each one that is their sum.

        Returns each such sum's parts and chance of coincidence, and the categories that are part of none.
        """
        sizes, holds_known = counts.sum(axis=1).tolist(), self.known.tolist()
        groups: dict[int, tuple[list[int], float]] = {}
        tops: list[int] = []
        running = [0.0]
        for at in order:
            size = sizes[at]
            slack = 1e-9 * size if is_exact else self._slack(size, len(tops), counts.shape[1])
            start = bisect_left(running, running[-1] - size - slack)
            fits = start <= len(tops) - least and running[-1] - running[start] >= size - slack
            if fits and size and not self.barred[at]:
                parts = tops[start:]
                inner = any(holds_known[part] for part in parts)
                if (
                    not (inner and self.known[at])
                    and (chance := self._chance(counts[at], counts[parts])) is not None
                ):
                    filled = [part for part in parts if sizes[part]]
                    if len(filled) >= least:
                        groups[at] = parts, min(chance * len(parts), 1.0) if len(filled) > 1 else 1.0
                        holds_known[at] |= inner
                        del tops[start:], running[start + 1 :]
            tops.append(at)
            running.append(running[-1] + size)
        return groups, tops

    def _surplus(self, groups: dict[int, list[int]]) -> list[str]:
        """The sums, or where a sum is itself wanted, all its parts."""
        chosen, inside = np.zeros(len(self.labels), dtype=bool), [at for at in groups if self.known[at]]
        chosen[list(groups)] = True
        while inside:
            parts = groups.get(inside.pop(), [])
            chosen[parts] = True
            inside += parts
        return self._listed(chosen & ~self.known)

    def second_listing(self, found: Totals) -> None:
        """Everybody listed again in other groups, as by region and then by district."""
        sizes = self.counts.sum(axis=1)
        if self.known.any():
            chosen = ~self.known
            times = round(sizes[chosen].sum() / max(sizes[self.known].sum(), 1))
        else:
            chosen, times = np.cumsum(sizes) - sizes / 2 < sizes.sum() / 2, 1
            chosen = chosen if 2 * chosen.sum() < len(sizes) else ~chosen
        if times and chosen.sum() > 1 and (~chosen).sum() > 1 and not self.barred[chosen].any():
            chance = self._chance(self.counts[chosen].sum(axis=0) / times, self.counts[~chosen])
            tries = (
                1
                if self.known.any()
                else len(sizes) / _UNLIKELY
                if 2 * chosen.sum() == len(sizes)
                else len(sizes)
            )
            if chance is not None and chance * tries <= _UNLIKELY:
                found.sure = self._listed(chosen)


def shown(labels: Sequence[str], most: int = 4) -> str:
    text = ", ".join(repr(re.sub(r"\s+", " ", label)[:40]) for label in labels[:most])
    return text + (f" and {len(labels) - most:,} more" if len(labels) > most else "")
