import pytest

from pipelines import link_study, run_study
from pipelines.assessment.verdict import judge
from pipelines.results.summary import describe, show


@pytest.fixture
def study(listed):
    def make(a=range(300), b=range(100, 350), **tables):
        registers = {name: {"data": listed(name, people)} for name, people in (("a", a), ("b", b))}
        return {"registers": registers, "fields": {"number": "identifier"}, **tables}

    return make


@pytest.fixture
def summary(study):
    """300 and 250 people with 200 in common: 375, of whom 25 are on neither."""
    found = run_study(study()).summary
    found["pairs"][0]["diagnostics"]["method"] = "one_to_one"
    return found


def test_a_good_run_is_usable_on_a_condition_whose_weight_it_gives(study):
    result = run_study(study())
    verdict = result.summary["verdict"]
    assert str(result).splitlines()[1] == verdict["headline"]
    assert verdict["grade"] == "usable" and "assumes independent registers" in verdict["headline"]
    assert "6.7% of the estimate" in verdict["findings"]["Assumed"]
    assert "at an odds ratio of 2 the estimate would be 400" in verdict["findings"]["Assumed"]


def test_many_link_errors_need_an_audit_and_a_token_one_does_not_count(summary):
    (pair,) = summary["pairs"]
    pair["m11"] = 194
    verdict = judge(summary)
    assert verdict["grade"] == "provisional" and "popsize audit draw" in verdict["next"][0]
    assert "3.0% of the 200 links are false" in verdict["findings"]["Linkage"]
    pair |= {"source": "audit", "audit": {"decided": 10}}
    assert "a larger audit" in judge(summary)["headline"]
    pair["audit"]["decided"] = 100
    assert judge(summary)["grade"] == "usable"


@pytest.mark.parametrize(
    ("warning", "grade", "words"),
    [
        ("the model fits badly (G² 90 on 3 df)", "unreliable", "Do not quote this number alone"),
        ("a and b have the same content", "unreliable", "Do not quote this number yet"),
        ("The overlap is 9 without born, so the interval is widened to hold that", "provisional", "audit"),
        ("Chao's estimate is a lower bound", "rough", "lower bound"),
        ("something new", "usable", "Read the warning first"),
    ],
)
def test_the_verdict_heeds_the_warnings(summary, warning, grade, words):
    verdict = judge(summary | {"warnings": [warning]})
    assert verdict["grade"] == grade and words in verdict["headline"]


def test_a_small_overlap_is_rough_and_that_is_said_once(study, capsys):
    result = run_study(study(b=range(280, 500)))
    assert result.summary["verdict"]["headline"] == (
        "Rough: the interval is wide and most of the total is extrapolated."
    )
    (warning,) = result.warnings
    assert warning not in str(result) and str(result).count("people on no register") == 1
    show(result.summary, as_json=True)
    assert warning in capsys.readouterr().err


def test_an_open_interval_and_uncertain_duplicates(summary):
    summary["registers"][0] |= {"people_lower": 250, "people_upper": 300}
    summary["population"] |= {"lower": 320, "shares": {"linkage": 0.9, "capture": 0.1}}
    verdict = judge(summary)
    assert "chiefly in duplicates" in verdict["findings"]["Interval"] and "audit" not in str(verdict["next"])
    summary["population"]["upper"] = None
    assert judge(summary)["grade"] == "rough" and "to no limit" in describe(summary)


def test_the_command_to_run_next_names_the_folder(summary, capsys):
    summary["pairs"][0]["m11"] = 150
    show(summary | {"verdict": judge(summary)}, "my results")
    assert "  popsize audit draw 'my results'\n" in capsys.readouterr().out


def test_the_methods_are_those_of_the_run(study):
    plain = run_study(study()).summary["methods"]
    for words in ("a (300 records)", "exact agreement of number", "200 links", "Petersen", "was 375 people"):
        assert words in plain
    tables = study(covariates={"sex": "sex"}, model={"odds_ratio": 2, "level": 0.9})
    tables["registers"]["b"]["deduplicate"] = False
    other = run_study(tables).summary["methods"]
    for words in (
        "stratified by sex",
        "odds ratio of 2",
        "90% interval",
        "sought within a.",
        "record in b was",
    ):
        assert words in other and words not in plain
    assert link_study(study()).summary["methods"].endswith("without clerical review.")


def test_two_plain_registers_are_not_sent_to_other_models(summary):
    summary["warnings"].append(
        "the estimate of model a,b is fragile, because it rests on a nearly empty cell"
    )
    verdict = judge(summary)
    assert verdict["grade"] == "unreliable" and not any("Compare" in step for step in verdict["next"])
