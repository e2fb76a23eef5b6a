import datetime

import pytest

from pipelines import run_study

TRUTH = {
    (1, 1, 1): 22_860,
    (1, 1, 0): 1_183,
    (1, 0, 1): 1_242,
    (0, 1, 1): 0,
    (1, 0, 0): 58,
    (0, 1, 0): 570,
    (0, 0, 1): 648,
}


def test_three_essnet_registers_by_sex_and_age(reference_data):
    names = ("census", "cis", "prd")
    kinds = {"pername1": "given_name", "pername2": "family_name", "sex": "sex", "enumpc": "postcode"}
    age = {"birth": "dob_year", "on": datetime.date(2011, 12, 31), "width": 5, "top": 85}
    result = run_study(
        {
            "registers": {name: {"path": str(reference_data / "essnet" / f"{name}.csv")} for name in names},
            "fields": kinds | {"dob_day": "day", "dob_mon": "month", "dob_year": "year"},
            "covariates": {"sex": {"column": "sex"}, "age": age},
        }
    )
    found = {row[:3]: row[3] for row in result.table.select(*names, "count").group_by(names).sum().rows()}
    assert found == pytest.approx(TRUTH, abs=60)
    assert result.estimate == pytest.approx(26_625, rel=0.005)
    assert result.lower < 26_625 < result.upper
