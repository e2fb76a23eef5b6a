from itertools import islice

import numpy as np
import polars as pl
import pytest

from benchmarks.coverage import DESIGN, SIZES, design, summarise


def results(estimate, se, below, above):
    columns = {"N11": estimate, "N11_lower": estimate - below, "N11_upper": estimate + above}
    return pl.DataFrame(columns).with_columns(N11_true=1000, N11_se=se, false=1, missed=2)


@pytest.mark.parametrize("factor, covered", [(0.5, 0.673), (1, 0.95), (2, 1)])
def test_the_ratios_find_by_how_much_normal_intervals_are_too_wide(factor, covered):
    estimate = np.random.default_rng(1).normal(1000, 10, 20_000)
    summary = summarise(results(estimate, 10 * factor, 19.6 * factor, 19.6 * factor), "N11")
    assert (summary.width_ratio, summary.se_ratio) == pytest.approx((factor, factor), rel=0.02)
    assert summary.covered == pytest.approx(covered, abs=0.01)


def test_the_side_of_the_truth_counts_and_refusals_stand_apart():
    summary = summarise(results(np.array([1010, np.nan]), 5, 30, 1), "N11")
    assert (summary.runs, summary.refused, summary.covered, summary.link_errors) == (2, 1, 1, 3)
    assert (summary.width_ratio, summary.error) == pytest.approx((3, 0.01))


def test_the_seed_decides_a_run_and_every_combination_occurs():
    runs = list(islice(design(1), len(DESIGN) * 7 * len(SIZES)))
    assert next(design(41)) == runs[40]
    assert {(run.scenario, run.fields, run.size) for run in runs} == {
        (scenario, fields, size) for scenario, sets in DESIGN.items() for fields in sets for size in SIZES
    }
