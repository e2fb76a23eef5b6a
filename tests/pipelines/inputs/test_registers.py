import polars as pl
import pytest

from linkage import clean
from pipelines.inputs.registers import read_register
from pipelines.study.parse import parse_study


@pytest.mark.parametrize(
    ("covariate", "top"), [({"column": "age", "breaks": [85]}, "85"), ("age", "85 and over")]
)
def test_a_labelled_top_code_stays_a_number_where_the_study_needs_one(tmp_path, covariate, top):
    frame = pl.DataFrame({"number": ["a", "b"], "age": [84.0, 85.0]})
    labels = {"age": {85: "85 and over"}}
    pytest.importorskip("pyreadstat").write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    registers = {"a": {"path": "a.sav"}, "b": {"path": "a.sav"}}
    document = {"registers": registers, "fields": {"number": "identifier"}, "covariates": {"age": covariate}}
    assert read_register(parse_study(document, tmp_path), "a", print, ["age"])["age"].to_list() == ["84", top]


def test_a_point_that_may_separate_thousands_is_warned_of():
    register = clean(pl.DataFrame({"pay": ["12.031", "540"]}), {"pay": "number"}, id=None)
    assert "12.031 is read as decimal" in "".join(register.warnings)
