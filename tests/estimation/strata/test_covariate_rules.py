from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from estimation.strata.categories import classify
from estimation.strata.grid import Strata
from pipelines.errors import InputError
from pipelines.population import PopulationPriors, PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=200)


def areas(world, change=lambda name, frame: frame, **options):
    covariates = {name: change(name, frame.select("area")) for name, frame in world.covariates.items()}
    return estimate_population(world.sizes, world.pairs, covariates, **{"settings": QUICK, **options})


def seen_by_area(world):
    return world.people.filter(world.on.any(axis=1)).group_by("area").len().sort("area")["len"].to_numpy()


def test_clean_registers_give_petersen_in_every_stratum(toy):
    world = toy(miss=0)
    population = areas(world, settings=replace(QUICK, model="saturated"))
    flags = world.people.with_columns(a=world.on[:, 0], b=world.on[:, 1]).group_by("area")
    expected = flags.agg(n=pl.col("a").sum() * pl.col("b").sum() / (pl.col("a") & pl.col("b")).sum())
    assert population.strata["estimate"].to_list() == pytest.approx(expected.sort("area")["n"].to_list())
    assert population.strata["share_covariates"].max() == 0


def test_missed_links_go_to_the_strata_whose_links_are_weak(toy):
    world = toy(size=40_000)
    both = areas(world).table.filter(a=1, b=1)
    truth = world.people.filter(world.on.all(axis=1)).group_by("area").len().sort("area")["len"].to_numpy()
    linked, missed = both["linked"].to_numpy(), (truth - both["linked"].to_numpy()).sum()
    in_proportion = linked * (1 + missed / linked.sum())
    assert np.abs(both["count"].to_numpy() - truth).sum() < np.abs(in_proportion - truth).sum() / 2


@pytest.mark.parametrize("coverage", [(0.9, 0.8), (0.8, 0.7, 0.6)])
def test_wrong_and_missing_values_drop_nobody(toy, coverage):
    world = toy(coverage=coverage, wrong=0.1, gaps=0.1)
    population = estimate_population(world.sizes, world.pairs, world.covariates, settings=QUICK)
    for name, size in world.sizes.items():
        totals = population.table.filter(**{name: 1}).select("linked", "count").sum().row(0)
        assert totals == pytest.approx((size, size))
    assert population.strata["estimate"].sum() == pytest.approx(population.estimate)
    quality = population.covariate_quality.row(1, named=True)
    assert quality["missing"] > 50 and quality["disagreeing"] > 300 and quality["dissolved"] == 0


def test_typing_errors_make_no_false_regions(toy):
    world, rng = toy(), np.random.default_rng(1)

    def mistype(name, frame):
        rows = np.flatnonzero(rng.random(len(frame)) < 0.02)
        typos = [f"X{number}" for number in rng.integers(150, size=len(rows))]
        return frame.with_columns(frame["area"].clone().scatter(rows, typos))

    population = areas(world, mistype)
    assert population.strata["area"].to_list() == [f"R{number}" for number in range(1, 7)]
    assert population.covariate_quality["dissolved"][0] > 80
    assert any("categories of area, such as 'X" in warning for warning in population.warnings)
    assert population.strata["estimate"].to_numpy() == pytest.approx(
        areas(world).strata["estimate"], rel=0.015
    )


def test_a_small_area_is_not_swollen_by_mistakes_from_large_ones():
    rng = np.random.default_rng(1)
    true = rng.choice(5, size=30_000, p=[0.005, 0.1, 0.2, 0.3, 0.395])
    shown = [np.where(rng.random(len(true)) < 0.04, rng.integers(5, size=len(true)), true) for _ in range(2)]
    rows = np.where(rng.random((len(true), 2)) < 0.8, np.arange(len(true))[:, None], -1)
    seen = (rows >= 0).any(axis=1)
    found = classify("area", [pl.Series(values) for values in shown], rows[seen], np.zeros(seen.sum()))
    smallest = (found.chances * (found.values == 0)).sum(axis=1)[found.pattern].sum()
    assert (shown[0][seen] == 0).sum() > 2 * (true[seen] == 0).sum()
    assert smallest == pytest.approx((true[seen] == 0).sum(), rel=0.15)


def test_two_records_outvote_a_third_and_labels_sort_naturally():
    true = np.repeat(["10-14", "5-9"], 200)
    columns = [pl.Series(true).scatter([r, 399 - r], ["5-9", "10-14"]) for r in range(3)]
    found = classify("age", columns, np.tile(np.arange(400)[:, None], 3), np.zeros(400))
    assert found.labels == ("5-9", "10-14") and found.disagreeing == 6
    best = found.values[np.arange(len(found.values)), found.chances.argmax(axis=1)][found.pattern]
    assert np.array(found.labels)[best].tolist() == true.tolist()
    assert found.chances.max(axis=1).min() > 0.98


def test_a_register_may_lack_a_covariate(toy):
    world = toy(size=20_000, vary=0)
    population = areas(world, lambda name, frame: frame if name == "a" else pl.DataFrame())
    assert population.strata["observed"].to_numpy() == pytest.approx(seen_by_area(world), rel=0.02)
    assert any("no usable area" in warning for warning in population.warnings)


def test_a_category_on_one_register_only_is_kept_and_borrows_its_coverage(toy):
    world = toy(size=20_000, miss=0)
    lone = np.flatnonzero(~world.on[world.on[:, 0], 1])[:4]

    def rename(name, frame):
        return frame.with_columns(frame["area"].clone().scatter(lone, "Isle")) if name == "a" else frame

    population = areas(world, rename)
    isle = population.strata.row(0, named=True)
    assert isle["area"] == "Isle" and 4 <= isle["estimate"] < 6 and isle["upper"] > 5
    assert population.estimate == pytest.approx(areas(world).estimate, abs=5)
    assert any("area Isle" in warning for warning in population.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda name, frame: frame.rename({"area": "count"}), "cannot be named count"),
        (lambda name, frame: frame.rename({"area": "a"}), "cannot be named a"),
        (lambda name, frame: frame.head(5), "covariates for 5"),
        (lambda name, frame: frame.with_columns(area=None), "no value in any record"),
    ],
)
def test_unusable_covariates_are_refused(toy, change, message):
    with pytest.raises(InputError, match=message):
        areas(toy(size=300), change)


def test_values_go_missing_where_records_are_poor():
    values = pl.Series(["clean"] * 2000 + ["poor"] * 2000 + [None] * 200)
    flawed = np.repeat([0.1, 0.3, 0.0], [2000, 2000, 200])
    found = classify("area", [values, values], np.tile(np.arange(4200)[:, None], 2), flawed)
    assert Strata({"area": found}, np.full(4200, 3), 2).linked[3] == pytest.approx([2050, 2150], abs=2)


@pytest.mark.parametrize(("prior", "flaw"), [("disputed", "wrong"), ("missing", "gaps")])
def test_the_priors_on_covariates_set_their_error(toy, prior, flaw):
    world = toy(size=20_000, **{flaw: 0.1})
    none, much = (
        areas(world, settings=replace(QUICK, priors=PopulationPriors(**{prior: value}))).strata["se"]
        for value in (0, 2)
    )
    assert (much > 1.3 * none).all()
