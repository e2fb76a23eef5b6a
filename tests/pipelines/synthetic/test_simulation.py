import json

import numpy as np
import polars as pl
import pytest

from pipelines.cli import main
from pipelines.synthetic.simulation import Simulation, joint_coverage, simulate


def triple_means(**settings):
    results = simulate(Simulation(survey=[0.55], odds_ratios=[0.2], **settings))
    return results.filter(pl.col("estimator") != "dual")["mean"].to_list()


def test_the_four_published_triple_system_means():
    assert triple_means() == pytest.approx([1030, 1112, 1098, 1179], rel=0.01)


def test_without_variation_a_large_population_gives_the_closed_forms():
    means = triple_means(variation=0, size=10_000_000, runs=20)
    assert [round(mean / 10_000) for mean in means] == [1031, 1114, 1098, 1186]


@pytest.mark.parametrize("ratio", [0.01, 0.2, 1, 1 + 1e-12, 5, 100])
def test_the_joint_coverage_has_the_odds_ratio(ratio):
    first = np.array([0.05, 0.45, 0.7, 0.99])
    both = joint_coverage(first, 0.55, ratio)
    assert both * (1 - first - 0.55 + both) / ((first - both) * (0.55 - both)) == pytest.approx(ratio)


def test_the_seed_decides_the_result():
    assert triple_means(seed=2) == triple_means(seed=2) != triple_means(seed=3)


def test_the_command_writes_a_table_and_three_charts(tmp_path, capsys):
    options = ["--runs", "50", "--census", "0.8", "--survey", "0.6,0.9", "--odds-ratios", "0.5,2"]
    assert main(["simulate", *options, "--out", str(tmp_path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["results"]
    assert len(printed) == 12 and pl.read_csv(tmp_path / "simulation.csv").to_dicts() == printed
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 3


@pytest.mark.parametrize(
    "option", ["--census=90", "--variation=0.4", "--inflated=0.02", "--runs=1", "--odds-ratios=0"]
)
def test_a_wrong_setting_is_refused(option, capsys):
    assert main(["simulate", option]) == 2
    assert "must" in capsys.readouterr().err
