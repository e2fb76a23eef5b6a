import numpy as np
import polars as pl
import pytest

from pipelines import InputError
from pipelines.population import Fieldwork, estimate_population


def with_checks(study, name, rows):
    register = study["registers"][name]
    register["checks"] = register["data"][rows].select("id", "belongs")
    return study


def test_checks_give_the_count_times_the_share_correct_over_the_match_rate(study_of, estimate):
    """D = 8,200, g = 0.97 and r = 0.90."""
    right, wrong = {"belongs": 1}, {"belongs": 0}
    study = study_of([("11", 900, right), ("01", 100, right), ("10", 7054, right), ("10", 246, wrong)])
    found = estimate(with_checks(study, "census", slice(None)))
    assert found.estimate == pytest.approx(8837.8, abs=0.1)
    assert found.steps.filter(step="corrected")["estimate"][0] == pytest.approx(9111.1, abs=0.1)
    assert found.shares["overcoverage"] < 1e-3

    half = estimate(with_checks(study, "census", slice(None, None, 2)))
    assert half.estimate == pytest.approx(8837.8, abs=3)
    sampling = 7300 * np.sqrt(246 / 7300 * 7054 / 7300 * 0.5 / 3650) / 0.9
    assert half.se * half.shares["overcoverage"] ** 0.5 == pytest.approx(sampling, rel=0.1)


def test_weights_undo_a_sample_that_favours_the_suspect(study_of, estimate):
    right, wrong = {"belongs": 1}, {"belongs": 0}
    study = study_of([("10", 400, wrong), ("10", 1000, right), ("11", 4000, right), ("01", 1000, right)])
    census = study["registers"]["census"]
    parts = [census["data"][:400:2].with_columns(weight=2), census["data"][400::10].with_columns(weight=10)]
    census["checks"] = pl.concat(parts).select("id", "belongs", "weight")
    assert estimate(study).estimate == pytest.approx(6250, rel=0.005)


def test_people_who_left_can_be_on_both_registers(study_of, estimate):
    cells = [(h, n, {"belongs": 1}) for h, n in (("11", 4000), ("10", 1000), ("01", 1000))]
    study = study_of(cells + [(h, n, {"belongs": 0}) for h, n in (("11", 300), ("10", 200), ("01", 100))])
    for name in ("census", "ccs"):
        with_checks(study, name, slice(None, None, 5))
    assert estimate(study).estimate == pytest.approx(6250, rel=0.002)


def test_checks_follow_the_covariates_and_survive_missed_links(toy, rng):
    on = rng.random((20_000, 2)) < (0.9, 0.8)
    world = toy(on=on, miss=0.1, vary=0)
    left = (rng.random(20_000) < 0.5) & (world.people["sex"] == "M").to_numpy() & ~on[:, 1]
    belongs = pl.Series(~left[on[:, 0]]).scatter(np.flatnonzero(rng.random(on[:, 0].sum()) > 0.3), None)
    fieldwork = Fieldwork(checks={"a": belongs.to_frame("belongs")})
    found = estimate_population(world.sizes, world.pairs, world.covariates, fieldwork=fieldwork)
    for sex, total in found.totals["sex"].select("sex", "estimate").iter_rows():
        own = (world.people["sex"] == sex).to_numpy()
        perfect = (on[:, 0] & ~left & own).sum() * (on[:, 1] & own).sum() / (on.all(axis=1) & own).sum()
        assert total == pytest.approx(perfect, rel=0.015)


def ranked(study_of, *blocks):
    """Blocks of `(records, matched)`, the most suspect first, and 50 people on the second list alone."""
    cells = [("01", 50, {"score": 0})]
    for place, (records, matched) in enumerate(blocks):
        cells += [("11", matched, {"score": -place}), ("10", records - matched, {"score": -place})]
    study = study_of(cells)
    study["registers"]["census"]["trim"] = "score"
    return study


def test_trimming_stops_where_the_curve_levels_off(study_of, estimate):
    found = estimate(ranked(study_of, (50, 5), (50, 15), (50, 25), (810, 405)))
    curve = pl.DataFrame(found.overcoverage["curve"])
    assert curve["trimmed"].to_list() == [0, 50, 100, 150]
    assert curve["estimate"].to_list() == pytest.approx([1066.7, 1022.5, 1000, 1000], abs=0.05)
    assert curve["se"].to_list() == pytest.approx([11.6, 11.5, 12.8, 15.3], abs=0.05)
    assert (found.overcoverage["trimmed"], found.warnings) == (100, ())
    assert found.estimate == pytest.approx(1000) and found.se == pytest.approx(15.3, rel=0.07)
    assert found.se * found.shares["capture"] ** 0.5 == pytest.approx(12.8, rel=0.07)


def test_a_curve_that_never_levels_off_gives_a_warning(study_of, estimate):
    found = estimate(ranked(study_of, (100, 5), (100, 15), (100, 25), (100, 35), (500, 400)))
    assert "never levels off" in found.warnings[0] and found.shares["overcoverage"] > 0.5


def test_a_ranking_that_finds_nothing_gives_a_warning(study_of, estimate):
    found = estimate(ranked(study_of, (100, 50), (100, 50), (700, 350)))
    assert found.overcoverage["trimmed"] == 0 and "none was trimmed" in found.warnings[0]


@pytest.mark.parametrize(
    ("checks", "message"),
    [
        ({"id": ["P100000", "Q1"], "belongs": [1, 0]}, "ids that census lacks, such as 'Q1'"),
        ({"id": ["P100000", "P100000"], "belongs": [1, 0]}, "more than once"),
        ({"id": ["P100000"], "belongs": ["maybe"]}, "must be 1, 0 or empty, not 'maybe'"),
        ({"id": ["P100000"], "belongs": [0]}, "no checked record of census belongs"),
        ({"id": ["P100000"], "belongs": [1], "weight": [-1]}, "positive weight for the id 'P100000'"),
        ({"record": ["P100000"], "belongs": [1]}, "no column 'id'"),
    ],
)
def test_faulty_checks_are_refused(study_of, estimate, checks, message):
    study = study_of([("11", 50, {}), ("10", 10, {}), ("01", 10, {})])
    study["registers"]["census"]["checks"] = pl.DataFrame(checks)
    with pytest.raises(InputError, match=message):
        estimate(study)


def test_trimming_needs_a_ranking_and_one_clean_register(study_of, estimate):
    with pytest.raises(InputError, match="numbers that differ"):
        estimate(ranked(study_of, (100, 50)))
    study = ranked(study_of, (100, 50), (100, 50))
    study["registers"]["ccs"]["trim"] = "score"
    with pytest.raises(InputError, match="a second trim"):
        estimate(study)
