"""The design of a log-linear model, without its matrix.

The table is cut into blocks by some of the covariates. Terms that are free in every block give each block
its own *local* parameters; the other terms have *shared* ones. Every block then has the same small design
matrix, and differs only in which shared parameters its columns stand for.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from estimation.errors import InputError
from estimation.estimators.loglinear import heterogeneity
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model, Term, parameters_of

MAX_OPERATIONS = 2e11
MAX_ENTRIES = 4e7


class Design:
    """local [cells, p] and shared [cells, q]: a block's columns. index [blocks, q]: the shared parameter of
    each column, where the number `n_shared` stands for one fixed at zero. Cells include the unseen."""

    def __init__(self, table: CountTable, model: Model) -> None:
        sizes, names = table.sizes, list(table.covariates)
        places = {factor: place for place, factor in enumerate(sizes)}
        terms = sorted(model.terms, key=lambda term: (len(term), sorted(places[factor] for factor in term)))
        outer = _cheapest_blocks(terms, names, sizes)
        inner = [name for name in names if name not in outer]
        self.histories = table.counts.shape[1]
        self.free_strata = frozenset(names) in model.terms
        order = np.arange(len(table.counts)).reshape(table.shape)
        self._order = order.transpose([names.index(name) for name in (*outer, *inner)]).ravel()
        self._restore = np.argsort(self._order)

        cells, blocks = _Grid([*inner, *table.lists], sizes), _Grid(outer, sizes)
        self.blocks, self.cells = blocks.size, cells.size
        local, shared = _partition(terms, frozenset(outer))
        self.local = np.hstack([np.zeros((cells.size, 0)), *map(cells.columns, local)])
        curves = np.tile(heterogeneity.columns(model, len(table.lists)), (cells.size // self.histories, 1))
        self.shared = np.hstack([*map(cells.columns, shared), curves])
        self.n_shared = sum(parameters_of(term, sizes) for term in shared) + curves.shape[1]
        index, start = [], 0
        for term in shared:
            width, code = parameters_of(term.difference(outer), sizes), blocks.codes(term)[:, None]
            index.append(np.where(code < 0, self.n_shared, start + code * width + np.arange(width)))
            start += parameters_of(term, sizes)
        self.index = np.hstack([*index, np.tile(np.arange(start, self.n_shared), (blocks.size, 1))])
        self.columns = np.hstack([self.local, self.shared])
        self.observable = np.broadcast_to(
            np.arange(cells.size) % self.histories > 0, (blocks.size, cells.size)
        )

    def to_blocks(self, values: np.ndarray) -> np.ndarray:
        """[..., strata, histories] as [..., blocks, cells]."""
        return np.take(values, self._order, axis=-2).reshape(*values.shape[:-2], self.blocks, self.cells)

    def to_strata(self, values: np.ndarray) -> np.ndarray:
        """[..., blocks, cells] as [..., strata, histories]."""
        return values.reshape(*values.shape[:-2], len(self._order), self.histories).take(
            self._restore, axis=-2
        )

    def stratum_sums(self, values: np.ndarray) -> np.ndarray:
        """For each cell of [..., blocks, cells], the sum over its stratum."""
        sums = values.reshape(-1, self.histories) @ np.ones(self.histories)
        return np.repeat(sums, self.histories).reshape(values.shape)

    def predictor(self, local: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """The design matrix times parameters [tables, blocks, p] and [tables, blocks, q]."""
        parameters = np.concatenate([local, shared], axis=-1)
        flat = parameters.reshape(-1, parameters.shape[-1]) @ self.columns.T
        return flat.reshape(len(local), self.blocks, self.cells)

    def gather(self, shared: np.ndarray) -> np.ndarray:
        """Shared parameters [tables, n_shared] as each block's columns see them, [tables, blocks, q]."""
        return np.concatenate([shared, np.zeros((len(shared), 1))], axis=1)[:, self.index]


class _Grid:
    """All combinations of some factors' levels, coded against the first level of each."""

    def __init__(self, factors: Sequence[str], sizes: Mapping[str, int]) -> None:
        self.sizes = {factor: sizes[factor] for factor in factors}
        self.size = math.prod(self.sizes.values())
        levels = np.indices(tuple(self.sizes.values())).reshape(len(factors), self.size)
        self.levels = dict(zip(factors, levels, strict=True))

    def codes(self, term: Term) -> np.ndarray:
        """Which of the term's parameters each combination takes, or -1 for none."""
        code, taken = np.zeros(self.size, dtype=np.int64), np.ones(self.size, dtype=bool)
        for factor, level in self.levels.items():
            if factor in term:
                code, taken = code * (self.sizes[factor] - 1) + level - 1, taken & (level > 0)
        return np.where(taken, code, -1)

    def columns(self, term: Term) -> np.ndarray:
        width = parameters_of(term.intersection(self.sizes), self.sizes)
        return (self.codes(term)[:, None] == np.arange(width)).astype(float)


def _partition(terms: Sequence[Term], outer: Term) -> tuple[list[Term], list[Term]]:
    local = [term - outer for term in terms if term >= outer]
    spanned = set(local)
    return local, [term for term in terms if term - outer not in spanned]


def _cheapest_blocks(terms: Sequence[Term], covariates: Sequence[str], sizes: Mapping[str, int]) -> list[str]:
    """The covariates to cut by, for the fewest operations in a Newton step."""
    total, options = math.prod(sizes.values()), []
    for outer in (some for order in range(len(covariates) + 1) for some in combinations(covariates, order)):
        local, shared = _partition(terms, frozenset(outer))
        blocks = math.prod(sizes[name] for name in outer)
        p = sum(parameters_of(term, sizes) for term in local)
        width = p + sum(parameters_of(term.difference(outer), sizes) for term in shared)
        n_shared = sum(parameters_of(term, sizes) for term in shared)
        operations = total * width**2 + blocks * (5 * p**3 + 150 * width**2 + 10_000) + n_shared**3
        entries = blocks * width**2 + total // blocks * width + n_shared**2
        if operations <= MAX_OPERATIONS and entries <= MAX_ENTRIES:
            options.append((operations, outer))
    if not options:
        raise InputError(
            f"the model is too large to fit: its {sum(parameters_of(term, sizes) for term in terms):,} "
            "parameters do not fall into small blocks. Merge categories or leave out a term"
        )
    return list(min(options)[1])
