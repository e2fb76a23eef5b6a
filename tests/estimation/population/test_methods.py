from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import estimation
from estimation import CountTable
from estimation.estimators.choose import fit_capture
from estimation.settings import METHODS
from pipelines.errors import InputError
from pipelines.population import PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=400, effective_draws=300)


def run(world, covariates=None, **settings):
    return estimate_population(world.sizes, world.pairs, covariates, settings=replace(QUICK, **settings))


def table_of(population):
    return CountTable.from_frame(population.table.drop("linked"), population.registers)


@pytest.fixture(scope="module")
def uneven(toy, captures):
    return toy(on=captures(3000, [0.45, 0.4, 0.35], spread=0.8), miss=0, areas=2)


def test_the_default_reaches_as_far_as_on_a_table_of_counts(uneven):
    population = run(uneven)
    lower, upper = estimation.choose_model(table_of(population)).interval()
    assert population.upper == pytest.approx(upper, rel=0.03) and population.lower <= 1.001 * lower
    assert population.lower < 3000 < population.upper
    assert run(uneven, model=population.model).lower > 1.05 * lower


@pytest.mark.parametrize("method", METHODS[1:])
def test_each_method_gives_its_own_limits_and_linkage_error_widens_them(uneven, method):
    exact = run(uneven, uneven.covariates, method=method)
    table = table_of(exact)
    if method == "logistic":
        own = estimation.logistic(exact.table.drop("linked"), exact.registers)
    elif method == "latent-class":
        own = estimation.latent_class(table, effective_draws=300)
    else:
        own = (
            estimation.graph_average(table)
            if method == "graph-average"
            else estimation.fit_model(table, exact.model)
        )
    assert (exact.estimate, exact.lower, exact.upper) == pytest.approx(
        (own.estimate, *own.interval()), rel=0.04
    )
    assert exact.strata["estimate"].sum() == pytest.approx(exact.estimate)
    assert exact.strata.select(pl.col("estimate").is_between("lower", "upper", "none").all()).item()
    doubtful = replace(uneven, pairs=[replace(pair, N11_se=30.0) for pair in uneven.pairs])
    wider = run(doubtful, uneven.covariates, method=method)
    assert (
        wider.shares["linkage"] > exact.shares["linkage"]
        and wider.upper - wider.lower > exact.upper - exact.lower
    )


@pytest.mark.parametrize("method", ["chao", "darroch", "logistic", "graph-average"])
def test_the_response_to_a_change_of_the_table_is_that_of_a_new_fit(uneven, method):
    table, settings = table_of(run(uneven, uneven.covariates, model="union")), replace(QUICK, method=method)
    change = np.outer([1, 2, 0, 1], [0, 0, 1, 0, 1, 0, -1, 0])
    low, high = (
        fit_capture(replace(table, counts=table.counts + sign * change), settings) for sign in (-1, 1)
    )
    found = fit_capture(table, settings).response(2.0 * change[None])[0]
    assert found == pytest.approx(
        high.unseen - low.unseen, rel=0.25 if method == "graph-average" else 0.01, abs=0.05
    )


def test_an_age_in_years_stays_a_number_and_a_code_does_not(uneven):
    digits = pl.concat_str(pl.col("area").str.slice(1), pl.col("sex").replace({"F": "0", "M": "5"}))
    for name, parameters in (("age", 6), ("code", 12)):
        covariates = {key: frame.select(digits.alias(name)) for key, frame in uneven.covariates.items()}
        table = table_of(run(uneven, covariates, method="logistic"))
        assert fit_capture(table, replace(QUICK, method="logistic")).result.parameters == parameters


def test_the_methods_stand_side_by_side(uneven, toy):
    population = run(uneven, uneven.covariates, method="chao")
    methods = population.methods
    assert sorted(methods["method"]) == sorted(METHODS) and methods["estimate"].null_count() == 0
    assert methods.filter("used").select("method", "upper").rows() == [("chao", population.upper)]
    darroch = run(uneven, uneven.covariates, method="darroch")
    assert methods.filter(method="darroch")["upper"][0] == pytest.approx(darroch.upper, rel=0.05)
    assert run(toy(size=500)).methods["method"].to_list() == ["loglinear"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "jackknife"}, "must be one of"),
        ({"method": "logistic", "model": "a,b"}, "takes no terms"),
        ({"method": "chao"}, "three lists"),
    ],
)
def test_a_wrong_method_is_named(toy, settings, message):
    with pytest.raises(InputError, match=message):
        run(toy(size=300), **settings)
