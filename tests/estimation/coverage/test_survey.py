"""The worked examples are invented. Their values are from R: svyratio on a JKn design, and glm."""

import numpy as np
import polars as pl
import pytest

from estimation.coverage.fieldwork import Fieldwork, Survey
from pipelines import InputError
from pipelines.population import estimate_population

# The stratum's whole count and weight, and each sampled area's census count, survey count and matches.
AREAS = {
    "easy": (6000, 20, [(95, 90, 86), (110, 104, 99), (88, 85, 80)]),
    "hard": (2200, 10, [(70, 66, 52), (82, 80, 68), (60, 58, 41)]),
}


@pytest.fixture
def surveyed(study_of):
    def make(more=(), **keys):
        cells, sample = list(more), []
        for stratum, (whole, weight, areas) in AREAS.items():
            for number, (c, s, m) in enumerate(areas):
                place = {"htc": stratum, "block": f"{stratum}{number}"}
                cells += [("11", m, place), ("10", c - m, place), ("01", s - m, place)]
                sample.append({"area": place["block"], "weight": weight})
            cells.append(("10", whole - sum(c for c, _, _ in areas), {"htc": stratum, "block": "other"}))
        survey = {"register": "ccs", "area": "block", "sample": pl.DataFrame(sample), "stratum": "htc"}
        return study_of(cells) | {"covariates": {"htc": "htc"}, "survey": survey | keys}

    return make


def test_the_ratio_estimator_and_its_jackknife(surveyed, estimate):
    found = estimate(surveyed())
    assert found.estimate == pytest.approx(9117.18, abs=0.01)
    assert found.se == pytest.approx(149.72, abs=0.01)
    assert found.strata["estimate"].to_list() == pytest.approx([6000 * 1.052756, 2200 * 1.273019], abs=0.01)
    assert found.shares["survey"] == pytest.approx(1) and "share_survey" in found.strata.columns
    assert found.survey["degrees_of_freedom"] < 4 and found.upper - found.lower > 2 * 2.7 * found.se


def test_the_logistic_coverage_model(study_of, estimate):
    groups = {
        ("easy", "young"): (79, 72, 1600),
        ("easy", "old"): (200, 193, 4400),
        ("hard", "young"): (84, 60, 850),
        ("hard", "old"): (120, 101, 1350),
    }
    cells = []
    for (htc, age), (surveyed, matched, census) in groups.items():
        cells.append(("10", census - matched, {"htc": htc, "age": age, "block": "other"}))
        for history, count in (("11", matched), ("01", surveyed - matched)):
            cells += [(history, 1, {"htc": htc, "age": age, "block": f"{htc}{n % 3}"}) for n in range(count)]
    sample = pl.DataFrame([{"area": f"{h}{n}", "weight": AREAS[h][1]} for h in AREAS for n in range(3)])
    survey = {"register": "ccs", "area": "block", "sample": sample, "stratum": "htc", "method": "logistic"}
    found = estimate(study_of(cells), survey=survey, covariates={"htc": "htc", "age": "age"})
    assert found.estimate == pytest.approx(9111.12, abs=0.02)
    assert found.strata.filter(htc="hard", age="young")["estimate"][0] == pytest.approx(
        850 / 0.70782, abs=0.05
    )


def test_people_counted_elsewhere_are_not_missed(surveyed, estimate):
    study = surveyed()
    census = study["registers"]["census"]
    moved = pl.when(pl.int_range(pl.len()) < 10).then(pl.lit("other")).otherwise("block")
    census["data"] = census["data"].with_columns(block=moved)
    assert estimate(study).estimate == pytest.approx(9117.18, abs=0.01)


def test_the_survey_need_not_record_its_design_stratum(surveyed, estimate):
    study = surveyed()
    study["registers"]["ccs"]["data"] = study["registers"]["ccs"]["data"].drop("htc")
    assert estimate(study).estimate == pytest.approx(9117.18, abs=0.01)


def test_a_stratum_without_a_sample_gets_an_estimate_a_wide_interval_and_a_warning(surveyed, estimate):
    found = estimate(surveyed([("10", 1000, {"htc": "island", "block": "other"})]))
    island = found.strata.filter(htc="island").row(0, named=True)
    assert 1052 < island["estimate"] < 1273 < island["upper"]
    assert any("no area was sampled in htc island" in warning for warning in found.warnings)


def test_an_odds_ratio_multiplies_those_whom_both_would_miss(surveyed, estimate):
    never = sum(
        whole * sum((c - m) * (s - m) / (m + 1) for c, s, m in areas) / sum(c for c, _, _ in areas)
        for whole, _, areas in AREAS.values()
    )
    found = estimate(surveyed(), model={"odds_ratio": 3})
    assert found.estimate == pytest.approx(9117.18 + 2 * never, abs=0.01)
    assert found.sensitivity.filter(odds_ratio=2)["estimate"][0] == pytest.approx(9117.18 + never, abs=0.01)


def test_a_third_register_measures_the_dependence_of_census_and_survey(study_of, estimate):
    """Of 400 in each block, 40 are on neither census nor survey, where independence would say 8."""
    block = {"11": 280, "10": 40, "01": 40, "00": 40}
    cells = []
    for number in range(8):
        for history, count in block.items():
            shown = history if number < 4 else history[0] + "0"
            cells += [(shown + third, count // 2, {"block": f"b{number}"}) for third in "01"]
    sample = pl.DataFrame({"area": ["b0", "b1", "b2", "b3"], "weight": 2})
    survey = {"register": "ccs", "area": "block", "sample": sample}
    assert estimate(study_of(cells), survey=survey).estimate < 2950
    for method in ("ratio", "logistic"):
        three = study_of(cells, ("census", "ccs", "health"))
        found = estimate(three, survey=survey | {"method": method})
        assert found.estimate == pytest.approx(3200, abs=0.5) and "census:ccs" in found.model


def test_missed_links_are_corrected_within_the_sample(toy, rng):
    """The same people with and without a tenth of the matches missed."""
    block = rng.integers(100, size=20_000)
    on = (rng.random((20_000, 2)) < (0.9, 0.8)) & np.column_stack([block >= 0, block < 20])
    areas = {name: pl.Series(block[on[:, r]]).cast(pl.String) for r, name in enumerate("ab")}
    sample = pl.DataFrame({"area": [str(number) for number in range(20)], "weight": 5.0})
    fieldwork = Fieldwork(survey=Survey(register="b", sample=sample, areas=areas))
    exact, flawed = (
        estimate_population(world.sizes, world.pairs, fieldwork=fieldwork)
        for world in (toy(on=on, miss=0), toy(on=on, miss=0.1))
    )
    assert flawed.steps.filter(step="petersen")["estimate"][0] > 1.1 * exact.estimate
    assert flawed.estimate == pytest.approx(exact.estimate, rel=0.002)
    matches = on.all(axis=1).sum()
    stated = flawed.se * flawed.shares["linkage"] ** 0.5
    assert stated == pytest.approx(flawed.estimate * (0.1 * matches) ** 0.5 / matches, rel=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.with_columns(weight=pl.Series([20, None, 20, 10, 10, 10])), "'easy1' has no weight"),
        (
            lambda s: s.with_columns(weight=pl.Series([20, 20, 0, 10, 10, 10])),
            "'easy2' has a weight that is not",
        ),
        (lambda s: s.with_columns(weight=pl.lit("many")), "'weight'.*cannot be read as number"),
        (lambda s: s.drop("weight"), "survey.sample.*weight"),
        (lambda s: s.vstack(s.head(1)), "'easy0' is listed more than once"),
        (lambda s: s.head(5), "58 of the records of ccs lie outside the sample .area: 'hard2'"),
    ],
)
def test_a_faulty_sample_is_refused(surveyed, estimate, change, message):
    study = surveyed()
    study["survey"]["sample"] = change(study["survey"]["sample"])
    with pytest.raises(InputError, match=message):
        estimate(study)


def test_one_area_in_a_stratum_is_refused(surveyed, estimate):
    study = surveyed([("11", 30, {"htc": "island", "block": "isle"})])
    study["survey"]["sample"] = study["survey"]["sample"].vstack(pl.DataFrame({"area": "isle", "weight": 5}))
    with pytest.raises(InputError, match="htc 'island' has only one sampled area"):
        estimate(study)
