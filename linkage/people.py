"""`find_people`: which rows of one register are the same person, and how many repeats are too damaged to
tell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from linkage.arrays import Codes, Rows, by_label
from linkage.blocking.keys import Keys
from linkage.comparing.coding import Coded, first_alike
from linkage.comparing.comparison import Comparison
from linkage.fitting.chance import Chance
from linkage.fitting.groups import fit_groups
from linkage.fitting.problem import Progress
from linkage.methods.prepared import prepare_one
from linkage.methods.uncertainty import draw_overlap
from linkage.model.priors import Priors
from linkage.register import People, Register
from linkage.repeats.candidates import Search, plain_repeats, thin_crowds
from linkage.repeats.fit import Repeats
from linkage.repeats.merging import Clusters, merge
from linkage.repeats.screening import free_of_repeats
from linkage.settings import LinkSettings

# For each person, the others who are equal in every field by chance: where few rows are equal, and many.
_MOST_NAMESAKES = (0.1, 0.5)
_MANY_EQUAL = 0.005  # the share of rows that equal another, from which it matters whether they are repeats


def find_people(
    register: Register,
    settings: LinkSettings | None = None,
    *,
    known: NDArray[np.integer] | None = None,
    search: bool = True,
    expected: bool = False,
    progress: Progress | None = None,
) -> People:
    """The people of a register.

    known: row for row, a number that rows of one person share, or -1.
    search: whether to look for repeats beyond those.
    expected: that there are repeats, so that even a few are not put down to twins and namesakes.
    """
    settings, rows = settings or LinkSettings(), np.arange(len(register), dtype=np.int32)
    found, doubts = People.given(rows), []
    if known is not None:
        numbers = np.where(known < 0, -1 - rows.astype(np.int64), known)
        found = People.given(_standing(register, np.unique(numbers, return_inverse=True)[1]))
        doubts = _doubts(register, found.person)
    if search and len(found.kept) > 1:
        found = _searched(register, found, settings, expected, progress)
    return replace(found, warnings=tuple(f"{register.name}: {text}" for text in (*doubts, *found.warnings)))


def _doubts(register: Register, person: Rows) -> list[str]:
    """A warning if the rows given as one person's mostly agree in nothing of a person's own."""
    rows = np.flatnonzero(person != np.arange(len(person)))
    compared, agreeing = np.zeros((2, len(rows)), dtype=bool)
    for name, column in register.columns.items():
        if column.kind in ("given_name", "full_name", "date", "identifier") and name not in register.events:
            ours, theirs = column.codes.take(rows), column.codes.take(person.take(rows))
            present = (ours >= 0) & (theirs >= 0)
            compared, agreeing = compared | present, agreeing | (present & (ours == theirs))
    if (others := int((compared & ~agreeing).sum())) < max(compared.sum() / 2, 10):
        return []
    return [
        f"{others:,} of the {len(rows):,} rows that the `person` column joins to another share no given "
        "name, birth date or identifier with it. If it numbers households or anything but people, the "
        "estimate is wrong: leave it out"
    ]


def _searched(
    register: Register, given: People, settings: LinkSettings, expected: bool, progress: Progress | None
) -> People:
    rows = np.arange(len(register), dtype=np.int32)
    if not expected and settings.method != "exact" and free_of_repeats(register, given.kept):
        return given
    if progress:
        progress("finding repeats", 0, 1)
    coded, origin = prepare_one(replace(register, people=given))
    records = coded.left
    if settings.method == "exact" or all(feature.kind == "identifier" for feature in coded.features):
        found = People.given(
            np.where((records > 0).all(axis=1), first_alike(list(records.T)), rows[: len(records)])
        )
    else:
        with threadpool_limits(1, "blas"):
            found = _without_crowds(coded, settings, expected)
    place = np.empty(len(register), dtype=np.intp)
    place[origin] = np.arange(len(origin))
    place = place.take(given.person)
    cluster = found.person.take(place)
    person = _standing(register, cluster)
    probability = np.where(
        place == place.take(person), 1, np.minimum(found.probability[place], found.probability[place[person]])
    )
    unjoined = found.unjoined.take(cluster) * (person == rows)
    return replace(found, person=person, probability=probability, unjoined=unjoined)


def _standing(register: Register, cluster: NDArray[np.integer]) -> Rows:
    """For each row, the one that stands for its cluster: the most complete, and of those the lowest id."""
    person = np.arange(len(cluster), dtype=np.int32)
    rows = np.flatnonzero(np.bincount(cluster).take(cluster) > 1)
    rows = rows.take(register.ids.gather(rows).arg_sort().to_numpy())
    gaps = np.sum([column.codes.take(rows) < 0 for column in register.columns.values()], axis=0)
    rows = rows.take(by_label(gaps))
    rows = rows.take(by_label(cluster.take(rows)))
    first = np.diff(cluster.take(rows), prepend=-1) > 0
    person[rows] = rows[first].take(np.cumsum(first) - 1)
    return person


def _without_crowds(coded: Coded, settings: LinkSettings, expected: bool) -> People:
    """Rows with no personal mark are set aside too, and are taken to repeat a person as often as the rest."""
    comparison = Comparison(coded, settings.levels, settings.variants)
    records, equal = coded.left, first_alike(list(comparison.columns(coded.left)))
    leader = thin_crowds(comparison, records, equal)
    marks = [f for f, own in enumerate(coded.features) if own.nature.role in ("own", "family")]
    rows, blank = np.arange(len(leader), dtype=np.int32), np.full(len(leader), bool(marks))
    for f in marks:
        blank &= records[:, f] == 0
    kept = rows[(leader == rows) & ~blank]
    own = np.cumsum((leader == rows) & ~blank, dtype=np.int32).take(equal.take(kept)) - 1
    if len(kept) < len(leader):
        records = records.take(kept, axis=0)
    if (leader != rows).any():
        comparison = Comparison(replace(coded, left=records), settings.levels, settings.variants)
    found = _resolve(comparison, records, own, settings, expected) if len(kept) > 1 else None
    if found is None:
        return _nobody(equal)
    place = np.minimum(np.searchsorted(kept, leader), len(kept) - 1)
    unjoined = np.where(blank, 1 - found.count / len(kept), np.bincount(kept, found.unjoined, len(rows)))
    return replace(
        found,
        person=np.where(blank, rows, kept.take(found.person.take(place))),
        probability=np.where(blank, 1, found.probability.take(place)),
        unjoined=unjoined,
        draws=found.draws + unjoined[blank].sum(),
    )


def _resolve(
    comparison: Comparison, records: Codes, equal: Rows, settings: LinkSettings, expected: bool
) -> People | None:
    """Fit to the `equal` rows as clusters, merge, and do both again with chance agreement between people.
    None if no repeats stand out."""
    size, priors, rng = len(records), Priors.of(settings.priors), np.random.default_rng(settings.seed)
    rows, keys = np.arange(size, dtype=np.int32), Keys(comparison)
    plain, possible = plain_repeats(comparison, records)
    if not possible:
        return None
    every = Chance(keys, records, None, rng, size=int(np.clip(15 * size, 30_000, 150_000)))
    chance = every.of_people(equal == rows)
    # Judged on all rows, since distinct ones differ by their very choice. Equal identifiers are no chance.
    by_chance = every.equal * [0.001 if own.kind == "identifier" else 1 for own in comparison.features]
    namesakes = (equal == rows).sum() * by_chance[by_chance > 0].prod()
    copies = ((equal != rows) & records.all(axis=1)).sum() / (equal == rows).sum()
    if namesakes > np.clip(copies / 3, *_MOST_NAMESAKES):
        return None
    repeats = Repeats.start(keys, records, chance, priors, min((plain + 1) / size, 0.8))
    search = Search.of(repeats, equal, rng)
    near = search.near(repeats.sample)
    repeats = repeats.refitted(equal, near, search.holds, settings.seed)
    if not repeats.stand_out or (repeats.may_be_kin and not expected):
        return None
    edges = near if repeats.sample == size else search.everywhere()
    cluster = merge(repeats, edges).cluster
    groups = fit_groups(comparison, records[cluster == rows], rng)
    repeats = repeats.among(every.of_people(cluster == rows), groups)
    repeats = repeats.refitted(cluster, near, search.holds, settings.seed)
    return _counted(repeats, merge(repeats, edges), priors) if repeats.stand_out else None


def _nobody(equal: Rows) -> People:
    rows = np.arange(len(equal), dtype=np.int32)
    if (copies := int((equal != rows).sum())) <= _MANY_EQUAL * len(rows) + 1:
        return People.given(rows)
    warning = (
        f"{copies:,} of {len(rows):,} rows equal another in every field, but so would different people. "
        "These fields cannot tell repeats from namesakes, so every row counts as a person. If people do "
        "repeat, the estimate is too high: name the register's `person` column, link on more fields, or say "
        "deduplicate = true. If they do not, say deduplicate = false"
    )
    return replace(People.given(rows), telling=False, warnings=(warning,))


def _counted(repeats: Repeats, clusters: Clusters, priors: Priors) -> People:
    """The clusters, with the repeats that they lack: those in doubt, and those unseen.

    A false join is not added back. It hides a person from the overlap as well as from the register, as if
    the register had missed them, and so leaves the population as it is.
    """
    fit, size = repeats.fit, len(repeats.records)
    sizes = np.bincount(clusters.cluster, minlength=size)
    # An unseen row is one person too many if it has two siblings or more, and half of one if it has one.
    scale = size / repeats.sample * (1 - (sizes == 2).sum() / max(sizes[sizes > 1].sum(), 1))
    unseen, apart = fit.unseen * scale, float(clusters.apart.sum())
    doubtful = apart + clusters.wrong
    variance = 2 * fit.covariance[0, 0] * scale**2 * repeats.sample / size + doubtful
    spread = priors.unseen_spread  # for those in doubt too, since m of repeats rests on plain pairs alone
    covariance = np.diag([variance + (spread * doubtful) ** 2, spread**2])
    draws = draw_overlap(size + apart, unseen, covariance, 2 * size).sum(axis=1) - size
    unjoined = clusters.apart + unseen * (sizes == 1) / max((sizes == 1).sum(), 1)
    return People(
        clusters.cluster,
        clusters.probability,
        np.minimum(unjoined, 1),
        draws,
        rate=min(fit.seen / repeats.sample, 0.99),
    )
