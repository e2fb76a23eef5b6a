"""The Fisher information X'WX of a blocked design, factored by eliminating each block's own parameters."""

from __future__ import annotations

import numpy as np

from estimation.estimators.loglinear.design import Design
from estimation.threads import single_threaded

_WORKSPACE = 4_000_000


class Information:
    """For weights [tables, blocks, cells]. V below is its inverse; a trace of ridge stands in for the
    generalised inverse where cells of no weight leave parameters free."""

    @single_threaded
    def __init__(self, design: Design, weights: np.ndarray) -> None:
        self.design, p = design, design.local.shape[1]
        products = _cross_products(design.columns, weights)
        diagonal = np.diagonal(products, axis1=-2, axis2=-1)
        self._local_root = _inverse_root(products[..., :p, :p], diagonal[..., :p])
        self._coupling = self._local_root @ products[..., :p, p:]
        schur = products[..., p:, p:] - self._coupling.swapaxes(-1, -2) @ self._coupling
        size = design.n_shared + 1
        pairs = design.index[:, :, None] * size + design.index[:, None, :]
        schur = _scatter(schur, pairs, size**2).reshape(-1, size, size)[:, :-1, :-1]
        self._shared_root = _inverse_root(schur, _scatter(diagonal[..., p:], design.index, size)[:, :-1])

    @single_threaded
    def solve(self, values: np.ndarray) -> np.ndarray:
        """X V X' values, for values [tables, blocks, cells]. One information can serve many tables."""
        design, p = self.design, self.design.local.shape[1]
        score = (values.reshape(-1, design.cells) @ design.columns).reshape(*values.shape[:2], -1)
        local = _times(self._local_root, score[..., :p])
        shared = score[..., p:] - _times(self._coupling.swapaxes(-1, -2), local)
        shared = _scatter(shared, design.index, design.n_shared + 1)[:, None, :-1]
        root = self._shared_root[:, None]
        shared = design.gather(_times(root.swapaxes(-1, -2), _times(root, shared))[:, 0])
        local = _times(self._local_root.swapaxes(-1, -2), local - _times(self._coupling, shared))
        return design.predictor(local, shared)

    @single_threaded
    def cell_variances(self) -> np.ndarray:
        """x'Vx for every cell of the first table: the variance of its log mean, [blocks, cells]."""
        design = self.design
        covariance = np.pad(self._shared_root[0].T @ self._shared_root[0], (0, 1))
        result = np.empty((design.blocks, design.cells))
        step = max(_WORKSPACE // design.columns.size, 1)
        for start in range(0, design.blocks, step):
            some = slice(start, start + step)
            local, shared = self._whitened(some, slice(None))
            index = design.index[some]
            spread = shared @ covariance[index[:, :, None], index[:, None, :]]
            result[some] = (local**2).sum(axis=-1) + (spread * shared).sum(axis=-1)
        return result

    @single_threaded
    def unseen_variances(self, unseen: np.ndarray, group: np.ndarray) -> np.ndarray:
        """g'Vg for each group's sum of the unseen. Both arguments are [blocks, strata in a block]."""
        design, groups = self.design, int(group.max()) + 1
        local, shared = (
            (part * unseen[..., None]).reshape(unseen.size, part.shape[-1])
            for part in self._whitened(slice(None), slice(None, None, design.histories))
        )
        block, group = np.repeat(np.arange(design.blocks), unseen.shape[1]), group.ravel()
        pairs, pair = np.unique(group * design.blocks + block, return_inverse=True)
        sums = _scatter(local.T, pair, len(pairs))
        result = np.bincount(pairs // design.blocks, (sums**2).sum(axis=0), groups)
        size = design.n_shared + 1
        step = max(_WORKSPACE // size, 1)
        for start in range(0, groups, step):
            rows, count = (group >= start) & (group < start + step), min(step, groups - start)
            places = (group[rows, None] - start) * size + design.index[block[rows]]
            sums = _scatter(shared[None, rows], places, count * size).reshape(count, size)[:, :-1]
            result[start : start + count] += ((sums @ self._shared_root[0].T) ** 2).sum(axis=1)
        return result

    def _whitened(self, blocks: slice, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the design as a local part of unit variance and a shared part independent of it."""
        local = self.design.local[cells] @ self._local_root[0, blocks].swapaxes(-1, -2)
        return local, self.design.shared[cells] - local @ self._coupling[0, blocks]


def _cross_products(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    cells, width = columns.shape
    flat = weights.reshape(-1, cells)
    if len(flat) > 8 and cells * width**2 <= _WORKSPACE:
        products = flat @ (columns[:, :, None] * columns[:, None, :]).reshape(cells, -1)
    else:
        step = max(_WORKSPACE // columns.size, 1)
        parts = (flat[start : start + step, None, :] for start in range(0, len(flat), step))
        products = np.concatenate([(columns.T * part) @ columns for part in parts])
    return products.reshape(*weights.shape[:-1], width, width)


def _inverse_root(matrices: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The inverse of each matrix's Cholesky factor, with a ridge in proportion to `scale`."""
    size = matrices.shape[-1]
    if size <= 1:
        return np.where(scale[..., None] > 0, np.maximum(matrices, 1e-12 * scale[..., None]), 1.0) ** -0.5
    for ridge in (1e-13, 1e-11, 1e-8, 1e-4):
        ridged = matrices.copy()
        ridged[..., range(size), range(size)] += np.where(scale > 1e-200, ridge * scale, 1.0)
        try:
            roots = np.linalg.cholesky(ridged)
        except np.linalg.LinAlgError:
            continue
        if size < 16:
            return np.linalg.inv(roots)
        from scipy.linalg.lapack import dtrtri

        return np.stack([dtrtri(root, lower=1)[0] for root in roots.reshape(-1, size, size)]).reshape(
            roots.shape
        )
    raise np.linalg.LinAlgError("the information matrix is not positive semi-definite")


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """[tables or 1, blocks, m, n] times [tables, blocks, n]."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * vectors
    if len(matrices) == 1 < len(vectors):
        return (vectors.swapaxes(0, 1) @ matrices[0].swapaxes(-1, -2)).swapaxes(0, 1)
    return np.einsum("tbmn,tbn->tbm", matrices, vectors)


def _scatter(values: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    """For each leading row of `values`, its sums by place: [rows, size]."""
    flat = (np.arange(len(values))[:, None] * size + places.ravel()).ravel()
    return (
        np.bincount(flat, values.ravel(), len(values) * size)
        .reshape(len(values), size)
        .astype(float, copy=False)
    )
