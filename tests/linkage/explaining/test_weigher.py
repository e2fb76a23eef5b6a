from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage import LinkSettings, clean, link
from linkage.explaining.weigher import Weigher
from linkage.register import People
from pipelines.synthetic import generate


@pytest.fixture(scope="module")
def linked():
    world, registers = generate("visits", size=500, seed=2), []
    for name, frame in world.registers.items():
        first = world.truth[name].with_row_index().select(pl.col("index").min().over("person")).to_series()
        people = People.given(first.to_numpy().astype(np.int32))
        registers.append(replace(clean(frame, world.fields, name=name, id="id"), people=people))
    return link(*registers)


@pytest.mark.parametrize("step", [1, -1])
def test_people_with_several_rows_weigh_what_the_linker_found(linked, step):
    registers = (linked.left, linked.right)[::step]
    weigher, borrowed = Weigher(*registers, linked.model, LinkSettings()), 0
    for *rows, weight in linked.pairs["left_row", "right_row", "weight"][::6].iter_rows():
        ends = list(zip(registers, rows[::step], strict=True))
        people = [int(np.searchsorted(register.people.kept, row)) for register, row in ends]
        found = weigher.weigh(*people)
        assert found.weight == pytest.approx(weight)
        assert sum(term.weight for term in found.terms) + sum(found.joint.values()) == pytest.approx(weight)
        family = next(term for term in found.terms if term.field == "family_name")
        for (register, row), value, holders in zip(ends, family.values, family.rows, strict=True):
            column = register.columns["family_name"]
            assert value is None or set(column.values.gather(column.codes[holders])) == {value}
            assert set(register.people.person[holders]) == {row}
            borrowed += row not in holders
    assert borrowed
    best, weights = weigher.nearest(0, people[0], 3)
    assert weights.tolist() == pytest.approx([weigher.weigh(people[0], other).weight for other in best])
    assert weights[0] >= found.weight - 1e-9
