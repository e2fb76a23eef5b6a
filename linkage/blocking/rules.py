"""The choice of blocking rules: those that catch the most matches for a budget of pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats
from linkage.blocking.keys import Join, Keys, Rule, mask
from linkage.comparing.coding import mix
from linkage.errors import InputError

_BEAM = 400  # partial rules of each length that are extended further
_LONGEST = 7
_SAMPLE = 40_000  # records a side, for the chance that a key agrees
_JOIN_COST = 0.4  # the work of one join, in pairs for each record


def choose_rules(
    keys: Keys,
    left: Codes,
    right: Codes,
    agreeing: NDArray[np.uint64],
    weights: Floats,
    *,
    budget: int,
    most: int,
    least_gain: float,
    price: float = 0.0,
) -> dict[Rule, int]:
    """Rules, each with the pairs it gives, picked greedily by matches caught for work done.

    `agreeing` and `weights` describe simulated matches: the keys each agrees on, and its share of all
    matches. Costs are first guessed from value counts as if keys were independent, then counted before a rule
    is taken. A rule must add more than `least_gain` of the matches, and more than `price` for each pair it
    gives.
    """
    masks, inverse = np.unique(agreeing, return_inverse=True)
    open_weights = np.bincount(inverse, weights).astype(np.float32)
    overhead = _JOIN_COST * (len(left) + len(right)) + 5_000
    chances = [_chance(keys, position, left[:_SAMPLE], right[:_SAMPLE]) for position in range(len(keys.keys))]
    rules, costs = _affordable(keys, chances, masks, open_weights, len(left) * len(right), budget, overhead)
    wanted = np.array([mask(rule) for rule in rules], dtype=np.uint64)[:, None]
    catches = (masks & wanted == wanted).astype(np.float32)
    chosen: dict[Rule, int] = {}
    for _ in range(3 * most):
        # Rounded, so that the order of additions in the matrix product cannot decide a tie.
        gains = np.where(costs <= budget, np.round(catches @ open_weights, 6), 0)
        gains[gains <= np.maximum(least_gain, price * costs)] = 0
        if len(chosen) == most or not gains.any():
            break
        # When few rules may still be taken, each can afford a larger share of the budget.
        spare = max(overhead, budget / (most - len(chosen)) / 2)
        best = int(np.argmax(gains / (costs + spare)))
        guessed, costs[best] = costs[best], count_pairs(keys, rules[best], left, right)
        if costs[best] > budget or costs[best] > 2 * (guessed + spare) + min(len(left), len(right)):
            continue
        chosen[rules[best]] = int(costs[best])
        budget -= int(costs[best])
        open_weights *= 1 - catches[best]
    return {rule: pairs for rule, pairs in chosen.items() if not any(set(r) < set(rule) for r in chosen)}


def given_rules(
    keys: Keys, names: Sequence[Sequence[str]], left: Codes, right: Codes, budget: int
) -> dict[Rule, int]:
    """The user's rules with the pairs each gives; no rule at all means every pair."""
    joins = {rule: Join(keys, rule, left, right) for rule in [keys.parse(rule) for rule in names] or [()]}
    if (total := sum(join.pairs for join in joins.values())) > budget:
        rule, join = max(joins.items(), key=lambda item: item[1].pairs)
        raise InputError(
            f"the blocking rules give {total:,} pairs, more than the limit of {budget:,}. Rule "
            f"{keys.names(rule)} gives {join.pairs:,}, with {join.largest_block():,} in its largest block: "
            "add a field to it, raise max_pairs, or leave blocking out to have it chosen"
        )
    return {rule: join.pairs for rule, join in joins.items()}


def count_pairs(keys: Keys, rule: Rule, left: Codes, right: Codes) -> int:
    """The pairs that a rule gives; scaled up from the first records (a random sample) of large registers."""
    a, b = (records[: max(_SAMPLE, len(records) // 10)] for records in (left, right))
    itself = 0
    if left is right and len(a) < len(left):
        # Each record meets itself once, and that does not grow with the square. So the samples lie apart.
        a, b, itself = left[0 : 2 * len(a) : 2], left[1 : 2 * len(a) : 2], len(left)
    scale = len(left) / max(len(a), 1) * len(right) / max(len(b), 1)
    return round(Join(keys, rule, a, b).pairs * scale) + itself


def _chance(keys: Keys, position: int, left: Codes, right: Codes) -> float:
    counted = []
    for side, records in enumerate((left, right)):
        columns = keys.columns(position, records, side)
        counted.append(np.unique(mix(list(columns))[np.min(columns, axis=0) > 0], return_counts=True))
    _, ours, theirs = np.intersect1d(counted[0][0], counted[1][0], assume_unique=True, return_indices=True)
    return float(counted[0][1][ours] @ counted[1][1][theirs] + 1) / (len(left) * len(right) + 1)


def _affordable(
    keys: Keys,
    chances: list[float],
    masks: NDArray[np.uint64],
    weights: NDArray[np.float32],
    pairs: float,
    budget: int,
    overhead: float,
) -> tuple[list[Rule], Floats]:
    """Promising rules within the budget, with their guessed costs, by a beam search over their length."""
    has_key = np.array([masks >> np.uint64(k) & np.uint64(1) for k in range(len(chances))], dtype=np.float32)
    uses = [set(keys.features(position)) for position in range(len(chances))]
    found: dict[Rule, float] = {(): pairs} if pairs <= budget else {}
    beam: list[tuple[Rule, float]] = [((), pairs)]
    for _ in range(_LONGEST):
        wanted = np.array([mask(rule) for rule, _ in beam], dtype=np.uint64)[:, None]
        gains = np.round((masks & wanted == wanted) * weights @ has_key.T, 6).tolist()
        longer: dict[Rule, tuple[float, float]] = {}
        for (rule, cost), by_key in zip(beam, gains, strict=True):
            used = set().union(*(uses[position] for position in rule))
            for position, gain in enumerate(by_key):
                if gain > 0 and chances[position] < 0.9 and not used & uses[position]:
                    narrowed = cost * chances[position]
                    merit = gain / (narrowed + overhead) ** 0.25
                    longer[tuple(sorted((*rule, position)))] = merit, narrowed
        ranked = sorted(longer, key=lambda rule: -longer[rule][0])
        found |= {rule: longer[rule][1] for rule in [r for r in ranked if longer[r][1] <= budget][:_BEAM]}
        beam = [(rule, longer[rule][1]) for rule in ranked if longer[rule][1] > overhead / 2][:_BEAM]
        if not beam:
            break
    return list(found), np.array(list(found.values()), dtype=float)
