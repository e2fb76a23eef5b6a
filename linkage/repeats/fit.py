"""How often a row repeats a person, and how it then differs from them.

Each row of a sample is taken out of its cluster and linked to the clusters, to one at most. That is the model
of two registers with no limit on one side, so the same fit counts the repeats that are seen and infers the
rest. Twins, namesakes and housemates are its associates.

No second register shows what other people look like, and an m that was free to would grow to take in every
household. So m learns only from the pairs that are plainly one person, with the others treated as unseen.
The numbers of repeats and of associates are then fitted to all pairs, with m held.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows, States, each_once
from linkage.blocking.candidates import Pairs, compare_rows
from linkage.blocking.keys import Keys
from linkage.comparing.patterns import Patterns
from linkage.comparing.readings import MOST_ROWS, Members, best_states, every_pair
from linkage.comparing.scales import EXACT, FAR, NEAR
from linkage.fitting.censoring import Holds, censorings
from linkage.fitting.chance import Chance
from linkage.fitting.em import Fit, Model, Posterior, expected
from linkage.fitting.graph import Graph
from linkage.fitting.groups import Groups
from linkage.fitting.matches.error_model import ErrorModel
from linkage.fitting.nonmatches.associates import Associates, Tie, colleagues_and_relatives
from linkage.fitting.partners import Room
from linkage.methods.refusals import stand_out
from linkage.model.parameters import Matches, Parameters
from linkage.model.priors import Priors

_BIRTH = {"day": 1.0, "month": 1.0, "year": 1.0}
_NUMBERED = {"identifier": 0.3}  # a household is often numbered in one go

SAMPLE, _DRAWS, _ITERATIONS = 10_000, 4_000, 40
# Twins look like repeats with another given name, so their prior keeps the say that it has in a small study.
_EVIDENCE = 100
_LEAST_SURPRISE = 2.5  # as for links, but lower: a few false repeats do little harm
_MOST_KIN = 10  # times the usual share of twins or of children named after a parent
_CHUNK = 1 << 15


def _ties(priors: Priors) -> tuple[Tie, ...]:
    colleagues, relatives = colleagues_and_relatives(priors)
    home = {key: share for key, share in relatives.shared.items() if key != "given_name"}
    twins = Tie(home | _BIRTH, _NUMBERED | {"given_name": 0.2}, priors.twins)  # some are Daniel and Daniela
    children = Tie(home | {"given_name": 1.0, "sex": 1.0}, _NUMBERED, priors.named_after_parent)
    namesakes = Tie({"given_name": 1.0, "family": 1.0, "sex": 1.0})
    return colleagues, replace(relatives, alike=_NUMBERED), twins, children, namesakes


@dataclass(frozen=True)
class Meetings:
    """Pairs of clusters, each compared on all its rows. `pairs` holds one row of each, and `offsets` what the
    clusters' sizes and values add to the log odds."""

    pairs: Pairs
    offsets: Floats

    def take(self, chosen: NDArray[np.bool_]) -> Meetings:
        return Meetings(self.pairs.take(chosen), self.offsets[chosen])


@dataclass(frozen=True)
class Repeats:
    """The model of one register's `records`, fitted to the first `sample` of them.

    `prior` is m before any pair was seen, `chances` are each sampled row's of repeating a person, and
    `related` of the others have relatives.
    """

    keys: Keys
    records: Codes
    sample: int
    chance: Chance
    model: Model
    prior: Matches
    fit: Fit
    groups: Groups | None = None
    chances: Floats | None = None
    related: float = 0.0

    @classmethod
    def start(cls, keys: Keys, records: Codes, chance: Chance, priors: Priors, share: float) -> Repeats:
        """With this `share` of rows as repeats, and households for all, lest they pass for repeats."""
        sample, errors = min(len(records), SAMPLE), ErrorModel(chance, priors)
        model = Model(errors, Associates(keys.comparison, priors, sample, _ties(priors)), sample)
        matches, coefficients = errors.prior, model.mean.copy()
        coefficients[0] = np.log(share * sample)
        for tie, block in zip(model.associates.ties, model.blocks[1:], strict=True):
            if tie.common:
                coefficients[block.start] = np.log(2 * sample)
        parameters = Parameters(matches, chance.strangers(matches))
        associates = model.scaled(coefficients, model.associates.relations(parameters), coefficients[0])
        fit = Fit(replace(parameters, associates=associates), coefficients, share * sample, coefficients[0])
        return cls(keys, records, sample, chance, model, matches, fit)

    def among(self, chance: Chance, groups: Groups) -> Repeats:
        """With chance agreement measured again."""
        parameters = replace(self.fit.parameters, strangers=chance.strangers(self.fit.parameters.matches))
        return replace(self, chance=chance, groups=groups, fit=replace(self.fit, parameters=parameters))

    def meet(self, ours: Members, theirs: Members, lists: tuple[Rows, Rows], sizes: Rows) -> Meetings:
        """A row joins a cluster in proportion to its size. It is not compared with itself, so every pair of
        lists must hold two different rows."""
        parts, shares = [Pairs.empty(len(self.keys.comparison))], [np.zeros(0)]
        for start in range(0, len(sizes), _CHUNK):
            part = slice(start, start + _CHUNK)
            pair, a, b = every_pair(ours, theirs, (lists[0][part], lists[1][part]))
            pair, a, b = pair[a != b], a[a != b], b[a != b]
            rows = compare_rows(self.keys, self.records, self.records, a, b)
            states, share = best_states(self.keys.comparison, rows.states, pair)
            first = np.flatnonzero(np.diff(pair, prepend=-1))
            parts.append(Pairs(a.take(first), b.take(first), states))
            shares.append(share)
        pairs = Pairs.concatenate(parts)
        lift = self.groups.lift(self.records, self.records, pairs) if self.groups else 1
        return Meetings(
            pairs, np.log(np.concatenate(shares) * sizes / lift / self.sample / len(self.records))
        )

    def log_odds(self, met: Meetings) -> Floats:
        """That a lone row belongs to the cluster that it meets, and not to nobody that was seen."""
        return self._graph(met, np.zeros(len(met.pairs), dtype=np.int32))[0].log_odds()

    def refitted(self, cluster: Rows, near: tuple[Rows, Rows], holds: Holds, seed: int) -> Repeats:
        """Given each row's cluster, and for sampled rows the rows that they are `near`."""
        sizes, own = np.bincount(cluster), np.arange(self.sample, dtype=np.int32)
        own = own[sizes.take(cluster.take(own)) > 1]
        edges = each_once(
            np.append(near[0], own).astype(np.int64) << 32 | cluster.take(np.append(near[1], own))
        )
        rows, clusters = (edges >> 32).astype(np.int32), (edges & 0xFFFFFFFF).astype(np.int32)
        alone, members = (
            Members.of(np.arange(self.sample), self.sample),
            Members.of(cluster, len(cluster), MOST_ROWS),
        )
        met = self.meet(
            alone, members, (rows, clusters), sizes.take(clusters) - (cluster.take(rows) == clusters)
        )
        met = met.take(holds(met.pairs.states))
        counted = self if self.chances is not None else self._counted(met, holds, seed)
        return counted._learned(met, holds, seed)._counted(met, holds, seed) if counted.stand_out else counted

    @property
    def stand_out(self) -> bool:
        """Whether there are more repeats than look-alikes would give. Both rows of a pair count as one."""
        return self.chances is not None and stand_out(np.sort(self.chances)[::-2], _LEAST_SURPRISE)

    @property
    def may_be_kin(self) -> bool:
        """Whether the repeats are few enough to be twins or namesakes whom the fields cannot tell apart."""
        return self.fit.seen < _MOST_KIN * self.model.associates.hidden * self.related

    def _learned(self, met: Meetings, holds: Holds, seed: int) -> Repeats:
        """m, from the pairs that agree in something of a person's own, differ in one personal mark at most,
        and would be accepted by the prior. Children are named after parents, so it learns of other birth
        dates only if the pairs with one outnumber the rows that have relatives."""
        comparison, fit, model = self.keys.comparison, self.fit, copy(self.model)
        personal = [
            unit
            for unit in comparison.units
            if comparison.features[unit[0]].nature.role not in ("place", "other")
        ]
        own = [f for f, feature in enumerate(comparison.features) if feature.nature.role == "own"]
        judge, least = (
            replace(fit.parameters, matches=self.prior),
            np.log(self.sample * len(self.records) / fit.seen),
        )

        dates = [unit for unit in personal if unit[1:] and not comparison.features[unit[0]].event]

        def plain(states: States, other_dates: bool) -> NDArray[np.bool_]:
            grades = comparison.grades(states)
            far = grades == FAR
            kept = np.sum([far[unit].any(axis=0) for unit in personal], axis=0) + np.zeros(far.shape[1]) <= 1
            kept &= ((grades == EXACT) | (grades == NEAR))[own].any(axis=0) | (not own)
            for date in () if other_dates else dates:
                kept &= ((grades[date] > EXACT).sum(axis=0) < 2) | ~far[date[-1]]
            kept[kept] = judge.weights(Patterns(comparison, states[:, kept])) > least
            return kept

        kept = [plain(met.pairs.states, other_dates) for other_dates in (False, True)]
        too_many = bool(kept[1].sum() - kept[0].sum() > self.related)
        held = model.cautious = np.arange(len(model.mean)) >= model.blocks[0].stop
        if model.errors and not too_many:
            held[[1 + place for place in model.errors.other_dates]] = True
        model.mean, model.precision = (
            np.where(held, fit.coefficients, model.mean),
            model.precision + 1e4 * held,
        )
        fit, _ = self._maximise(
            model, fit, met.take(kept[too_many]), lambda s: holds(s) & plain(s, too_many), seed
        )
        return replace(self, fit=fit)

    def _counted(self, met: Meetings, holds: Holds, seed: int) -> Repeats:
        """The repeats and the associates. Twins and their like are then expected among relatives."""
        of_m, associates = slice(1, self.model.blocks[0].stop), copy(self.model.associates)
        start = replace(self.fit, coefficients=np.delete(self.fit.coefficients, of_m))
        fit, graph = self._maximise(Model(None, associates, self.sample), start, met, holds, seed)
        counts = graph.counts(expected(fit, graph.patterns), fit.seen, sweeps=1).sum(axis=1)
        related = self.sample - fit.seen
        relatives = [
            n for n, tie in enumerate(associates.ties, 1) if tie.common and tie.shared["family"] == 1
        ]
        if relatives and any(f.nature.role == "place" for f in self.keys.comparison.features):
            related = min(related, counts[relatives[0]])
        associates.mean = associates.mean.copy()
        for mean, tie in zip(associates.mean, associates.ties, strict=True):
            if tie.among_relatives:
                mean[0] = np.log(tie.among_relatives * (max(related, 0) + 1))
        return replace(
            self,
            model=Model(self.model.errors, associates, self.sample),
            fit=replace(fit, coefficients=np.insert(fit.coefficients, 1, self.fit.coefficients[of_m])),
            related=related,
            chances=np.bincount(met.pairs.left, graph.probabilities(), self.sample).astype(float),
        )

    def _maximise(
        self, model: Model, start: Fit, met: Meetings, holds: Holds, seed: int
    ) -> tuple[Fit, Graph]:
        graph, total = self._graph(met, met.pairs.left)
        counts, kinds = (
            graph.counts(total, start.seen, sweeps=1),
            model.associates.relations(start.parameters),
        )
        sights = censorings(
            self.chance, holds, [start.parameters.matches, *kinds], graph.patterns, counts, _DRAWS, seed
        )
        return Posterior(model, graph, self.chance, kinds, sights).maximise(
            start, _ITERATIONS, _EVIDENCE
        ), graph

    def _graph(self, met: Meetings, rows: Rows) -> tuple[Graph, Floats]:
        """Any number of rows may join one cluster, so every pair has a right end of its own."""
        patterns = Patterns(self.keys.comparison, met.pairs.states)
        offsets = met.offsets - self.fit.parameters.strangers.evaluate(patterns).take(patterns.index)
        ours, theirs = (
            Room(np.zeros(size, dtype=np.int16), np.zeros(1), np.array([float(count)]))
            for size, count in ((self.sample, self.sample), (len(rows), 1e4 * self.sample))
        )
        pairs, total = (
            Pairs(rows, np.arange(len(rows), dtype=np.int32), met.pairs.states),
            expected(self.fit, patterns),
        )
        return Graph(pairs, patterns, offsets, (ours, theirs), total, self.fit.seen), total
