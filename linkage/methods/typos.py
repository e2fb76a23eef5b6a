"""How many matches an identifier loses to typos, from the unlinked values that lie one slip apart.

Different people's numbers lie so too, above all where they are issued in sequence. Pairs within a register
show how often. Pairs are counted by the place of the slip, since a sequence crowds only its last places: the
others then show the typos, which are taken to fall on all places alike. A typo that gives somebody else's
number makes a false link as often as it breaks a true one, and loses nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy.special import gammainc

from linkage.arrays import Floats

_SAMPLE = 100_000
_MOST_PLACES = 32
_OTHER_DIGITS = 9
# Of the chance count, relative to itself: people with near numbers, as in a household, are missed together.
_CHANCE_SPREAD = 0.5
# How seldom chance must give as many near pairs.
_SUSPECTED, _SHOWN = 0.025, 0.001
# Shares of the links: a loss too small to allow for unseen, and the prior for one that chance would hide.
_SLIGHT, _PLAUSIBLE = 0.01, 0.04


@dataclass(frozen=True)
class Typos:
    """The matches lost to one slip, and the error that chance leaves in that number.

    They are "hidden" where chance gives so many near pairs that typos would not show. `lost` is then an
    allowance.
    """

    evidence: Literal["none", "hidden", "suspected", "shown"] = "none"
    lost: float = 0.0
    se: float = 0.0


def find_typos(left: pl.Series, right: pl.Series) -> Typos:
    """From each register's distinct identifiers, in random order."""
    linked = left.is_in(right.implode())
    lengths = left.filter(linked).str.len_chars().to_numpy()
    ours, theirs = left.filter(~linked), right.filter(~right.is_in(left.implode()))
    links, pairs = len(lengths), len(ours) * len(theirs)
    if not links or not pairs:
        return Typos()
    population = len(left) * len(right) / links
    left, right, ours, theirs = (values.head(_SAMPLE) for values in (left, right, ours, theirs))
    places = min(int(lengths.max()), _MOST_PLACES)
    observed = near_pairs(ours, theirs, places)
    if not observed.any():
        return Typos()
    within = (near_pairs(left, left, places) + near_pairs(right, right, places)) / 2
    pairs_within = sum(len(values) * (len(values) - 1) / 2 for values in (left, right))
    rate = (within + 1 / places) / pairs_within  # one pair more, since none seen does not mean none possible
    compared = len(ours) * len(theirs)
    chance = rate * compared
    noise = chance * (1 + compared / pairs_within) + (_CHANCE_SPREAD * chance) ** 2
    # The share of values that have each place, and of those in which a slip there gives nobody's number.
    reach = np.array([np.mean(lengths > place) for place in range(places)])
    free = np.maximum(reach - within / pairs_within * population / _OTHER_DIGITS, 0)

    # Two runs of a sequence, one in each register, can differ in a single place throughout.
    excess = observed - chance
    trusted = free * ((np.arange(places) != excess.argmax()) | (excess.max() > chance.sum()))
    if not trusted.any():
        return Typos()
    weights = trusted / (1 + noise)
    weights = trusted / (1 + max(weights @ excess / (weights @ free), 0) * free + noise)
    scale = free.sum() / (weights @ free) * pairs / compared
    mean, variance = weights @ chance, weights**2 @ noise
    # The tail of a Poisson count, stretched to this mean and variance.
    p_value = gammainc(weights @ observed * mean / variance + 1e-9, mean**2 / variance)
    lost, se = max(float(scale * weights @ excess), 0), float(scale * np.sqrt(variance))
    if p_value < _SUSPECTED:
        return Typos("shown" if p_value < _SHOWN else "suspected", lost, se)
    if free.sum() > reach.sum() / 2 and se > max(_SLIGHT * links, 1):
        return Typos("hidden", min(lost + se, _PLAUSIBLE * links))
    return Typos()


def near_pairs(left: pl.Series, right: pl.Series, places: int) -> Floats:
    """The pairs of values that differ by one character changed, added, dropped or swapped with the one
    before, by the number of characters at their end that agree. No value repeats within a side."""
    counts = np.zeros(places)
    ours, theirs = (values.str.reverse() for values in (left, right))
    for place in range(places):
        a, b = _slips(ours, place), _slips(theirs, place)
        changed = _equal(a["dropped"], b["dropped"]) - _equal(a["whole"], b["whole"])
        shortened = _equal(a["shortened"], theirs) + _equal(ours, b["shortened"])
        counts[place] = changed + shortened + _equal(a["swapped"], theirs)
    return counts


def _slips(values: pl.Series, place: int) -> pl.DataFrame:
    """The values that reach this place, and what becomes of them. Of two equal neighbours only the second
    can be dropped, so that no pair is counted twice."""
    whole = pl.col("whole")
    start, here, following = whole.str.head(place), whole.str.slice(place, 1), whole.str.slice(place + 1, 1)
    dropped, differ = start + whole.str.slice(place + 1), here != following
    return (
        values.to_frame("whole")
        .filter(here != "")
        .with_columns(
            dropped=dropped,
            shortened=pl.when(differ).then(dropped),
            swapped=pl.when(differ, following != "").then(
                start + following + here + whole.str.slice(place + 2)
            ),
        )
    )


def _equal(left: pl.Series, right: pl.Series) -> int:
    """The number of equal pairs."""
    ours, theirs = (values.drop_nulls().hash().to_numpy() for values in (left, right))
    ours, theirs = np.sort(ours), np.sort(theirs)
    return int((np.searchsorted(theirs, ours, "right") - np.searchsorted(theirs, ours)).sum())
