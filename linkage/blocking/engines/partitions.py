"""The search for candidates, one partition of blocks at a time. Spark and the search on disk both run this.

A partition is an array with a row for each record: its row in the register, then its codes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linkage.arrays import Codes
from linkage.blocking.candidates import Found, Pairs, search
from linkage.blocking.keys import BLOCK_SHIFT, Keys, Rule, rows_of

_BATCH = 1 << 19  # records


def numbered(records: Codes) -> Iterator[Codes]:
    """The records in batches, each with its row in front."""
    for start in range(0, len(records), _BATCH):
        batch = records[start : start + _BATCH]
        yield np.column_stack([np.arange(start, start + len(batch), dtype=np.int32), batch])


def scatter(keys: Keys, rule: Rule, batch: Codes, side: int, partitions: int) -> list[Codes]:
    """For each partition, those of the numbered records whose block under this rule falls in it."""
    entries = np.sort(np.concatenate(list(keys.entries(rule, batch[:, 1:], side))))
    numbers = ((entries >> BLOCK_SHIFT) * np.uint64(partitions) >> np.uint64(64) - BLOCK_SHIFT).astype(
        np.intp
    )
    return np.split(batch.take(rows_of(entries), axis=0), np.searchsorted(numbers, np.arange(1, partitions)))


def search_partition(keys: Keys, rule: Rule, left: Codes, right: Codes, found: Found, workers: int) -> None:
    """Add the pairs of one rule in one partition that the sieve holds and no earlier rule catches."""
    ours, theirs, sieve = np.ascontiguousarray(left[:, 1:]), np.ascontiguousarray(right[:, 1:]), found.sieve
    pairs, tightened = search(keys, ours, theirs, replace(sieve, rules=(rule,)), found.most, workers)
    pairs = pairs.take(~keys.caught(pairs.states, sieve.rules[: sieve.rules.index(rule)]))
    found.add(Pairs(left[pairs.left, 0], right[pairs.right, 0], pairs.states), tightened.cutoff)
