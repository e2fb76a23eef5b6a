from string import ascii_uppercase, digits

import numpy as np
import polars as pl
import pytest

from linkage.cleaning import clean, clean_values

NUMBERS = ["123-45-6789", "987654321", "12345678X"]


def missing(values):
    return clean_values(pl.Series("n", values), "identifier").is_null().to_list()


@pytest.mark.parametrize(
    "value", ["XXX-XX-1234", "xxxxx1234", "1234567XX", "***-**-1234", "12345####", "•••• 1234", "12345??89"]
)
def test_a_masked_value_is_missing_with_a_warning(value):
    assert missing([*NUMBERS, value]) == [False, False, False, True]
    (warning,) = clean(pl.DataFrame({"n": [*NUMBERS, value]}), {"n": "identifier"}).warnings
    assert "1 values are masked" in warning


@pytest.mark.parametrize(
    "values",
    [["#12345", "12346*"], ["XX123456", "XX123457"], ["NY1234", "XX1235", "1236"], ["AAA12", "XXX12"]],
)
def test_an_x_or_a_sign_can_belong_to_the_identifier(values):
    assert not any(missing(values))


def test_a_column_that_is_masked_throughout():
    assert all(missing(["XXX-XX-1234", "XXX-XX-9876"]))


def test_masks_among_codes_of_random_letters():
    characters = np.random.default_rng(1).choice(list(ascii_uppercase + digits), (30_000, 10))
    codes = ["".join(row) for row in characters]
    assert any("XXX" in code for code in codes) and not any(missing(codes))
    found = missing(["XXXXXX" + code[6:] for code in codes[:500]] + codes[500:])
    assert all(found[:500]) and sum(found[500:]) < 10
