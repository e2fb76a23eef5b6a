"""Candidate pairs: made rule by rule in chunks, compared, and dropped as soon as they are hopeless."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, States, each_once
from linkage.blocking.keys import Join, Keys
from linkage.blocking.sieve import Sieve

CHUNK = 1 << 17  # pairs handed to a worker at a time
_PIECE = 1 << 16  # pairs that fit the processor's cache
_LEAST_BATCH = 3_000_000  # pairs that are sorted together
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
        if (keys[1:] > keys[:-1]).all():
            return self
        order = np.argsort(keys, kind="stable")  # quick on runs that are in order, as a search's are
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
    keys: Keys, left: Codes, right: Codes | None, sieve: Sieve, most: int, workers: int = WORKERS
) -> tuple[Pairs, Sieve]:
    """The distinct pairs that the sieve holds, and the sieve, tightened if it held more than `most`.

    Without `right`, they are pairs of left records, of which the earlier comes first.
    """
    found, other = Found(keys, sieve, most), left if right is None else right

    def examine(wanted: NDArray[np.int64]) -> Pairs:
        return _sift(keys, left, other, wanted, found.sieve)

    with ThreadPoolExecutor(workers) as pool:
        joins = pool.map(lambda rule: Join(keys, rule, left, right), sieve.rules)
        for batch in _batches(joins, _LEAST_BATCH + 2 * (len(left) + len(other))):
            for pairs in pool.map(examine, np.array_split(batch, len(batch) // CHUNK + 1)):
                found.add(pairs)
    return found.result()


def _batches(joins: Iterator[Join], size: int) -> Iterator[NDArray[np.int64]]:
    """The joins' pairs as `left << 32 | right`, in order and each once within a batch. Many rules catch the
    same pair, and sorting it costs far less than comparing it again."""
    batch, filled = np.empty(size, dtype=np.int64), 0
    for ours, theirs in (join.rows(part) for join in joins for part in join.slices(CHUNK)):
        if filled + len(ours) > len(batch):
            yield each_once(batch[:filled])
            batch, filled = np.empty(max(size, len(ours)), dtype=np.int64), 0
        batch[filled : filled + len(ours)] = ours.astype(np.int64) << 32 | theirs
        filled += len(ours)
    batch = each_once(batch[:filled])
    yield batch


def _sift(keys: Keys, left: Codes, right: Codes, wanted: NDArray[np.int64], sieve: Sieve) -> Pairs:
    """Those of these pairs that the sieve holds. Most are dropped by a cheap bound on their score."""
    ours, theirs, hopeful = wanted >> 32, wanted & 0xFFFFFFFF, np.ones(len(wanted), dtype=bool)
    for start in range(0, len(wanted), _PIECE):
        piece = slice(start, start + _PIECE)
        a, b = left.take(ours[piece], axis=0), right.take(theirs[piece], axis=0)
        hopeful[piece] = keys.comparison.bound(a, b, sieve.scores) >= sieve.cutoff
        if hopeful[piece].mean() > 2 / 3:  # as under tight rules, where the bound costs more than it saves
            break
    rows = np.flatnonzero(hopeful)
    ours, theirs = ours.take(rows), theirs.take(rows)
    states = keys.comparison.compare(left.take(ours, axis=0), right.take(theirs, axis=0))
    return Pairs(ours.astype(np.int32), theirs.astype(np.int32), states).take(sieve.holds(keys, states))


def compare_rows(keys: Keys, left: Codes, right: Codes, ours: Rows, theirs: Rows) -> Pairs:
    """These pairs with their states, whatever they score."""

    def compare(start: int) -> States:
        part = slice(start, start + CHUNK)
        return keys.comparison.compare(left.take(ours[part], axis=0), right.take(theirs[part], axis=0))

    if len(ours) <= CHUNK:
        return Pairs(ours, theirs, compare(0))
    with ThreadPoolExecutor(WORKERS) as pool:
        return Pairs(ours, theirs, np.hstack(list(pool.map(compare, range(0, len(ours), CHUNK)))))
