"""Method C of de Wolf, van der Laan and Zult (2019): a logistic model of true match, summed over all pairs.

The model has a main effect for each field's agreement and one for being linked. A pair is known to it by its
pattern, in which bit f says that field f agrees and the top bit that the pair is linked.
"""

from __future__ import annotations

import warnings

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats
from linkage.audit.answers import Decided, outcomes
from linkage.audit.predictions import Predictions
from linkage.cleaning import align_pair
from linkage.comparing.coding import joint_codes
from linkage.comparing.parts import shared_fields
from linkage.errors import InputError, NoEstimateError
from linkage.register import Register

MAX_FIELDS = 12
_MAX_CELLS = 1 << 24  # answered records times patterns
_RIDGE = 1e-6  # far too small to move a fit; it keeps the coefficients finite when the sample has no error


def logistic_totals(
    predictions: Predictions, decided: Decided, ours: Register, theirs: Register
) -> tuple[Floats, Floats]:
    """The totals of the outcomes, and each decided record's influence on them, as [outcome, record]."""
    a, b = field_codes(ours, theirs)
    if len(a) > MAX_FIELDS or len(decided.rows) << len(a) + 1 > _MAX_CELLS:
        raise InputError(
            f"{len(a)} fields and {len(decided.rows):,} answers are too many for the logistic method, which "
            "counts every pattern of agreement; use the assisted one"
        )
    visible = np.ones(len(theirs), dtype=bool) if decided.visible is None else decided.visible
    rows, link, top = decided.rows, predictions.link, 1 << len(a)

    def patterns(left: NDArray[np.integer], right: NDArray[np.integer]) -> NDArray[np.intp]:
        return (1 << np.arange(len(a))) @ ((a[:, left] == b[:, right]) & (a[:, left] > 0))

    everyone, sampled = count_patterns(a, b, rows)
    if not visible.all():
        sampled = count_patterns(a[:, rows], b[:, visible], np.arange(len(rows)))[1]
    linked = np.bincount(patterns(np.flatnonzero(link >= 0), link[link >= 0]), minlength=top)
    everyone = np.concatenate([everyone - linked, linked])
    pairs, matches = np.hstack([sampled, np.zeros_like(sampled)]), np.zeros((len(rows), 2 * top))
    at = np.flatnonzero((link[rows] >= 0) & visible[link[rows]])
    of_links = patterns(rows[at], link[rows[at]])
    pairs[at, of_links] -= 1
    pairs[at, of_links + top] += 1
    at = np.flatnonzero(decided.partners >= 0)
    partners = decided.partners[at]
    matches[at, patterns(rows[at], partners) + top * (partners == link[rows[at]])] = 1

    terms = np.c_[np.ones(2 * top), np.arange(2 * top)[:, None] >> np.arange(len(a) + 1) & 1]
    weights = decided.row_weights
    chance = _fit(terms, weights @ matches, weights @ (pairs - matches), weights.mean())
    slope = terms * (chance * (1 - chance))[:, None]
    information = terms.T * (weights @ pairs) @ slope + _RIDGE * weights.mean() * np.eye(terms.shape[1])
    summed = np.stack([everyone, everyone * terms[:, -1]])  # the pairs of N11 and of m11
    influence = np.linalg.solve(information, (summed @ slope).T).T @ terms.T @ (matches - pairs * chance).T
    overlap, true_links = summed @ chance
    return outcomes(overlap, true_links, linked.sum()), outcomes(
        influence[0], influence[1], np.zeros(len(rows))
    )


def field_codes(ours: Register, theirs: Register) -> tuple[Codes, Codes]:
    """Both registers as [field, record], with equal codes for equal values and 0 for a missing one."""
    ours, theirs = align_pair(ours, theirs)
    codes = [joint_codes([ours.columns[f], theirs.columns[f]])[1] for f in shared_fields(ours, theirs)]
    return np.stack([a for a, _ in codes]), np.stack([b for _, b in codes])


def count_patterns(ours: Codes, theirs: Codes, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """The number of all pairs with each pattern of agreement, and as [row, pattern] those of each of `rows`.

    No pair is formed. Grouping counts the pairs that agree on at least a set of fields, and inclusion and
    exclusion leave those that agree on it alone.
    """
    fields, size = ours.shape
    codes = np.hstack([ours, theirs])
    counts = np.zeros((1 + len(rows), 1 << fields), dtype=np.int64)

    def visit(pattern: int, records: NDArray[np.intp], keys: NDArray[np.int64]) -> None:
        is_ours = records < size
        here, there = (np.bincount(keys[side], minlength=keys.max() + 1) for side in (is_ours, ~is_ours))
        others = np.zeros(size, dtype=np.int64)
        others[records[is_ours]] = there[keys[is_ours]]
        counts[:, pattern] = np.append(others.sum(), others[rows])
        is_paired = (here * there > 0)[keys]
        for field in range(pattern.bit_length(), fields):
            values = codes[field, records]
            if (kept := is_paired & (values > 0)).any():
                finer = pl.Series(keys[kept] << 32 | values[kept]).rank("dense")
                visit(pattern | 1 << field, records[kept], finer.to_numpy().astype(np.int64))

    visit(0, np.arange(codes.shape[1]), np.zeros(codes.shape[1], dtype=np.int64))
    for field in range(fields):
        halves = counts.reshape(len(counts), -1, 2, 1 << field)
        halves[:, :, 0] -= halves[:, :, 1]
    return counts[0].astype(float), counts[1:].astype(float)


def _fit(terms: Floats, matches: Floats, others: Floats, unit: float) -> Floats:
    """The fitted chance of a match in each pattern, from its weighted counts of matches and others."""
    from sklearn.linear_model import LogisticRegression

    if not matches.any() or not others.any():
        raise NoEstimateError("the logistic method needs a sample with both matches and other pairs")
    weights = np.concatenate([matches, others]) / unit
    used = weights > 0
    model = LogisticRegression(C=1 / _RIDGE, solver="newton-cholesky", tol=1e-7 / weights.sum(), max_iter=500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of separation, in which the fitted chances still settle
        is_match = np.arange(len(weights)) < len(matches)
        model.fit(np.tile(terms[:, 1:], (2, 1))[used], is_match[used], sample_weight=weights[used])
    return np.asarray(model.predict_proba(terms[:, 1:])[:, 1])
