"""Kin that resemble each other without being equal, learned from the pairs within a register."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage.comparing.scales import EXACT, FAR
from linkage.fitting.nonmatches.kin import WithinPairs
from linkage.fitting.state import prior_parameters

PEOPLE, PAIRS = 4_000, 300


def words(rng, size):
    return pl.Series(["".join(own) for own in rng.choice(list("ABDEFGIKLMNOPRSTU"), (size, 7))])


def pairs_alike(problem_of, frame, fields, rule, alike):
    """How many pairs of the first register are fitted as kin with near values of one kind of field."""
    problem, _ = problem_of(frame, frame.tail(50), fields)
    within = WithinPairs(problem.keys, problem.left, (problem.keys.parse(rule),))
    found = within.fit(problem.within, prior_parameters(problem)[1].matches, (), problem.rng())
    rates = [kind.rate for kind in found.kin if kind.alike == (problem.comparison.first(alike),)]
    return sum(rates) * len(frame) ** 2 / 2


def test_twins_who_live_near_each_other(problem_of):
    rng = np.random.default_rng(1)
    twin = np.append(np.arange(PAIRS), np.arange(PEOPLE - PAIRS))
    frame = pl.DataFrame(
        {
            "given": words(rng, PEOPLE),
            "family": words(rng, PEOPLE).gather(twin),
            "born": np.datetime64("1940-01-02") + rng.integers(25_000, size=PEOPLE).take(twin),
            "postcode": words(rng, PEOPLE).gather(twin).str.head(5) + words(rng, PEOPLE).str.head(2),
        }
    )
    fields = {"given": "given_name", "family": "family_name", "born": "date", "postcode": "postcode"}
    assert pairs_alike(problem_of, frame, fields, ["born"], "postcode") == pytest.approx(PAIRS, rel=0.25)


def test_housemates_are_seen_within_a_register_though_everyone_moves_between_the_two(problem_of):
    rng = np.random.default_rng(1)
    home = np.append(np.arange(PAIRS), np.arange(PEOPLE - PAIRS))
    shared = {name: words(rng, PEOPLE).gather(home) for name in ("family", "postcode")}
    frame = pl.DataFrame({"given": words(rng, PEOPLE), **shared})
    fields = {"given": "given_name", "family": "family_name", "postcode": "postcode"}
    problem, _ = problem_of(frame, frame.tail(50), fields)
    prior = prior_parameters(problem)[1].matches
    moved = replace(prior, average=prior.average.copy())
    moved.average[2, :, EXACT : FAR + 1] = 0.01, 0.01, 0.98
    within = WithinPairs(problem.keys, problem.left, (problem.keys.parse(["postcode"]),))
    found = within.fit(problem.within, moved, (), problem.rng(), prior=prior)
    pairs = sum(kind.rate for kind in found.kin if kind.shared == (1, 2)) * PEOPLE**2 / 2
    assert pairs == pytest.approx(PAIRS, rel=0.25)


def test_housemates_who_share_one_of_two_surnames(problem_of):
    rng = np.random.default_rng(1)
    home = np.append(np.arange(PAIRS), np.arange(PEOPLE - PAIRS))
    frame = pl.DataFrame(
        {
            "given": words(rng, PEOPLE),
            "family": words(rng, PEOPLE).gather(home) + " " + words(rng, PEOPLE),
            "postcode": words(rng, PEOPLE).gather(home),
        }
    )
    fields = {"given": "given_name", "family": "family_name", "postcode": "postcode"}
    found = pairs_alike(problem_of, frame, fields, ["postcode"], "family_name")
    assert found == pytest.approx(PAIRS, rel=0.25)


def test_weighted_pairs_count_as_the_pairs_that_they_are(problem_of):
    """Where a quarter of the records have all the weight, 16 weighted pairs are no more evidence than one."""
    rng = np.random.default_rng(1)
    frame = pl.DataFrame(
        {"given": words(rng, PEOPLE), "postcode": words(rng, 400).gather(rng.integers(400, size=PEOPLE))}
    )
    problem, _ = problem_of(frame, frame.tail(50), {"given": "given_name", "postcode": "postcode"})
    searched = WithinPairs(problem.keys, problem.left, (problem.keys.parse(["postcode"]),)).searched
    chosen = np.arange(PEOPLE) % 4 == 0
    tally = searched.tally(None, 4.0 * chosen, None)
    pairs = (chosen[searched.pairs.left] & chosen[searched.pairs.right]).sum()
    assert tally.counts.sum() == pytest.approx(pairs, rel=0.01)
    assert tally.counts.sum() / tally.exposure == pytest.approx(1 / 400, rel=0.1)
