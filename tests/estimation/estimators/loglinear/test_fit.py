from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from estimation import (
    CountTable,
    InputError,
    NoEstimateError,
    chapman,
    dependence_sensitivity,
    fit_model,
    inflation_sensitivity,
    model_status,
    observed_union,
    triple_system,
)
from estimation.tables.terms import parse_model


def random_table(lists, sizes, mean, seed=1):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(mean * rng.gamma(4, 0.25, (*sizes.values(), 2 ** len(lists)))).astype(float)
    counts[..., 0] = 0
    return CountTable(
        tuple(lists), counts, covariates={k: list(map(str, range(n))) for k, n in sizes.items()}
    )


def dense_design(table, model):
    shape = (*table.shape, *[2] * len(table.lists))
    levels = dict(
        zip([*table.covariates, *table.lists], np.indices(shape).reshape(len(shape), -1), strict=True)
    )
    columns = []
    for term in parse_model(model, table.lists, tuple(table.covariates)).terms:
        block = np.ones((table.counts.size, 1))
        for factor in term:
            dummies = levels[factor][:, None] == np.arange(1, table.sizes[factor])
            block = (block[:, :, None] * dummies[:, None, :]).reshape(len(block), -1)
        columns.append(block)
    return np.hstack(columns), np.arange(table.counts.size) % table.counts.shape[1] > 0


@pytest.mark.parametrize(
    ("model", "df"),
    [
        ("I,J,A,S,L", 6748),
        ("IA,IL,JA,JL,AS,AL", 5512),
        ("IAL,JAL,AS", 3400),
        ("IA,IS,IL,JA,JS,JL,AS,AL,SL", 5444),
        ("IAL,J,AS", 4538),
        ("IAS,JAS,L", 6666),
        ("ISL,JSL,A", 6416),
        ("IASL,JASL", 0),
    ],
)
def test_degrees_of_freedom_of_yildiz_van_der_heijden_and_smith(model, df):
    assert fit_model(random_table("IJ", {"A": 17, "S": 2, "L": 67}, 500), model).df == df


@pytest.mark.parametrize("model", ["I,J,K", "IA,IL,JA,JL,AS,AL,IK", "IAL,JAL,AS,K", "ASL,IJA,KL,JKS"])
def test_the_blocked_fit_equals_a_dense_glm_on_fractional_counts(model):
    glm = pytest.importorskip("statsmodels.genmod.generalized_linear_model")
    table = random_table("IJK", {"A": 4, "S": 2, "L": 12}, 30)
    table = replace(table, counts=table.counts * 0.77)
    design, seen = dense_design(table, model)
    theirs = glm.GLM(table.counts.ravel()[seen], design[seen], family=glm.families.Poisson()).fit(tol=1e-11)
    ours = fit_model(table, model)
    assert (ours.deviance, ours.df, ours.aic) == pytest.approx((theirs.deviance, theirs.df_resid, theirs.aic))
    assert ours.residuals()["pearson"].to_numpy() == pytest.approx(theirs.resid_pearson, abs=1e-6)
    assert ours.residuals()["deviance"].to_numpy() == pytest.approx(theirs.resid_deviance, abs=1e-5)
    unseen = np.exp(design[~seen] @ theirs.params)
    for by in (["A", "S", "L"], ["L", "A"], ["S"], []):
        group = table.groups(by)[0]
        members = (group == np.arange(group.max() + 1)[:, None]) * unseen
        slopes = members @ design[~seen]
        variances = members.sum(axis=1) + ((slopes @ theirs.cov_params()) * slopes).sum(axis=1)
        strata = ours.strata(by)
        assert (strata["estimate"] - strata["observed"]).to_numpy() == pytest.approx(members.sum(axis=1))
        assert strata["se"].to_numpy() == pytest.approx(variances**0.5)
    assert ours.se == pytest.approx(variances[0] ** 0.5)


def brute_force_status(table, model):
    """One linear programme for each empty or unseen cell, on the dense design."""
    design, seen = dense_design(table, model)
    counts = table.counts.ravel()
    empty, still = design[seen & (counts == 0)], design[counts > 0]

    def can_rise(row):
        limits = np.r_[np.zeros(len(empty)), 1]
        return (
            linprog(-row, np.vstack([empty, row]), limits, still, np.zeros(len(still)), (None, None)).fun
            < -0.5
        )

    positive = counts > 0
    positive[seen & (counts == 0)] = [not can_rise(-row) for row in empty]
    peopled = positive.reshape(table.counts.shape).any(axis=1)
    if any(can_rise(row) for row in design[~seen][peopled]):
        return "none"
    return "ok" if positive[seen].all() else "extended_mle"


def test_existence_agrees_with_brute_force_on_sparse_tables():
    seen = set()
    cases = [
        ("IJ", {"A": 3, "L": 2}, "IA,JA,IL,JL,AL"),
        ("IJK", {"A": 2}, "IJ,IK,JK,KA"),
        ("IJK", {"A": 2}, "IJA,K"),
    ]
    for seed in range(30):
        lists, sizes, model = cases[seed % 3]
        table = random_table(lists, sizes, 0.9, seed)
        status = model_status(table, model)
        seen.add(status)
        assert (status if status in ("ok", "extended_mle") else "none") == brute_force_status(table, model), (
            seed
        )
    assert seen == {"ok", "extended_mle", "no_mle", "not_identifiable"}


def test_the_saturated_model_is_petersen_in_each_stratum_and_adds_nobody_to_an_empty_one():
    counts = [[0, 85, 135, 765], [0, 0, 0, 0], [0, 0, 7, 3], [0, 10, 20, 40]]
    fit = fit_model(CountTable(("a", "b"), counts, covariates={"area": list("wxyz")}), "saturated")
    assert fit.unseen == pytest.approx([15, 0, 0, 5])
    assert "add nobody in 1 of 4 strata (such as area = y)" in fit.warnings[0]


def test_a_stratum_with_no_overlap_is_named_and_the_small_sample_correction_mends_it():
    table = CountTable(("a", "b"), [[0, 85, 135, 765], [0, 4, 7, 0]], covariates={"area": ["x", "y"]})
    with pytest.raises(NoEstimateError, match="where area = y is infinite, because nobody is on a and b"):
        fit_model(table, "saturated")
    corrected = fit_model(table, "saturated", small_sample=True).strata()["estimate"]
    assert corrected.to_list() == pytest.approx([chapman(900, 850, 765).estimate, 8 * 5 - 1])


def test_a_list_inside_the_other_still_has_an_upper_limit_above_the_count():
    fit = fit_model(CountTable(("a", "b"), [0, 0, 400, 100]))
    lower, upper = fit.interval()
    assert fit.estimate == lower == 500 < upper < 520
    assert "empty cell" in fit.fragility


@pytest.mark.parametrize(("model", "strata"), [("a,b,c", 1), ("ab,bc", 1), ("ax,bx,cx", 6)])
def test_the_small_sample_correction_removes_most_of_the_bias(model, strata):
    on = np.indices((2, 2, 2)).reshape(3, -1).sum(axis=0)
    chances, size = 0.3**on * 0.7 ** (3 - on), 80
    labels = {"x": list(map(str, range(strata)))}
    base = CountTable(tuple("abc"), np.tile(size * chances * (on > 0), (strata, 1)), covariates=labels)
    tables = np.random.default_rng(1).multinomial(size, chances, (3000 // strata, strata)) * (on > 0)
    errors = []
    for small_sample in (False, True):
        unseen = fit_model(base, model, small_sample=small_sample).refit(tables)[:, :, 0]
        errors.append(np.nanmean(unseen + tables.sum(axis=2)) - size)
    assert abs(errors[1]) < errors[0] / 3
    assert fit_model(base, model).bias / strata == pytest.approx(errors[0], rel=0.45)


@pytest.mark.parametrize(("model", "mean"), [("IA,JL,AS", 200), ("ASL,IA,JL", 200), ("ASL,IA,JL", 0.7)])
def test_refits_equal_fresh_fits(model, mean):
    table = random_table("IJ", {"A": 4, "S": 2, "L": 5}, mean)
    others = np.array([random_table("IJ", {"A": 4, "S": 2, "L": 5}, mean, seed).counts for seed in (2, 3)])
    others = np.concatenate([others, [table.counts * np.random.default_rng(1).uniform(0.9, 1.1, (40, 4))]])
    fit = fit_model(table, model)
    for counts, refitted in zip(others, fit.refit(others), strict=True):
        assert refitted == pytest.approx(
            fit_model(replace(table, counts=counts), model).fitted, rel=1e-4, abs=1e-4
        )
    change = 1e-4 * (others[-1] - table.counts)
    moved = fit_model(replace(table, counts=table.counts + change), model).fitted - fit.fitted
    assert fit.response(change[None])[0] * fit.fitted == pytest.approx(moved, rel=1e-2, abs=1e-7)


def test_a_refit_with_no_overlap_is_not_a_number():
    fit = fit_model(CountTable(("a", "b"), [0, 8, 9, 3]))
    assert fit.refit([[0, 8, 9, 0], [0, 8, 9, 2]])[:, 0, 0] == pytest.approx(
        [np.nan, 36], nan_ok=True, rel=1e-4
    )


def test_stratum_intervals_cover():
    rng, covered = np.random.default_rng(1), []
    first = rng.uniform(0.5, 0.9, (10, 1)) + np.zeros(30)
    chances = np.stack([(1 - first) * 0.3, (1 - first) * 0.7, first * 0.3, first * 0.7], axis=-1)
    sizes, labels = rng.integers(20, 400, (10, 30)), random_table("IJ", {"A": 10, "L": 30}, 1).covariates
    for _ in range(5):
        counts = rng.multinomial(sizes, chances) * [0, 1, 1, 1]
        strata = fit_model(CountTable(("I", "J"), counts, covariates=labels), "AL,IA,JA").strata()
        covered.append(
            (strata["lower"].to_numpy() <= sizes.ravel()) & (sizes.ravel() <= strata["upper"].to_numpy())
        )
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("scale", [1e-3, 1, 1e7])
def test_the_estimate_scales_with_the_counts(scale):
    table = CountTable(("a", "b"), np.array([0, 85, 135, 765]) * scale)
    lower, upper = (fit := fit_model(table)).interval()
    assert fit.estimate == pytest.approx(1000 * scale)
    assert table.observed <= lower <= fit.estimate <= upper


def test_the_union_and_the_triple_system_estimator():
    on = np.indices((2, 2, 2)).reshape(3, -1)
    chances = np.where(on.T, [0.6, 0.5, 0.4], [0.4, 0.5, 0.6]).prod(axis=1)
    table = CountTable(tuple("abc"), 1000 * chances * on.any(axis=0))
    assert observed_union(table).estimate == pytest.approx(880)
    assert triple_system(table).estimate == pytest.approx(1000)
    draws = np.random.default_rng(1).multinomial(1000, chances, 4000)
    spread = np.sqrt((draws @ on.T).prod(axis=1) / draws[:, 7]).std()
    assert triple_system(table).se == pytest.approx(spread, rel=0.05)


def test_sensitivity_to_dependence_and_inflation_has_the_closed_forms():
    fit = fit_model(CountTable(("census", "survey"), [0, 85, 135, 765]))
    dependence = dependence_sensitivity(fit, "census", "survey", odds_ratios=[0.2, 1, 5])
    assert dependence["estimate"].to_list() == pytest.approx([988, 1000, 1060])
    inflation = inflation_sensitivity(fit, "survey", shares=[0, 0.02, 0.5])["estimate"]
    assert inflation[:2].to_list() == pytest.approx([1000, 980])
    assert inflation[2] is None


def test_assuming_the_fitted_odds_ratio_changes_nothing():
    fit = fit_model(random_table("abc", {}, 50), "ab,bc")
    cells = fit.fitted[0]
    ratio = cells[0b110] * cells[0] / (cells[0b100] * cells[0b010])
    assert dependence_sensitivity(fit, "a", "b", odds_ratios=[ratio])["estimate"][0] == pytest.approx(
        fit.estimate
    )


def test_a_frame_gives_the_same_table_in_any_order_and_from_pandas():
    frame = pl.DataFrame(
        {
            "a": [1, 1, 0, 1],
            "b": [True, False, True, True],
            "age": ["10-14", "5-9", "5-9", "10-14"],
            "count": [1.0, 2, 3, 4.5],
        }
    )
    for form in (frame, frame.reverse().select(reversed(frame.columns)), frame.to_pandas()):
        table = CountTable.from_frame(form, ["a", "b"])
        assert table.covariates == {"age": ("5-9", "10-14")}
        assert table.counts.tolist() == [[0, 3, 2, 0], [0, 0, 0, 5.5]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": [1, 2]}, "row 2: list a must be 0 or 1"),
        ({"b": [1, 0]}, "row 2: these people are on none"),
        ({"count": [1, -1]}, "row 2: count must be"),
        ({"count": [float("nan"), 1.0]}, "row 1: count must be"),
        ({"sex": ["F", None]}, "row 2: sex is empty"),
    ],
)
def test_a_bad_row_is_named(change, message):
    with pytest.raises(InputError, match=message):
        CountTable.from_frame(pl.DataFrame({"a": [1, 0], "b": [1, 1], "count": [5, 5]} | change), ["a", "b"])


def test_limits_on_lists_cells_and_parameters():
    with pytest.raises(InputError, match="2 to 20 lists"):
        CountTable(tuple("abcdefghijklmnopqrstu"), np.zeros(1 << 21))
    wide = pl.DataFrame({name: range(2000) for name in "xyz"}).with_columns(a=1, b=1, count=1)
    with pytest.raises(InputError, match="32,000,000,000 cells"):
        CountTable.from_frame(wide, ["a", "b"])
    with pytest.raises(InputError, match="too large to fit"):
        fit_model(random_table("IJ", {"A": 70, "S": 70, "L": 70}, 5), "IAS,IAL,ISL,JAS,JAL,JSL")


def test_ten_lists():
    on = np.indices([2] * 10).reshape(10, -1).sum(axis=0)
    table = CountTable(tuple("abcdefghij"), 5000 * 0.1**on * 0.9 ** (10 - on) * (on > 0))
    assert fit_model(table, "ab,cd").estimate == pytest.approx(5000)
