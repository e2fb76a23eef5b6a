"""Values from R's Rcapture, LCMCR, dga, VGAM, singleRcapture and cenzus."""

from functools import cache

import polars as pl
import pytest

from estimation import (
    CountTable,
    choose_model,
    fit_model,
    graph_average,
    latent_class,
    logistic,
    one_register,
)

ONE_REGISTER = {"ztpoisson": "truncated-poisson", "ztgeom": "truncated-geometric"}


@pytest.fixture(scope="module")
def read(reference_data):
    if not (reference_data / "estimators").is_dir():
        pytest.skip("the reference data has no folder estimators")
    return cache(
        lambda name: pl.read_csv(reference_data / "estimators" / f"{name}.csv", infer_schema_length=None)
    )


@pytest.fixture(scope="module")
def table(reference_data):
    def pooled(name):
        frame = pl.read_csv(reference_data / "multilist" / f"{name}.csv")
        return CountTable.from_frame(
            frame, frame.select(pl.col(pl.Int64)).drop("count").columns, covariates=[]
        )

    return cache(pooled)


def covariates(row):
    return [name for name in row["covariates"].split("+") if name != "1"]


def test_heterogeneity(read, table):
    plain = read("heterogeneity").filter(model="Mth").with_columns(model=pl.lit("independence"))
    rows = [*plain.to_dicts(), *read("heterogeneity_with_pairs").to_dicts()]
    for row in rows:
        fit = fit_model(table(row["dataset"]), f"{row['model']} + {row['heterogeneity']}")
        assert (fit.estimate, fit.se) == pytest.approx((row["estimate"], row["se"]), rel=1e-4), row
        assert fit.deviance == pytest.approx(row["deviance"], abs=1e-4), row
        # On NewOrl, R keeps a bend of Chao's curve that changes nothing.
        assert fit.df == row["df"] + ((row["dataset"], row["heterogeneity"]) == ("NewOrl", "Chao")), row
        assert fit.interval() == pytest.approx((row["profile_lower"], row["profile_upper"]), rel=2e-3), row
    assert len(rows) == 84


@pytest.mark.parametrize("name", ["Kosovo", "HAV", "Diabetes", "hare", "Korea"])
def test_latent_classes(read, table, name):
    """R's long chains lie within four Monte Carlo errors, which for a share p are √(p (1 - p) / draws)."""
    found, chains = latent_class(table(name), effective_draws=600), read("lcmcr").filter(dataset=name)
    for column, share in (("q025", 0.025), ("q50", 0.5), ("q975", 0.975)):
        reach = (
            4
            * (share * (1 - share) * (1 / found.diagnostics["effective_draws"] + 1 / chains["ess"].sum()))
            ** 0.5
        )
        limits = [found.quantile(min(max(share + side * reach, 0.002), 0.998)) for side in (-1, 1)]
        assert limits[0] <= chains[column].mean() <= limits[1]


def test_the_average_over_graphs(read, table):
    for row in read("dga").filter(min_unseen=1).to_dicts():
        found = graph_average(table(row["dataset"]), max_unseen=row["max_unseen"])
        assert (found.mean, found.diagnostics["graphs"]) == pytest.approx(
            (row["mean"], row["graphs"]), rel=1e-6
        )
        assert (found.estimate, *found.interval()) == pytest.approx(
            (row["q50"], row["q025"], row["q975"]), rel=3e-4
        )
        graphs = read("dga_graphs").filter(dataset=row["dataset"], max_unseen=row["max_unseen"])
        chances = [graph["probability"] for graph in found.diagnostics["likeliest"]]
        assert chances[: len(graphs)] == pytest.approx(graphs["probability"].to_list(), abs=1e-5)


def test_huggins_alho(read):
    for row in read("huggins").to_dicts():
        frame, shared = read(row["dataset"]), row["slopes"] == "shared" and bool(covariates(row))
        lists = [name for name in frame.columns if name[-1].isdigit() or len(name) == 1]
        found = logistic(frame, lists, covariates=covariates(row), shared_slopes=shared)
        for figure in ("estimate", "se", "aic", "parameters"):
            assert getattr(found, figure) == pytest.approx(row[figure], rel=1e-5), row


def test_one_register(read):
    for row in read("one_register").to_dicts():
        method = ONE_REGISTER.get(row["model"], row["model"])
        found = one_register(read(row["dataset"]), "times", method=method, covariates=covariates(row))
        expected = [row[name] for name in ("estimate", "se", "aic", "lognormal_lower", "lognormal_upper")]
        assert [found.estimate, found.se, found.aic, *found.interval()] == pytest.approx(
            expected, rel=2e-5
        ), row
    found = one_register(
        read("dutch_police"), "times", method="truncated-poisson", covariates=["gender", "age", "nation"]
    )
    for row in read("one_register_groups").filter(model="ztpoisson").to_dicts():
        name, label = row["group"].split("==")
        group = found.strata([name]).filter(pl.col(name) == label)
        assert (group["estimate"][0], group["se"][0]) == pytest.approx((row["estimate"], row["se"]), rel=1e-4)


def test_partly_missing_covariates(read):
    for row in read("missing_covariates").to_dicts():
        lists = row["lists"].split(",")
        frame, names = (
            read("maori").filter(pl.any_horizontal(pl.col(lists) == 1)),
            [f"maori_{each}" for each in lists],
        )
        table = CountTable.from_frame(frame, lists, covariates=names)
        fits = [fit_model(table, row["model"])]
        if row["parameters"] == 8:  # The largest model of two lists is also the one that the search finds.
            fits.append(choose_model(table).fit)
        for fit in fits:
            found = [fit.estimate, *(fit.strata([name])["estimate"][1] for name in names)]
            assert found == pytest.approx([row[name] for name in ("estimate", *names)], rel=1e-6), row
