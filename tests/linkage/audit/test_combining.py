"""The model and fallible answers together: against closed forms, and simulations with known truth."""

from dataclasses import astuple, replace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit
from scipy.stats import betabinom

from estimation.correction.evidence import PairEvidence
from estimation.correction.repeats import Repeats
from linkage import InputError
from linkage.audit import NO_PARTNER, UNDECIDED, Predictions, combine_answers, draw_sample, estimate_errors
from linkage.audit import posterior as grid
from linkage.audit.combining import Overlap
from linkage.audit.design import count
from linkage.audit.predictions import NORMAL
from linkage.audit.relinking import relink
from linkage.audit.reviews import MISTAKES, OVERLOOKS, Reviews, likelihoods
from linkage.audit.rounds import Outlook, choose_rechecks
from linkage.audit.teaching import teach
from linkage.comparing.scales import EXACT, FAR

GOOD = np.repeat([0.002, 0.2, 0.7, 0.97, 0.99995], [2000, 100, 100, 300, 7500])
ERROR = 20  # the model's standard error


def believing(chances, pairs=None):
    """Record i has the chance chances[i] that record i of the other register is its partner."""
    rows = np.arange(len(chances))
    return Predictions(
        side="left",
        other_size=2 * len(rows),
        partner=chances,
        link=np.where(chances > 0.5, rows, -1).astype(np.int32),
        true_link=chances * (chances > 0.5),
        pairs=pl.DataFrame(pairs or {"row": rows, "other_row": rows, "probability": chances}),
        errors=ERROR * NORMAL,
    )


def happening(chances, seed=0):
    return np.where(np.random.default_rng(seed).random(len(chances)) < chances, np.arange(len(chances)), -1)


@pytest.mark.parametrize(("chance", "size"), [(0.9, 40), (0.99999, 2000)])
def test_a_class_of_which_nothing_is_known_has_the_beta_binomial_posterior(monkeypatch, chance, size):
    monkeypatch.setattr(grid, "BROKEN", np.ones(4))
    classes = grid.Classes(np.full(5000, chance), np.zeros(5000, np.uint8), 1000 * NORMAL)
    votes = np.array([[0, 0, 1]] * (yes := size * 3 // 10) + [[0, 0, -1]] * (size - yes))
    totals = classes.posterior(np.arange(size), votes, (OVERLOOKS, MISTAKES)).totals.sum(axis=1)
    exact = yes + betabinom(5000 - size, yes + grid.ANYTHING, size - yes + grid.ANYTHING).ppf(
        [0.025, 0.5, 0.975]
    )
    assert np.quantile(totals, [0.025, 0.5, 0.975]) == pytest.approx(exact, abs=0.04 * np.ptp(exact))


def test_a_model_that_is_right_keeps_its_own_lopsided_interval_until_there_are_answers(monkeypatch):
    monkeypatch.setattr(grid, "STATES", grid.STATES * ~grid.IS_WRONG)
    overlap = Overlap(replace(believing(GOOD), errors=NORMAL * np.where(NORMAL < 0, 15, 25)))
    found = overlap.interval(overlap.posterior(np.arange(1), Reviews.once([UNDECIDED])))
    below, above = found.estimate - found.lower, found.upper - found.estimate
    assert found.estimate == pytest.approx(GOOD.sum(), abs=ERROR / 3)
    assert (below, above) == pytest.approx((1.96 * 15, 1.96 * 25), rel=0.2)


def test_the_chances_of_all_that_two_reviews_can_say_sum_to_one():
    for chances in likelihoods(np.array([[2, 0, 0], [1, 1, 0], [1, 1, 0], [0, 2, 0]]), OVERLOOKS, MISTAKES):
        assert chances.sum(axis=1) == pytest.approx(1)


def test_a_good_linkage_is_not_made_worse_by_a_reviewer_who_overlooks_partners():
    predictions, found = believing(GOOD), []
    overlap = Overlap(predictions)
    for seed in range(30):
        truth, sample = happening(GOOD, seed), draw_sample(predictions, 200, seed=seed)
        is_overlooked = np.random.default_rng([seed, 1]).random(200) < 0.01
        answers = np.where(is_overlooked, NO_PARTNER, truth[sample.rows])
        both = overlap.interval(overlap.posterior(sample.rows, Reviews.once(answers)))
        alone = GOOD.sum() + ((answers >= 0) - GOOD[sample.rows]) @ (1 / sample.inclusion)
        found.append(np.array([both.lower, both.estimate, both.upper, alone]) - (truth >= 0).sum())
    lower, errors, upper, alone = np.transpose(found)
    assert np.mean((lower <= 0) & (upper >= 0)) >= 0.9
    assert np.median(upper - lower) <= 1.1 * 2 * 1.96 * ERROR
    assert np.sqrt(np.mean(errors**2)) < ERROR and alone.mean() < -2 * ERROR


@pytest.mark.parametrize("actual", [np.minimum(GOOD, 0.75), np.maximum(GOOD, 0.4)], ids=["false", "missed"])
def test_answers_win_over_a_model_that_is_sure_and_wrong(actual):
    predictions, truth = believing(GOOD), happening(actual)
    sample = draw_sample(predictions, 200)
    rates = combine_answers(predictions, sample, truth[sample.rows])
    alone = estimate_errors(predictions, sample, truth[sample.rows]).N11
    assert rates.model_wrong > 0.95 and rates.N11.lower < (truth >= 0).sum() < rates.N11.upper
    assert abs(rates.N11.estimate - alone.estimate) < 0.15 * (alone.upper - alone.lower)
    assert rates.m11.lower < ((truth >= 0) & (GOOD > 0.5)).sum() < rates.m11.upper


def test_errors_among_doubtful_links_warn_of_those_among_sure_ones():
    """Look-alikes halve every link's log odds. Most false links then look sure, and none is sampled."""
    chances = np.repeat([0.003, 0.2, 0.65, 0.9, 0.975, 0.9993], [2000, 150, 60, 60, 120, 1500])
    overlap, rows, widths = Overlap(believing(chances)), np.arange(2000, 2390), []
    for actual in (np.where(chances > 0.5, expit(logit(chances) / 2), chances), chances):
        has_partner = np.diff(np.rint(actual.cumsum()), prepend=0) > 0
        answers = np.where(has_partner[rows], rows, NO_PARTNER)
        found = overlap.interval(overlap.posterior(rows, Reviews(answers, answers, answers)))
        assert found.lower <= has_partner.sum() <= found.upper
        widths.append(found.upper - found.lower)
    assert widths[0] > 2 * widths[1] and widths[1] < 2 * 1.96 * ERROR


def test_an_aimed_draw_narrows_the_interval_and_still_guards_every_class():
    outlook = Outlook(predictions := believing(GOOD))
    aimed, plain = outlook.draw(200), draw_sample(predictions, 200)
    ours, theirs = (each.upper - each.lower for each in map(outlook.expect, (aimed, plain)))
    assert ours < 0.9 * theirs and len(set(aimed.rows)) == 200
    half = draw_sample(predictions, 100)
    assert (count(aimed.classes[aimed.rows]) >= count(half.classes[half.rows])).all()


def test_answers_win_whatever_the_order_of_the_chances_within_a_class():
    predictions = believing(1 - np.geomspace(1e-3, 1e-9, 400))
    sample = draw_sample(predictions, 25)
    answers = np.where(np.arange(25) < 10, NO_PARTNER, sample.rows)
    assert combine_answers(predictions, sample, answers).N11.estimate == pytest.approx(240, rel=0.12)


def test_links_to_the_wrong_partner_count_as_false_and_as_missed():
    predictions, truth = believing(GOOD), happening(GOOD)
    truth[(truth >= 0) & (np.arange(len(GOOD)) % 5 == 0)] += len(GOOD)
    sample = draw_sample(predictions, 200)
    rates = combine_answers(predictions, sample, truth[sample.rows])
    assert rates.N11.upper - rates.N11.lower < 100
    alone = astuple(estimate_errors(predictions, sample, truth[sample.rows]).precision)
    for each in (rates.precision, rates.recall):
        assert astuple(each) == pytest.approx(alone, abs=0.02) and each.upper < 0.95


def test_a_second_review_tells_a_slip_from_a_false_link():
    predictions = believing(GOOD)
    sample = draw_sample(predictions, 200)
    truth = happening(GOOD)[sample.rows]
    first = truth.copy()
    first[np.flatnonzero(GOOD[sample.rows] > 0.99)[:4]] = NO_PARTNER
    chosen = choose_rechecks(predictions, sample.rows, first)
    assert set(sample.rows[first != truth]) <= set(chosen) and sum(chosen.values()) == 20
    assert choose_rechecks(predictions, sample.rows, first, earlier=chosen) == chosen
    is_chosen = np.isin(sample.rows, [*chosen])
    confirmed, refuted = (
        combine_answers(predictions, sample, first, second=np.where(is_chosen, each, UNDECIDED))
        for each in (first, truth)
    )
    assert refuted.N11.lower > GOOD.sum() - 60 and refuted.overlooked > 1.5 * confirmed.overlooked
    assert confirmed.N11.estimate < GOOD.sum() - 100 and confirmed.model_wrong > 0.5 > refuted.model_wrong
    with pytest.raises(InputError, match="each of the 200"):
        combine_answers(predictions, sample, first, second=first[1:])


def test_unjoined_repeats_are_expected_to_show_a_partner_and_are_not_taken_off_twice():
    repeats = Repeats(np.arange(len(GOOD)), 0.25 * (GOOD < 0.01), 500 + 30 * NORMAL)
    pairs = believing(GOOD).pairs.select("probability", left_row="row", right_row="row", linked=GOOD > 0.5)
    counts = {"n11": 7900, "m11": 7860.0, "N11": GOOD.sum(), "N11_se": ERROR}
    partners = {"left_partner": GOOD, "right_partner": np.r_[GOOD, 0]}
    linked = PairEvidence(left="a", right="b", pairs=pairs, left_repeats=repeats, **counts, **partners)
    expected = Predictions.from_linkage(linked).overlap
    assert replace(linked, source="audit", N11=expected.estimate).counts() == pytest.approx(linked.counts())
    assert expected.upper - expected.estimate == pytest.approx(1.96 * np.hypot(21, 25), rel=0.1)


def test_settling_every_record_gives_the_truth():
    predictions, truth = believing(GOOD[::50]), happening(np.full(200, 0.6))
    truth[np.flatnonzero(truth >= 0)[::7]] += 200
    sample = draw_sample(predictions, 200)
    rates = combine_answers(predictions, sample, np.full(200, NO_PARTNER), settled=truth[sample.rows])
    true_links = ((truth == predictions.link) & (truth >= 0)).sum()
    for found, actual in ((rates.N11, (truth >= 0).sum()), (rates.m11, true_links)):
        assert (found.lower, found.estimate, found.upper) == pytest.approx([actual] * 3, abs=0.01)


def test_reviews_that_differ_or_share_a_partner_are_disputed_until_settled():
    none = UNDECIDED
    reviews = Reviews(
        *np.transpose([(1, 1, none), (2, -1, none), (3, 4, 4), (4, none, none), (none, 5, none)])
    )
    assert reviews.disputed.tolist() == [False, True, False, True, False]
    assert reviews.answers.tolist() == [1, none, 4, none, 5]


def test_a_round_goes_where_the_answers_left_doubt_and_buys_what_was_forecast():
    predictions, truth = believing(GOOD), happening(np.minimum(GOOD, np.where(GOOD > 0.99, 0.7, 1)))
    first = Outlook(predictions).draw(100)
    outlook = Outlook(predictions, first, Reviews.once(truth[first.rows]))
    aimed, blind = outlook.draw(100), draw_sample(predictions, 100, earlier=first)
    assert (GOOD[aimed.rows[100:]] > 0.99).sum() > 90 > 80 > (GOOD[blind.rows[100:]] > 0.99).sum()
    before, after = (combine_answers(predictions, each, truth[each.rows]).N11 for each in (first, aimed))
    expected = outlook.expect(aimed)
    assert expected.upper - expected.lower == pytest.approx(after.upper - after.lower, rel=0.15)
    assert after.upper - after.lower < 0.7 * (before.upper - before.lower)


def link_errors(predictions, chances, sample, truth):
    links = relink(predictions, chances, sample.rows, truth[sample.rows], 0.5)
    return (
        len(links)
        + (truth >= 0).sum()
        - 2 * (truth[links["row"].to_numpy()] == links["other_row"].to_numpy()).sum()
    )


def test_a_few_dozen_answers_break_a_wrong_class_of_links():
    """A quarter of the sure links differ in the first two of four fields, and all of those are false."""
    chances, rng = np.repeat([0.002, 0.999], [500, 2000]), np.random.default_rng(1)
    grades = np.where(rng.random((4, 2500)) < 0.1, FAR, EXACT).astype(np.uint8)
    grades[:2, ::4] = FAR
    truth = happening(chances * (grades[:2] != FAR).any(axis=0))
    predictions = believing(chances)
    sample = draw_sample(predictions, 48, design="simple")
    lesson = teach(predictions, grades, sample.rows, Reviews.once(truth[sample.rows]))
    assert lesson.after < lesson.before / 2
    before, after = (link_errors(predictions, each, sample, truth) for each in (chances, lesson.probability))
    assert before > 450 and after < before / 4


def test_slips_teach_a_right_model_nothing():
    predictions, rng = believing(GOOD), np.random.default_rng(1)
    grades = np.where(rng.random((4, len(GOOD))) < 0.1, FAR, EXACT).astype(np.uint8)
    for seed in range(4):
        sample = draw_sample(predictions, 200, seed=seed)
        answers = np.where(rng.random(200) < 0.02, NO_PARTNER, happening(GOOD, seed)[sample.rows])
        assert teach(predictions, grades, sample.rows, Reviews.once(answers)) is None


@pytest.mark.parametrize(
    ("answer", "links"),
    [
        (UNDECIDED, [(0, 0, 0.6), (2, 2, 0.7)]),
        (NO_PARTNER, [(1, 0, 0.75), (2, 2, 0.7)]),
        (2, [(0, 2, None), (1, 0, 0.75), (2, 3, 2 / 3)]),
    ],
)
def test_an_answer_frees_one_record_and_takes_another(answer, links):
    pairs = {"row": [0, 1, 2, 2], "other_row": [0, 0, 2, 3], "probability": [0.6, 0.3, 0.7, 0.2]}
    predictions = believing(np.array([0.6, 0.3, 0.9]), pairs)
    found = relink(predictions, np.array(pairs["probability"]), np.array([0]), np.array([answer]), 0.5)
    assert found.rows() == [pytest.approx(each) for each in links]
