from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from linkage.clustering.persons import _components, resolve_persons
from linkage.errors import InputError

SCHEMA = {
    "left_row": pl.Int32,
    "right_row": pl.Int32,
    "weight": pl.Float64,
    "probability": pl.Float64,
    "linked": pl.Boolean,
}


def frame(*rows):
    return pl.DataFrame(list(rows), schema=SCHEMA, orient="row")


def groups(persons, ids=None):
    return {
        frozenset(
            (name, ids[name][int(row)] if ids else int(row))
            for name, row in zip(persons.registers, person, strict=True)
            if row >= 0
        )
        for person in persons.rows
    }


def test_a_third_register_joins_two_records_that_were_not_linked():
    link = frame((0, 0, 20, 1, True))
    persons = resolve_persons(
        {"a": 1, "b": 2, "c": 1}, {("a", "b"): link, ("b", "c"): link, ("a", "c"): frame()}
    )
    assert groups(persons) == {frozenset({("a", 0), ("b", 0), ("c", 0)}), frozenset({("b", 1)})}
    assert persons.rows.tolist() == [[0, 0, 0], [-1, 1, -1]]
    assert persons.dropped == 0


@pytest.mark.parametrize(
    ("via_b", "via_c", "winner"),
    [((9, 0.7), (9, 0.9), 1), ((9, 0.9), (12, 0.7), 0), ((30, 1.0), (25, 1.0), 0)],
)
def test_the_weakest_link_of_a_contradiction_is_dropped(via_b, via_c, winner):
    pairs = {
        ("a", "b"): frame((0, 0, *via_b, True)),
        ("a", "c"): frame((1, 0, *via_c, True)),
        ("b", "c"): frame((0, 0, 40, 1.0, True)),
    }
    persons = resolve_persons({"a": 2, "b": 1, "c": 1}, pairs)
    assert groups(persons) == {frozenset({("a", winner), ("b", 0), ("c", 0)}), frozenset({("a", 1 - winner)})}
    assert persons.dropped == 1


def test_a_pair_that_was_not_linked_still_counts_as_evidence():
    pairs = {
        ("a", "b"): frame((0, 0, 9, 0.6, True)),
        ("a", "c"): frame((1, 0, 9, 0.65, True), (0, 0, 8, 0.35, False)),
        ("b", "c"): frame((0, 0, 40, 1.0, True)),
    }
    assert frozenset({("a", 0), ("b", 0), ("c", 0)}) in groups(
        resolve_persons({"a": 2, "b": 1, "c": 1}, pairs)
    )


def tangle(rng, names, size):
    """Random one-to-one links with few distinct probabilities, so that contradictions and ties abound."""
    return {
        pair: frame(
            *(
                (int(i), int(j), 10.0, float(rng.choice([0.6, 0.9, 1.0])), True)
                for i, j in zip(rng.permutation(size)[: size * 2 // 3], rng.permutation(size), strict=False)
            )
        )
        for pair in combinations(names, 2)
    }


@pytest.mark.parametrize("names", ["abc", "abcde"])
def test_persons_are_a_partition_to_which_no_dropped_link_can_be_added(names):
    pairs = tangle(np.random.default_rng(1), names, 60)
    persons = resolve_persons(dict.fromkeys(names, 60), pairs)
    for column in persons.rows.T:
        assert sorted(column[column >= 0]) == list(range(60))
    owner = {record: group for group in groups(persons) for record in group}
    apart = [
        (owner[left, i], owner[right, j])
        for (left, right), links in pairs.items()
        for i, j in links.select("left_row", "right_row").rows()
        if owner[left, i] != owner[right, j]
    ]
    assert len(apart) == persons.dropped > 0
    assert all({name for name, _ in first} & {name for name, _ in second} for first, second in apart)


def test_the_order_of_rows_and_registers_does_not_matter():
    rng = np.random.default_rng(2)
    pairs = tangle(rng, "abcd", 50)
    ids = {name: pl.Series([f"{name}{row}" for row in range(50)]) for name in "abcd"}
    expected = groups(resolve_persons(dict.fromkeys("abcd", 50), pairs, ids=ids), ids)

    new_row = {name: rng.permutation(50) for name in "abcd"}
    new_ids = {name: ids[name].gather(np.argsort(new_row[name])) for name in "abcd"}
    swapped = {
        (right, left): links.with_columns(
            left_row=new_row[right][links["right_row"].to_numpy()],
            right_row=new_row[left][links["left_row"].to_numpy()],
        ).reverse()
        for (left, right), links in pairs.items()
    }
    assert groups(resolve_persons(dict.fromkeys("dbca", 50), swapped, ids=new_ids), new_ids) == expected


def test_pairs_that_do_not_fit_the_registers_are_refused():
    with pytest.raises(InputError, match="row that b does not have"):
        resolve_persons({"a": 1, "b": 1}, {("a", "b"): frame((0, 1, 9, 1, True))})
    with pytest.raises(InputError, match="does not name two of the registers"):
        resolve_persons({"a": 1, "b": 1}, {("a", "z"): frame()})


def test_connected_groups_are_those_of_scipy():
    first, second = np.random.default_rng(1).integers(2_000, size=(2, 1_200), dtype=np.int32)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(2_000, 2_000))
    assert np.array_equal(_components(2_000, first, second), connected_components(graph, directed=False)[1])
