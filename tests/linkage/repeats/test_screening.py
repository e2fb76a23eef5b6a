"""The quick test for repeats must clear only registers in which the model would find none."""

import numpy as np
import polars as pl
import pytest

from linkage import clean
from linkage.repeats.screening import free_of_repeats
from pipelines.synthetic import generate


@pytest.fixture(scope="module")
def world():
    return generate("households", size=25_000, seed=1)


def is_free(frame, fields):
    return free_of_repeats(clean(frame.drop("id"), fields), np.arange(len(frame), dtype=np.int32))


def test_twins_and_namesakes_do_not_count_in_any_order_of_rows(world):
    assert all(is_free(own, world.fields) for a in world.registers.values() for own in (a, a.reverse()))


@pytest.mark.parametrize(("changed", "rows"), [(None, 5), ("family_name", 25), ("postcode", 25)])
def test_a_few_repeats_count_even_if_none_is_a_copy(world, changed, rows):
    a = world.registers["a"]
    again = a.head(rows).with_columns([a[changed].tail(rows)] if changed else [])
    assert not is_free(pl.concat([a, again]), world.fields)


@pytest.mark.parametrize("lacking", ["given_name", "birth_date"])
def test_fields_that_cannot_show_it_leave_it_to_the_model(world, lacking):
    a = world.registers["a"]
    assert not is_free(a, {name: kind for name, kind in world.fields.items() if name != lacking})
    assert not is_free(a.with_columns(pl.when(pl.int_range(pl.len()) % 2 == 0).then(lacking)), world.fields)
