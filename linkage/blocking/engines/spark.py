"""The search for candidates on Spark, which shuffles the records by block; the rest is the local engine's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from linkage.arrays import Codes
from linkage.blocking.candidates import Found, Pairs
from linkage.blocking.engines.partitions import numbered, scatter, search_partition
from linkage.blocking.keys import Keys, Rule
from linkage.blocking.sieve import Sieve
from linkage.spark import tasks

_RECORDS_PER_PARTITION = 500_000


def search_on_spark(keys: Keys, left: Codes, right: Codes, sieve: Sieve, most: int) -> tuple[Pairs, Sieve]:
    """What `search` gives."""
    found = Found(keys, sieve, most)
    if len(left) and len(right) and sieve.rules:
        spark = tasks.session()
        partitions = max(tasks.cores(spark), (len(left) + len(right)) // _RECORDS_PER_PARTITION)
        batches = [(side, batch) for side, own in enumerate((left, right)) for batch in numbered(own)]
        parcels = tasks.send(spark, enumerate(batches))
        parcels = tasks.run(parcels, len(batches), partial(_by_block, keys, sieve.rules, partitions))
        parcels = tasks.run(parcels, partitions, partial(_compare, keys, sieve, most))
        for pairs, cutoff in tasks.fetch(parcels, partitions):
            found.add(pairs, cutoff)
    return found.result()


def _by_block(
    keys: Keys, rules: tuple[Rule, ...], partitions: int, batches: Iterator[tuple[int, Codes]]
) -> tasks.Addressed:
    for side, batch in batches:
        for rule in rules:
            for number, piece in enumerate(scatter(keys, rule, batch, side, partitions)):
                yield number, (rule, side, piece)


def _compare(
    keys: Keys, sieve: Sieve, most: int, pieces: Iterator[tuple[Rule, int, Codes]]
) -> tasks.Addressed:
    found, held = Found(keys, sieve, most), list(pieces)
    for rule in sieve.rules:
        ours, theirs = (np.concatenate([p for r, s, p in held if (r, s) == (rule, side)]) for side in (0, 1))
        search_partition(keys, rule, ours, theirs, found, workers=1)
    pairs, sieve = found.result()
    yield 0, (pairs, sieve.cutoff)
