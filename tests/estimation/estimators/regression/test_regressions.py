import math

import numpy as np
import polars as pl
import pytest

from estimation import CountTable, InputError, NoEstimateError, fit_model, logistic, one_register

REPEATS = pl.DataFrame({"times": [1, 2, 3, 4], "count": [300, 80, 20, 5]})
BY_SEX = pl.DataFrame(
    {"a": [1, 1, 0] * 2, "b": [1, 0, 1] * 2, "sex": [*"FFFMMM"], "count": [765, 135, 85, 40, 100, 400]}
)


def aged(seed, lists=2, size=4000):
    rng = np.random.default_rng(seed)
    age = rng.uniform(18, 80, size)
    on = rng.random((size, lists)) < 1 / (1 + np.exp(1.5 + np.log(lists) - 0.05 * age[:, None]))
    return pl.DataFrame({f"l{j}": on[:, j] for j in range(lists)} | {"age": age}).filter(on.any(axis=1))


def test_with_categories_the_logistic_model_is_the_log_linear_one():
    found, fit = (
        logistic(BY_SEX, ["a", "b"]),
        fit_model(CountTable.from_frame(BY_SEX, ["a", "b"]), "saturated"),
    )
    assert found.strata().drop("sex").to_numpy() == pytest.approx(
        fit.strata().drop("sex").to_numpy(), rel=1e-5
    )


def test_a_numeric_age_stays_a_number_and_its_errors_are_right():
    fits = [logistic(aged(seed), ["l0", "l1"]) for seed in range(30)]
    scores = [(fit.estimate - 4000) / fit.se for fit in fits]
    assert abs(np.mean(scores)) < 0.5 and 0.7 < np.std(scores) < 1.3
    coefficients = np.mean([fit.coefficients["coefficient"] for fit in fits], axis=0)
    assert coefficients == pytest.approx([-1.5 - np.log(2)] * 2 + [0.05] * 2, rel=0.05)


def test_twenty_lists_with_one_slope_and_a_column_that_repeats_another():
    frame = aged(1, lists=20, size=1000).with_columns(born=2020 - pl.col("age"))
    found = logistic(frame.to_pandas(), frame.columns[:20], shared_slopes=True)
    assert found.parameters == 21 and found.interval()[0] < 1000 < found.interval()[1]


def test_a_category_without_overlap_or_with_gaps_is_refused():
    with pytest.raises(NoEstimateError, match="infinite"):
        logistic(BY_SEX.filter(pl.col("count") != 40), ["a", "b"])
    with pytest.raises(InputError, match="row 4: sex is missing"):
        logistic(BY_SEX.with_columns(pl.col("sex").replace("M", "NA")), ["a", "b"])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("chao", 405 + 300**2 / 160),
        ("zelterman", 405 / -math.expm1(-160 / 300)),
        ("truncated-geometric", 405 * 540 / (540 - 405)),
    ],
)
def test_one_register_in_closed_form(method, expected):
    assert one_register(REPEATS, "times", method=method).estimate == pytest.approx(expected, rel=1e-5)


def test_the_truncated_poisson_recovers_a_population_whose_rate_depends_on_size():
    rng = np.random.default_rng(1)
    size = rng.normal(size=8000)
    frame = pl.DataFrame({"times": rng.poisson(np.exp(0.6 * size - 0.3)), "size": size}).filter(
        pl.col("times") > 0
    )
    lower, upper = one_register(frame, "times", method="truncated-poisson").interval()
    assert (
        one_register(frame, "times", method="truncated-poisson", covariates=[]).estimate
        < lower
        < 8000
        < upper
    )


def test_one_register_refuses_what_it_cannot_use():
    with pytest.raises(NoEstimateError, match="seen twice"):
        one_register(REPEATS.filter(pl.col("times") != 2), "times")
    with pytest.raises(InputError, match="row 1: times must be 1, 2, 3"):
        one_register(REPEATS.with_columns(pl.col("times") - 1), "times")


def test_counts_that_the_model_cannot_explain_draw_a_warning():
    frame = aged(1, lists=3, size=40_000)
    assert not logistic(frame, frame.columns[:3]).warnings
    assert "fits badly" in logistic(frame, frame.columns[:3], covariates=[]).warnings[0]
    long_tail = pl.concat([REPEATS, pl.DataFrame({"times": [12], "count": [30]})])
    assert "seen once" in one_register(long_tail, "times", method="truncated-poisson").warnings[0]
    assert not one_register(long_tail, "times").warnings
