"""What the pairwise linkages say about single records, summed by capture history and stratum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.correction.evidence import PairEvidence
from estimation.strata.grid import Strata
from estimation.strata.shrinkage import relative_rates
from estimation.tables.persons import Persons

FLAWED_SHARE = 0.2  # Of the links: few enough to have an error each, enough to compare small categories.


@dataclass(frozen=True, eq=False)
class Chances:
    """Expected counts [history, stratum] among the persons of the likeliest matching, by register number.

    among[r, s], beyond[r, s]: the records of r whose person lacks s and that have a partner there, among the
        plausible pairs and beyond them.
    false[r]: the records of r that have no partner in any other register of their person.
    missed: for each pair of registers, the matches that its own likeliest matching lacks.
    hard_histories, hard_strata: how much more often than on average a match is missed, going by the links
        that were nearest to being missed: the lightest, as many as there are missed matches. Histories
        of equally many registers are pooled.
    """

    among: dict[tuple[int, int], Floats]
    beyond: dict[tuple[int, int], Floats]
    false: list[Floats]
    missed: Floats
    hard_histories: Floats
    hard_strata: Floats


def tabulate_chances(persons: Persons, pairs: Sequence[PairEvidence], strata: Strata) -> Chances:
    rows, on = persons.rows, persons.rows >= 0
    among, beyond = {}, {}
    belongs = np.zeros(rows.shape, dtype=np.float32)
    for pair in pairs:
        left, right = persons.registers.index(pair.left), persons.registers.index(pair.right)
        for side, own, other in (("left", left, right), ("right", right, left)):
            seen, partner = pair.chances(side)
            alone, both = (np.flatnonzero(on[:, own] & has) for has in (~on[:, other], on[:, other]))
            among[own, other] = strata.tally(alone, seen[rows[alone, own]])
            beyond[own, other] = strata.tally(alone, (partner - seen)[rows[alone, own]])
            belongs[both, own] = np.maximum(belongs[both, own], partner[rows[both, own]])
    joined = map(np.flatnonzero, on.T & (on.sum(axis=1) > 1))
    false = [strata.tally(who, 1.0 - belongs[who, register]) for register, who in enumerate(joined)]
    return Chances(among, beyond, false, *_missed(persons, pairs, strata))


def _missed(persons: Persons, pairs: Sequence[PairEvidence], strata: Strata) -> tuple[Floats, Floats, Floats]:
    """Each pair's missed matches, and the relative rates of light links by history and by stratum."""
    missed, (light, expected) = [], np.zeros((2, len(persons)))
    for pair in pairs:
        links = pair.likeliest_pairs().filter("linked")
        rows = persons.rows[:, persons.registers.index(pair.left)]
        missed.append(pair.N11 - links["probability"].to_numpy().sum(dtype=float))
        some, every = (
            np.bincount(each["left_row"].to_numpy(), each["probability"].to_numpy(), pair.n1 + 1)[rows]
            for each in (_lightest(links, missed[-1] / max(len(links), 1)), links)
        )
        light += some
        expected += every * some.sum() / max(every.sum(), 1)
    # A record is in a pair with each other register, so the pairs repeat each other's evidence.
    everybody, repeats = np.arange(len(persons)), len(persons.registers) - 1
    tables = [strata.tally(everybody, each / repeats) for each in (light, expected)]
    size = np.bitwise_count(np.arange(strata.n_histories))
    events, exposure = (np.bincount(size, table.sum(axis=1))[size] + 1 for table in tables)
    by_stratum = relative_rates(*(table.sum(axis=0).reshape(strata.shape) for table in tables))
    return np.array(missed), events / exposure, by_stratum.ravel()


def flawed_links(persons: Persons, pairs: Sequence[PairEvidence]) -> Floats:
    """For each person, the share of their links that are so light that some field must be wrong."""
    flawed, links = np.zeros((2, len(persons)), dtype=np.float32)
    for pair in pairs:
        rows = persons.rows[:, persons.registers.index(pair.left)]
        linked = pair.likeliest_pairs().filter("linked")
        for total, some in ((links, linked), (flawed, _lightest(linked, FLAWED_SHARE))):
            total += np.bincount(some["left_row"].to_numpy(), minlength=pair.n1 + 1)[rows]
    return flawed / np.maximum(links, 1)


def _lightest(links: pl.DataFrame, share: float) -> pl.DataFrame:
    """Up to this share of the links, by weight. Equal weights stay together, whatever the order of rows."""
    weight = pl.col("weight").round(1)
    return links.filter(weight < weight.quantile(min(max(share, 0.0), 1.0)))
