"""Which records to review.

Records fall into classes by what the linker says of them. Every draw is a simple random sample within
classes, or within unions of classes, and its allocation depends on counts alone. So any sequence of draws is,
given its counts, one stratified random sample. A record's inclusion probability is its stratum's share drawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats
from linkage.audit.predictions import Predictions
from linkage.errors import InputError

DESIGNS = ("targeted", "simple")
CLASSES = 16
FIRST_LINKED = 8  # the first class of linked records
STRATIFICATIONS = ("none", "linked", "classes")  # each divides the strata of the one before

_UNLINKED_CUTS = (0.0001, 0.02, 0.1, 0.3, 0.6, 0.85, 0.95)
_LINKED_CUTS = (0.8, 0.95, 0.99, 0.9999)
_DOUBTFUL_LINK = 0.9
_LEAST = 2  # records of each stratum, for its variance
_LEAST_MEAN = 4  # records to a stratum on average, below which the strata are coarser

# False links, and missed matches, of which the model knows nothing, each as a share of the links. It sets how
# much of the sample goes to records that look certain, and so bears on precision but not on bias.
_UNKNOWN = 0.01
_TRUE_LINK_WEIGHT = 0.05  # of the variance of m11 beside that of N11, which alone moves the population


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """`rows` in the order of review, which is random within each draw.

    classes: of all records, as the linkage was at the first draw. stratification: how they form strata.
    """

    rows: NDArray[np.intp]
    classes: NDArray[np.uint8]
    stratification: str

    @property
    def strata(self) -> NDArray[np.uint8]:
        return stratify(self.classes, self.stratification)

    @property
    def inclusion(self) -> Floats:
        """The inclusion probability of each of `rows`."""
        strata = self.strata
        drawn = strata[self.rows]
        return count(drawn)[drawn] / count(strata)[drawn]


def draw_sample(
    predictions: Predictions,
    size: int,
    *,
    design: str = "targeted",
    seed: int = 1,
    earlier: Sample | None = None,
) -> Sample:
    """Draw `size` records, or all that are left, in addition to those of an `earlier` sample.

    "simple" gives every record the same chance. "targeted" favours those of which the linker is unsure, by
    Neyman's allocation, and leaves every record a chance.
    """
    return draw_aimed(predictions, size, None, design=design, seed=seed, earlier=earlier)


def draw_aimed(
    predictions: Predictions,
    size: int,
    aim: Callable[[Floats, int], NDArray[np.intp]] | None,
    *,
    design: str = "targeted",
    seed: int = 1,
    earlier: Sample | None = None,
) -> Sample:
    """As `draw_sample`, but `aim` allocates half of a targeted draw, from the number drawn in each class and
    how many more. The other half trusts no prior, and guards against a model that is badly wrong."""
    if design not in DESIGNS:
        raise InputError(f"design must be one of {', '.join(DESIGNS)}, not {design!r}")
    for name, value, least in (("size", size, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
    if earlier is None:
        earlier = Sample(rows=np.zeros(0, np.intp), classes=classify(predictions), stratification="none")
    elif len(earlier.classes) != len(predictions):
        raise InputError("the earlier sample is of another register")
    size = min(size, len(predictions) - len(earlier.rows))
    rng = np.random.default_rng([seed, len(earlier.rows), len(predictions), predictions.other_size])

    used = _finest(earlier, size) if design == "targeted" else "none"
    strata = stratify(earlier.classes, used)
    sizes, drawn = count(strata), count(strata[earlier.rows])
    aimed = min(size // 2, size - _lacking(sizes, drawn)) if aim and used == "classes" else 0
    wanted = _allocate(sizes, drawn, _spreads(predictions, strata), size - aimed)
    if aim and aimed:
        wanted += aim(drawn + wanted, aimed)
    free = np.ones(len(strata), dtype=bool)
    free[earlier.rows] = False
    chosen = [
        rng.choice(np.flatnonzero(free & (strata == stratum)), wanted[stratum], replace=False)
        for stratum in np.flatnonzero(wanted)
    ]
    added = rng.permutation(np.concatenate([earlier.rows[:0], *chosen]))
    return Sample(
        rows=np.concatenate([earlier.rows, added]),
        classes=earlier.classes,
        stratification=max(used, earlier.stratification, key=STRATIFICATIONS.index),
    )


def classify(predictions: Predictions) -> NDArray[np.uint8]:
    """Classes by being linked, by the chance of a partner, and by whether that is surer than the link."""
    partner, is_linked = predictions.partner, predictions.link >= 0
    band = np.searchsorted(_LINKED_CUTS, partner)
    band += 3 * ((band >= 2) & (predictions.true_link < _DOUBTFUL_LINK))
    return np.where(is_linked, FIRST_LINKED + band, np.searchsorted(_UNLINKED_CUTS, partner)).astype(np.uint8)


def stratify(classes: NDArray[np.uint8], stratification: str) -> NDArray[np.uint8]:
    return classes // np.uint8({"none": CLASSES, "linked": FIRST_LINKED, "classes": 1}[stratification])


def count(strata: NDArray[np.integer], values: NDArray[np.number | np.bool_] | None = None) -> Floats:
    """The number of records in each stratum, or the total of their values."""
    return np.bincount(strata, values, CLASSES).astype(float)


def _finest(earlier: Sample, size: int) -> str:
    """The finest stratification in which each stratum can get its few records."""
    for stratification in STRATIFICATIONS[:0:-1]:
        strata = stratify(earlier.classes, stratification)
        sizes, drawn = count(strata), count(strata[earlier.rows])
        if (
            _lacking(sizes, drawn) <= size
            and len(earlier.rows) + size >= np.minimum(sizes, _LEAST_MEAN).sum()
        ):
            return stratification
    return "none"


def _lacking(sizes: Floats, drawn: Floats) -> int:
    return int(np.maximum(np.minimum(sizes, _LEAST) - drawn, 0).sum())


def _spreads(predictions: Predictions, strata: NDArray[np.uint8]) -> Floats:
    """The standard deviation that the errors of the predictions are expected to have in each stratum."""
    partner, true_link, is_linked = predictions.partner, predictions.true_link, predictions.link >= 0
    links = int(is_linked.sum())
    missed = np.clip(_UNKNOWN * links / max(len(partner) - links, 1), _UNKNOWN / 2, 0.25)
    variance = partner * (1 - partner) + _TRUE_LINK_WEIGHT * true_link * (1 - true_link)
    variance = np.minimum(variance + np.where(is_linked, _UNKNOWN, missed), 0.25)
    return np.sqrt(count(strata, variance) / np.maximum(count(strata), 1))


def _allocate(sizes: Floats, drawn: Floats, spreads: Floats, size: int) -> NDArray[np.intp]:
    """How many more of each stratum: each further record goes where it lowers the variance most."""
    places = [np.arange(have, min(have + size, most)) for have, most in zip(drawn, sizes, strict=True)]
    stratum, have = np.repeat(np.arange(CLASSES), list(map(len, places))), np.concatenate(places)
    gain = np.where(have < _LEAST, np.inf, (sizes * spreads)[stratum] ** 2 / np.maximum(have * (have + 1), 1))
    return np.bincount(stratum[np.argsort(-gain, kind="stable")[:size]], minlength=CLASSES)
