from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from estimation.uncertainty.propagation import SHARE_COLUMNS
from pipelines.errors import InputError, NoEstimateError
from pipelines.population import PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=200)


def estimate(world, **options):
    return estimate_population(world.sizes, world.pairs, world.covariates, **{"settings": QUICK, **options})


def scores(strata, truth):
    """Whether each interval covers, and each error in standard errors."""
    both = strata.join(truth, on=truth.columns[:-1])
    covers = pl.col("count").is_between("lower", "upper")
    return both.select(covers=covers, z=(pl.col("estimate") - pl.col("count")) / pl.col("se"))


def test_capture_errors_agree_with_the_closed_form(toy):
    world = toy(size=20_000, miss=0)
    population = estimate(world, settings=PopulationSettings(model="saturated", draws=4000))
    x11, x10, x01 = population.table["count"].to_numpy().reshape(-1, 3).T
    variance = (x11 + x10) * (x11 + x01) * x10 * x01 / x11**3  # Sekar and Deming (1949)
    assert population.strata["se"].to_numpy() == pytest.approx(np.sqrt(variance), rel=0.05)
    assert population.se == pytest.approx(np.sqrt(variance.sum()), rel=0.05)


@pytest.mark.parametrize("coverage", [(0.9, 0.8), (0.4, 0.3)])
def test_intervals_cover_the_truth_and_are_not_idly_wide(toy, coverage):
    worlds = [toy(size=8000, coverage=coverage, areas=10, wrong=0.02, gaps=0.02, seed=s) for s in range(5)]
    found = pl.concat(scores(estimate(world).strata, world.counts("sex", "area")) for world in worlds)
    assert found["covers"].mean() >= 0.9
    assert 0.65 < found["z"].std() < 1.25


def test_a_model_that_ignores_real_differences_gets_wider_intervals(toy):
    world = toy(size=40_000, miss=0, areas=15)
    population = estimate(world, settings=replace(QUICK, model="a,b,sex:area"))
    assert population.strata["share_model"].min() > 0.5
    assert scores(population.strata, world.counts("sex", "area"))["covers"].mean() > 0.6
    assert any("fits badly" in warning for warning in population.warnings)


def test_shares_sum_to_one_and_the_seed_fixes_the_result(toy):
    world = toy(wrong=0.03)
    first, again, other = (estimate(world, seed=seed) for seed in (1, 1, 2))
    assert_frame_equal(first.strata, again.strata, check_exact=True)
    assert first.strata["estimate"].equals(other.strata["estimate"]) and first.upper != other.upper
    for frame in (first.strata, *first.totals.values()):
        assert frame.select(pl.sum_horizontal(SHARE_COLUMNS)).to_series().to_numpy() == pytest.approx(1)
        assert frame["estimate"].sum() == pytest.approx(first.estimate)
    assert min(first.strata[f"share_{source}"].min() for source in ("linkage", "covariates", "capture")) > 0
    assert estimate(world, settings=replace(QUICK, level=0.5)).upper < first.upper


def test_sensitivity_scales_the_unseen_by_the_odds_ratio(toy):
    world = toy()
    population = estimate_population(world.sizes, world.pairs)
    seen, ratios = population.table["count"].sum(), population.sensitivity["odds_ratio"].to_numpy()
    assert population.sensitivity["estimate"].to_numpy() == pytest.approx(
        seen + ratios * (population.estimate - seen)
    )


def test_the_union_adds_nobody(toy):
    world = toy()
    population = estimate(world, settings=replace(QUICK, model="union"))
    assert population.estimate == pytest.approx(world.on.any(axis=1).sum())
    assert population.shares["linkage"] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_registers_give_a_sound_result_or_a_clear_refusal(toy, seed):
    rng = np.random.default_rng(seed)
    on = rng.random((rng.integers(3, 60), 2 + seed % 2)) < rng.uniform(0.1, 1)
    on[0] = True
    world = toy(on=on, areas=int(rng.integers(1, 5)), miss=0.2, wrong=0.2, gaps=0.1, seed=seed)
    try:
        population = estimate(world, margins={"sexes": world.counts("sex")} if seed % 3 == 0 else None)
    except (InputError, NoEstimateError) as error:
        assert "because" in str(error) or "sexes" in str(error)
        return
    lower, middle, upper = population.strata.select("lower", "estimate", "upper").to_numpy().T
    assert (
        (lower >= 0).all()
        and (lower <= middle).all()
        and (middle <= upper).all()
        and np.isfinite(upper).all()
    )
    assert population.table.filter(a=1)["count"].sum() == pytest.approx(world.sizes["a"], abs=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "a:height"}, "model.terms.*height"),
        ({"offset": "z"}, "margins.offset"),
        ({"margin_model": "sex"}, "need margins"),
        ({"area": "county"}, "reference.area"),
        ({"level": 95}, "level"),
    ],
)
def test_wrong_settings_are_named(toy, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(toy(size=300), settings=PopulationSettings(**settings))
