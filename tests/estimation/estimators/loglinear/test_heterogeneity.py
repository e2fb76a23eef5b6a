import numpy as np
import pytest
from scipy.optimize import minimize

from estimation import (
    CountTable,
    InputError,
    bootstrap,
    choose_model,
    compare_models,
    dependence_sensitivity,
    fit_model,
    likelihood_ratio_test,
    triple_system,
)

ON = np.indices([2] * 4).reshape(4, -1).T
K = ON.sum(axis=1)
CURVES = {"poisson": 0.1 * (2.0**K - 1), "darroch": 0.3 * K**2, "gamma": -9 * np.log1p(K / 3.5)}
ALL_PAIRS = CountTable(tuple("abc"), [0, 130, 120, 40, 140, 38, 44, 60])


@pytest.mark.parametrize("form", CURVES)
def test_each_form_recovers_its_own_unseen_beside_an_interaction_and_strata(form):
    means = np.array([[500], [800]]) * np.exp(
        ON @ [-1, -1.5, -2, -1] + 0.7 * ON[:, 0] * ON[:, 1] + CURVES[form]
    )
    means[1] *= 2.0 ** ON[:, 2]
    table = CountTable(tuple("abcd"), means * (K > 0), covariates={"x": ["0", "1"]})
    fit = fit_model(table, f"a:b,c:x + {form}")
    assert fit.unseen == pytest.approx([500, 800]) and fit.df == 30 - 9
    assert fit_model(table, str(fit.model)).estimate == pytest.approx(fit.estimate)
    assert likelihood_ratio_test(fit_model(table, "a:b,c:x"), fit).df == 1


def test_chao_is_the_closed_form_when_the_lists_are_alike():
    frequencies = np.array([0, 400, 120, 40, 30])
    table = CountTable(tuple("abcd"), (frequencies / np.bincount(K))[K])
    assert fit_model(table, "chao").unseen == pytest.approx([3 / 4 * 400**2 / (2 * 120)])


@pytest.mark.parametrize("seed", range(6))
def test_chao_has_the_greatest_likelihood_among_convex_curves(simulated, seed):
    table = simulated(300, [0.3, 0.2, 0.3, 0.25], spread=0.4, seed=seed)
    design = np.column_stack([np.ones(16), ON, np.maximum(K - 2, 0), np.maximum(K - 3, 0)])[1:]
    best = minimize(
        lambda b: np.exp(design @ b).sum() - table.counts[0, 1:] @ design @ b,
        np.zeros(7),
        jac=lambda b: design.T @ (np.exp(design @ b) - table.counts[0, 1:]),
        bounds=[(None, None)] * 5 + [(0, None)] * 2,
        tol=1e-14,
    )
    assert fit_model(table, "chao").unseen[0] == pytest.approx(np.exp(best.x[0]), rel=1e-4)


def test_the_tools_of_a_fit_keep_its_heterogeneity(simulated):
    fit = fit_model(simulated(3000, [0.3] * 4, spread=1), "darroch")
    assert dependence_sensitivity(fit, "a", "b", odds_ratios=[1])["estimate"][0] == pytest.approx(
        fit.estimate
    )
    assert bootstrap(fit, draws=400).se == pytest.approx(fit.se, rel=0.15)


def test_heterogeneity_that_cannot_be_estimated_is_refused():
    with pytest.raises(InputError, match="three lists"):
        fit_model(CountTable(("a", "b"), [0, 30, 40, 20]), "chao")
    for form in CURVES:
        with pytest.raises(InputError, match="leave one out"):
            fit_model(ALL_PAIRS, f"saturated + {form}")


def test_heterogeneity_below_zero_draws_a_warning():
    fit = fit_model(CountTable(tuple("abc"), [0, 100, 100, 80, 100, 80, 80, 20]), "darroch")
    assert "below zero" in fit.warnings[0]


def test_a_list_may_have_the_name_of_a_form():
    fit = fit_model(CountTable(("a", "b", "gamma"), ALL_PAIRS.counts), "a:b,gamma")
    assert fit.estimate == pytest.approx(fit_model(ALL_PAIRS, "a:b,c").estimate)


def test_the_default_covers_people_who_differ_and_stays_sharp_on_those_who_do_not(simulated):
    choices = [choose_model(simulated(3000, [0.35, 0.3, 0.25], 0.5, seed)) for seed in range(20)]
    spanned = [choice.interval() for choice in choices]
    alike = [choice.assumptions().row(0)[-2:] for choice in choices]
    assert sum(lower <= 3000 <= upper for lower, upper in spanned) >= 18
    assert sum(lower <= 3000 <= upper for lower, upper in alike) <= 15
    for seed in range(3):
        lower, upper = choose_model(simulated(3000, [0.3, 0.25, 0.2, 0.2, 0.15], seed=seed)).interval()
        assert lower < 3000 < upper < 1.3 * lower


def test_a_saturated_choice_is_warned_of_and_its_interval_reaches_down_to_chao():
    choice, chao = choose_model(ALL_PAIRS), fit_model(ALL_PAIRS, "chao")
    assert choice.fit.df == 0 and any("saturated" in warning for warning in choice.warnings)
    assert choice.interval()[0] < chao.estimate < choice.fit.interval()[0]
    assert not compare_models(ALL_PAIRS, ["saturated", "independence"]).alternatives


def test_a_better_model_that_is_fragile_counts_in_the_interval():
    table = CountTable(tuple("abc"), [0, 60, 50, 2, 100, 1100, 1500, 22000])
    choice = choose_model(table)
    assert not choice.fit.fragility
    assert choice.assumptions()["upper"][0] < fit_model(table, "a:b,a:c").estimate < choice.interval()[1]


def test_with_twelve_lists_the_counts_reject_people_alike(simulated):
    table = simulated(600, [0.1] * 12, spread=1)
    choice = choose_model(table)
    assert choice.fit.model.heterogeneity and any("people differ" in each for each in choice.warnings)
    assert fit_model(table).interval()[1] < 600 < choice.interval()[1]


@pytest.mark.parametrize("counts", [[0, 0, 25, 40], [0, 0, 0, 5000]])
def test_no_interval_has_zero_width(counts):
    table = CountTable(("a", "b"), counts)
    stratified = CountTable(("a", "b"), [counts, [0, 9, 9, 9]], covariates={"x": ["0", "1"]})
    fit = fit_model(table)
    for found in (fit, fit_model(table, small_sample=True), bootstrap(fit, draws=100), choose_model(table)):
        assert found.interval()[1] >= table.observed + 1
    assert fit_model(stratified, "saturated").strata()["upper"][0] >= table.observed + 1
    assert triple_system(CountTable(tuple("abc"), [0] * 7 + [50])).upper >= 51


def test_heterogeneity_that_fits_badly_does_not_win_by_default():
    """Nobody is on b and c alone, so the models that would fit have no estimate."""
    choice = choose_model(CountTable(tuple("abc"), [0, 650, 570, 0, 60, 1240, 1180, 22860]))
    assert not choice.fit.model.heterogeneity and not choice.alternatives


def test_a_lower_bound_that_fits_best_does_not_set_the_upper_limit():
    frequencies = np.array([0, 40_000, 12_000, 4000, 600])
    table = CountTable(tuple("abcd"), (frequencies / np.bincount(K))[K])
    assert fit_model(table, "darroch").aic > fit_model(table, "chao").aic + 6
    assert "Darroch's heterogeneity" in choose_model(table).assumptions()["assumption"]
