import math

import numpy as np
import pytest
from scipy.stats import chi2

from estimation import (
    CountTable,
    InputError,
    NoEstimateError,
    bootstrap,
    choose_model,
    compare_models,
    fit_model,
    likelihood_ratio_test,
)
from estimation.tables.terms import parse_model

WEAK = CountTable(tuple("abc"), [0, 230, 300, 110, 400, 125, 200, 75])


def expected(lists, pairs, odds=0.5):
    on = dict(zip(lists, np.indices([2] * len(lists)).reshape(len(lists), -1), strict=True))
    cells = 4000 * odds ** sum(on.values()) * math.prod(3.0 ** (on[a] * on[b]) for a, b in pairs)
    return cells * (np.arange(len(cells)) > 0)


@pytest.mark.parametrize("criterion", ["aic", "bic", "g2df"])
def test_the_stepwise_search_finds_the_true_terms(criterion):
    table = CountTable(tuple("abcde"), expected("abcde", ["ab", "cd"]))
    choice = choose_model(table, criterion=criterion)
    assert str(choice.fit.model) == "a:b,c:d,e"
    assert choice.fit.unseen == pytest.approx([4000])
    assert choice.models["chosen"].arg_true().to_list() == [0]
    assert choice.models["weight"].sum() == pytest.approx(1)


def test_the_search_finds_coverage_that_differs_by_a_covariate_and_keeps_the_base():
    counts = [expected("ab", [], odds) for odds in (0.5, 0.5, 2, 2)]
    table = CountTable(("a", "b"), counts, covariates={"x": ["0", "1"], "y": ["0", "1"]})
    assert choose_model(table).fit.model == parse_model("ax,bx,xy", "ab", "xy")
    assert choose_model(table, base="independence").fit.model == parse_model("ax,bx,y", "ab", "xy")


def test_weights_follow_the_criterion_and_widen_the_interval():
    choice = choose_model(WEAK)
    aic = choice.models["aic"].to_numpy()
    assert len(aic) == 8 and (np.diff(aic) >= 0).all()
    assert choice.models["weight"].to_numpy() == pytest.approx(np.exp(-aic / 2) / np.exp(-aic / 2).sum())
    (lower, upper), (own_lower, own_upper) = choice.interval(), choice.fit.interval()
    assert lower <= own_lower and own_upper <= upper and upper - lower > 1.1 * (own_upper - own_lower)
    assert choice.spread[0] < choice.spread[1]
    assert choice.se > choice.fit.se


def test_a_model_that_divides_by_a_nearly_empty_cell_is_listed_but_not_chosen():
    table = CountTable(tuple("abc"), [0, 60, 50, 2, 100, 1100, 1500, 22000])
    choice = choose_model(table)
    passed_over = choice.models.filter(model="a:b,a:c").row(0, named=True)
    assert "divides in effect by 2 people, chiefly those on b and c only" in passed_over["note"]
    assert passed_over["weight"] == 0 and not choice.fit.fragility
    assert any("passed over" in warning for warning in choice.warnings)
    assert choose_model(table, allow_fragile=True).fit.fragility


@pytest.mark.parametrize("by_cell", [False, True])
def test_a_cell_that_could_be_noise_counts_as_nearly_empty(by_cell):
    counts = np.tile([0, 60, 50, 40, 100, 1100, 1500, 22000], (4, 1)) / 4
    noise = np.full((4, 8), 5.0) if by_cell else np.full(8, 20.0)
    labels = {"x": list("0123")}
    assert not fit_model(CountTable(tuple("abc"), counts, covariates=labels), "ab,ac").fragility
    noisy = CountTable(tuple("abc"), counts, covariates=labels, noise=noise)
    assert "40 people on b and c only, a count that may be off by 20" in fit_model(noisy, "ab,ac").fragility
    assert not parse_model("ab,ac", "abc").terms <= choose_model(noisy).fit.model.terms


def test_a_fragile_model_is_chosen_with_a_warning_if_there_is_no_other():
    choice = choose_model(CountTable(("a", "b"), [0, 30, 40, 2]))
    assert choice.fit.estimate == pytest.approx(672)
    assert "fragile" in choice.warnings[0]


def test_no_overlap_at_all_is_refused():
    with pytest.raises(NoEstimateError, match="nobody is on more than one list"):
        choose_model(CountTable(tuple("abc"), [0, 5, 5, 0, 5, 0, 0, 0]))


def test_models_without_an_estimate_come_last_in_a_comparison():
    table = CountTable(tuple("abc"), [0, 20, 30, 0, 40, 0, 16, 0])
    models = compare_models(table, ["ab,c", "a,b,c"]).models
    assert models["model"].to_list() == ["a,b,c", "a:b,c"]
    assert models["estimate"][1] is None and "infinite" in models["note"][1]


def test_the_likelihood_ratio_test():
    small, large = fit_model(WEAK), fit_model(WEAK, "ab,bc")
    test = likelihood_ratio_test(large, small)
    assert (test.df, test.p_value) == (2, pytest.approx(chi2.sf(small.deviance - large.deviance, 2)))
    with pytest.raises(InputError, match="lies inside"):
        likelihood_ratio_test(fit_model(WEAK, "ac"), large)


def test_the_bootstrap_is_seeded_and_agrees_with_the_formulas():
    table = CountTable(("a", "b"), [[0, 85, 135, 765], [0, 300, 200, 400]], covariates={"x": ["0", "1"]})
    fit = fit_model(table, "saturated")
    drawn = bootstrap(fit, draws=2000)
    assert drawn.se == pytest.approx(fit.se, rel=0.06)
    assert drawn.interval() == pytest.approx(fit.interval(), abs=0.25 * fit.se)
    assert drawn.strata()["se"].to_list() == pytest.approx(fit.strata()["se"].to_list(), rel=0.06)
    assert drawn.se == bootstrap(fit, draws=2000).se != bootstrap(fit, draws=2000, seed=2).se


def test_a_bootstrap_that_chooses_again_is_wider():
    choice = choose_model(WEAK)
    drawn = bootstrap(choice, draws=400)
    assert sum(count > 10 for count in drawn.chosen.values()) > 2
    assert drawn.se > 1.2 * bootstrap(choice.fit, draws=400).se


def test_draws_with_no_overlap_leave_the_bootstrap_without_an_upper_limit():
    drawn = bootstrap(fit_model(CountTable(("a", "b"), [0, 30, 40, 2])), draws=400)
    assert drawn.failures / 400 == pytest.approx(math.exp(-2), abs=0.05)
    assert drawn.interval()[1] == math.inf


def test_the_error_of_a_chosen_model_that_fits_badly_grows_with_its_deviance():
    choice = compare_models(CountTable(tuple("abc"), expected("abc", ["ab"])), ["a,b,c"])
    assert choice.se == pytest.approx(choice.fit.se * math.sqrt(choice.fit.deviance / 3))
    assert choice.interval()[1] > choice.fit.estimate + 2 * choice.se
    assert "fits badly" in choice.warnings[0]


def test_choosing_by_aic_among_many_sparse_lists_draws_a_warning():
    table = CountTable(tuple("abcde"), (expected("abcde", [], 0.015)).round())
    for criterion, warned in (("aic", True), ("bic", False)):
        choice = compare_models(table, ["independence", "ab"], criterion=criterion)
        assert any("histories are empty" in warning for warning in choice.warnings) == warned
