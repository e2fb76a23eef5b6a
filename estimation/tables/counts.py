"""Tables of counts by stratum and capture history."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import InputError
from estimation.tables.frames import as_polars, column, in_natural_order, labels_or_null, listing, people_in
from estimation.tables.gaps import Gaps

MAX_LISTS = 20
FEW_LISTS = 10  # Up to here, work may be done for each history or each pair of lists.
MAX_COVARIATES = 8
MAX_CELLS = 2_000_000
_ON, _OFF = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")


@dataclass(frozen=True, eq=False)
class CountTable:
    """People by stratum and capture history. Counts may be fractional.

    lists: the lists' names. covariates: each covariate's labels.
    counts: [strata, 2 ** lists]. Strata run through the covariates' labels, the last fastest. A column's
        number in binary is its history, first list first, so column 0 is the unseen and must be zero.
    noise: the standard error, beyond chance, of each count or of each history's total ([2 ** lists]), such
        as linkage leaves. A model that divides by a history within three such errors of nobody is fragile.
    gaps: the rows as they were seen, if covariates are partly missing. `counts` then spreads those rows
        evenly, and a fit's own table spreads them by its model.
    """

    lists: tuple[str, ...]
    counts: np.ndarray
    covariates: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)
    noise: np.ndarray | None = field(default=None, kw_only=True)
    gaps: Gaps | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lists", tuple(self.lists))
        _check_names(self.lists, tuple(self.covariates))
        shape = _checked_shape(len(self.lists), self.covariates)
        counts = np.array(self.counts, dtype=float)
        if counts.size != math.prod(shape) or counts.shape[-1] != shape[1]:
            raise InputError(f"counts must have the shape {shape} (strata, histories), not {counts.shape}")
        counts = counts.reshape(shape)
        if not (np.isfinite(counts) & (counts >= 0)).all():
            raise InputError("counts must be finite and not negative")
        if counts[:, 0].any():
            raise InputError("the table counts people who are on no list, and they cannot have been seen")
        object.__setattr__(self, "counts", counts)
        if self.noise is not None:
            noise = np.abs(np.asarray(self.noise, dtype=float))
            if noise.size not in (shape[1], counts.size) or not np.isfinite(noise).all():
                raise InputError("noise must hold a finite number for each history, or for each cell")
            if noise.size < counts.size:
                noise = noise.ravel() * counts / np.maximum(counts.sum(axis=0), 1e-300)
            object.__setattr__(self, "noise", noise.reshape(shape))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        lists: Sequence[str],
        *,
        covariates: Sequence[str] | None = None,
        count: str = "count",
        name: str = "the table",
    ) -> CountTable:
        """From a pandas or polars frame with a 0/1 column per list. Absent cells are zeros; repeats add up.

        covariates: by default, every other column. An empty value or NA is missing.
        count: without a column named "count", each row is one person.
        """
        frame, lists = as_polars(frame, name), tuple(lists)
        if covariates is None:
            covariates = [other for other in frame.columns if other not in (*lists, count)]
        on, weights = memberships(frame, lists, covariates, count, name)
        values = {each: labels_or_null(column(frame, each, name)) for each in covariates}
        found = {each: series.drop_nulls().unique() for each, series in values.items()}
        for each, series in values.items():
            if series.has_nulls() and len(found[each]) < 2:
                raise InputError(
                    f"{name}, data row {series.is_null().arg_true()[0] + 1}: {each} is empty, and has no two "
                    "values to choose between; give it a label, such as 'none'"
                )
        strata, histories = _checked_shape(len(lists), {each: range(len(found[each])) for each in found})
        labels = {each: in_natural_order(found[each]) for each in found}
        codes = [values[each].cast(pl.Enum(labels[each])).to_physical().cast(pl.Int64) for each in labels]
        rows = np.column_stack(
            [*(code.fill_null(-1) for code in codes), on @ (1 << np.arange(len(lists))[::-1])]
        )
        sizes = [*map(len, labels.values()), histories]
        if (rows[weights > 0] < 0).any():
            gaps = Gaps.of(rows, sizes, weights)
            return cls(lists, gaps.spread(np.ones(gaps.shape)), covariates=labels, gaps=gaps)
        counts = np.bincount(np.ravel_multi_index(tuple(rows.T), sizes, "clip"), weights, strata * histories)
        return cls(lists, counts.reshape(strata, histories), covariates=labels)

    def pooled(self) -> CountTable:
        """The table summed over its covariates."""
        return CountTable(self.lists, self.counts.sum(axis=0))

    def require_complete(self, purpose: str) -> None:
        if self.gaps is not None:
            raise InputError(
                f"{purpose} cannot go with missing covariates: leave those out, or give the missing a label "
                "such as 'unknown'"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels of each covariate."""
        return tuple(len(labels) for labels in self.covariates.values())

    @property
    def sizes(self) -> dict[str, int]:
        """The number of levels of each factor, lists first."""
        return dict.fromkeys(self.lists, 2) | dict(zip(self.covariates, self.shape, strict=True))

    @property
    def observed(self) -> float:
        """The people on at least one list."""
        return float(self.counts.sum())

    def on(self, *lists: str) -> np.ndarray:
        """Which histories are on all of these lists."""
        bits = self.history(*lists)
        return np.arange(self.counts.shape[1]) & bits == bits

    def history(self, *lists: str) -> int:
        """The column of the people on just these lists."""
        for each in lists:
            if each not in self.lists:
                raise InputError(f"{each!r} is not a list; the lists are {listing(self.lists)}")
        return sum(1 << (len(self.lists) - 1 - self.lists.index(each)) for each in set(lists))

    def groups(self, by: Sequence[str]) -> tuple[np.ndarray, dict[str, pl.Series]]:
        """Each stratum's group in the margin over `by`, and the groups' labels."""
        for each in by:
            if each not in self.covariates or by.count(each) > 1:
                known = listing(list(self.covariates)) or "none"
                raise InputError(
                    f"cannot group by {each!r}: name each covariate once (the table has {known})"
                )
        if not by:
            return np.zeros(len(self.counts), dtype=np.int64), {}
        codes = dict(zip(self.covariates, np.indices(self.shape).reshape(len(self.shape), -1), strict=True))
        shape = [len(self.covariates[each]) for each in by]
        labels = {
            each: pl.Series(each, self.covariates[each], dtype=pl.String).gather(code.ravel())
            for each, code in zip(by, np.indices(shape), strict=True)
        }
        return np.ravel_multi_index([codes[each] for each in by], shape), labels

    def observed_by(self, by: Sequence[str]) -> np.ndarray:
        """The people seen in each of `groups(by)`."""
        return np.bincount(self.groups(by)[0], self.counts.sum(axis=1))

    def describe_history(self, history: int) -> str:
        """A column of `counts` in words."""
        names = [each for each in self.lists if self.history(each) & history]
        joined = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        return f"on {joined}" + (" only" if len(names) < len(self.lists) else "")

    def describe_stratum(self, stratum: int) -> str:
        """A row of `counts` in words."""
        codes = np.unravel_index(stratum, self.shape) if self.covariates else ()
        pairs = zip(self.covariates.items(), codes, strict=True)
        return ", ".join(f"{name} = {labels[int(code)]}" for (name, labels), code in pairs)


def memberships(
    frame: pl.DataFrame, lists: Sequence[str], covariates: Sequence[str], count: str, name: str
) -> tuple[np.ndarray, Floats]:
    """Which lists each row is on, [rows, lists], and how many people it stands for."""
    _check_names((*lists,), (*covariates,))
    if count in (*lists, *covariates):
        raise InputError(f"{count!r} holds the counts, so it cannot be a list or a covariate")
    people = people_in(frame, count, name)
    on = np.column_stack([_membership(column(frame, each, name), name) for each in lists])
    if (unseen := np.flatnonzero(~on.any(axis=1) & (people > 0))).size:
        raise InputError(
            f"{name}, data row {unseen[0] + 1}: these people are on none of the lists {listing(lists)}. "
            "Name every list, or remove the row"
        )
    return on, people


def labelled(labels: Mapping[str, Any], **figures: Any) -> pl.DataFrame:
    """A table of results; a factor that has a result's name is refused rather than overwritten."""
    for name in labels.keys() & figures.keys():
        raise InputError(f"{name!r} is the name of a column of results: rename that factor")
    return pl.DataFrame({**labels, **figures})


def _check_names(lists: tuple[str, ...], covariates: tuple[str, ...]) -> None:
    if not 2 <= len(lists) <= MAX_LISTS:
        raise InputError(f"there must be 2 to {MAX_LISTS} lists, not {len(lists)}")
    if len(covariates) > MAX_COVARIATES:
        raise InputError(
            f"there can be at most {MAX_COVARIATES} covariates, not {len(covariates)} ({listing(covariates)})"
        )
    names = lists + covariates
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice among the lists and covariates")


def _checked_shape(lists: int, covariates: Mapping[str, Sequence[Any]]) -> tuple[int, int]:
    strata = math.prod(len(labels) for labels in covariates.values())
    if not 0 < strata << lists <= MAX_CELLS:
        parts = "".join(f" x {len(labels):,} of {name}" for name, labels in covariates.items())
        raise InputError(
            f"the table has {strata << lists:,} cells ({1 << lists} histories{parts}) and the limit is "
            f"{MAX_CELLS:,}: merge categories or leave out a covariate"
        )
    return strata, 1 << lists


def _membership(values: pl.Series, name: str) -> np.ndarray:
    text = values.cast(pl.String).str.strip_chars().str.to_lowercase().str.replace(r"[.,]0+$", "")
    bad = ~text.is_in(_ON + _OFF).fill_null(False)
    if bad.any():
        row = bad.arg_true()[0]
        found = "empty" if values[row] is None else repr(str(values[row])[:40])
        raise InputError(f"{name}, data row {row + 1}: list {values.name} must be 0 or 1, not {found}")
    return text.is_in(_ON).to_numpy()
