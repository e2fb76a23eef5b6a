import numpy as np
import polars as pl
import pytest

from pipelines import run_study


def make_study(cells, names=("census", "ccs")):
    """A study linked by number, from rows of history, count and columns: `("10", 5, {"sex": "F"})`."""
    people = pl.DataFrame([{"history": h, **columns} for h, count, columns in cells for _ in range(count)])
    people = people.with_columns(id=pl.format("P{}", pl.int_range(100_000, 100_000 + pl.len())))
    registers = {
        name: {
            "data": people.filter(pl.col("history").str.slice(place, 1) == "1").drop("history"),
            "id": "id",
        }
        for place, name in enumerate(names)
    }
    for register in registers.values():
        register["data"] = register["data"].with_columns(number="id")
    return {"registers": registers, "fields": {"number": "identifier"}}


@pytest.fixture(scope="session")
def study_of():
    return make_study


@pytest.fixture(scope="session")
def estimate():
    return lambda study, **tables: run_study(study | tables)._estimated()


@pytest.fixture
def rng():
    return np.random.default_rng(5)
