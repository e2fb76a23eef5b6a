"""Rows that repeat a person: those that were joined, and those too damaged for that."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from estimation.correction.people import between_people
from estimation.correction.repeats import Repeats
from estimation.coverage.fieldwork import records_of
from linkage.register import People
from pipelines.population import PairEvidence, PopulationSettings, estimate_population


def with_rows(toy, name, copied, *, joined=False, spread=0.0):
    """The toy with a further row in register `name` for each of its rows in `copied`."""
    size, more = toy.sizes[name], len(copied)
    if joined:
        repeats = Repeats(np.append(np.arange(size), copied), np.zeros(size), np.zeros(1))
    else:
        draws = more + spread * np.random.default_rng(0).standard_normal(2000)
        repeats = Repeats(np.arange(size + more), np.append(np.zeros(size), np.ones(more)), draws)
    pairs = list(toy.pairs)
    for place, pair in enumerate(pairs):
        for side in (side for side in ("left", "right") if getattr(pair, side) == name):
            partner = np.append(getattr(pair, f"{side}_partner"), np.zeros(more))
            pairs[place] = replace(pair, **{f"{side}_partner": partner, f"{side}_repeats": repeats})
    covariates = toy.covariates | {name: pl.concat([toy.covariates[name], toy.covariates[name][copied]])}
    return replace(toy, sizes=toy.sizes | {name: size + more}, pairs=pairs, covariates=covariates)


def estimate(toy, *names, **options):
    covariates = {name: frame.select(names) for name, frame in toy.covariates.items()} if names else None
    return estimate_population(toy.sizes, toy.pairs, covariates, **options)


@pytest.mark.parametrize("coverage", [(0.8, 0.7), (0.7, 0.6, 0.5)])
@pytest.mark.parametrize("joined", [True, False])
def test_repeats_change_no_stratum(toy, coverage, joined):
    clean = toy(size=3000, coverage=coverage, areas=3, miss=0.0)
    in_first_area = np.flatnonzero(clean.covariates["a"]["area"] == "R1")[:200]
    repeated = with_rows(
        with_rows(clean, "a", in_first_area, joined=joined), "b", np.arange(50), joined=joined
    )
    settings = PopulationSettings(model="a:area,b:area", draws=50)
    before, after = (estimate(each, "area", settings=settings) for each in (clean, repeated))
    assert after.strata["estimate"].to_numpy() == pytest.approx(before.strata["estimate"].to_numpy())
    if len(coverage) == 2:
        assert estimate(repeated).estimate == pytest.approx(estimate(clean).estimate)


def test_a_register_as_offset_is_without_its_repeats(toy):
    clean = toy(size=2000, areas=3, miss=0.0)
    repeated = with_rows(clean, "a", np.flatnonzero(clean.covariates["a"]["area"] == "R1")[:200])
    options = {"margins": {"sex": clean.counts("sex")}, "settings": PopulationSettings(offset="a")}
    before, after = (
        estimate(each, "area", "sex", **options).strata["estimate"] for each in (clean, repeated)
    )
    assert after.to_numpy() == pytest.approx(before.to_numpy(), rel=0.01)


@pytest.mark.parametrize("by", [(), ("sex",)])
def test_the_doubt_about_unjoined_repeats_is_linkage_variance(toy, by):
    clean = toy(size=3000, miss=0.0, vary=0.0)
    sure, unsure = (estimate(with_rows(clean, "a", np.arange(200), spread=s), *by) for s in (0, 40))
    added = (40 * clean.sizes["b"] / clean.pairs[0].N11) ** 2  # of n1 n2 / N11 by n1
    assert unsure.se**2 - sure.se**2 == pytest.approx(added, rel=0.15)
    assert unsure.shares["linkage"] * unsure.se**2 == pytest.approx(added, rel=0.15)
    assert unsure.upper - unsure.lower == pytest.approx(2 * 1.96 * unsure.se, rel=0.1)


def test_repeats_leave_a_register_no_smaller_than_its_overlap(toy):
    clean = toy(size=1000, on=np.array([[True, True]] * 600 + [[False, True]] * 400), miss=0.0)
    pair = replace(clean.pairs[0], left_repeats=Repeats(np.arange(600), np.full(600, 0.05), np.array([30.0])))
    for by in ((), ("sex",)):
        assert estimate(replace(clean, pairs=[pair]), *by).estimate == pytest.approx(1000)


@pytest.mark.parametrize("by", [(), ("sex",)])
def test_an_audit_that_finds_the_partners_of_repeats_does_not_take_them_off_twice(toy, by):
    clean = toy(size=3000, miss=0.0, vary=0.0)
    repeated = with_rows(with_rows(clean, "a", np.arange(100)), "b", np.arange(200))
    (pair,) = repeated.pairs
    with_partner = pair.N11 + clean.pairs[0].right_partner[:200].sum()
    audited = replace(repeated, pairs=[replace(pair, source="audit", N11=with_partner, N11_se=10.0)])
    assert estimate(audited, *by).estimate == pytest.approx(estimate(clean, *by).estimate, rel=0.004)


def test_an_audit_of_everybody_gives_no_repeat_a_partner(toy):
    clean = toy(size=1000, miss=0.0)
    repeated = with_rows(clean, "b", np.arange(50))
    (pair,) = repeated.pairs
    audited = replace(pair, source="audit", answers=pair.pairs.select("left_row", "right_row"))
    assert estimate(replace(repeated, pairs=[audited])).estimate == pytest.approx(estimate(clean).estimate)


def test_a_person_takes_the_commonest_value_that_is_present():
    people = Repeats(np.array([0, 0, 0, 3, 3, 6, 6, 7, 7, 9]), np.zeros(5), np.zeros(1))
    values = pl.Series("area", ["x", "y", "y", None, "z", "x", "y", None, None, "x"])
    assert people.commonest(values).to_list() == ["y", "z", "y", None, "x"]


def test_the_fieldwork_of_a_person():
    people = Repeats(np.array([0, 0, 0, 3, 3]), np.zeros(2), np.zeros(1))
    rows = {
        "area": ["x", None, None, "y", "y"],
        "belongs": [None, False, None, None, None],
        "suspicion": [3.0, None, 1.0, None, None],
    }
    assert records_of(people, pl.DataFrame(rows)).rows() == [
        (None, False, 1 / 3, 1.0),
        ("y", None, 0.0, None),
    ]


def linkage(left, right, links, people):
    """What `link` gives for sure links between rows. `people` are those of the two registers."""
    pairs = pl.DataFrame(links, schema={"left_row": pl.Int32, "right_row": pl.Int32}, orient="row")
    partners = [
        np.bincount(rows, minlength=len(own.person)) * 1.0 for rows, own in zip(pairs, people, strict=True)
    ]
    return SimpleNamespace(
        left=SimpleNamespace(name=left, people=people[0]),
        right=SimpleNamespace(name=right, people=people[1]),
        pairs=pairs.with_columns(weight=30.0 - pl.col("left_row"), probability=1.0, linked=True),
        left_partner=partners[0],
        right_partner=partners[1],
        **dict.fromkeys(("n11", "m11", "N11"), len(links)),
        N11_se=0.0,
        draws=None,
    )


def test_evidence_on_rows_counts_people_and_lists_every_row():
    a, b = People.given(np.arange(60) // 2 * 2 + 1), People.given(np.arange(20))
    pair = PairEvidence.from_linkage(linkage("a", "b", [(2 * k + 1, k) for k in range(15)], (a, b)))
    for size in (60, pair.n1):
        found = estimate_population({"a": size, "b": 20}, [pair])
        assert found.estimate == pytest.approx(30 * 20 / 15)
    assert found.persons["a"].drop_nulls().sort().to_list() == list(range(1, 60, 2))
    listed = found.person_ids({"a": pl.Series(range(60)), "b": pl.Series(range(100, 120))})
    assert listed.height == 80 and sorted(listed.filter(person=1)["id"]) == ["0", "1", "100"]


def test_pairs_end_on_the_same_people():
    """Only b shows that rows 0 and 1 of a are one person, and c has a record for each."""
    apart = People(np.arange(4), np.ones(4), np.array([0, 0.75, 0, 0.75]), np.array([1.0, 2.0]))
    joined = People(np.array([0, 0, 2, 3]), np.ones(4), np.array([0, 0, 0, 0.5]), np.array([0.0, 1.0]))
    other = People.given(np.arange(3))
    found = [
        linkage("a", "b", [(0, 0), (2, 1)], (joined, other)),
        linkage("a", "c", [(0, 0), (1, 1), (3, 2)], (apart, other)),
    ]
    people, (ab, ac) = between_people([PairEvidence.from_linkage(each) for each in found])
    assert people["a"].person.tolist() == [0, 0, 2, 3]
    assert people["a"].count == pytest.approx(2.5) and people["a"].draws.mean() == pytest.approx(0.5)
    assert ab.pairs.select("left_row", "right_row").rows() == [(0, 0), (1, 1)]
    assert ac.pairs.filter("linked").select("left_row", "right_row").rows() == [(0, 0), (2, 2)]
    assert (ac.n1, ac.n11, ac.m11, ac.N11) == (3, 2, 2, 2)
    assert (ac.left_partner.tolist(), ac.right_partner.tolist()) == ([1, 0, 1], [1, 0, 1])
