"""Fields that the same people lack in both registers."""

import numpy as np
import polars as pl
import pytest

from linkage import link
from linkage.fitting.matches.shared_gaps import SharedGaps

FIELDS = {"given": "given_name", "family": "family_name", "born": "date"}


def registers(shared, people=12_000, lacking=0.03):
    """Each has a random 60% of the people, with no errors."""
    rng = np.random.default_rng(1)
    names = np.array(["".join(own) for own in rng.choice(list("ABDEFGIKLMNOPRSTU"), (600, 7))])
    frame = pl.DataFrame(
        {
            "person": np.arange(people),
            "given": rng.choice(names[:100], people),
            "family": rng.choice(names[100:], people),
            "born": np.datetime64("1940-01-02") + rng.integers(25_000, size=people),
        }
    )
    on, gaps = rng.random((2, people)) < 0.6, rng.random((2, people)) < lacking
    gaps[1] = gaps[0] if shared else gaps[1]
    return [
        frame.with_columns(born=pl.when(pl.Series(~own)).then("born")).filter(kept)
        for own, kept in zip(gaps, on, strict=True)
    ]


@pytest.mark.parametrize("shared", [True, False])
def test_the_factor_is_the_ratio_of_two_shares(problem_of, shared):
    frames = registers(shared, lacking=0.2)
    problem, rows = problem_of(*frames, FIELDS)
    ours, theirs = (
        frame[own] for frame, own in zip(sorted(frames, key=len, reverse=True), rows, strict=True)
    )
    _, left, right = np.intersect1d(ours["person"], theirs["person"], return_indices=True)
    weights = np.ones(len(ours)), np.ones(len(theirs))
    gaps = SharedGaps(problem.comparison, problem.left, problem.right)
    factors = gaps.fitted(left, right, np.ones(len(left)), weights).factors(left, right)
    lacking = ours["born"].is_null().to_numpy()[left].astype(int) + theirs["born"].is_null().to_numpy()[right]
    # Of random pairs that lack the date, 0.2 ** 2 / (1 - 0.8 ** 2) = 1 / 9 lack it in both records.
    assert factors[lacking == 2] == pytest.approx(9 if shared else 1, rel=0.15)
    assert factors[lacking == 0] == pytest.approx(1)


def test_people_whose_birth_date_nobody_knows_still_have_partners():
    a, b = registers(shared=True)
    result, lacking = link(a, b, FIELDS, deduplicate=False), a["born"].is_null()
    true = a.filter(lacking)["person"].is_in(b["person"].implode())
    assert result.left_partner[lacking.to_numpy()].sum() == pytest.approx(true.sum(), rel=0.1)
    linked = np.isin(np.flatnonzero(lacking), result.pairs.filter("linked")["left_row"])
    assert (linked != true.to_numpy()).sum() <= 5
