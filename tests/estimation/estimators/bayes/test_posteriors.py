from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln

from estimation import CountTable, InputError, NoEstimateError, graph_average, latent_class
from estimation.estimators.bayes.mixing import rhat_and_effective_size
from estimation.estimators.bayes.sampler import Target

SMALL = CountTable(tuple("abc"), [0, 3, 2, 1, 3, 1, 2, 2])
ON = np.array(list(product([0, 1], repeat=3)))


def test_latent_classes_agree_with_importance_sampling_from_the_prior():
    rng, draws, classes = np.random.default_rng(0), 150_000, 3
    rest = rng.random((draws, classes)) ** (1 / np.maximum(rng.gamma(0.25, 4, (draws, 1)), 1e-12))
    rest[:, -1] = 0
    weights = (1 - rest) * np.cumprod(np.column_stack([np.ones(draws), rest[:, :-1]]), axis=1)
    chances = rng.random((draws, classes, 3))
    cells = np.array([(weights * np.where(on, chances, 1 - chances).prod(axis=2)).sum(axis=1) for on in ON])
    likelihood = np.exp(SMALL.counts[0, 1:] @ np.log(cells[1:] / (1 - cells[0])))
    unseen = rng.negative_binomial(SMALL.observed, 1 - cells[0])
    found = latent_class(SMALL, classes=classes)
    for most in (1, 4, 10):
        expected = likelihood @ (unseen <= most) / likelihood.sum()
        assert found.chances[found.sizes <= SMALL.observed + most].sum() == pytest.approx(expected, abs=0.025)


def test_the_force_is_the_slope_of_the_posterior():
    rng, target = np.random.default_rng(1), Target(ON[1:], SMALL.counts[0, 1:], 4)
    state, direction = rng.normal(size=(2, 4, 4, 5))
    change = (target.height(state + 1e-6 * direction) - target.height(state - 1e-6 * direction)) / 2e-6
    assert (target.slope(state) * direction).sum(axis=(0, 1)) == pytest.approx(change, rel=1e-5)


def test_the_seed_fixes_the_chains_and_stuck_ones_are_warned_of(simulated):
    first, again, other = (latent_class(SMALL, effective_draws=100, seed=seed) for seed in (1, 1, 2))
    assert first.mean == again.mean != other.mean
    huge = CountTable(tuple("abcd"), simulated(3000, [0.3] * 4, spread=1).counts * 3000)
    assert "have not mixed" in latent_class(huge, effective_draws=100).warnings[0]


def test_the_measures_of_mixing_on_chains_whose_correlation_is_known():
    noise = np.random.default_rng(1).normal(size=(4000, 8))
    for step in range(1, len(noise)):
        noise[step] += 0.8 * noise[step - 1]
    rhat, effective = rhat_and_effective_size(noise)
    assert rhat < 1.01 and effective == pytest.approx(noise.size * 0.2 / 1.8, rel=0.15)
    assert rhat_and_effective_size(noise + np.arange(8) / 2)[0] > 1.1


def test_the_average_over_graphs_by_brute_force():
    def marginal(cube, kept):
        margin = cube.sum(axis=tuple({0, 1, 2} - set(kept)))
        return (gammaln(margin + 1 / margin.size) - gammaln(1 / margin.size)).sum() - gammaln(cube.sum() + 1)

    graphs = [([(0,), (1,), (2,)], []), ([(0, 1, 2)], [])]
    for one, two, three in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        graphs += [([(one, two), (three,)], []), ([(one, two), (one, three)], [(one,)])]
    chances = np.zeros(60)
    for (cliques, separators), unseen in product(graphs, range(1, 61)):
        cube = np.r_[unseen, SMALL.counts[0, 1:]].reshape(2, 2, 2)
        height = sum(marginal(cube, each) for each in cliques) - sum(
            marginal(cube, each) for each in separators
        )
        chances[unseen - 1] += np.exp(height + gammaln(cube.sum()) - gammaln(unseen + 1))
    assert graph_average(SMALL, max_unseen=60).chances == pytest.approx(chances / chances.sum())


def test_the_grid_is_warned_of_only_where_it_matters(simulated):
    table = simulated(3000, [0.3] * 5)
    found = graph_average(table)
    assert found.diagnostics["graphs"] == 822 and not found.warnings
    assert found.interval()[0] < 3000 < found.interval()[1]
    assert "grid's end" in graph_average(table, max_unseen=520).warnings[0]


@pytest.mark.parametrize(
    ("method", "tolerance"), [(graph_average, 0.1), (partial(latent_class, effective_draws=1500), 0.35)]
)
def test_slopes_predict_the_effect_of_a_missed_link(simulated, method, tolerance):
    table = simulated(600, [0.4] * 3)
    change = 10 * np.array([0, 0, 1, 0, 1, 0, -1, 0])
    low, high = (method(replace(table, counts=table.counts + sign * change)) for sign in (-1, 1))
    medians = [np.log1p(each.estimate - each.observed) for each in (low, high)]
    assert (low.slopes + high.slopes) @ change == pytest.approx(medians[1] - medians[0], rel=tolerance)


@pytest.mark.parametrize("method", [graph_average, latent_class])
def test_tables_that_leave_it_all_to_the_prior_are_refused(method):
    with pytest.raises(InputError, match="three lists"):
        method(CountTable(("a", "b"), [0, 5, 5, 5]))
    with pytest.raises(NoEstimateError, match="more than one list"):
        method(CountTable(tuple("abc"), [0, 5, 5, 0, 5, 0, 0, 0]))
