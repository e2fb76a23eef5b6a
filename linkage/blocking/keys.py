"""Blocking keys, rules made of them, and the pairs that a rule gives, in chunks of bounded size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, States
from linkage.comparing.coding import mix
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import EXACT, MAX_STATES, SWAP_STATE
from linkage.errors import InputError

Rule = tuple[int, ...]  # positions in `Keys.keys`; a pair is caught when all of them agree

_ROW_BITS = np.uint64(27)
MAX_RECORDS = 1 << 27
BLOCK_BITS = 64 - 27
_WHOLE, _CROSSED = 0, -1


@dataclass(frozen=True)
class Key:
    """A feature's whole value, its broad or narrow key (depth 1 or 2), or a pair of features crosswise."""

    name: str
    feature: int
    depth: int


class Keys:
    """Everything that can be blocked on. Whether a key agrees follows from a pair's states, so the share of
    matches that a set of rules misses can be worked out from the model."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        features = comparison.features
        keys = [Key(feature.name, f, _WHOLE) for f, feature in enumerate(features)]
        keys += [Key(f"{features[f].name}:swapped", f, _CROSSED) for f in comparison.swaps]
        for f, scale in enumerate(comparison.scales):
            keys += [
                Key(f"{features[f].name}:{name}", f, depth) for depth, name in enumerate(scale.key_names, 1)
            ]
        self.keys = keys[:64]
        self._bits = np.zeros((len(features), MAX_STATES), dtype=np.uint64)
        for position, key in enumerate(self.keys):
            for number, state in enumerate(comparison.scales[key.feature].states):
                if state.grade == EXACT if key.depth == _WHOLE else 0 < key.depth <= state.keys:
                    self._bits[key.feature, number] |= np.uint64(1 << position)

    def features(self, position: int) -> tuple[int, ...]:
        """The features that a key uses."""
        key = self.keys[position]
        return (key.feature, self.comparison.swaps[key.feature]) if key.depth == _CROSSED else (key.feature,)

    def names(self, rule: Rule) -> list[str]:
        return [self.keys[position].name for position in rule]

    def parse(self, names: Sequence[str]) -> Rule:
        """A rule from the names of its keys; a date or full name stands for all its parts."""
        rule: set[int] = set()
        for name in names:
            found = [
                position
                for position, key in enumerate(self.keys)
                if key.name == name
                or (key.depth == _WHOLE and self.comparison.features[key.feature].field == name)
            ]
            if not found:
                known = ", ".join(key.name for key in self.keys)
                raise InputError(f"blocking rule {list(names)} names {name!r}, which is not one of: {known}")
            rule.update(found)
        return tuple(sorted(rule))

    def agreeing(self, states: States) -> NDArray[np.uint64]:
        """For each pair, a bit for each key that agrees."""
        bits = [table.take(row) for table, row in zip(self._bits, states, strict=True)]
        for position, key in enumerate(self.keys):
            if key.depth == _CROSSED:
                second = self.comparison.swaps[key.feature]
                rows = np.flatnonzero(states[key.feature] == SWAP_STATE)
                both = self.comparison.grade[second][states[second, rows]] == EXACT
                bits[second][rows] = both * np.uint64(1 << position)
        return np.bitwise_or.reduce(bits)

    def caught(self, states: States, rules: Sequence[Rule]) -> NDArray[np.bool_]:
        """Which pairs some rule catches."""
        agreeing = self.agreeing(states)
        caught = np.zeros(len(agreeing), dtype=bool)
        for rule in rules:
            caught |= agreeing & mask(rule) == mask(rule)
        return caught

    def columns(self, position: int, records: Codes, side: int) -> list[Codes]:
        """The values of a key for records of the left (0) or right (1) side; 0 is missing."""
        key = self.keys[position]
        codes = records[:, key.feature]
        if key.depth == _CROSSED:
            first, second = self.features(position)
            both = [self.comparison.crosswise(first, codes), records[:, second]]
            return both[::-1] if side else both
        return [
            codes if key.depth == _WHOLE else self.comparison.scales[key.feature].key(key.depth).take(codes)
        ]

    def blocks(self, rule: Rule, records: Codes, side: int) -> tuple[NDArray[np.uint64], Rows]:
        """The block of each record that has all the rule's keys, as a hash, and its row; sorted by block."""
        packed = []
        for start in range(0, max(len(records), 1), 1 << 16):  # pieces that fit the processor's cache
            piece = records[start : start + (1 << 16)]
            columns = [np.ones(len(piece), dtype=np.int32)] if not rule else []
            columns += [column for position in rule for column in self.columns(position, piece, side)]
            present = np.logical_and.reduce([column > 0 for column in columns])
            hashed = mix(list(columns)) >> _ROW_BITS << _ROW_BITS
            hashed |= np.arange(start, start + len(piece), dtype=np.uint64)
            packed.append(hashed[present])
        ordered = np.concatenate(packed)
        ordered.sort()
        return ordered >> _ROW_BITS, (ordered & np.uint64(MAX_RECORDS - 1)).astype(np.int32)


def mask(rule: Rule) -> np.uint64:
    """The bits of a rule's keys."""
    return np.uint64(sum(1 << position for position in rule))


class Join:
    """The pairs that one rule gives, counted before any is made."""

    def __init__(self, keys: Keys, rule: Rule, left: Codes, right: Codes) -> None:
        ours, left_rows = keys.blocks(rule, left, 0)
        theirs, self._right_rows = keys.blocks(rule, right, 1)
        firsts = np.flatnonzero(np.append(True, theirs[1:] != theirs[:-1])[: len(theirs)]).astype(np.int32)
        blocks = theirs.take(firsts)
        found = np.searchsorted(blocks, ours)
        hit = np.flatnonzero(blocks.take(found, mode="clip") == ours) if len(blocks) else found[:0]
        found = found.take(hit)
        self._left_rows, self._starts = left_rows.take(hit), firsts.take(found)
        self._sizes = np.diff(firsts, append=np.int32(len(theirs))).take(found)
        self.pairs = int(self._sizes.sum(dtype=np.int64))

    def largest_block(self) -> int:
        """The pairs in the largest block."""
        return int(np.bincount(self._starts, self._sizes).max(initial=0))

    def slices(self, size: int) -> Iterator[slice]:
        """Runs of left records that give about `size` pairs each, so that a giant block is split."""
        ends = np.cumsum(self._sizes, dtype=np.int64)
        cuts = np.unique([0, *np.searchsorted(ends, np.arange(size, self.pairs, size)), len(ends)])
        return (slice(start, stop) for start, stop in zip(cuts[:-1], cuts[1:], strict=True))

    def rows(self, part: slice) -> tuple[Rows, Rows]:
        """The left and right rows of the pairs in one slice."""
        sizes = self._sizes[part]
        ends = np.cumsum(sizes, dtype=np.int64)
        positions = np.arange(ends[-1]) + np.repeat(self._starts[part] - (ends - sizes), sizes)
        return np.repeat(self._left_rows[part], sizes), self._right_rows.take(positions)
