"""Three or more registers, of which some share too little to be linked."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from estimation import InputError, NoEstimateError
from pipelines.population import Fieldwork, PairEvidence, PopulationSettings, estimate_population


def estimate(toy, *weak, by=(), **options):
    pairs = [
        PairEvidence.unlinked(p.left, p.right, p.n1, p.n2) if p.left + p.right in weak else p
        for p in toy.pairs
    ]
    covariates = {name: frame.select(by) for name, frame in toy.covariates.items()} if by else None
    return estimate_population(toy.sizes, pairs, covariates, **options)


def exactly(counts):
    """Who is on which register, from the count of each history."""
    return np.repeat(
        [[digit == "1" for digit in history] for history in counts], list(counts.values()), axis=0
    )


def test_the_overlap_that_is_not_seen_is_worked_out_however_the_pair_depends(toy):
    patterns = {"11": 400, "10": 60, "01": 100, "00": 240}
    counts = {a + bc: count // share for a, share in (("1", 1), ("0", 2)) for bc, count in patterns.items()}
    made = toy(on=exactly(counts), miss=0.0)
    found = estimate(made, "bc")
    assert found.estimate == pytest.approx(1200)
    assert found.histories["count"].to_numpy() == pytest.approx(made.histories()[:0:-1])
    assert found.steps["estimate"][1] == pytest.approx(1200)
    assert "b and c taken as one register" in found.method
    (warning,) = found.warnings
    assert "takes a to be independent of them" in warning
    assert found.methods.is_empty() and found.sensitivity["right"][0] == "b_or_c"


@pytest.mark.parametrize("weak", [["bc"], ["bc", "bd"], ["bc", "bd", "cd"]])
def test_four_registers_with_missed_links_and_strata(toy, weak):
    made = toy(size=6000, coverage=(0.6, 0.6, 0.5, 0.5), areas=3)
    found = estimate(made, *weak, by=["area"], settings=PopulationSettings(draws=100))
    assert found.estimate == pytest.approx(6000, rel=0.02)
    assert found.strata["estimate"].to_numpy() == pytest.approx(made.counts("area")["count"], rel=0.04)
    for name, size in made.sizes.items():
        assert found.histories.filter(pl.col(name) == 1)["count"].sum() == pytest.approx(size)


def test_the_error_that_is_stated_is_the_error_that_is_made(toy):
    made = (toy(size=800, coverage=(0.6, 0.6, 0.5), vary=0.0, miss=0.0, seed=seed) for seed in range(25))
    runs = [
        estimate(each, "bc", settings=PopulationSettings(draws=100, model="independence")) for each in made
    ]
    scores = np.array([(run.estimate - 800) / run.se for run in runs])
    assert abs(scores.mean()) < 0.4 and 0.7 < scores.std() < 1.25


def test_registers_that_disagree_about_the_hub_widen_the_interval(toy):
    """b draws people to a, and c is independent of both."""
    patterns = {"11": 1600, "10": 400, "01": 800, "00": 1200}
    found = estimate(toy(on=exactly({ab + c: n // 2 for ab, n in patterns.items() for c in "01"})), "bc")
    assert found.lower < 4000 < found.upper
    assert any("b and c disagree" in warning for warning in found.warnings)


def test_linkage_error_is_not_taken_for_disagreement(toy):
    made = toy(size=4000, coverage=(0.6, 0.6, 0.5), vary=0.0, miss=0.1)
    doubtful = replace(made.pairs[0], N11=made.pairs[0].N11 - 130, N11_se=150.0)
    found = estimate(replace(made, pairs=[doubtful, *made.pairs[1:]]), "bc")
    assert found.shares["model"] < 0.2 and not any("disagree" in warning for warning in found.warnings)


def test_what_cannot_do_without_the_overlap_names_the_pair(toy):
    three, four = (toy(size=300, coverage=(0.6,) * n) for n in (3, 4))
    with pytest.raises(
        NoEstimateError, match="a and b; c and d share too little.*leave a or b or c or d out"
    ):
        estimate(four, "ab", "cd")
    with pytest.raises(NoEstimateError, match="b and c share too little.*trimming.*leave b or c out"):
        estimate(three, "bc", fieldwork=Fieldwork(suspicion={"a": pl.Series(range(three.sizes["a"]))}))
    for change in ({"method": "latent-class"}, {"model": "a:b,c"}):
        with pytest.raises(InputError, match="b and c share too little.*one register, b_or_c"):
            estimate(three, "bc", settings=replace(PopulationSettings(), **change))
