import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from estimation import InputError
from estimation.tables.terms import parse_model

LISTS, COVARIATES = ("a", "b", "c"), ("sex", "age group", "65+")


@pytest.mark.parametrize("text", ["a:b,c,sex", " b : a , c ", "ab", "A*B + C", "a,a:b,b,SEX,65+", "a:b+65+"])
def test_spellings_of_one_model(text):
    assert parse_model(text, LISTS, COVARIATES) == parse_model("a:b,c,sex,age group,65+", LISTS, COVARIATES)


def test_single_letters_and_keywords():
    assert str(parse_model("IAL,JAL,AS", "IJ", "ASL")) == "I:A:L,J:A:L,A:S"
    assert str(parse_model("saturated", "abc", ["sex"])) == "a:b:sex,a:c:sex,b:c:sex"
    assert str(parse_model("Independence", "abc")) == "a,b,c"
    assert str(parse_model("ab,c", ["a", "b", "ab", "c"])) == "ab,c,a,b"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:b:c", "holds every list"),
        ("a:d", "names 'd'"),
        ("a,,b", "empty term"),
        ("", "empty term"),
        ("a:a", "twice"),
        ("a," * 20_000, "limit"),
    ],
    ids=lambda value: value[:12],
)
def test_a_wrong_model_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text, LISTS, COVARIATES)


PIECES = st.sampled_from([*LISTS, *COVARIATES, *",:+* ~()^-.\\\0ßİ", "saturated", "AB"])


@seed(1)
@settings(max_examples=400, deadline=None, database=None)
@given(st.one_of(st.text(), st.lists(PIECES, max_size=9).map("".join)))
def test_any_text_is_a_model_that_reads_back_or_a_refusal(text):
    try:
        model = parse_model(text, LISTS, COVARIATES)
    except InputError as error:
        assert "model" in str(error) or "term" in str(error)
    else:
        assert parse_model(str(model), LISTS, COVARIATES) == model


@seed(1)
@settings(max_examples=150, deadline=None, database=None)
@given(st.lists(st.text(max_size=4), min_size=3, max_size=3, unique=True), st.data())
def test_any_names_of_factors_end_in_a_model_or_a_refusal(names, data):
    text = "".join(data.draw(st.lists(st.sampled_from([*names, ",", ":"]), max_size=6)))
    try:
        assert set().union(*parse_model(text, names[:2], names[2:]).terms) == set(names)
    except InputError as error:
        assert str(error)
