"""One covariate: its real categories, and each person's true category given records that may be wrong.

A record shows the true category t, or with chance e[r, t] a value drawn from its register's own
distribution of mistakes. Both are learnt by EM from the persons who have two or more records.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.arrays import Floats, Ints
from estimation.errors import InputError
from estimation.strata.shrinkage import relative_rates
from estimation.tables.frames import in_natural_order

RARE = 3  # Lone records that mistakes can be expected to leave in a false category.
UNLISTED_SHARE = 0.02  # More records than this outside a margin's categories are no slip of the pen.
NEGLIGIBLE = 1e-3
ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Classified:
    """Person p has `pattern[p]`; a pattern's true category is each of its `values` with these `chances`.

    The value `len(labels)` stands for "none of those shown". `doubt` is the standard error of each category's
    size that comes from not knowing which of two disagreeing records is wrong more often.
    `disputed` is how far each category's size moves with its log-odds of being the true one.
    `proneness` is how much more often than on average the records of each category have errors.
    `dissolved` are the labels that were taken for mistakes, with the persons who show each.
    """

    labels: tuple[str, ...]
    pattern: Ints
    values: Ints
    chances: Floats
    doubt: Floats
    disputed: Floats
    proneness: Floats
    missing: int
    disagreeing: int
    dissolved: Mapping[str, int]


def number_rows(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """A number for each distinct row of these non-negative columns, in sorted order, and one row of each."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        key = key * (int(column.max()) + 1) + column
        if key.max() < 4 * len(key):
            key = (np.cumsum(np.bincount(key) > 0) - 1)[key]
        else:
            key = np.unique(key, return_inverse=True)[1]
    example = np.empty(int(key.max()) + 1, dtype=np.int64)
    example[key] = np.arange(len(key))
    return key.astype(np.int32), example


def classify(
    name: str,
    columns: Sequence[pl.Series | None],
    rows: Ints,
    flawed: Floats,
    *,
    listed: Callable[[str, list[str]], NDArray[np.bool_] | None] | None = None,
) -> Classified:
    """Classify persons, whose `rows` index each register's column (None if it lacks the covariate).

    `flawed` says whose links show errors in other fields, and so in which categories errors are common.
    `listed` says which of a covariate's labels the margins have, or None if they do not have the covariate.
    """
    text = [None if column is None else column.cast(pl.String) for column in columns]
    seen = pl.concat([column.unique() for column in text if column is not None]).drop_nulls().unique()
    labels = list(in_natural_order(seen))
    if not labels:
        raise InputError(f"the covariate {name} has no value in any record; check its column and pattern")
    shown = [_codes(column, labels, rows[:, r]) for r, column in enumerate(text)]
    pattern, example = number_rows([codes + 1 for codes in shown])
    values = np.column_stack([codes[example] for codes in shown])
    persons = np.bincount(pattern).astype(float)

    real = ~_false_categories(values, persons, len(labels))
    if listed is not None and (allowed := listed(name, labels)) is not None:
        _require_few(name, labels, real & ~allowed, values, persons)
        real = allowed
    if not real.any():
        real[:] = True
    kept = np.append(np.where(real, np.cumsum(real) - 1, -1), -1)[values]
    proneness = _proneness(kept, persons, np.bincount(pattern, flawed).astype(float), int(real.sum()))
    showing = _count(values, _first_mentions(values) * persons[:, None], len(labels))
    chances, doubt, disputed = _posterior(kept, persons, proneness)
    return Classified(
        labels=tuple(label for label, keep in zip(labels, real, strict=True) if keep),
        pattern=pattern,
        values=np.column_stack([np.maximum(kept, 0), np.full(len(kept), real.sum())]),
        chances=chances,
        doubt=doubt,
        disputed=disputed,
        proneness=proneness,
        missing=int(persons[(kept < 0).all(axis=1)].sum()),
        disagreeing=int(persons[_first_mentions(values).sum(axis=1) > 1].sum()),
        dissolved={labels[i]: int(showing[i]) for i in np.flatnonzero(~real)},
    )


def _codes(column: pl.Series | None, labels: list[str], rows: Ints) -> Ints:
    if column is None:
        return np.full(len(rows), -1, dtype=np.int32)
    codes = column.cast(pl.Enum(labels)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
    return np.append(codes, np.int32(-1))[rows]


def _same(values: Ints) -> NDArray[np.bool_]:
    return (values[:, :, None] == values[:, None, :]) & (values >= 0)[:, :, None]


def _first_mentions(values: Ints) -> NDArray[np.bool_]:
    return (values >= 0) & ~np.tril(_same(values), -1).any(axis=2)


def _count(values: Ints, amounts: Floats, size: int) -> Floats:
    """Sum `amounts` by category, leaving out missing values."""
    return np.bincount(values.ravel() + 1, amounts.ravel(), size + 1)[1:].astype(float)


def _false_categories(values: Ints, persons: Floats, size: int) -> NDArray[np.bool_]:
    """Categories that a second record nearly always contradicts, and that few lone records show."""
    mentions = _first_mentions(values) * persons[:, None]
    votes, records = _same(values).sum(axis=2), (values >= 0).sum(axis=1, keepdims=True)
    agreed = _count(values, mentions * (votes > 1), size)
    contradicted = _count(values, mentions * ((votes == 1) & (records > 1)), size)
    alone = _count(values, mentions * (records == 1), size)
    usual = max(1.0, contradicted.sum() / max(agreed.sum(), 1.0))
    false = (contradicted > 5 * usual * agreed) & (alone <= RARE + 4 * contradicted)
    # A rare category that no second record speaks about is judged by the rare ones that were put to the test.
    rare, tested = agreed + contradicted + alone <= 2 * RARE, agreed + contradicted > 0
    if (rare & false).sum() > 2 * (rare & tested & ~false).sum() + 1:
        false |= ~tested & (alone <= RARE)
    return false


def _require_few(
    name: str, labels: list[str], unlisted: NDArray[np.bool_], values: Ints, persons: Floats
) -> None:
    """Refuse categories that look real and that the margins lack, unless they hold next to nobody."""
    shown = _count(values, _first_mentions(values) * persons[:, None], len(labels))
    stray = shown * unlisted
    if stray.sum() > UNLISTED_SHARE * shown.sum() or stray.max() > 10 * RARE:
        examples = ", ".join(repr(labels[i]) for i in np.argsort(-stray, kind="stable")[:3] if stray[i])
        raise InputError(
            f"the margins lack categories of {name} that {stray.sum():,.0f} people in the registers have, "
            f"such as {examples}; add them, with 0 if nobody is there"
        )


def _proneness(values: Ints, persons: Floats, flawed: Floats, size: int) -> Floats:
    """Among persons whose records agree on the category, the relative share with errors in other fields."""
    first = _first_mentions(values)
    agreeing = first * ((first.sum(axis=1) == 1) & ((values >= 0).sum(axis=1) > 1))[:, None]
    rates = relative_rates(*(_count(values, agreeing * each[:, None], size) for each in (flawed, persons)))
    return np.clip(rates, 1 / 3, 3)


def _posterior(values: Ints, persons: Floats, proneness: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pattern's chances of the values it shows and of none of them, and the doubt about category sizes.

    Two records cannot tell mistakes made *in* a category from mistakes made *into* it. So a plain model, with
    one error rate and mistakes that land at random, says what to expect; a category's excess of disagreements
    is then shared between the two causes, and blaming it all on one of them measures the doubt.
    """
    plain = _ErrorModel(values, persons, proneness).fit(rates_vary=False, mistakes_vary=False)
    shared = plain.copy().fit(rates_vary=True, mistakes_vary=True).chances()
    blamed = plain.copy().fit(rates_vary=False, mistakes_vary=True).chances()
    moved, open_ = (
        _count(values, each[:, :-1] * persons[:, None], len(proneness))
        for each in (shared - blamed, shared * (1 - shared))
    )
    shared[shared < NEGLIGIBLE] = 0
    return shared / shared.sum(axis=1, keepdims=True), np.abs(moved), open_


class _ErrorModel:
    """Arrays run over patterns last, [register, pattern], since numpy is slow along a short last axis."""

    def __init__(self, values: Ints, persons: Floats, proneness: Floats) -> None:
        size = len(proneness)
        self.persons, self.size, self.proneness = persons, size, proneness
        self.values = np.ascontiguousarray(values.T, dtype=np.intp)
        self.same, self.first = (np.ascontiguousarray(of(values).T) for of in (_same, _first_mentions))
        self.present, self.register = self.values >= 0, np.arange(values.shape[1])
        several = self.present.sum(axis=0) > 1
        self.checked = persons * several
        # Those whom one register alone shows have a distribution of their own: group 1 + that register.
        self.group = np.where(several, 0, 1 + self.present.argmax(axis=0))
        # Each value's place in a table by register and category, and in one by group and category.
        self.by_register = self.values + size * self.register[:, None]
        self.by_group = np.where(self.present, self.values + size * self.group, -1)
        frequency = _count(self.values, self.present * persons, size) + 1e-9
        self.frequency = frequency / frequency.sum()
        self.prior = np.tile(self.frequency, (len(self.register) + 1, 1))
        self.mistakes = np.tile((self.frequency + 1 / size) / 2, (len(self.register), 1))
        disagreeing = self.checked[self.first.sum(axis=0) > 1].sum()
        self.rate = np.full(self.mistakes.shape, 1e-9 + disagreeing / max(2 * self.checked.sum(), 1))

    def copy(self) -> _ErrorModel:
        return copy.copy(self)

    def _expect(self) -> tuple[Floats, Floats]:
        """The chances of each shown value and of none; and [r, i, p], that r errs if value i is true."""
        mistake, rate = self.mistakes.take(self.by_register), self.rate.take(self.values, axis=1)
        by_mistake = rate * mistake[:, None]
        likelihood = np.where(self.present[:, None], by_mistake + self.same * (1 - rate), 1.0)
        prior = self.prior.take(self.by_group) * self.first
        usual = (self.rate @ self.prior.T).take(self.group, axis=1)
        other = np.maximum(1 - prior.sum(axis=0), 0) * np.where(self.present, usual * mistake, 1).prod(axis=0)
        joint = np.vstack([prior * likelihood.prod(axis=0), other])
        return joint / joint.sum(axis=0), by_mistake / likelihood

    def chances(self) -> Floats:
        return np.ascontiguousarray(self._expect()[0].T)

    def fit(self, *, rates_vary: bool, mistakes_vary: bool) -> _ErrorModel:
        values, size, showing = self.values, self.size, self.persons * self.present.any(axis=0)
        plain_rate, plain_mistakes, by_size = self.rate, self.mistakes, 0.5
        for _ in range(ITERATIONS):
            chances, wrong = self._expect()
            shown, other = chances[:-1], chances[-1]
            sizes = _count(self.by_group, shown * self.persons, self.prior.size).reshape(-1, size)
            sizes += self.prior * np.bincount(self.group, other * showing, len(sizes))[:, None]
            sizes += size * self.frequency
            self.prior = sizes / sizes.sum(axis=1, keepdims=True)

            records, made, landed = (np.zeros(self.rate.shape) for _ in range(3))
            for r in self.register:
                checked = self.checked * self.present[r]
                errors, lost = shown * wrong[r] * checked, other * checked
                records[r] = _count(values, shown * checked, size) + lost.sum() * self.prior[0]
                made[r] = _count(values, errors, size) + lost.sum() * self.prior[0]
                landed[r] = _count(values[r], errors.sum(axis=0) + lost, size)
            if rates_vary:
                self.rate = (made + 2) / (records + 2 / plain_rate)
            else:
                overall = (made.sum(axis=1, keepdims=True) + 1e-6) / (records @ self.proneness + 1)[:, None]
                self.rate = np.minimum(overall * self.proneness, 0.9)
            if mistakes_vary:
                landed += 2 * size * plain_mistakes
            else:
                large, even = by_size * self.prior[0], (1 - by_size) / size
                by_size = ((landed.sum(axis=0) * large / (large + even)).sum() + 1) / (landed.sum() + 2)
                landed[:] = by_size * self.prior[0] + (1 - by_size) / size
            self.mistakes = landed / landed.sum(axis=1, keepdims=True)
        return self
