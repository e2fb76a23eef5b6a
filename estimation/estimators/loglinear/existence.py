"""Whether a model has an estimate on a table with empty cells, decided before fitting.

The likelihood rises for ever along any direction of the parameters that leaves the occupied cells alone and
lowers empty ones. A linear programme finds those cells, as in Chan, Silverman and Vincent (2019), and they
are fitted as zero. The estimate exists if no such direction raises an unseen cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.errors import NoEstimateError
from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.information import Information
from estimation.tables.counts import FEW_LISTS, CountTable
from estimation.tables.frames import listing
from estimation.tables.terms import Model

EMPTY = 1e-8
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Existence:
    """status: "ok"; "extended_mle" (some cells are fitted as zero); "no_mle" (the estimate is infinite); or
    "not_identifiable" (any estimate fits as well). cause: why there is no estimate.
    positive: [strata, histories], the cells with a positive mean, the unseen included."""

    status: str
    positive: np.ndarray
    cause: str = ""


def existence(table: CountTable, model: Model, design: Design) -> Existence:
    occupied = table.counts > EMPTY
    if occupied[:, 1:].all():
        return Existence("ok", np.ones_like(occupied))
    if not occupied.any():
        return Existence("not_identifiable", occupied, "the table counts nobody")
    for name in table.lists:
        if not occupied[:, table.on(name)].any():
            return Existence("not_identifiable", occupied, f"nobody is on list {name}; leave it out")

    face = in_occupied_margins(table, model, occupied)
    face[:, 0] = False
    drift = _drift(design, occupied)
    doubtful = face & (np.abs(drift) > _TOLERANCE).any(axis=0)
    if doubtful.any():
        if len(table.lists) <= FEW_LISTS:  # Beyond, the programme is too large, and the fit itself must tell.
            face &= ~_vanishing(design, face & ~doubtful, doubtful)
        drift = _drift(design, face)
    positive = face.copy()
    positive[:, 0] = (np.abs(drift[:, :, 0]) <= _TOLERANCE).all(axis=0) & face.any(axis=1)

    unsettled = np.flatnonzero(~positive[:, 0] & face.any(axis=1))
    unsettled = unsettled[~_falls_with_empty_cells(drift[:, unsettled], ~face[unsettled])]
    _, distinct = np.unique(drift[0, unsettled, 0].round(6), return_index=True)
    for stratum in unsettled[np.sort(distinct)]:
        if _can_move(design, face, stratum, +1):
            status = "not_identifiable" if _can_move(design, face, stratum, -1) else "no_mle"
            return Existence(status, positive, _cause(table, status, stratum, face))
    return Existence("ok" if face[:, 1:].all() else "extended_mle", positive)


def in_occupied_margins(table: CountTable, model: Model, occupied: np.ndarray) -> np.ndarray:
    """The cells that lie in no empty margin of the model."""
    factors = [*table.covariates, *table.lists]
    cube = occupied.reshape(*table.shape, *[2] * len(table.lists))
    kept = np.ones_like(cube)
    for generator in model.generators:
        others = tuple(axis for axis, factor in enumerate(factors) if factor not in generator)
        kept &= cube.any(axis=others, keepdims=True)
    return kept.reshape(occupied.shape)


def _drift(design: Design, fixed: np.ndarray) -> np.ndarray:
    """How each log mean moves along two arbitrary directions that hold the `fixed` cells still."""
    rng, weights = np.random.default_rng(0), design.to_blocks(fixed)[None].astype(float)
    local = rng.normal(size=(2, design.blocks, design.local.shape[1]))
    drift = design.predictor(local, design.gather(rng.normal(size=(2, design.n_shared))))
    information = Information(design, weights)
    for _ in range(3):
        drift -= information.solve(weights * drift)
    return design.to_strata(drift)


def _falls_with_empty_cells(drift: np.ndarray, vanished: np.ndarray) -> np.ndarray:
    """Strata whose unseen plainly go to zero: as a vanished cell does, or the product of one-list ones."""
    histories = np.arange(1, vanished.shape[1])
    moves = drift[:, :, 1:] * vanished[:, 1:]
    single = moves[:, :, histories & (histories - 1) == 0].sum(axis=2, keepdims=True)
    gaps = np.concatenate([moves, single], axis=2) - drift[:, :, :1]
    return (np.abs(gaps) <= _TOLERANCE).all(axis=0).any(axis=1)


def design_rows(design: Design, cells: np.ndarray) -> Any:
    """The sparse design matrix of the chosen cells, in the order of the blocks."""
    from scipy import sparse

    block, cell = np.nonzero(design.to_blocks(cells))
    p, entries = design.local.shape[1], sparse.csr_array(design.columns)[cell].tocoo()
    own = np.arange(design.blocks * p).reshape(design.blocks, p)
    parameter = np.hstack([own, own.size + design.index])[block[entries.row], entries.col]
    shape = (len(cell), own.size + design.n_shared + 1)
    return sparse.csr_array((entries.data, (entries.row, parameter)), shape=shape)[:, :-1]


def _minimise(costs: np.ndarray, **constraints: Any) -> np.ndarray:
    from scipy.optimize import linprog

    result = linprog(costs, **constraints)
    if not result.success:
        raise NoEstimateError(f"could not decide whether the estimate exists: {result.message}")
    return result.x


def _vanishing(design: Design, fixed: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The doubtful cells that some direction lowers, while it raises none and holds the fixed ones still."""
    from scipy import sparse

    still, lowered = design_rows(design, fixed), design_rows(design, doubtful)
    count, parameters = lowered.shape
    solution = _minimise(
        np.r_[np.zeros(parameters), -np.ones(count)],
        A_ub=sparse.hstack([lowered, sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=sparse.hstack([still, sparse.csr_array((still.shape[0], count))]),
        b_eq=np.zeros(still.shape[0]),
        bounds=np.repeat([[-np.inf, np.inf], [0, 1]], [parameters, count], axis=0),
    )
    vanishing = design.to_blocks(doubtful)
    vanishing[vanishing.copy()] = solution[parameters:] > 0.5
    return design.to_strata(vanishing)


def _can_move(design: Design, face: np.ndarray, stratum: int, sign: int) -> bool:
    """Whether a stratum's unseen cell can rise (+1) or fall (-1) at no cost in likelihood."""
    from scipy import sparse

    unseen, vanished = np.zeros_like(face), ~face
    unseen[stratum, 0], vanished[:, 0] = True, False
    target, still = sign * design_rows(design, unseen), design_rows(design, face)
    costs = -target.toarray()[0]
    solution = _minimise(
        costs,
        A_ub=sparse.vstack([design_rows(design, vanished), target]),
        b_ub=np.r_[np.zeros(vanished.sum()), 1.0],
        A_eq=still,
        b_eq=np.zeros(still.shape[0]),
        bounds=(None, None),
    )
    return bool(costs @ solution < -0.5)


def _cause(table: CountTable, status: str, stratum: int, face: np.ndarray) -> str:
    vanished = sorted((np.flatnonzero(~face[stratum, 1:]) + 1).tolist(), key=int.bit_count)
    overlaps = [history for history in vanished if history.bit_count() > 1] or vanished
    empty = listing([table.describe_history(history) for history in overlaps], 4).replace(", on", ", or on")
    where = f" where {table.describe_stratum(stratum)}" if table.covariates else ""
    outcome = "is infinite" if status == "no_mle" else "is not identifiable (any value fits equally well)"
    remedy = "Merge categories or use a simpler model" if table.covariates else "Use a simpler model"
    if not face[:, [history.bit_count() > 1 for history in range(face.shape[1])]].any():
        return f"the number unseen {outcome}, because nobody is on more than one list"
    return f"the number unseen{where} {outcome}, because nobody is {empty}. {remedy}"
