from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.population import PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=200, model="a:area,b:area,a:sex,b:sex,sex:area")


@pytest.fixture(scope="module")
def world(toy):
    return toy(size=20_000)


def estimate(world, margins=None, reference=None, covariates=None, **settings):
    return estimate_population(
        world.sizes,
        world.pairs,
        covariates or world.covariates,
        settings=replace(QUICK, **settings),
        margins=margins,
        reference=reference,
    )


def test_one_margin_scales_each_of_its_groups_and_leaves_them_no_doubt(world):
    margin = pl.DataFrame({"Sex": ["m", "f"], "count": [9000, 9500]})
    population = estimate(world, {"sexes": margin})
    target = pl.col("sex").replace_strict({"M": 9000, "F": 9500})
    expected = population.strata.select(
        target * pl.col("unadjusted") / pl.col("unadjusted").sum().over("sex")
    )
    assert population.strata["estimate"].to_numpy() == pytest.approx(expected.to_series().to_numpy())
    assert population.totals["sex"]["se"].to_list() == [0, 0]
    assert population.lower == population.estimate == population.upper == pytest.approx(18_500)
    assert population.strata["share_margins"].min() > 0.2
    assert population.steps["step"].to_list() == ["observed", "petersen", "corrected", "adjusted"]
    assert any("taken as exact" in warning for warning in population.warnings)


def test_the_margins_own_error_reaches_the_total(world):
    population = estimate(world, {"total": pl.DataFrame({"count": [19_000]})}, margin_error=0.01)
    assert (population.lower, population.upper) == pytest.approx(
        (19_000 - 1.96 * 190, 19_000 + 1.96 * 190), abs=1
    )


def test_a_register_can_be_the_offset_and_its_uneven_coverage_widens_the_intervals(world):
    truth = world.counts("sex", "area")
    population = estimate(world, {"truth": truth}, offset="b", margin_model="total")
    own = world.covariates["b"].group_by("sex", "area").len().sort("sex", "area")["len"].to_numpy()
    assert population.strata["estimate"].to_numpy() == pytest.approx(own * 20_000 / own.sum())
    assert population.adjustment["parameters"] == 1
    assert truth["count"].is_between(population.strata["lower"], population.strata["upper"]).all()


def test_intervals_allow_for_over_coverage_that_the_margins_do_not_show(toy):
    covered = []
    for seed in range(4):
        world, rng = toy(size=40_000, areas=12, seed=seed), np.random.default_rng(seed)
        area = world.people["area"].rank("dense").to_numpy() - 1
        stayed = world.people.filter(rng.random(len(area)) > 0.06 * rng.lognormal(0, 0.4, 12)[area])
        truth = stayed.group_by("sex", "area").agg(count=pl.len()).sort("sex", "area")
        strata = estimate(world, {"truth": truth}, margin_model="sex").strata
        covered += truth["count"].is_between(strata["lower"], strata["upper"]).to_list()
    assert np.mean(covered) >= 0.9


def test_margins_settle_which_categories_exist(world):
    def with_isle(rows):
        return {
            n: f.with_columns(f["area"].clone().scatter(range(rows), "Isle"))
            for n, f in world.covariates.items()
        }

    margins = {"areas": world.counts("area")}
    assert estimate(world, margins, covariates=with_isle(12)).totals["area"]["area"].len() == 6
    with pytest.raises(InputError, match="margins lack categories of area.*'Isle'"):
        estimate(world, margins, covariates=with_isle(600))
    with pytest.raises(InputError, match="'county', which is not a covariate"):
        estimate(world, {"areas": world.counts("area").rename({"area": "county"})})


def test_a_few_people_whom_only_the_margin_knows_do_not_stop_the_run(toy):
    world = toy(size=400, areas=70, coverage=(0.9, 0.8), miss=0, vary=0, seed=4)
    truth = world.counts("sex", "area")
    population = estimate(world, {"truth": truth}, model="a,b,sex:area")
    assert population.strata["unadjusted"].min() == 0
    assert population.strata.join(truth, on=["sex", "area"]).select(gap=pl.col("estimate") - pl.col("count"))[
        "gap"
    ].to_numpy() == pytest.approx(np.zeros(len(truth)), abs=1e-6)
    assert any("rest on the margins alone" in warning for warning in population.warnings)


def test_evaluation_against_a_reference(world):
    plain = estimate(world)
    factor = pl.col("area").replace_strict({"R1": 1.10, "R2": 0.95}, default=1.01)
    reference = plain.strata.select("sex", "area", count=pl.col("estimate") / factor).reverse()
    population = estimate(world, reference=reference)
    assert population.estimate == plain.estimate
    assert population.evaluation.areas["difference"].to_list() == pytest.approx([10, -5, 1, 1, 1, 1])
    assert population.evaluation.areas["band"].to_list() == [2, -1, 0, 0, 0, 0]
    assert population.evaluation.share_within == pytest.approx(4 / 6)

    as_ages = estimate(world, reference=reference, age="area").evaluation
    women, men = plain.strata["estimate"].to_numpy().reshape(2, 6)
    assert as_ages.sex_ratios["estimate"].to_numpy() == pytest.approx(100 * men / women)
    assert as_ages.by_age.columns[:2] == ["age", "sex"] and as_ages.areas is None


def test_a_reference_may_cover_part_of_the_population_but_not_another_one(world):
    reference = world.counts("area")
    population = estimate(world, reference=reference.head(4))
    assert population.evaluation.estimate == pytest.approx(population.totals["area"]["estimate"][:4].sum())
    assert any("no area R5, R6" in warning for warning in population.warnings)
    with pytest.raises(InputError, match="reference has area"):
        estimate(world, reference=reference.with_columns(pl.col("area") + "x"))
