"""Candidate pairs: made rule by rule in chunks, compared, and dropped as soon as they are hopeless."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, States
from linkage.blocking.keys import Join, Keys
from linkage.blocking.sieve import Sieve

CHUNK = 1 << 17  # pairs handed to a worker at a time
_PIECE = 1 << 15  # pairs that fit the processor's cache
WORKERS = min(os.cpu_count() or 1, 8)


@dataclass(frozen=True)
class Pairs:
    """Pairs of rows, with their states as features by pairs."""

    left: Rows
    right: Rows
    states: States

    def __len__(self) -> int:
        return len(self.left)

    def take(self, chosen: NDArray[np.bool_] | NDArray[np.integer]) -> Pairs:
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Pairs(self.left.take(rows), self.right.take(rows), self.states.take(rows, axis=1))

    @staticmethod
    def empty(features: int) -> Pairs:
        return Pairs(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((features, 0), np.uint8))

    @staticmethod
    def concatenate(parts: Sequence[Pairs]) -> Pairs:
        return Pairs(
            np.concatenate([part.left for part in parts]),
            np.concatenate([part.right for part in parts]),
            np.concatenate([part.states for part in parts], axis=1),
        )

    def distinct(self) -> Pairs:
        """Each pair once, ordered by left and then right row."""
        keys = self.left.astype(np.int64) << 32 | self.right
        order = np.argsort(keys)
        return self.take(order[np.diff(keys[order], prepend=-1) > 0])


class Found:
    """Collects the pairs of any search. The `sieve` is tightened just enough to leave at most `most`."""

    def __init__(self, keys: Keys, sieve: Sieve, most: int) -> None:
        self.sieve, self.most = sieve, most
        self._parts = [Pairs.empty(len(keys.comparison))]

    def add(self, pairs: Pairs, cutoff: int | None = None) -> None:
        """`cutoff` is the one that these pairs were found under, if that may be higher."""
        self._parts.append(pairs)
        if cutoff is not None and cutoff > self.sieve.cutoff:
            self.sieve = replace(self.sieve, cutoff=cutoff)
        if sum(map(len, self._parts)) > 2 * self.most:
            self.result()

    def result(self) -> tuple[Pairs, Sieve]:
        """Each pair once, and the sieve."""
        pairs = Pairs.concatenate(self._parts)
        self._parts.clear()
        pairs = pairs.distinct()
        scores = self.sieve.score(pairs.states)
        if len(pairs) > self.most:
            least = int(np.partition(scores, -self.most - 1)[-self.most - 1]) + 1
            self.sieve = replace(self.sieve, cutoff=max(self.sieve.cutoff, least))
        held = scores >= self.sieve.cutoff
        self._parts.append(pairs if held.all() else pairs.take(held))
        return self._parts[0], self.sieve


# A way to carry out `search`: in memory, through partitions on disk, or on Spark.
Engine = Callable[[Keys, Codes, Codes, Sieve, int], tuple[Pairs, Sieve]]


def search(
    keys: Keys, left: Codes, right: Codes, sieve: Sieve, most: int, workers: int = WORKERS
) -> tuple[Pairs, Sieve]:
    """The distinct pairs that the sieve holds, and the sieve, tightened if it held more than `most`."""
    found = Found(keys, sieve, most)
    # A match agrees on many rules. Remembering one partner of each record saves comparing most of them again.
    partner = np.full(len(left), -1, dtype=np.int32)

    def examine(join: Join, part: slice) -> Pairs:
        ours, theirs = join.rows(part)
        new = np.flatnonzero(partner.take(ours) != theirs)
        return sift(keys, left, right, ours.take(new), theirs.take(new), found.sieve)

    with ThreadPoolExecutor(workers) as pool:
        # Each rule's join is prepared while the pairs of the one before are compared.
        ahead = deque(pool.submit(Join, keys, rule, left, right) for rule in sieve.rules[:2])
        for position in range(len(sieve.rules)):
            join = ahead.popleft().result()
            if position and position + 1 < len(sieve.rules):
                ahead.append(pool.submit(Join, keys, sieve.rules[position + 1], left, right))
            parts = list(join.slices(CHUNK))
            for start in range(0, len(parts), 16 * workers):
                batch = parts[start : start + 16 * workers]
                for pairs in list(pool.map(examine, [join] * len(batch), batch)):
                    partner[pairs.left] = pairs.right
                    found.add(pairs)
    return found.result()


def sift(keys: Keys, left: Codes, right: Codes, ours: Rows, theirs: Rows, sieve: Sieve) -> Pairs:
    """Those of these pairs that the sieve holds. Most are dropped by a cheap bound on their score."""
    hopeful = []
    for start in range(0, max(len(ours), 1), _PIECE):
        a, b = (
            left.take(ours[start : start + _PIECE], axis=0),
            right.take(theirs[start : start + _PIECE], axis=0),
        )
        hopeful.append(start + np.flatnonzero(keys.comparison.bound(a, b, sieve.scores) >= sieve.cutoff))
    rows = np.concatenate(hopeful)
    ours, theirs = ours.take(rows), theirs.take(rows)
    pairs = Pairs(ours, theirs, keys.comparison.compare(left.take(ours, axis=0), right.take(theirs, axis=0)))
    return pairs.take(sieve.holds(keys, pairs.states))


def compare_rows(keys: Keys, left: Codes, right: Codes, ours: Rows, theirs: Rows) -> Pairs:
    """These pairs with their states, whatever they score."""

    def compare(start: int) -> States:
        part = slice(start, start + CHUNK)
        return keys.comparison.compare(left.take(ours[part], axis=0), right.take(theirs[part], axis=0))

    with ThreadPoolExecutor(WORKERS) as pool:
        return Pairs(ours, theirs, np.hstack(list(pool.map(compare, range(0, max(len(ours), 1), CHUNK)))))
