"""Values from R's Rcapture, SparseMSE and glm on twenty public tables."""

from functools import cache

import polars as pl
import pytest

from estimation import CountTable, NoEstimateError, chapman, fit_model, model_status

COVARIATES = {"eth", "region", "sex", "age"}


@cache
def load(folder, name):
    frame = pl.read_csv(folder / "multilist" / f"{name}.csv")
    return CountTable.from_frame(frame, [c for c in frame.columns if c not in {*COVARIATES, "count"}])


@cache
def fitted(folder, name, model):
    return fit_model(load(folder, name), model)


def rows(folder, name):
    return pl.read_csv(folder / "multilist" / f"{name}.csv", infer_schema_length=None).to_dicts()


def test_totals(reference_data):
    for row in rows(reference_data, "reference"):
        if row["tool"] == "Rcapture closedp.bc":
            _, second, first, both = load(reference_data, row["dataset"]).counts[0]
            result, names = chapman(first + both, second + both, both), ("estimate", "se")
        else:
            result = fitted(reference_data, row["dataset"], row["model"])
            names = ("estimate", "se", "deviance", "df", "aic")
        for name in names:
            assert getattr(result, name) == pytest.approx(row[name], rel=1e-4, abs=1e-6), (name, row)


def test_strata(reference_data):
    for row in rows(reference_data, "reference_strata"):
        labels = dict(part.split("=") for part in row["stratum"].split(";"))
        found = (
            fitted(reference_data, row["dataset"], row["model"]).strata().filter(**labels).row(0, named=True)
        )
        for name in ("observed", "estimate", "se"):
            # Where the true standard error is 0, glm stops at 1.3e-5.
            assert found[name] == pytest.approx(row[name], rel=1e-4, abs=2e-5), (name, row)


def test_profile_limits(reference_data):
    for row in rows(reference_data, "profile_exact"):
        limits = fitted(reference_data, row["dataset"], row["model"]).interval()
        assert limits == pytest.approx((row["profile_lower"], row["profile_upper"]), rel=1e-6), row


def test_existence(reference_data):
    for row in rows(reference_data, "existence"):
        table = load(reference_data, row["dataset"])
        assert model_status(table, row["model"]) == row["status"], row
        if row["status"] in ("no_mle", "not_identifiable"):
            with pytest.raises(NoEstimateError, match="because nobody is on"):
                fit_model(table, row["model"])
        else:
            assert fit_model(table, row["model"]).estimate == pytest.approx(
                row["rcapture_estimate"], rel=1e-4
            )
