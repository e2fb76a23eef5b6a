"""What the pairwise linkages say about single records: who may lack a link, and whose link may be false."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.arrays import Floats
from estimation.correction.evidence import PairEvidence
from estimation.strata.grid import Strata
from estimation.strata.shrinkage import relative_rates
from estimation.tables.persons import Persons

WEAK_SHARE = (0.02, 0.2)  # The least and the greatest share of a pair's matches that count as weak.
FLAWED_SHARE = 0.2
BORROWED = 25.0  # Weak links' worth of belief that a history is as hard to link as any other.
STEEPNESS = 1.5  # A missed match takes more errors than a weak one, so its rate varies more between strata.


@dataclass(frozen=True, eq=False)
class Doubt:
    """Tables [history, stratum] of the persons as linked, by register number.

    unlinked[a, r]: for the records of a whose person lacks r, the partners expected among their candidates.
    false[r]: the records of r that are expected to have no partner in any other register of their person.
    shattered[history]: how many persons of that history are expected to lie apart as single records.
    difficulty: how much more often than on average a match in each stratum is missed.
    by_history: the same for the persons of each history. Those on few registers tend to have poor records.
    """

    unlinked: dict[tuple[int, int], Floats]
    false: list[Floats]
    shattered: dict[int, float]
    difficulty: Floats
    by_history: Floats


def bit(register: int, n_registers: int) -> int:
    """The history of those who are on this register alone."""
    return 1 << (n_registers - 1 - register)


def members(history: int, n_registers: int) -> list[int]:
    return [register for register in range(n_registers) if history & bit(register, n_registers)]


def tabulate_doubt(persons: Persons, pairs: Sequence[PairEvidence], strata: Strata) -> Doubt:
    """Sum the records' chances into tables."""
    n = len(persons.registers)
    rows, history = persons.rows, persons.histories()
    unlinked, lone = {}, {}
    weak_links, expected = np.zeros((2, 2**n))
    partnered = np.zeros((n, len(persons)), dtype=np.float32)
    weak, matches = np.zeros(strata.size), np.zeros(strata.size)
    for pair in pairs:
        left, right = persons.registers.index(pair.left), persons.registers.index(pair.right)
        weak_pairs = _weakest(pair.pairs, np.clip(3 * (1 - pair.m11 / max(pair.N11, 1e-9)), *WEAK_SHARE))
        history_of = np.empty(pair.n1, dtype=np.int64)
        history_of[rows[rows[:, left] >= 0, left]] = history[rows[:, left] >= 0]
        some, every = (
            np.bincount(history_of[frame.filter("linked")["left_row"].to_numpy()], minlength=2**n)
            for frame in (weak_pairs, pair.pairs)
        )
        weak_links, expected = weak_links + some, expected + every * some.sum() / max(every.sum(), 1)
        for side, own, other, partner in (
            ("left_row", left, right, pair.left_partner),
            ("right_row", right, left, pair.right_partner),
        ):
            seen = np.minimum(_by_record(pair.pairs, side, len(partner)), 1)
            on = np.flatnonzero(rows[:, own] >= 0)
            matches += strata.tally(on, seen[rows[on, own]]).sum(axis=0) / 2
            weak += (
                strata.tally(on, _by_record(weak_pairs, side, len(partner))[rows[on, own]]).sum(axis=0) / 2
            )

            seen, partner = (_with_answers(chances, pair.answers, side) for chances in (seen, partner))
            alone, both = on[rows[on, other] < 0], on[rows[on, other] >= 0]
            unlinked[own, other] = strata.tally(alone, seen[rows[alone, own]])
            partnered[own, both] = np.maximum(partnered[own, both], np.minimum(partner[rows[both, own]], 1))
            lone[own, other] = seen[rows[history == bit(own, n), own]]

    false = []
    for register in range(n):
        joined = np.flatnonzero((rows[:, register] >= 0) & (history != bit(register, n)))
        false.append(strata.tally(joined, 1.0 - partnered[register, joined]))
    shattered = {}
    for whole in range(2**n):
        if len(inside := members(whole, n)) == 3:
            by_register = [np.prod([lone[a, r] for r in inside if r != a], axis=0).sum() for a in inside]
            shattered[whole] = float(min(by_register))
    # Pairs of registers share records, so they repeat each other's evidence.
    rates = relative_rates(*(table.reshape(strata.shape) / (n - 1) for table in (weak, matches)))
    by_history = (weak_links + BORROWED) / (expected + BORROWED)
    return Doubt(unlinked, false, shattered, rates.ravel() ** STEEPNESS, by_history**STEEPNESS)


def flawed_links(persons: Persons, pairs: Sequence[PairEvidence]) -> Floats:
    """For each person, the share of their links that are so light that some field must be wrong."""
    flawed, links = np.zeros((2, len(persons)), dtype=np.float32)
    for pair in pairs:
        rows = persons.rows[:, persons.registers.index(pair.left)]
        linked = pair.pairs.filter("linked")
        for total, some in ((links, linked), (flawed, _weakest(linked, FLAWED_SHARE))):
            total += np.bincount(some["left_row"].to_numpy(), minlength=pair.n1 + 1)[rows]
    return flawed / np.maximum(links, 1)


def _by_record(pairs: pl.DataFrame, side: str, size: int) -> Floats:
    return np.bincount(pairs[side].to_numpy(), pairs["probability"].to_numpy(), size).astype(float)


def _weakest(pairs: pl.DataFrame, share: float) -> pl.DataFrame:
    """The pairs of lowest weight that hold up to this share of the matches. Equal weights stay together."""
    if pairs.is_empty():
        return pairs
    band = np.rint(4 * np.clip(np.nan_to_num(pairs["weight"].to_numpy()), -100, 200) + 400).astype(np.int32)
    below = np.cumsum(np.bincount(band, pairs["probability"].to_numpy()))
    return pairs.filter(band < np.searchsorted(below, share * below[-1]))


def _with_answers(chances: NDArray[Any], answers: pl.DataFrame | None, side: str) -> NDArray[Any]:
    if answers is None:
        return chances
    answered = answers.drop_nulls(side)
    chances = chances.astype(float)
    other = "right_row" if side == "left_row" else "left_row"
    chances[answered[side].cast(pl.Int64).to_numpy()] = answered[other].is_not_null().to_numpy()
    return chances
