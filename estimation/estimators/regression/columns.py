"""A regression's columns from a frame: numbers stay numbers, and other covariates are categories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import InputError
from estimation.tables.frames import column, in_natural_order, labels_or_null

MAX_PARAMETERS = 2_000


@dataclass(frozen=True, eq=False)
class Columns:
    """matrix: sparse [rows, names], without an intercept. centres: what was taken from each column.
    labels: each row's covariates as text."""

    matrix: Any
    names: list[str]
    centres: Floats
    labels: pl.DataFrame

    @classmethod
    def of(cls, frame: pl.DataFrame, covariates: Sequence[str], people: Floats, copies: int = 1) -> Columns:
        """copies: how many coefficients each column will get. Columns that the others span are left out."""
        from scipy import sparse

        parts, names, centres, labels = [sparse.csr_array((len(frame), 0))], [], [], {}
        for name in covariates:
            values = column(frame, name, "the table")
            labels[name] = text = labels_or_null(values)
            bad = text.is_null() | values.is_infinite() if values.dtype.is_float() else text.is_null()
            if bad.any():
                raise InputError(
                    f"the table, data row {bad.arg_true()[0] + 1}: {name} is missing, which this method "
                    "cannot allow for. Leave it out, or give the missing a label such as 'unknown'"
                )
            if values.dtype.is_numeric():
                numbers = values.cast(pl.Float64).to_numpy()
                centres.append(centre := float(np.median(numbers)))
                parts.append(sparse.csr_array((numbers - centre)[:, None]))
                names.append(name)
            else:
                levels = in_natural_order(text.unique())
                places = (np.arange(len(frame)), text.cast(pl.Enum(levels)).to_physical().to_numpy())
                parts.append(sparse.csr_array((np.ones(len(frame)), places))[:, 1:])
                names += [f"{name}={level}" for level in levels[1:]]
                centres += [0.0] * (len(levels) - 1)
            if len(names) * copies > MAX_PARAMETERS:
                raise InputError(
                    f"{name} takes the model past {MAX_PARAMETERS:,} parameters: merge categories"
                )
        matrix = sparse.hstack(parts, format="csr")
        kept = _independent(matrix, people)
        return cls(
            matrix[:, kept], [names[each] for each in kept], np.array(centres)[kept], pl.DataFrame(labels)
        )

    def with_intercept(self) -> Any:
        from scipy import sparse

        return sparse.hstack([np.ones((self.matrix.shape[0], 1)), self.matrix], format="csr")


def gram(matrix: Any, weights: Floats) -> Floats:
    return ((matrix.T * weights) @ matrix).toarray()


def _independent(matrix: Any, people: Floats) -> np.ndarray:
    from scipy.linalg import qr

    if not matrix.shape[1]:
        return np.zeros(0, dtype=np.int64)
    products, sums = gram(matrix, people), matrix.T @ people
    scale = np.sqrt(products.diagonal()) + 1e-300
    triangle, order = qr(
        (products - np.outer(sums, sums) / people.sum()) / scale / scale[:, None], mode="r", pivoting=True
    )
    return np.sort(order[np.abs(triangle.diagonal()) > 1e-10])
