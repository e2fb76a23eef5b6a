"""The audit's statistics, against closed forms and simulations with known truth."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from linkage import InputError, NoEstimateError, clean
from linkage.audit import (
    NO_PARTNER,
    UNDECIDED,
    Interval,
    Predictions,
    draw_sample,
    estimate_errors,
    estimate_from_identifiers,
    forecast,
)
from linkage.audit.limits import combine, reach
from linkage.audit.logistic import count_patterns

Z = 1.959964


def world(believed, actual, *, seed=0, wrong_partner=0.0, side="left"):
    """Records that the model gives the chances `believed` of a partner, while the truth has `actual`.

    Record i is linked to i when it is believed to have a partner. Returns predictions and true partners.
    """
    rng, size = np.random.default_rng(seed), len(believed)
    rows, linked = np.arange(size), believed > 0.5
    elsewhere = rng.random(size) < wrong_partner
    truth = np.where(rng.random(size) < actual, rows + size * elsewhere, NO_PARTNER)
    pairs = pl.DataFrame({"left_row": rows, "right_row": rows, "probability": believed, "linked": linked})
    partners = [believed, np.append(believed, np.zeros(size))][:: 1 if side == "left" else -1]
    result = SimpleNamespace(pairs=pairs, left_partner=partners[0], right_partner=partners[1])
    return Predictions.from_linkage(result), truth


def actual(predictions, truth):
    size, links = len(truth), (predictions.link >= 0).sum()
    overlap, true = (truth >= 0).sum(), ((truth == predictions.link) & (truth >= 0)).sum()
    return {
        "N11": overlap,
        "m11": true,
        "false_links": links - true,
        "missed_links": overlap - true,
        "recall": true / overlap,
        "precision": true / links,
        "beta1": (links - true) / (2 * (size - overlap)),
        "beta2": (links - true) / (2 * (2 * size - overlap)),
    }


def simulate(truth, estimate, runs=120):
    """Assert that N11 and m11 are unbiased and that every interval covers. Returns the errors of N11."""
    found = [estimate(seed) for seed in range(runs)]
    for name, value in truth.items():
        intervals = [getattr(rates, name) for rates in found]
        assert np.mean([each.lower <= value <= each.upper for each in intervals]) >= 0.9, name
        errors = np.array([each.estimate - value for each in intervals])
        assert name not in ("N11", "m11") or abs(errors.mean()) < 3.3 * errors.std() / np.sqrt(runs), name
    return np.array([rates.N11.estimate - truth["N11"] for rates in found])


MIXED = np.repeat([0.002, 0.2, 0.45, 0.7, 0.9, 0.9995], [900, 150, 100, 100, 150, 1600])
CERTAIN = np.repeat([0.0, 1.0], [500, 2500])


def reviewed(predictions, truth, seed, size=200, design="targeted", **options):
    sample = draw_sample(predictions, size, design=design, seed=seed)
    return estimate_errors(predictions, sample, truth[sample.rows], **options)


def test_a_right_model_makes_the_estimate_more_precise_and_the_forecast_true():
    predictions, truth = world(MIXED, MIXED, wrong_partner=0.03)
    known = actual(predictions, truth)
    targeted = simulate(known, lambda seed: reviewed(predictions, truth, seed))
    direct = [reviewed(predictions, truth, seed, design="simple", method="direct") for seed in range(60)]
    assert targeted.std() < 0.4 * np.std([rates.N11.estimate for rates in direct])
    expected = forecast(predictions, draw_sample(predictions, 200))
    widths = [reviewed(predictions, truth, seed).N11_se * 2 * Z for seed in range(20)]
    assert expected.upper - expected.lower == pytest.approx(np.mean(widths), rel=0.1)


@pytest.mark.parametrize(
    ("believed", "true_chances", "design"),
    [
        (MIXED, 1 - 0.8 * MIXED, "targeted"),
        (CERTAIN, np.where(CERTAIN, 0.985, 0.3), "targeted"),
        (CERTAIN, np.where(CERTAIN, 0.999, 0.05), "simple"),
    ],
    ids=["upside down", "sure of itself", "rare errors"],
)
def test_a_wrong_model_leaves_the_estimate_unbiased(believed, true_chances, design):
    predictions, truth = world(believed, true_chances)
    simulate(actual(predictions, truth), lambda seed: reviewed(predictions, truth, seed, design=design))


def test_draws_of_any_design_add_up_even_after_linking_again():
    predictions, truth = world(MIXED, np.sqrt(MIXED))
    before, _ = world(np.roll(MIXED, 400), MIXED)

    def estimate(seed):
        sample = draw_sample(before, 40, design="simple", seed=seed)
        sample = draw_sample(before, 80, seed=seed, earlier=sample)
        last = draw_sample(predictions, 80, seed=seed, earlier=sample)
        assert list(last.rows[:120]) == list(sample.rows) and len(set(last.rows)) == 200
        return estimate_errors(predictions, last, truth[last.rows])

    simulate(actual(predictions, truth), estimate)


def test_undecided_records_are_not_taken_as_having_no_partner():
    predictions, truth = world(MIXED, np.sqrt(MIXED))

    def estimate(seed):
        sample = draw_sample(predictions, 300, seed=seed)
        is_hard = np.random.default_rng(seed).random(300) < np.where(MIXED[sample.rows] > 0.99, 0.1, 0.4)
        rates = estimate_errors(predictions, sample, np.where(is_hard, UNDECIDED, truth[sample.rows]))
        assert rates.decided == 300 - is_hard.sum()
        low, high = rates.N11_undecided
        assert low <= estimate_errors(predictions, sample, truth[sample.rows]).N11.estimate <= high
        return rates

    simulate(actual(predictions, truth), estimate, runs=100)


@pytest.mark.parametrize("method", ["assisted", "direct"])
def test_a_kind_of_record_without_answers_may_be_anything(method):
    predictions, truth = world(CERTAIN, CERTAIN)
    sample = draw_sample(predictions, 200)
    answers = np.where(truth[sample.rows] < 0, UNDECIDED, truth[sample.rows])
    rates = estimate_errors(predictions, sample, answers, method=method)
    assert (rates.unrepresented, rates.N11.estimate, rates.N11.upper) == pytest.approx((500, 2500, 3000))


@pytest.mark.parametrize("design", ["targeted", "simple"])
@pytest.mark.parametrize("method", ["assisted", "direct"])
def test_no_error_found_still_allows_errors(design, method):
    predictions, truth = world(CERTAIN, CERTAIN)
    rates = reviewed(predictions, truth, 1, design=design, method=method)
    assert rates.false_found == rates.missed_found == 0
    assert rates.N11.lower < rates.N11.estimate - 30 and rates.N11.upper > rates.N11.estimate + 10
    assert rates.N11_se > 10
    assert 0.96 < rates.precision.lower < 0.985 and rates.precision.upper == pytest.approx(1)
    assert rates.recall.lower < 0.985 and rates.beta1.upper > 0.02


def test_errors_that_the_model_expects_and_the_sample_misses_may_be_absent():
    believed = np.repeat([0.0, 0.6, 1.0], [500, 10, 2490])
    predictions, truth = world(believed, believed > 0.5)
    samples = (draw_sample(predictions, 50, design="simple", seed=seed) for seed in range(9))
    sample = next(each for each in samples if 0.6 not in believed[each.rows])
    false = estimate_errors(predictions, sample, truth[sample.rows]).false_links
    assert (false.lower, false.estimate) == pytest.approx((0, 4))


def test_reviewing_everything_gives_the_truth():
    predictions, truth = world(MIXED[::10], 1 - MIXED[::10] / 2, wrong_partner=0.2)
    rates = reviewed(predictions, truth, 1, size=1000)
    for name, value in actual(predictions, truth).items():
        interval = getattr(rates, name)
        assert (interval.lower, interval.estimate, interval.upper) == pytest.approx([value] * 3), name


def test_beta1_is_of_the_left_register_whichever_is_sampled():
    first, second = (reviewed(*world(MIXED, MIXED, side=side), 1) for side in ("left", "right"))
    assert (first.beta1, first.beta2, first.N11) == (second.beta2, second.beta1, second.N11)
    assert first.beta1.estimate > first.beta2.estimate


def test_the_direct_estimate_scales_the_sample_up():
    predictions, truth = world(MIXED, MIXED, wrong_partner=0.1)
    sample = draw_sample(predictions, 200, design="simple")
    answers, links = truth[sample.rows], predictions.link[sample.rows]
    rates = estimate_errors(predictions, sample, answers, method="direct")
    counts = (answers >= 0).sum(), ((answers == links) & (links >= 0)).sum(), (links >= 0).sum()
    assert (rates.N11.estimate, rates.m11.estimate, rates.links) == pytest.approx(15 * np.array(counts))


@pytest.mark.parametrize("found", [0, 1, 2, 7])
def test_one_group_has_wilsons_limits_with_a_continuity_correction_below(found):
    from scipy.stats import binomtest

    size, rate = 1e9, found / 2000
    variance = size**2 * rate * (1 - rate) / 2000
    below, above = reach(variance, np.array([size]), np.array([rate]), np.array([size / 2000]), Z)
    test = binomtest(found, 2000)
    assert rate + above / size == pytest.approx(test.proportion_ci(method="wilson").high, rel=1e-4)
    assert rate - below / size == pytest.approx(test.proportion_ci(method="wilsoncc").low, rel=2e-3)


def test_limits_of_a_sum_add_like_standard_errors():
    total = combine(np.add, Interval(10, 7, 13), Interval(20, 16, 24), 0.5)
    assert (
        total.upper - 30 == pytest.approx(30 - total.lower) == pytest.approx(np.sqrt(9 + 16 + 12), rel=1e-4)
    )


@pytest.mark.parametrize("sizes", [(1,), (9,), (60,), (30, 30)])
def test_inclusion_probabilities_are_the_frequencies_of_being_drawn(sizes):
    predictions, _ = world(MIXED[::20], MIXED[::20])
    totals = np.zeros(150)
    for seed in range(300):
        sample = None
        for size in sizes:
            sample = draw_sample(predictions, size, seed=seed, earlier=sample)
        assert (1 / sample.inclusion).sum() == pytest.approx(150)
        totals[sample.rows] += 1 / sample.inclusion
    # Each record's weights add up to one for every run, so none is left out or favoured.
    noise = np.sqrt((1 / sample.inclusion.min() - 1) / 300)
    assert np.abs(totals / 300 - 1).max() < 5 * noise


def test_a_targeted_sample_favours_doubt_in_an_order_that_does_not_show_it():
    predictions, _ = world(MIXED, MIXED)
    sample = draw_sample(predictions, 200)
    believed = MIXED[sample.rows]
    assert sample.inclusion[believed == 0.45].min() > 4 * sample.inclusion[believed > 0.99].max()
    assert abs(np.corrcoef(believed, np.arange(200))[0, 1]) < 0.2
    assert list(sample.rows) == list(draw_sample(predictions, 200).rows)
    assert list(sample.rows) != list(draw_sample(predictions, 200, seed=2).rows)


@pytest.mark.parametrize("method", ["assisted", "direct"])
def test_identifiers_that_some_records_lack_stand_in_for_reviews(method):
    predictions, truth = world(MIXED, 0.2 + 0.7 * MIXED, wrong_partner=0.05)
    numbers = pl.Series(np.where(truth >= 0, truth, -1 - np.arange(3000))), pl.Series(np.arange(6000))

    def estimate(seed):
        rng = np.random.default_rng(seed)
        left, right = (
            each.clone().scatter(np.flatnonzero(rng.random(len(each)) > share), None)
            for each, share in zip(numbers, (0.3, 0.6), strict=True)
        )
        return estimate_from_identifiers(predictions, left, right, method=method)

    simulate(actual(predictions, truth), estimate, runs=100)


def test_an_identifier_that_repeats_counts_as_absent():
    predictions, _ = world(np.ones(4), np.ones(4))
    left, right = pl.Series(["a", "b", "0", "0"]), pl.Series(["a", "b", *"cdefgh"])
    assert estimate_from_identifiers(predictions, left, right).decided == 2
    with pytest.raises(NoEstimateError, match="no identifier in common"):
        estimate_from_identifiers(predictions, left + "x", right)


def test_patterns_are_counted_as_by_forming_every_pair():
    rng = np.random.default_rng(1)
    ours, theirs = (
        rng.integers(4, size=(4, 30), dtype=np.int32),
        rng.integers(4, size=(4, 50), dtype=np.int32),
    )
    agree = (ours[:, :, None] == theirs[:, None, :]) & (ours[:, :, None] > 0)
    patterns = np.tensordot([1, 2, 4, 8], agree, 1)
    everyone, some = count_patterns(ours, theirs, np.array([7, 3]))
    assert everyone.tolist() == np.bincount(patterns.ravel(), minlength=16).tolist()
    assert some.tolist() == [np.bincount(patterns[row], minlength=16).tolist() for row in (7, 3)]


def test_the_logistic_estimate_is_that_of_a_regression_on_every_pair():
    api = pytest.importorskip("statsmodels.genmod.api")
    predictions, truth = world(MIXED[::20], 0.2 + 0.6 * MIXED[::20], wrong_partner=0.1)
    rng = np.random.default_rng(2)
    theirs = rng.integers(1, 9, size=(300, 3))
    ours = np.where(
        (truth >= 0)[:, None] & (rng.random((150, 3)) < 0.8), theirs[truth], rng.integers(1, 9, (150, 3))
    )
    fields = dict.fromkeys("xyz", "number")
    registers = tuple(clean(pl.DataFrame(each, schema=list(fields)), fields) for each in (ours, theirs))
    sample = draw_sample(predictions, 60, design="simple")
    rates = estimate_errors(predictions, sample, truth[sample.rows], method="logistic", registers=registers)

    linked, matched = (each[:, None] == np.arange(300) for each in (predictions.link, truth))
    terms = np.dstack([np.ones((150, 300)), ours[:, None] == theirs, linked])
    fit = api.GLM(
        matched[sample.rows].ravel(), terms[sample.rows].reshape(-1, 5), api.families.Binomial()
    ).fit()
    chance = fit.predict(terms.reshape(-1, 5))
    assert rates.N11.estimate == pytest.approx(chance.sum(), rel=1e-4)
    assert rates.m11.estimate == pytest.approx(chance[linked.ravel()].sum(), rel=1e-4)
    assert rates.N11.lower < (truth >= 0).sum() < rates.N11.upper


def test_wrong_arguments_are_refused():
    predictions, truth = world(MIXED[::100], MIXED[::100])
    sample = draw_sample(predictions, 3)
    for options, cause in [
        ({"size": 0}, "size"),
        ({"size": 2.5}, "size"),
        ({"size": 1, "design": "x"}, "design"),
    ]:
        with pytest.raises(InputError, match=cause):
            draw_sample(predictions, **options)
    for answers, cause in [
        ([1, 1, 2], "partner of two"),
        ([1, 2], "each of the 3"),
        ([1, 2, 60], "must be a row"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimate_errors(predictions, sample, answers)
    with pytest.raises(InputError, match="another register"):
        estimate_errors(predictions, replace(sample, classes=sample.classes[1:]), [1, 2, 3])
    with pytest.raises(InputError, match="needs the two registers"):
        estimate_errors(predictions, sample, [1, 2, 3], method="logistic")
    with pytest.raises(NoEstimateError):
        estimate_errors(predictions, sample, [UNDECIDED] * 3)
