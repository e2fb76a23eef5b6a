import math

import numpy as np
import pytest
from scipy.stats import hypergeom

from estimation import (
    InputError,
    NoEstimateError,
    Rates,
    chapman,
    correct_from_counts,
    correct_from_rates,
    one_to_one_rates,
    optimal_rates,
    petersen,
)


def test_petersen_on_the_example_of_brown_codd_and_buckner():
    result = petersen(900, 850, 765)
    assert (result.estimate, result.p1, result.p2) == pytest.approx((1000, 0.9, 0.85))
    assert result.se == pytest.approx(math.sqrt(900 * 850 * 135 * 85 / 765**3))


def test_chapman_is_unbiased_when_the_lists_must_overlap():
    overlaps = np.arange(5, 26)
    estimates = [chapman(30, 25, overlap).estimate for overlap in overlaps]
    assert hypergeom.pmf(overlaps, 50, 30, 25) @ estimates == pytest.approx(50)


@pytest.mark.parametrize(
    ("method", "betas"),
    [("asymmetric", (1 / 45, 1 / 5)), ("symmetric", (1 / 25, 1 / 25)), ("one-way", (2 / 45, 0))],
)
def test_every_optimal_correction_gives_the_size_under_perfect_linkage(method, betas):
    result = correct_from_counts(900, 500, 420, 400, 450, method=method)
    assert (result.estimate, result.alpha, result.beta1, result.beta2) == pytest.approx((1000, 8 / 9, *betas))
    again = correct_from_rates(900, 500, 420, Rates(8 / 9, *betas))
    assert (again.estimate, again.method) == (pytest.approx(1000), method)
    assert petersen(900, 500, 420).estimate == pytest.approx(1071.43, abs=0.005)


def test_the_one_to_one_relation_gives_either_beta_from_the_other():
    assert one_to_one_rates(900, 500, 420, 8 / 9, beta2=1 / 5).beta1 == pytest.approx(1 / 45)
    assert one_to_one_rates(900, 500, 420, 8 / 9, beta1=1 / 45).beta2 == pytest.approx(1 / 5)


def test_a_register_inside_the_other_leaves_the_false_links_to_the_larger():
    rates = optimal_rates(900, 500, 480, 470, 500)
    assert rates == Rates(0.94, 10 / 400, 0)
    assert correct_from_rates(900, 500, 480, rates).estimate == pytest.approx(900)


def test_rates_are_admissible_with_the_betas_above_alpha_if_the_links_agree():
    assert correct_from_rates(900, 500, 290, Rates(0.2, 0.4, 0.4)).estimate == pytest.approx(1000)


@pytest.mark.parametrize("rates", [Rates(0.5), Rates(0.9, 0.5), Rates(0.4, 0.2, 0.2)])
def test_inadmissible_rates_are_refused(rates):
    with pytest.raises(InputError, match="inadmissible"):
        correct_from_rates(900, 500, 420, rates)


@pytest.mark.parametrize(
    "counts",
    [
        (0, 5, 0, 0, 0),
        (9, 5, 6, 4, 4),
        (9, 5, 3, 4, 4),
        (9, 5, 4, 4, 3),
        (9, 5, -1, 0, 1),
        (math.nan, 5, 1, 1, 1),
    ],
)
def test_impossible_counts_are_refused(counts):
    with pytest.raises(InputError):
        correct_from_counts(*counts)


def test_no_overlap_gives_no_estimate():
    with pytest.raises(NoEstimateError):
        petersen(10, 10, 0)


def test_the_limits_are_those_of_the_mid_p_test():
    result = petersen(9000, 5000, 450)
    for size, tail in ((result.lower, 0.025), (result.upper, 0.975)):
        law = hypergeom(round(size), 9000, 5000)
        assert law.cdf(449) + law.pmf(450) / 2 == pytest.approx(tail, abs=1e-4)


@pytest.mark.parametrize(
    ("size", "n1", "n2"), [(1000, 60, 50), (1000, 996, 500), (5000, 4990, 300), (60, 30, 30)]
)
def test_exact_coverage_with_a_small_overlap_or_one_register_nearly_inside_the_other(size, n1, n2):
    law, covered, possible = hypergeom(size, n1, n2), 0.0, 0.0
    for overlap in range(max(int(law.ppf(1e-4)), 1), int(law.isf(1e-4)) + 1):
        result = petersen(n1, n2, overlap)
        assert result.lower >= n1 + n2 - overlap - 1e-6
        possible += law.pmf(overlap)
        covered += law.pmf(overlap) * (result.lower - 1e-6 <= size <= result.upper)
    assert covered / possible > 0.93


@pytest.mark.parametrize(("n1", "n2", "se"), [(1800, 1000, 25), (1990, 1000, 8), (200, 150, 2)])
def test_the_interval_covers_when_the_overlap_is_measured_with_error(n1, n2, se):
    rng = np.random.default_rng(1)
    overlaps = np.clip(rng.hypergeometric(n1, 2000 - n1, n2, 200) + rng.normal(0, se, 200), 0.5, n2)
    results = [petersen(n1, n2, overlap, overlap_se=se) for overlap in overlaps]
    assert 0.91 < np.mean([result.lower <= 2000 <= result.upper for result in results]) < 0.995
    assert min(result.lower for result in results) >= n1


def test_an_overlap_that_could_be_nobody_has_no_upper_limit():
    result = petersen(100, 100, 3, overlap_se=2)
    assert result.upper == math.inf
    assert "no upper limit" in result.warnings[-1]
