"""The posterior and the assignment, against enumeration of every matching."""

from itertools import combinations

import numpy as np
import pytest

from linkage.matching.assignment import assign
from linkage.matching.graph import components
from linkage.matching.posterior import Beliefs, capped_odds, covariance, match_probabilities, settled


def random_graph(rng, left, right, edges):
    cells = rng.choice(left * right, min(edges, left * right), replace=False)
    return (cells // right).astype(np.int32), (cells % right).astype(np.int32)


def matchings(left, right):
    for size in range(min(len(set(left)), len(set(right))) + 1):
        for chosen in map(list, combinations(range(len(left)), size)):
            if len(set(left[chosen])) == len(set(right[chosen])) == size:
                yield chosen


def enumerated(left, right, log_odds):
    total, by_pair = 0.0, np.zeros(len(left))
    for chosen in matchings(left, right):
        total += (weight := np.exp(log_odds[chosen].sum()))
        by_pair[chosen] += weight
    return by_pair / total


@pytest.mark.parametrize("seed", range(10))
def test_small_dense_components_are_exact(seed):
    rng = np.random.default_rng(seed)
    left, right = random_graph(rng, 4, 4, 11)
    log_odds = rng.normal(4, 6, len(left))
    assert match_probabilities(left, right, log_odds) == pytest.approx(
        enumerated(left, right, log_odds), abs=1e-9
    )


def test_belief_propagation_is_exact_on_a_long_chain():
    left, right = (np.arange(1, 13) // 2).astype(np.int32), (np.arange(12) // 2).astype(np.int32)
    log_odds = np.random.default_rng(1).normal(1, 2, 12)
    assert match_probabilities(left, right, log_odds) == pytest.approx(
        enumerated(left, right, log_odds), abs=1e-8
    )


@pytest.mark.parametrize("seed", range(5))
def test_belief_propagation_is_close_on_graphs_with_cycles(seed):
    rng = np.random.default_rng(seed)
    left, right = random_graph(rng, 6, 6, 14)
    log_odds = rng.normal(0, 1.5, len(left))
    found = Beliefs(left, right).probabilities(np.exp(log_odds), sweeps=50)
    assert found == pytest.approx(enumerated(left, right, log_odds), abs=0.06)
    assert np.bincount(left, found).max() <= 1 and np.bincount(right, found).max() <= 1 + 1e-6


def test_huge_odds_do_not_cancel():
    left, right = np.array([0, 0, 1], dtype=np.int32), np.array([0, 1, 1], dtype=np.int32)
    found = Beliefs(left, right).probabilities(capped_odds(np.array([300.0, 5.0, 0.0])), sweeps=10)
    assert found == pytest.approx([1, 0, 0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_assignment_has_the_greatest_weight_in_any_order(seed):
    rng = np.random.default_rng(seed)
    left, right = random_graph(rng, *rng.integers(2, 7, 2), 12)
    weights = rng.integers(1, 5, len(left)).astype(float)
    chosen = assign(left, right, weights)
    assert len(set(left[chosen])) == len(set(right[chosen])) == chosen.sum()
    assert weights[chosen].sum() == max(weights[option].sum() for option in matchings(left, right))
    order = rng.permutation(len(left))
    assert (assign(left[order], right[order], weights[order]) == chosen[order]).all()


def test_assignment_gives_up_the_best_pair_for_two_good_ones():
    left, right = np.array([0, 0, 1], dtype=np.int32), np.array([0, 1, 0], dtype=np.int32)
    assert assign(left, right, np.array([5.0, 4.0, 4.0])).tolist() == [False, True, True]


def test_no_pairs():
    none = np.zeros(0, dtype=np.int32)
    assert len(assign(none, none, np.zeros(0))) == len(match_probabilities(none, none, np.zeros(0))) == 0


def test_components_agree_with_scipy():
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    left, right = random_graph(np.random.default_rng(0), 500, 500, 550)
    _, labels = connected_components(coo_array((np.ones(550), (left, right + 500)), shape=(1000, 1000)))
    ours = components(left, right)
    assert len(set(zip(ours, labels[left], strict=True))) == len(set(ours)) == len(set(labels[left]))


def test_a_pair_with_a_close_rival_is_not_settled():
    left, right = np.array([0, 0, 1, 1, 2], dtype=np.int32), np.array([0, 1, 2, 3, 4], dtype=np.int32)
    assert settled(left, right, np.array([20.0, 5, 20, 18, 3]), margin=7).tolist() == [True] + [False] * 4


def test_the_covariance_of_totals_is_the_enumerated_one_on_a_tree():
    left, right = np.array([0, 0, 1, 1, 2, 3]), np.array([0, 1, 1, 2, 2, 2])
    rng = np.random.default_rng(1)
    log_odds, terms = rng.normal(0.5, 1, 6), rng.normal(size=(6, 3))
    every = (np.arange(64)[:, None] >> np.arange(6) & 1).astype(bool)
    every = np.array([m for m in every if len(set(left[m])) == m.sum() == len(set(right[m]))])
    weights = np.exp(every @ log_odds) / np.exp(every @ log_odds).sum()
    exact = np.cov((every @ terms).T, aweights=weights, bias=True)
    assert np.allclose(covariance(left, right, weights @ every, terms, sweeps=6), exact, atol=2e-3)


def test_messages_that_have_not_converged_give_no_record_two_partners():
    """Otherwise the fit on weak fields sees more matches than there is room for, and runs away."""
    rng = np.random.default_rng(1)
    left, right = random_graph(rng, 60, 40, 600)
    found = Beliefs(left, right).probabilities(np.exp(rng.normal(6, 2, len(left))), sweeps=1)
    assert max(np.bincount(end, found).max() for end in (left, right)) <= 1 + 1e-9
