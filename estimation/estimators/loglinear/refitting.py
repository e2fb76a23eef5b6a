"""One model fitted to many tables that are like the one it was first fitted to."""

from __future__ import annotations

import numpy as np

from estimation.errors import InputError
from estimation.estimators.loglinear import newton
from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.existence import EMPTY
from estimation.estimators.loglinear.information import Information
from estimation.threads import single_threaded

_CELLS_AT_ONCE = 100_000
_ENTRIES_AT_ONCE = 4_000_000
_TOLERANCE = 1e-5
_ITERATIONS = 40


@single_threaded
def refit(
    design: Design, log_means: np.ndarray, positive: np.ndarray, information: Information, counts: np.ndarray
) -> np.ndarray:
    """Means [tables, strata, histories], given the first fit's log means, positive cells and information."""
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError("counts must be finite and not negative")
    if design.free_strata:
        positive = positive | ~positive.any(axis=1, keepdims=True)
    known = design.to_blocks(positive)
    entries = design.blocks * design.columns.shape[1] ** 2 + design.n_shared**2
    step = max(min(_CELLS_AT_ONCE // positive.size, _ENTRIES_AT_ONCE // entries), 1)
    result = np.empty(counts.shape)
    # People in a cell that was fitted as zero put a table off the first fit's boundary: start it afresh.
    afresh = (counts[:, ~positive & (np.arange(design.histories) > 0)] > EMPTY).any(axis=1)
    for cold in (False, True):
        tables = np.flatnonzero(afresh == cold)
        for some in (tables[first : first + step] for first in range(0, len(tables), step)):
            blocked = design.to_blocks(counts[some])
            blocked *= design.observable & (blocked > EMPTY)
            watched = np.broadcast_to(known | cold, blocked.shape)
            if design.free_strata:
                watched = watched & (design.stratum_sums(blocked) > 0)
            active = watched & design.observable
            solution, moving = newton.maximise(
                design,
                blocked,
                active,
                watched,
                newton.starting_values(design, blocked, active, 0.0) if cold else log_means,
                nearby=None if cold else information,
                tolerance=_TOLERANCE,
                iterations=_ITERATIONS,
            )
            result[some] = design.to_strata(np.where(moving, np.nan, newton.means(solution, watched)))
    return result
