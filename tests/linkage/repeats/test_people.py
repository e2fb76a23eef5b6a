"""Rows into people, within a register and with the help of another."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage import clean, link
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.comparing.readings import compare_people, summarise
from linkage.comparing.scales import EXACT, FAR, NEAR
from linkage.methods import bridges
from linkage.people import find_people
from linkage.register import People
from linkage.repeats import candidates
from pipelines.synthetic import Scenario, Source, generate
from pipelines.synthetic.settings import Visits


def register(world, name="a", fields=None):
    fields = {field: world.fields[field] for field in fields or world.fields}
    return clean(world.registers[name], fields, name=name, id="id")


def errors(people, truth):
    """The people lost by false joins, and the surplus clusters."""
    pieces = len(set(zip(people.person, truth, strict=True)))
    return pieces - len(people.kept), pieces - len(set(truth))


@pytest.fixture(scope="module")
def visits():
    return generate("visits", size=1_500, seed=1)


@pytest.fixture(scope="module")
def plain():
    return generate("error_free", size=600, seed=1)


def test_visits_are_counted_as_people(visits):
    result = link(register(visits), register(visits, "b"))
    for own, count, truth in zip(
        (result.left, result.right), (result.n1, result.n2), visits.truth.values(), strict=True
    ):
        assert count == pytest.approx(truth["person"].n_unique(), rel=0.015)
        assert max(errors(own.people, truth["person"])) < 0.02 * count
    assert pytest.approx(len(visits.matches("a", "b")), rel=0.01) == result.N11
    assert np.isin(result.pairs["left_row"], result.left.people.kept).all()
    assert result.left_partner[result.left.people.kept].sum() == pytest.approx(result.N11)


def test_the_order_of_the_rows_does_not_matter(visits):
    ours = register(visits, "b")
    order = np.random.default_rng(1).permutation(len(ours))
    theirs = ours.take(order)
    assert theirs.ids.gather(find_people(theirs).person).equals(
        ours.ids.gather(find_people(ours).person[order])
    )


def test_twins_and_namesakes_stay_apart():
    people = find_people(register(generate("lookalikes", size=5_000, seed=1)))
    assert len(people.person) - len(people.kept) <= 2 and people.unjoined.sum() < 5


def test_children_named_after_a_parent_do_not_teach_that_birth_dates_change():
    world = generate("visits_hard", size=2_000, seed=1007)
    rows = world.registers["b"].join(world.truth["b"].select("id", "person"), on="id", maintain_order="left")
    people = find_people(clean(rows, world.fields, id="id"))
    assert len(set(zip(people.person, rows["person"], strict=True))) - len(people.kept) < 42


def test_a_few_duplicates_are_found_among_twins():
    world = generate(
        Scenario(size=6_000, twins=0.05, sources={"a": Source(duplicates=0.04), "b": Source()}), seed=1
    )
    people, truth = find_people(register(world)), world.truth["a"]["person"]
    surplus = len(truth) - truth.n_unique()
    false, apart = errors(people, truth)
    assert false < 0.05 * surplus and apart < 0.15 * surplus


def test_housemates_are_not_repeats_on_names_and_a_place_alone():
    world = generate("with_address", size=4_000, seed=1)
    people = find_people(register(world, fields=["given_name", "family_name", "address"]))
    assert people.count > 0.98 * len(people.person)


def test_without_a_given_name_a_few_equal_rows_may_be_twins_unless_repeats_are_expected():
    ours = register(
        generate("lookalikes", size=2_000, seed=1), fields=["birth_date", "family_name", "postcode"]
    )
    people = find_people(ours)
    assert people.count == len(ours) and not people.telling
    assert find_people(ours, expected=True).count < 0.99 * len(ours)


def test_repeats_too_damaged_to_be_joined_are_estimated():
    sources = dict.fromkeys("ab", Source(visits=Visits(rows=2, frequent=0, copied=0)))
    world = generate(Scenario(size=3_000, sources=sources).noisier(4), seed=1)
    people, truth = find_people(register(world)), world.truth["a"]["person"]
    apart = errors(people, truth)[1]
    assert apart > 100 and people.unjoined.sum() == pytest.approx(apart, rel=0.45)
    assert np.quantile(people.draws, 0.025) < apart < np.quantile(people.draws, 0.975)


@pytest.mark.parametrize("fields", [["birth_date"], ["sex", "family_name"]])
def test_where_the_fields_cannot_tell_nobody_is_removed_and_it_says_so(fields):
    people = find_people(register(generate("households", size=5_000, seed=1), fields=fields))
    assert len(people.kept) == len(people.person) and not people.telling
    assert "cannot tell repeats from namesakes" in people.warnings[0]


def test_a_row_for_each_address_is_one_person(plain):
    first = plain.registers["a"]
    moved = first.head(150).with_columns(pl.col("id") + "+", pl.col("postcode").shuffle(1).str.reverse())
    people = find_people(clean(pl.concat([first, moved]), plain.fields, id="id"))
    assert len(people.kept) == pytest.approx(len(first), abs=2)


def test_one_person_with_thousands_of_rows_is_not_a_placeholder_nor_compared_with_themselves(
    plain, monkeypatch
):
    first, rng = plain.registers["a"], np.random.default_rng(1)
    slips = ["".join(rng.choice(list("abcdefghijkl"), 2)) if n % 4 == 0 else "" for n in range(10_000)]
    crowd = first[[0] * 10_000].with_columns(
        id=pl.format("c{}", pl.int_range(10_000)),
        given_name=pl.col("given_name") + pl.Series(slips),
        family_name=pl.col("family_name") + pl.Series(slips).shuffle(1),
    )
    searched, search = [], candidates.search
    monkeypatch.setattr(candidates, "search", lambda *given: searched.append(len(given[2])) or search(*given))
    ours = clean(pl.concat([first, crowd]), plain.fields, id="id")
    assert len(find_people(ours).kept) == pytest.approx(len(first), abs=2)
    assert max(searched) < 1.2 * len(first) and not code_registers(ours).notes


def test_blank_rows_are_not_joined_and_repeat_people_as_often_as_others(plain):
    first = plain.registers["a"].drop("id")
    people = find_people(clean(pl.concat([first, first[:100], first.clear(80)]), plain.fields))
    assert len(people.kept) == pytest.approx(len(first) + 80, abs=2)
    assert people.count == pytest.approx(len(first) * (1 + 80 / (len(first) + 100)), abs=3)


@pytest.mark.parametrize(
    "fields",
    [{"number": "identifier", "sex": "sex"}, {"given_name": "given_name", "family_name": "family_name"}],
)
def test_many_repeats_are_found_on_few_fields(fields):
    world = generate("visits", size=250, seed=2)
    truth = world.truth["a"]["person"]
    people = find_people(clean(world.registers["a"].with_columns(number=truth * 7919), fields))
    assert people.count == pytest.approx(truth.n_unique(), rel=0.1)


def test_known_people_are_kept_whole_and_no_more_are_sought_if_asked(plain):
    ours = clean(pl.concat([plain.registers["a"]] * 2).drop("id"), plain.fields)
    known = np.full(len(ours), -1)
    known[[0, 5]] = 7
    people = find_people(ours, known=known, search=False)
    assert people.person[0] == people.person[5] and len(people.kept) == len(ours) - 1


def test_a_person_column_that_numbers_households_is_doubted(plain):
    frame = pl.concat([plain.registers["a"]] * 2)
    ours = clean(frame.drop("id"), plain.fields)
    by_person, by_home = (
        frame[own].rank("dense").cast(int).fill_null(-1).to_numpy() for own in ("id", "postcode")
    )
    assert not find_people(ours, known=by_person, search=False).warnings
    assert "If it numbers households" in find_people(ours, known=by_home, search=False).warnings[0]


def test_any_row_of_a_person_can_make_the_link(plain):
    """Each of a hundred people has two rows under an alias, and one as the other register knows them."""
    first, truth = plain.registers["a"], plain.truth["a"]["person"]
    alias = first.head(100).with_columns(pl.col(field).shuffle(n) for n, field in enumerate(plain.fields))
    ours = clean(pl.concat([first, alias, alias]).drop("id"), plain.fields)
    person = np.r_[0 : len(first), 0:100, 0:100].astype(np.int32)
    result = link(replace(ours, people=People.given(person)), register(plain, "b"))
    links = result.pairs.filter("linked")
    right = truth.gather(links["left_row"]) == plain.truth["b"]["person"].gather(links["right_row"])
    assert right.sum() >= len(plain.matches("a", "b")) - 2


def test_people_are_summed_up_by_their_commonest_values_and_compared_on_their_best():
    fields = {"given": "given_name", "code": "postcode"}
    a = pl.DataFrame({"given": ["Maria", "Marja", "Maria", "Olga"], "code": ["AB12", None, "XY99", "AB12"]})
    b = pl.DataFrame({"given": ["Marja", "Olja"], "code": ["AB12", "QQ77"]})
    coded = code_registers(clean(a, fields), clean(b, fields))
    (ours, further), (theirs, none) = (
        summarise(coded.left, np.array([0, 0, 0, 1])),
        summarise(coded.right, np.arange(2)),
    )
    assert (ours == coded.left[[0, 3]]).all() and further.owner.tolist() == [0, 0]
    comparison = Comparison(coded, {})
    states, share = compare_people(comparison, (ours, theirs), (further, none), (np.arange(2), np.arange(2)))
    assert comparison.grades(states).T.tolist() == [[EXACT, EXACT], [NEAR, FAR]]
    assert share == pytest.approx([1 / 3 * 2 / 3, 1])


def test_a_partner_joins_two_rows_that_do_not_recognise_each_other(plain):
    """One row of each of ten people keeps the names, and the other the birth date and the postcode."""
    both = plain.registers["a"].filter(pl.col("id").is_in(plain.matches("a", "b")["left_id"].implode()))
    names, rest = (
        both.head(10).with_columns(pl.lit(None, both[field].dtype).alias(field) for field in lost)
        for lost in (("birth_date", "postcode"), ("given_name", "family_name"))
    )
    frame = pl.concat([names, rest, both[10:], both[10:200]]).drop("id")
    ours = clean(frame, plain.fields)
    ours = replace(ours, people=find_people(ours))
    assert not (ours.people.person[:10] == ours.people.person[10:20]).any()
    result = link(ours, register(plain, "b"))
    person = result.left.people.person
    assert (person[:10] == person[10:20]).sum() >= 7
    assert not result.pairs.select("left_row", "right_row").is_duplicated().any()
    assert result.n11 == len(both) and pytest.approx(len(both), abs=1) == result.N11


def test_joins_by_a_partner_come_out_of_the_unjoined_but_not_those_of_people_without_one():
    people = replace(People.given(np.arange(100, dtype=np.int32)), unjoined=np.full(100, 0.1))
    joins = bridges.Bridges(np.arange(4), np.arange(4, 8), np.ones(4))
    for overlap, left in ((80, 6), (25, 12)):
        after = joins.joined(people, np.arange(100), overlap)
        assert len(after.kept) == 96 and after.unjoined.sum() == pytest.approx(left)
