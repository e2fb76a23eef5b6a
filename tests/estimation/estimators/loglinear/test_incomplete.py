import numpy as np
import polars as pl
import pytest

from estimation import CountTable, InputError, NoEstimateError, bootstrap, choose_model, fit_model

SIZE, MODEL = 6000, "a:y,b:x,x:y"


def people(seed):
    """List a holds x and list b holds y; each list's coverage depends on the other's covariate."""
    rng = np.random.default_rng(seed)
    x = rng.random(SIZE) < 0.3
    y = rng.random(SIZE) < np.where(x, 0.8, 0.1)
    a, b = rng.random(SIZE) < np.where(y, 0.4, 0.7), rng.random(SIZE) < np.where(x, 0.35, 0.6)
    frame = pl.DataFrame(
        {"a": a, "b": b, "x": x.astype(int), "y": y.astype(int), "lost": rng.random(SIZE) < 0.1}
    )
    seen = frame.filter(a | b).select(
        "a", "b", pl.when(pl.col("a") & ~pl.col("lost")).then("x"), pl.when("b").then("y")
    )
    return seen, x.sum()


def table_of(seed):
    return CountTable.from_frame(people(seed)[0], ["a", "b"])


def test_the_fit_is_where_plain_em_ends():
    table = table_of(1)
    means = np.ones(table.counts.shape)
    for _ in range(150):
        completed = CountTable(table.lists, table.gaps.spread(means), covariates=table.covariates)
        means = fit_model(completed, MODEL).fitted
    assert fit_model(table, MODEL).fitted == pytest.approx(means, rel=1e-3)


def test_errors_of_a_group_match_its_spread_over_many_populations():
    scores = []
    for seed in range(60):
        frame, truth = people(seed)
        fit = fit_model(CountTable.from_frame(frame, ["a", "b"]), MODEL)
        group = fit.strata(["x"]).row(1, named=True)
        assert group["observed"] == frame["x"].sum()
        scores.append([(group["estimate"] - truth) / group["se"], (fit.estimate - SIZE) / fit.se])
    assert np.abs(np.mean(scores, axis=0)).max() < 0.35
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=0.2)


def test_the_search_never_joins_a_covariate_to_the_only_list_that_holds_it():
    choice = choose_model(table_of(1))
    assert str(choice.fit.model) == MODEL and choice.fit.df == 0
    assert not any("a:x" in model or "b:y" in model for model in choice.models["model"])


def test_a_model_that_the_gaps_leave_open_is_refused():
    with pytest.raises(NoEstimateError, match="never have it"):
        fit_model(table_of(1), "a:x:y,b:x:y")


@pytest.mark.parametrize("mark", ["", "NA", " N/A "])
def test_marks_for_missing_are_no_category(mark):
    frame = people(1)[0].with_columns(pl.col("x", "y").cast(pl.String).fill_null(mark))
    assert CountTable.from_frame(frame, ["a", "b"]).counts == pytest.approx(table_of(1).counts)


def test_what_needs_a_complete_table_says_so():
    with pytest.raises(InputError, match="missing covariates"):
        fit_model(table_of(1), MODEL, small_sample=True)
    with pytest.raises(InputError, match="missing covariates"):
        bootstrap(fit_model(table_of(1), MODEL))
