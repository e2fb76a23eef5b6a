"""When the links are no ground for an estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, FAR, NEAR
from linkage.errors import NoEstimateError, NoOverlapError
from linkage.fitting.nonmatches.kin import Lookalikes
from linkage.fitting.problem import Problem

_MOST_CHANCE_PARTNERS = 5  # records that agree with a given one on everything, by chance
_WIDEST, _FEW = 3, 20  # an upper limit beyond so many times the lower, and so many people more, is of no use
_SAFETY = 3  # links must stand out even if look-alikes were this many times as common as the model has them
_LEAST_SURPRISE = 7.0  # minus the log of the chance of so many links among look-alikes alone


def check_strength(problem: Problem) -> None:
    """Refuse fields on which too many people are alike."""
    comparison = problem.comparison
    present = [bool(scale.counts.sum(axis=1).all()) for scale in comparison.scales]
    fields = ", ".join(dict.fromkeys(feature.field for feature in comparison.features))
    if not any(present):
        raise NoEstimateError(f"none of the fields ({fields}) has values in both registers")
    rivals = problem.sizes[0] * problem.chance.equal[present].prod()
    if rivals > _MOST_CHANCE_PARTNERS:
        raise NoEstimateError(
            f"the fields ({fields}) cannot tell people apart: by chance alone, each record agrees on all "
            f"of them with about {rivals:,.0f} others. Link on more fields"
        )


def stand_out(probabilities: Floats, surprise: float = _LEAST_SURPRISE) -> bool:
    """Whether the best links are far more than look-alikes would give, by Chernoff's Poisson bound."""
    false = _SAFETY * np.cumsum(np.sort(np.maximum(1 - probabilities, 0))) + 1e-12
    links = np.arange(1, len(false) + 1)
    return bool(((links > false) & (links * np.log(links / false) - links + false > surprise)).any())


def check_links(probabilities: Floats, names: str) -> None:
    if not stand_out(probabilities):
        raise NoOverlapError(
            f"{names} have nobody in common that the fields can show, so there is no overlap to estimate "
            "from. Check that the fields mean the same in both, and that they cover the same population. If "
            "they do, the fields are too weak: link on more"
        )


def check_interval(lower: float, upper: float, warnings: Sequence[str], names: str) -> None:
    """Refuse an overlap that is too uncertain to be of use."""
    if upper > _WIDEST * lower + _FEW:
        cause = f" ({warnings[0]})" if warnings else ""
        raise NoEstimateError(
            f"{names} may have anything from {lower:,.0f} to {upper:,.0f} people in common{cause}. The "
            "fields are too weak, or too often wrong, to say more: link on more fields, such as a birth date "
            "or an address"
        )


def names_alone(problem: Problem) -> bool:
    return all(own.nature.style == "name" or own.kind == "sex" for own in problem.comparison.features)


def check_namesakes(problem: Problem, lookalikes: Sequence[Lookalikes], matches: float, names: str) -> None:
    """On names alone, refuse unless there are more matches than either register's namesakes would give."""
    rate = max(sum(kind.rate for kind in found.duplicates) for found in lookalikes)
    if matches < rate * math.prod(problem.sizes):
        raise NoOverlapError(
            f"{names} have nobody in common that the fields can show: records share a name as often within a "
            "register as across the two, so they may all be namesakes. Link on a birth date or a place too"
        )


def check_same_people(problem: Problem, matched: Floats, share: float, names: str) -> None:
    """Refuse if the matches mostly differ in a person's own marks, though both registers use the same values.

    That is how twins, or parents and children, look when one is in each register. Where a large `share` of a
    register matches, one such mark may just be a bad field.
    """
    comparison = problem.comparison
    alike = problem.chance.equal > 0.3 * problem.within.equal
    differing = {}
    for f, feature in enumerate(comparison.features):
        by_grade = np.bincount(comparison.grade[f], matched[f], FAR + 1)
        agree = by_grade[EXACT] + by_grade[NEAR] * (feature.nature.style == "name")
        personal = feature.nature.role in ("own", "trait") and feature.nature.style in ("name", "date")
        if personal and alike[f] and by_grade[EXACT : FAR + 1].sum() > 0.5:
            differing[f] = 1 - agree / by_grade[EXACT : FAR + 1].sum(), feature
    worst, feature = max(differing.values(), key=lambda own: own[0], default=(0.0, comparison.features[0]))
    several = len({own.unit for part, own in differing.values() if part > 0.6}) > 1
    if worst > 0.75 and (share < 0.5 or several):
        raise NoOverlapError(
            f"{names} seem to have nobody in common: the records that are alike differ in {feature.name}, as "
            f"relatives do. If {feature.field} does not mean the same in both registers, leave it out of the "
            "fields"
        )
