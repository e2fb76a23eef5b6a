"""Chapman's correction, carried over to log-linear models."""

from __future__ import annotations

import numpy as np

from estimation.errors import InputError
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model, parameters_of


def chapman_additions(table: CountTable, model: Model) -> np.ndarray:
    """What to add to each cell before fitting.

    The unseen count is, to first order, a product of powers of the cells. A cell in its denominator gains its
    power, which for two lists is Chapman's 1 on the overlap. Strata that share capture parameters share it.
    """
    table.require_complete("the small-sample correction")
    if model.heterogeneity:
        raise InputError(
            f"the small-sample correction is not defined for {model.heterogeneity}'s heterogeneity"
        )
    lists = set(table.lists)
    capture = [term for term in model.terms if term & lists]
    plain = sorted(sorted(term) for term in model.terms if term <= lists)
    design = np.column_stack([table.on(*term)[1:] for term in plain]).astype(float)
    powers = np.linalg.pinv(design)[0]
    per_list_term = sum(parameters_of(term, table.sizes) for term in capture) / (len(plain) - 1)
    peopled = table.counts.any(axis=1)
    share = min(per_list_term / max(peopled.sum(), 1), 1.0)
    return np.outer(peopled * share, np.r_[0.0, np.maximum(-powers, 0).round(12)])
