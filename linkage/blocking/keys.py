"""Blocking keys, rules made of them, and the pairs that a rule gives, in chunks of bounded size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, States
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import EXACT, MAX_STATES, SWAP_STATE
from linkage.errors import InputError

Rule = tuple[int, ...]  # positions in `Keys.keys`; a pair is caught when all of them agree

MAX_RECORDS = 1 << 27
# A record's *entry* under a rule is one word: from the top, the hash of its block, its side and its row.
_SIDE, BLOCK_SHIFT = np.uint64(27), np.uint64(28)
_PIECE = 1 << 16  # records that fit the processor's cache
_FACTORS = np.random.PCG64(0).random_raw(128) | np.uint64(1)  # one for each column of a rule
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

    def entries(self, rule: Rule, records: Codes, side: int) -> Iterator[NDArray[np.uint64]]:
        """In pieces, the entries of the records that have all the rule's keys."""
        for start in range(0, max(len(records), 1), _PIECE):
            piece = records[start : start + _PIECE]
            hashed, present = np.zeros(len(piece), dtype=np.uint64), np.ones(len(piece), dtype=bool)
            columns = (column for position in rule for column in self.columns(position, piece, side))
            for column, factor in zip(columns, _FACTORS, strict=False):
                wide = column.astype(np.int64)
                present &= wide > 0
                hashed += wide.view(np.uint64) * factor
            hashed >>= BLOCK_SHIFT
            hashed <<= BLOCK_SHIFT
            first = side * MAX_RECORDS + start
            hashed |= np.arange(first, first + len(piece), dtype=np.uint64)
            yield hashed[present]


def rows_of(entries: NDArray[np.uint64]) -> Rows:
    return entries.astype(np.int32) & np.int32(MAX_RECORDS - 1)


def mask(rule: Rule) -> np.uint64:
    """The bits of a rule's keys."""
    return np.uint64(sum(1 << position for position in rule))


class Join:
    """The pairs that one rule gives, counted before any is made. Without `right`, they are pairs of left
    records, of which the earlier comes first."""

    def __init__(self, keys: Keys, rule: Rule, left: Codes, right: Codes | None) -> None:
        # A crossed key differs by side, so those pairs are found twice, and `rows` drops one of the two.
        self._twice = right is None and any(keys.keys[position].depth == _CROSSED for position in rule)
        if right is None and not self._twice:
            entries = np.sort(np.concatenate(list(keys.entries(rule, left, 0))))
            places, starts, sizes = _within(entries)
        else:
            entries = _sorted_entries(keys, rule, left, left if right is None else right)
            places, starts, sizes = _between(entries)
        self._rows, self._starts, self._sizes = rows_of(entries), starts, sizes
        self._left_rows = self._rows.take(places)
        self.pairs = int(sizes.sum(dtype=np.int64))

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
        ours, theirs = (
            np.repeat(self._left_rows[part], sizes),
            self._rows.take(_ranges(self._starts[part], sizes)),
        )
        return (ours[ours < theirs], theirs[ours < theirs]) if self._twice else (ours, theirs)


def _between(entries: NDArray[np.uint64]) -> tuple[NDArray[np.int64], Rows, Rows]:
    """The places of the left entries that have partners, where those start, and how many they are."""
    # A run holds one side of one block. Where only the side changes from a run to the next, they pair up.
    change = entries[1:] ^ entries[:-1]
    change >>= _SIDE
    ends = np.flatnonzero(np.concatenate([[True], change != 0, [True]]))
    runs = np.flatnonzero((change == 1).take(ends[1:-1] - 1))
    first, middle, last = (ends[step:].take(runs).astype(np.int32) for step in range(3))
    counts = middle - first
    return _ranges(first, counts), np.repeat(middle, counts), np.repeat(last - middle, counts)


def _within(entries: NDArray[np.uint64]) -> tuple[NDArray[np.int64], Rows, Rows]:
    """The same for one side, where an entry's partners are the later ones of its block."""
    places = np.flatnonzero(entries[1:] ^ entries[:-1] < MAX_RECORDS)
    lasts = np.flatnonzero(np.diff(places, append=len(entries) + 1) > 1)
    sizes = np.repeat(places.take(lasts), np.diff(lasts, prepend=-1)) - places + 1
    return places, (places + 1).astype(np.int32), sizes.astype(np.int32)


def _ranges(starts: NDArray[np.integer], sizes: NDArray[np.integer]) -> NDArray[np.int64]:
    """The ranges of these starts and sizes, end to end."""
    positions = np.repeat(starts - (np.cumsum(sizes, dtype=np.int64) - sizes), sizes)
    positions += np.arange(len(positions))
    return positions


def _sorted_entries(keys: Keys, rule: Rule, *sides: Codes) -> NDArray[np.uint64]:
    """The entries of both sides, less most of those whose block the other side lacks."""
    few = int(len(sides[1]) < len(sides[0]))
    bits = min(len(sides[few]).bit_length() + 3, 28)

    def slots(entries: NDArray[np.uint64]) -> NDArray[np.int64]:
        return (entries >> np.uint64(64 - bits)).view(np.int64)

    def among(
        pieces: Iterable[NDArray[np.uint64]], others: list[NDArray[np.uint64]]
    ) -> list[NDArray[np.uint64]]:
        seen = np.zeros(1 << bits, dtype=bool)
        for piece in others:
            seen[slots(piece)] = True
        return [piece.take(np.flatnonzero(seen.take(slots(piece)))) for piece in pieces]

    fewer = list(keys.entries(rule, sides[few], few))
    more = among(keys.entries(rule, sides[1 - few], 1 - few), fewer)
    if 2 * sum(map(len, more)) < len(sides[few]):
        fewer = among(fewer, more)
    entries = np.concatenate(fewer + more)
    entries.sort()
    return entries
