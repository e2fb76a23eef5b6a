"""Saved models of every released format keep their weights."""

import json

import numpy as np
import polars as pl
import pytest

from linkage import LinkModel, clean, link
from linkage.model.saved import as_fitted

FIELDS = {
    "given_name": "given_name",
    "family_name": "family_name",
    "sex": "sex",
    "birth_date": "date",
    "postcode": "postcode",
}


def test_a_model_of_the_first_format_gets_values_whole_as_it_was_fitted_on_them(fixtures):
    model = LinkModel.from_json((fixtures / "run-1/out/model-a-b.json").read_text(encoding="utf-8"))
    a = pl.read_csv(fixtures / "run-1/a.csv", infer_schema=False)
    both = [clean(own, FIELDS) for own in (a, a.with_columns(pl.col("given_name").str.head(1)))]
    whole, cut = (as_fitted(own, *both)[0].columns["given_name"].values for own in (model, None))
    assert whole.equals(both[0].columns["given_name"].values) and cut.str.len_chars().max() == 1


@pytest.mark.parametrize(("path", "number"), [("run-1/out/model-a-b.json", 1), ("model-2.json", 2)])
def test_a_stored_model_opens_whole_and_links(fixtures, path, number):
    text = (fixtures / path).read_text(encoding="utf-8")
    model = LinkModel.from_json(text)
    assert json.loads(model.to_json()) == json.loads(text) and json.loads(text)["format"] == number
    assert model.weights().filter(level="equal")["weight"].min() > 0

    run = fixtures / "run-1"
    a, b = (pl.read_csv(run / f"{name}.csv", infer_schema=False) for name in "ab")
    a = a.join(
        pl.read_csv(run / "out/duplicates.csv", infer_schema=False),
        on="id",
        how="anti",
        maintain_order="left",
    )
    result = link(a, b, FIELDS, model=model, left_id="id", right_id="id", deduplicate=False)
    stored = pl.read_parquet(run / "out/popsize-evidence/pairs-1.parquet").filter("linked")
    both = result.pairs.filter("linked").join(stored, on=["left_row", "right_row"])
    assert len(both) >= len(stored) - 2 and result.n11 <= len(stored) + 2
    if number == 1:
        assert np.abs(both["weight"] - both["weight_right"]).mean() < 0.1
