"""When the links are no ground for an estimate."""

from __future__ import annotations

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, FAR, NEAR
from linkage.errors import NoEstimateError, NoOverlapError
from linkage.methods.passes import Passes

_MOST_CHANCE_PARTNERS = 5  # records that agree with a given one on everything, by chance
_SAFETY = 3  # links must stand out even if look-alikes were this many times as common as the model has them
_LEAST_SURPRISE = 7.0  # minus the log of the chance of so many links among look-alikes alone


def check_strength(passes: Passes) -> None:
    """Refuse fields on which too many people are alike."""
    comparison = passes.comparison
    present = [bool(scale.counts.sum(axis=1).all()) for scale in comparison.scales]
    fields = ", ".join(dict.fromkeys(feature.field for feature in comparison.features))
    if not any(present):
        raise NoEstimateError(f"none of the fields ({fields}) has values in both registers")
    rivals = passes.sizes[0] * passes.chance.equal()[present].prod()
    if rivals > _MOST_CHANCE_PARTNERS:
        raise NoEstimateError(
            f"the fields ({fields}) cannot tell people apart: by chance alone, each record agrees on all "
            f"of them with about {rivals:,.0f} others. Link on more fields"
        )


def check_links(probabilities: Floats, names: str) -> None:
    """Refuse unless the best links are far more than look-alikes would give (Chernoff's bound on a Poisson
    tail)."""
    false = _SAFETY * np.cumsum(np.sort(1 - probabilities)) + 1e-12
    links = np.arange(1, len(false) + 1)
    if not ((links > false) & (links * np.log(links / false) - links + false > _LEAST_SURPRISE)).any():
        raise NoOverlapError(
            f"{names} have nobody in common that the fields can show, so there is no overlap to estimate "
            "from. Check that the fields mean the same in both, and that they cover the same population. If "
            "they do, the fields are too weak: link on more"
        )


def check_same_people(passes: Passes, matched: Floats, names: str) -> None:
    """Refuse if the matches mostly differ in given name or birth date, though both registers use the same
    values.

    That is how twins, or parents and children, look when one is in each register.
    """
    comparison = passes.comparison
    alike = passes.chance.equal() > 0.3 * passes.within.equal()
    for f, feature in enumerate(comparison.features):
        by_grade = np.bincount(comparison.grade[f], matched[f], FAR + 1)
        agree = by_grade[EXACT] + by_grade[NEAR] * (feature.kind == "given_name")
        if (
            feature.kind in ("given_name", "year")
            and alike[f]
            and 0.5 < by_grade[EXACT : FAR + 1].sum() > 4 * agree
        ):
            raise NoOverlapError(
                f"{names} seem to have nobody in common: the records that are alike differ in "
                f"{feature.name}, as relatives do. If {feature.field} does not mean the same in both "
                "registers, leave it out of the fields"
            )
