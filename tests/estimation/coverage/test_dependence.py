import numpy as np
import pytest

from pipelines import InputError, NoEstimateError

BROWN = (765, 135, 85)  # Brown, Codd and Buckner (1997): on both, on the first alone, on the second alone.
BY_SEX = {"covariates": {"sex": "sex", "zone": "zone"}}


def cells(counts, **columns):
    return [(history, count, columns) for history, count in zip(("11", "10", "01"), counts, strict=True)]


@pytest.fixture
def two_sexes(study_of):
    """2,000 women, and men in two strata with 1,935 seen, and 15 and 50 unseen under independence."""
    women = [cell for zone in "xy" for cell in cells(BROWN, sex="F", zone=zone)]
    return (
        study_of(women + cells(BROWN, sex="M", zone="x") + cells((600, 200, 150), sex="M", zone="y")) | BY_SEX
    )


def test_an_assumed_odds_ratio(study_of, estimate):
    found = estimate(study_of(cells(BROWN)), model={"odds_ratio": 2})
    assert found.estimate == pytest.approx(1015)
    assert found.steps["estimate"].to_list()[-2:] == pytest.approx([1000, 1015])
    assert found.se == pytest.approx(np.sqrt(30 + 30**2 * sum(1 / n for n in BROWN)), rel=0.07)
    assert "odds ratio of 2" in found.method and found.methods.is_empty()


def test_a_range_widens_the_interval_to_both_its_ends(study_of, estimate):
    study = study_of(cells([20 * count for count in BROWN]))
    found = estimate(study, model={"odds_ratio": [1, 4]})
    assert found.estimate == pytest.approx(20_300) and found.shares["dependence"] > 0.9
    assert (found.lower, found.upper) == pytest.approx((20_000, 20_900), abs=45)


def test_a_sex_ratio_fixes_the_odds_ratio_of_men(two_sexes, estimate):
    found = estimate(two_sexes, model={"terms": "saturated", "odds_ratio": {"sex_ratio": 1.02}})
    assert found.dependence["odds_ratio"] == pytest.approx(1.6154, abs=1e-4)
    assert found.strata["estimate"].to_list() == pytest.approx([1000, 1000, 1009.2, 1030.8], abs=0.05)
    women, men = found.totals["sex"]["se"]
    assert men == pytest.approx(1.02 * women) and women > 5


def test_a_total_fixes_one_odds_ratio_and_gives_its_own_error(two_sexes, estimate):
    found = estimate(two_sexes, model={"terms": "saturated", "odds_ratio": {"total": 4095, "error": 0.01}})
    assert found.dependence["odds_ratio"] == pytest.approx(2)
    assert (found.estimate, found.se, found.shares["dependence"]) == pytest.approx((4095, 40.95, 1))
    low = estimate(two_sexes, model={"odds_ratio": {"total": 3950}})
    assert "Below 1" in low.warnings[-2] and "no width" in low.warnings[-1]
    with pytest.raises(NoEstimateError, match="no more than the 3,905"):
        estimate(two_sexes, model={"odds_ratio": {"total": 3900}})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "between 1e-6 and 1e6"),
        ([2, 1], "the least and the greatest"),
        ("2", "must be a number"),
        ({"total": 5, "sex_ratio": 1}, "one of"),
        ({"sex_ratio": 102}, "men to one woman"),
        ({"sex_ratio": 1.02}, "needs a covariate sex"),
    ],
)
def test_faulty_odds_ratios_are_refused(study_of, estimate, given, message):
    with pytest.raises(InputError, match=message):
        estimate(study_of(cells((5, 1, 1))), model={"odds_ratio": given})


def test_three_registers_estimate_their_own_dependence(study_of, estimate):
    with pytest.raises(InputError, match="is for two registers"):
        estimate(study_of([("111", 5, {})], "abc"), model={"odds_ratio": 2})
