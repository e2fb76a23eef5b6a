"""The total of two registers without strata, which needs no draws."""

from __future__ import annotations

import math

import numpy as np
import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.estimators.two_lists import petersen
from estimation.uncertainty.propagation import SHARE_COLUMNS


def exact_for_two(total: pl.DataFrame, pair: PairEvidence, level: float) -> tuple[pl.DataFrame, list[str]]:
    """n1 n2 / N11 with its limits and shares, in place of the `total` from draws; and any warnings.

    The unjoined repeats come off n1 and n2, and their errors join the others in quadrature on each side.
    """
    n1, n2 = sizes = [max(own.count, pair.N11) for own in pair.repeats]
    exact = petersen(n1, n2, pair.N11, overlap_se=pair.N11_se, level=level)
    upper, lower = (
        getattr(petersen(n1, n2, pair.N11, overlap_se=se, level=level), limit)
        for se, limit in zip(pair.sided_se(level), ("upper", "lower"), strict=True)
    )
    warnings = []
    if math.isinf(upper):
        upper = max(total["upper"][0], exact.estimate)
        warnings.append(
            "an overlap of nobody cannot be ruled out, so the population may lie far above the interval"
        )
    variance = 0.0
    for own, size, counted in zip(pair.repeats, sizes, pair.taken_for_people(), strict=True):
        if own.draws.any():
            # Repeats that N11 counts too leave n / N11 as it is.
            errors = exact.estimate * (np.maximum(len(own) - own.draws, pair.N11) / size - 1) * (1 - counted)
            below, above = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2])
            lower = exact.estimate - math.hypot(exact.estimate - lower, min(below, 0))
            upper = exact.estimate + math.hypot(upper - exact.estimate, max(above, 0))
            variance += float(np.mean(errors**2))
    parts = dict.fromkeys(SHARE_COLUMNS, 0.0) | {
        "share_capture": exact.se_capture**2,
        "share_linkage": variance,
    }
    parts["share_audit" if pair.source == "audit" else "share_linkage"] += exact.se_linkage**2
    whole = sum(parts.values())
    shares = {key: part / whole if whole else float(key == "share_capture") for key, part in parts.items()}
    figures = {"estimate": exact.estimate, "lower": lower, "upper": upper, "se": math.sqrt(whole)}
    return pl.DataFrame(figures | shares), warnings
