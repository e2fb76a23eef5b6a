from itertools import product

import numpy as np
import polars as pl
import pytest
from rapidfuzz.distance import OSA, Postfix

from linkage import link
from linkage.methods.typos import near_pairs

NUMBERINGS = {
    "random": lambda rng, size: 10**8 + rng.choice(9 * 10**8, size, replace=False),
    "sequence": lambda rng, size: 472_910_000 + np.arange(size),
    "households": lambda rng, size: (
        np.repeat(10**8 + 10 * rng.choice(9 * 10**7, size, replace=False), 3)[:size] + np.arange(size) % 3
    ),
}


def slip(rng, text):
    at, digit = rng.integers(len(text)), str(rng.integers(10))
    start, here, following, rest = text[:at], text[at], text[at + 1 : at + 2], text[at + 2 :]
    middles = digit + following, following + here, following, here + digit + following
    return start + middles[rng.choice(4, p=[0.6, 0.2, 0.1, 0.1])] + rest


def lists(numbering="random", size=3_000, typos=0.0, gaps=0.0, same=False, seed=1):
    """Two lists of 70% and 60% of the people, and how many are on both."""
    rng = np.random.default_rng(seed)
    numbers, lacking = NUMBERINGS.get(numbering, numbering)(rng, size).astype(str), rng.random(size) < gaps
    on = rng.random((2, size)) < [[0.7], [0.6]]
    frames = []
    for listed in on:
        lacking = lacking if same else rng.random(size) < gaps
        written = [slip(rng, number) if rng.random() < typos else str(number) for number in numbers]
        frames.append(pl.DataFrame({"n": pl.Series(written).scatter(np.flatnonzero(lacking), None)}))
        frames[-1] = frames[-1].filter(listed)
    return *frames, int(on.all(axis=0).sum())


def linked(left, right):
    return link(left, right, {"n": "identifier"})


def test_near_pairs_are_those_of_brute_force():
    rng = np.random.default_rng(1)
    texts = ["".join(digits) for length in range(1, 5) for digits in product("012", repeat=length)]
    left, right = (rng.choice(texts, 70, replace=False).tolist() for _ in "ab")
    places = [Postfix.similarity(a, b) for a, b in product(left, right) if OSA.distance(a, b) == 1]
    assert near_pairs(pl.Series(left), pl.Series(right), 4).tolist() == np.bincount(places).tolist()


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_matches_lost_to_typos_are_counted(numbering):
    left, right, overlap = lists(numbering, typos=0.05)
    found = linked(left, right)
    # In a sequence some typos give another listed number, and the two records count as one person.
    overlap *= left.n_unique() / len(left) * right.n_unique() / len(right)
    assert found.n11 < 0.95 * overlap
    assert pytest.approx(overlap, rel=0.025) == found.N11
    assert found.N11_lower <= overlap <= found.N11_upper
    assert any("has typos" in warning for warning in found.warnings)


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_numbers_that_are_near_by_chance_are_no_typos(numbering):
    left, right, overlap = lists(numbering)
    found = linked(left, right)
    assert (found.N11_lower, found.N11, found.N11_upper, found.warnings) == (overlap, overlap, overlap, ())


@pytest.mark.parametrize("form", ["{}", "P{:06}"])
def test_two_runs_of_a_sequence_are_no_typos(form):
    left, right = (pl.DataFrame({"n": map(form.format, range(start, start + 1000))}) for start in (1, 501))
    found = linked(left, right)
    assert found.N11 == found.N11_upper == 500


def test_typos_in_one_place_of_scattered_numbers_are_counted():
    left, right, overlap = lists()
    wrong = pl.when(pl.int_range(pl.len()) % 20 == 0).then(pl.col("n").str.head(-1) + "0").otherwise("n")
    assert pytest.approx(overlap, rel=0.005) == linked(left, right.select(n=wrong)).N11


def test_typos_that_chance_would_hide_are_in_the_interval():
    left, right, overlap = lists(lambda rng, size: 10_000 + rng.choice(10 * size, size, False), typos=0.02)
    found = linked(left, right)
    assert found.N11 == found.n11 < 0.98 * overlap and overlap <= found.N11_upper
    assert any("too close together" in warning for warning in found.warnings)


def test_a_hint_of_typos_widens_the_interval_alone():
    left, right, overlap = lists(size=300)
    extra = [pl.DataFrame({"n": numbers}) for numbers in (["55501234", "77712"], ["55501243", "77812"])]
    found = linked(pl.concat([left, extra[0]]), pl.concat([right, extra[1]]))
    assert found.N11_lower == found.N11 == overlap and found.N11_upper >= overlap + 2
    assert any("may have typos" in warning for warning in found.warnings)


@pytest.mark.parametrize("same", [False, True])
def test_the_interval_holds_whoever_lacks_the_identifier(same):
    left, right, overlap = lists(size=10_000, gaps=0.2, same=same)
    found = linked(left, right)
    assert found.n11 <= found.N11_lower <= overlap <= found.N11_upper
    assert pytest.approx(overlap / (0.8 if same else 1), rel=0.03) == found.N11
    assert any("same people lacking it" in warning for warning in found.warnings)


def test_masked_identifiers_do_not_lower_the_overlap():
    left, right, overlap = lists()
    masked = pl.when(pl.int_range(pl.len()) % 5 == 0).then("XXX-XX-" + pl.col("n").str.tail(4)).otherwise("n")
    found = linked(left, right.select(n=masked))
    assert pytest.approx(overlap, rel=0.03) == found.N11
    assert any("are masked" in warning for warning in found.warnings)
