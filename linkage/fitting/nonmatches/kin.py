"""Non-matches that look alike, and duplicates, learned from the pairs within one register.

Two records of one register are different people unless they are duplicates. Their patterns are fitted as a
mixture of strangers and of kinds of kin, each of which shares some set of fields. No set is assumed: the
candidates are the sets that the register shows, so households, twins, namesakes and institutions all appear.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linkage.arrays import Codes, Floats
from linkage.blocking.keys import Keys, Rule
from linkage.blocking.rules import count_pairs
from linkage.blocking.sieve import Sieve
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, MAX_STATES, MISSING, NEAR, SOME
from linkage.fitting.chance import Chance
from linkage.fitting.groups import Groups
from linkage.fitting.matches.shared_gaps import SharedGaps
from linkage.fitting.nonmatches.within import Searched
from linkage.fitting.simulation import draw_states
from linkage.kinds import KINDS
from linkage.model.parameters import Kin, Matches, Parameters

_ANCHORS = 40_000  # the sample holds as many pairs as this many records make with the whole register
_MOST_PAIRS = 200_000
_MOST_KINDS = 20
_DRAWS = 600
_LEAST_VISIBLE = 0.05
_OFTEN = 0.75  # times the prior's share of equal values, below which matches often differ
_SHARED_DESPITE_TYPOS = [name for name, kind in KINDS.items() if kind.role in ("family", "place")]
_PERSONAL = [name for name, kind in KINDS.items() if kind.style in ("name", "date")]


@dataclass(frozen=True)
class Lookalikes:
    """The kinds of kin and of duplicate in a register; `telling` is False if the fields cannot show
    duplicates.

    Without a birth date or an identifier, duplicates may as well be `namesakes`, and then count against a
    match.
    """

    kin: tuple[Kin, ...]
    duplicates: tuple[Kin, ...]
    telling: bool
    namesakes: tuple[Kin, ...] = ()
    matches: Matches | None = None  # how the shared features differ within the register

    @property
    def other_people(self) -> tuple[Kin, ...]:
        return self.kin + self.namesakes

    @property
    def repeats(self) -> tuple[Kin, ...]:
        return tuple(kind for kind in self.duplicates if self.telling and kind not in self.namesakes)


@dataclass(frozen=True)
class _Mixture:
    log_likelihood: float
    matches: Matches
    kinds: list[Kin]


class WithinPairs:
    """The pairs that blocking finds within a register, or between two random samples of a large one."""

    def __init__(self, keys: Keys, records: Codes, rules: tuple[Rule, ...]) -> None:
        each = _pairs_per_record(keys, rules, records)
        sieve = Sieve(rules, np.zeros((len(keys.comparison), MAX_STATES), dtype=np.int16), 0)
        wanted = len(records) * min(_ANCHORS, _MOST_PAIRS / max(each, 1e-9))
        self._size, self.searched = len(records), Searched(keys, records, sieve, wanted)

    def fit(
        self,
        chance: Chance,
        matches: Matches,
        earlier: tuple[Kin, ...],
        rng: np.random.Generator,
        groups: Groups | None = None,
        weights: Floats | None = None,
        prior: Matches | None = None,
        gaps: SharedGaps | None = None,
    ) -> Lookalikes:
        """The rate of each kind, by EM on Poisson counts, allowing for the pairs that blocking hides.

        `chance` is that of this register, and `earlier` a first guess at the kin, to be taken out of it.
        Records count by their `weights`. `prior` is m before any pair was seen.
        """
        strangers = chance.strangers(matches, None, earlier)
        comparison, equal, searched = chance.comparison, chance.equal, self.searched
        patterns, tally = searched.patterns, searched.tally(groups, weights, gaps)
        telling = self._size * equal.prod() < 0.02
        counts = np.bincount(tally.index, tally.counts, len(patterns)).astype(float)
        offered = _kinds(comparison, patterns, counts, equal)

        def mixture(own: Matches) -> _Mixture:
            relations = [kind.relation(own, strangers) for kind in offered]
            drawn = draw_states(comparison, relations, chance.draw_gaps(_DRAWS * len(offered), rng), rng)
            visible = searched.holds(drawn).reshape(-1, len(offered)).mean(axis=0)
            kinds = [kind for kind, share in zip(offered, visible, strict=True) if share >= _LEAST_VISIBLE]
            exposures = visible[visible >= _LEAST_VISIBLE] * tally.exposure
            ratios = (
                Parameters(own, strangers).kin_ratios(patterns, tuple(kinds)).T.take(tally.index, axis=0).T
            )
            ratios /= tally.lift
            expected = _fit_mixture(ratios, tally.counts, exposures)
            rates = expected / exposures
            found = [replace(kind, rate=rates[n]) for n, kind in enumerate(kinds) if expected[n] > 0.1]
            return _Mixture(tally.counts @ np.log1p(rates @ ratios) - expected.sum(), own, found)

        best = max(map(mixture, _errors_within(matches, prior)), key=lambda own: own.log_likelihood)
        kin: list[Kin] = []
        duplicates: list[Kin] = []
        personal = {f for f, own in enumerate(comparison.features) if own.kind in _PERSONAL and not own.event}
        if not any(comparison.features[f].kind == "day" for f in personal):
            personal |= {f for f, feature in enumerate(comparison.features) if feature.kind == "identifier"}
        for kind in best.kinds:
            unique = self._size * equal[list(kind.shared)].prod() < 0.05
            same = len(kind.shared) == len(comparison) or (
                personal and personal <= set(kind.shared) and unique
            )
            (duplicates if same else kin).append(kind)
        own = {feature.kind for feature in comparison.features if not feature.event}
        decisive = telling and bool(own & {"day", "identifier"} or own >= {"given_name", "year"})
        namesakes = [
            kind
            for kind in duplicates
            if not decisive and kind.rate > 3 * np.sqrt(equal[list(kind.shared)].prod() / tally.exposure)
        ]
        return Lookalikes(tuple(kin), tuple(duplicates), bool(telling), tuple(namesakes), best.matches)


def _errors_within(matches: Matches, prior: Matches | None) -> Iterator[Matches]:
    """What m may be within a register. Where matches often differ in a feature, the cause may lie between the
    registers, such as time or a way of writing."""
    yield matches
    if prior is not None:
        often = matches.average[:, MISSING, EXACT] < _OFTEN * prior.average[:, MISSING, EXACT]
        if often.any():
            yield replace(matches, average=np.where(often[:, None, None], prior.average, matches.average))


def household_rules(keys: Keys, records: Codes) -> list[Rule]:
    """Rules that show people who live together, which the rules for finding matches may not."""
    family, postcode, address = (
        keys.comparison.first(kind) for kind in ("family_name", "postcode", "address")
    )
    both = [(family, postcode), (family, address), (postcode, address)]
    rules = [(a, b) for a, b in both if a is not None and b is not None]
    return [rule for rule in rules if len(records) > 1 and _pairs_per_record(keys, (rule,), records) < 30]


def _pairs_per_record(keys: Keys, rules: tuple[Rule, ...], records: Codes) -> float:
    """How many other records the rules pair a record with, judged from two samples that share no record."""
    a, b = records[: len(records) // 2][:10_000], records[len(records) // 2 :][:40_000]
    return sum(count_pairs(keys, rule, a, b) for rule in rules) * len(records) / max(len(a) * len(b), 1)


def _fit_mixture(ratios: Floats, counts: Floats, exposures: Floats) -> Floats:
    """The expected pairs of each kind. Half a pair is taken off each, so that needless kinds fade out."""
    scaled = ratios / exposures[:, None]
    expected = np.full(len(exposures), max(counts.sum() / max(len(exposures), 1), 1.0))
    for _ in range(60):
        claimed = expected * (scaled @ (counts / (1 + expected @ scaled)))
        expected = np.maximum(claimed - 0.5, 0.3 * claimed)
    return expected


def _kinds(comparison: Comparison, patterns: Patterns, counts: Floats, equal: Floats) -> list[Kin]:
    """The commonest sets of fields that agree together, then duplicates and twins."""
    everything = frozenset(range(len(comparison)))
    # Typos do not make another kind. Near identifiers do: a household is often numbered in one go.
    kinds_of = np.array([feature.kind for feature in comparison.features])[:, None]
    near = patterns.grades == NEAR
    agree = (patterns.grades == EXACT) | (near & np.isin(kinds_of, _SHARED_DESPITE_TYPOS))
    for unit in comparison.marks:
        agree[unit] = agree[unit].all(axis=0)
    marks = agree + 2 * (near & (kinds_of == "identifier"))
    complete = (patterns.grades != MISSING).all(axis=0)
    by_profile = np.bincount(patterns.profile, counts, agree.shape[1]) * np.where(complete, 1, 0.1)
    _, first, inverse = np.unique(
        3 ** np.arange(len(comparison)) @ marks, return_index=True, return_inverse=True
    )
    totals = np.bincount(inverse, by_profile, len(first))
    common = [marks[:, first[n]] for n in np.argsort(-totals, kind="stable") if totals[n] >= 1]
    sets = [
        (frozenset(np.flatnonzero(mark == 1).tolist()), tuple(np.flatnonzero(mark == 2).tolist()))
        for mark in common
        if equal[mark == 1].prod() < 0.004
    ][:_MOST_KINDS]
    given, sex = comparison.first("given_name"), comparison.first("sex")
    twins = []
    if given is not None:
        natures = [feature.nature for feature in comparison.features]
        own = {f for f, nature in enumerate(natures) if nature.role == "own" and nature.style != "date"}
        twins = [shared for shared in (everything - own, everything - own - {sex}) if shared]

    def kind(shared: frozenset[int], alike: tuple[int, ...] = ()) -> Kin:
        in_context = [f for f in sorted(shared) if shared.issuperset(comparison.parents[f])]
        return Kin(tuple(sorted(shared)), tuple(in_context), alike)

    kinds = [kind(*both) for both in sets] + [kind(shared) for shared in (everything, *twins)]
    kinds.append(replace(kind(everything), copied=True))
    family = comparison.first("family_name")
    related = [frozenset(own.shared) for own in kinds if family in own.shared and not own.alike]
    # Relatives who have left home mostly stay near it.
    places = [f for f, own in enumerate(comparison.features) if own.nature.role == "place"]
    if places and comparison.allowed[places[0], MISSING, NEAR]:
        kinds += [kind(shared - set(places), (places[0],)) for shared in related]
    # Where family names have several words, relatives and namesakes often share only some.
    if family is not None and getattr(comparison.scales[family], "several", 0) > SOME:
        kinds += [kind(shared - {family}, (family,)) for shared in related]
    if given is not None and comparison.allowed[given, MISSING, NEAR]:
        kinds += [kind(shared, (given,)) for shared in twins]
    return list(dict.fromkeys(kinds))
