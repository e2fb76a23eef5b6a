"""`link` on registers whose truth is known."""

import json

import numpy as np
import polars as pl
import pytest

from linkage import InputError, LinkModel, LinkSettings, NoEstimateError, link
from linkage.audit.lookup import best_candidates
from pipelines.synthetic import Scenario, Source, generate

IDS = {"left_id": "id", "right_id": "id"}


def run(world, fields=None, **settings):
    fields = {name: world.fields[name] for name in fields or world.fields}
    return link(*world.registers.values(), fields, settings=LinkSettings(**settings), **IDS)


def true_links(result, world):
    return len(result.links.join(world.matches("a", "b"), on=["left_id", "right_id"]))


@pytest.fixture(scope="module")
def world():
    return generate("households", size=6_000, seed=3)


@pytest.fixture(scope="module")
def result(world):
    return run(world)


def test_links_and_overlap(world, result):
    overlap, true = len(world.matches("a", "b")), true_links(result, world)
    assert pytest.approx(overlap, rel=0.005) == result.N11
    assert result.N11_lower < overlap < result.N11_upper < result.N11_lower * 1.02
    assert (result.n11 - true) + (overlap - true) < 0.01 * overlap
    assert result.m11 == pytest.approx(true, abs=15)
    assert result.links["left_id"].is_unique().all() and result.links["right_id"].is_unique().all()
    assert result.left_partner.sum() == pytest.approx(result.N11) == result.right_partner.sum()
    assert not result.warnings


def test_order_of_rows_fields_and_registers_changes_nothing(world, result):
    a, b = (frame.sample(fraction=1, shuffle=True, seed=1) for frame in world.registers.values())
    other = link(b.to_pandas(), a.to_pandas(), dict(reversed(world.fields.items())), **IDS)
    assert other.N11 == result.N11
    assert set(other.links.select("right_id", "left_id", "probability").rows()) == set(result.links.rows())


def test_agreement_on_a_rare_name_weighs_more(world, result):
    a, b = world.registers.values()
    ours, theirs = a[result.pairs["left_row"]], b[result.pairs["right_row"]]
    equal = np.all([(ours[name] == theirs[name]).fill_null(False) for name in world.fields], axis=0)
    bearers = a.select(pl.len().over("given_name")).to_series().to_numpy()[result.pairs["left_row"]]
    weights = result.pairs["weight"].to_numpy()
    assert weights[equal & (bearers <= 30)].mean() > weights[equal & (bearers > 30)].mean() + 1


def test_matches_lost_to_narrow_blocking_are_counted(world):
    narrow = run(world, blocking=[["postcode", "birth_date"], ["given_name", "family_name"]])
    overlap = len(world.matches("a", "b"))
    assert narrow.n11 < 0.95 * overlap
    assert narrow.blocking_recall == pytest.approx(true_links(narrow, world) / overlap, abs=0.03)
    assert narrow.N11_lower < overlap < narrow.N11_upper
    assert any("audit" in warning for warning in narrow.warnings)


@pytest.mark.parametrize(
    "fields",
    [["birth_date", "sex"], ["given_name", "family_name"], ["given_name", "family_name", "postcode"]],
)
def test_weak_fields_give_an_interval_that_holds(world, fields):
    weak = run(world, fields)
    assert weak.N11_lower <= len(world.matches("a", "b")) <= weak.N11_upper
    assert pytest.approx(len(world.matches("a", "b")), rel=0.06) == weak.N11


def test_probabilities_are_calibrated():
    noisy = generate("households_noisy", size=15_000, seed=1)
    found = run(noisy)
    people = [truth["person"].to_numpy() for truth in noisy.truth.values()]
    true = people[0][found.pairs["left_row"]] == people[1][found.pairs["right_row"]]
    probability = found.pairs["probability"].to_numpy()
    for low, high in [(0.02, 0.3), (0.3, 0.7), (0.7, 0.98), (0.98, 1)]:
        band = (probability > low) & (probability <= high)
        assert true[band].mean() == pytest.approx(
            probability[band].mean(), abs=0.02 + 1.2 / np.sqrt(band.sum())
        )


def test_nicknames_are_learned_from_the_links(world):
    a, b = world.registers.values()
    common = a["given_name"].drop_nulls().mode()[0]
    renamed = b.with_columns(pl.col("given_name").replace(common, "Zyx"))
    model = json.loads(link(a, renamed, world.fields).model.to_json())
    variants = next(feature["variants"] for feature in model["features"] if feature["name"] == "given_name")
    assert sorted([common.upper(), "ZYX"]) in variants


def test_full_names_in_either_order(world):
    a, b = world.registers.values()
    a = a.with_columns(name=pl.concat_str("given_name", "family_name", separator=" ", ignore_nulls=True))
    b = b.with_columns(name=pl.concat_str("family_name", "given_name", separator=", ", ignore_nulls=True))
    found = link(a, b, {"name": "full_name", "birth_date": "date", "postcode": "postcode"}, **IDS)
    assert pytest.approx(len(world.matches("a", "b")), rel=0.01) == found.N11


@pytest.mark.parametrize("fields", [None, ["birth_date", "sex"], ["given_name", "family_name"]])
@pytest.mark.parametrize("seed", [1, 2])
def test_nobody_in_common_gives_no_estimate_though_households_are_shared(fields, seed):
    whole = generate("households", size=6_000, seed=seed)
    a, b = (
        whole.registers[name].filter(whole.truth[name]["person"] % 2 == odd) for odd, name in enumerate("ab")
    )
    with pytest.raises(NoEstimateError, match="nobody in common"):
        link(a, b, {name: whole.fields[name] for name in fields or whole.fields})


def test_fields_that_cannot_tell_people_apart(world):
    with pytest.raises(NoEstimateError, match="cannot tell people apart"):
        run(world, ["sex"])


@pytest.mark.parametrize("size", [1, 2, 10, 2_000])
def test_a_register_inside_the_other(world, size):
    a = world.registers["a"].drop_nulls()
    found = link(a, a.head(size), world.fields, **IDS)
    assert (
        found.links["left_id"].to_list() == found.links["right_id"].to_list() == a["id"].head(size).to_list()
    )
    assert pytest.approx(size, abs=0.5) == found.N11


def test_a_table_small_enough_to_check_by_eye():
    columns = ["given", "family", "born"]
    left = [
        ("Ana", "Silva", "1980-05-17"),
        ("Wei", "Chen", "1975-11-02"),
        ("Omar", "Haddad", "1990-01-23"),
        ("Ines", "Kovac", "1962-08-30"),
        ("Tom", "Berg", "2001-04-14"),
    ]
    right = [
        ("Ines", "Kovač", "1962-08-30"),
        ("Lucy", "Ward", "1955-03-19"),
        ("Anna", "Silva", "1980-05-17"),
        ("Omar", "Hadad", "1990-01-23"),
    ]
    frames = [pl.DataFrame(rows, schema=columns, orient="row") for rows in (left, right)]
    found = link(*frames, dict(zip(columns, ["given_name", "family_name", "date"], strict=True)))
    assert found.links.select("left_id", "right_id").rows() == [(1, 3), (3, 4), (4, 1)]


def test_a_field_written_differently_is_named(world):
    a, b = world.registers.values()
    found = link(a, b.with_columns(pl.col("postcode").str.reverse() + "Q"), world.fields)
    assert any("postcode" in warning and "never seen" in warning for warning in found.warnings)
    assert pytest.approx(len(world.matches("a", "b")), rel=0.02) == found.N11


def test_a_cap_on_iterations_is_reported(world):
    found = run(world, max_iterations=2)
    assert not found.diagnostics["converged"] and any("did not converge" in w for w in found.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocking": [["surname"]]}, "'surname', which is not one of"),
        ({"blocking": [["sex"]], "max_pairs": 10_000}, r"Rule \['sex'\] gives .* largest block"),
        ({"levels": {"nope": "exact"}}, "not a field"),
        ({"levels": {"given_name": [0.8, 0.9]}}, "descending"),
        ({"memory_gb": 0.01}, "at least"),
        ({"threshold": 1.5}, "between 0 and 1"),
    ],
)
def test_wrong_settings(world, settings, message):
    with pytest.raises(InputError, match=message):
        run(world, **settings)


def test_a_saved_model_gives_the_same_weights(world, result):
    model = LinkModel.from_json(result.model.to_json())
    again = link(*world.registers.values(), world.fields, model=model, **IDS)
    both = again.pairs.join(result.pairs, on=["left_row", "right_row"])
    assert len(both) >= result.n11 and np.allclose(both["weight"], both["weight_right"])
    assert pytest.approx(result.N11, rel=0.001) == again.N11

    other = generate("households", size=3_000, seed=9)
    assert (
        pytest.approx(len(other.matches("a", "b")), rel=0.01)
        == link(*other.registers.values(), other.fields, model=model).N11
    )
    with pytest.raises(InputError, match="was fitted on"):
        link(*world.registers.values(), {"birth_date": "date"}, model=model)
    with pytest.raises(InputError, match="format 3"):
        LinkModel.from_json('{"format": 3}')


def test_the_search_of_a_whole_register_puts_the_link_first(result):
    links = result.pairs.filter(pl.col("probability") > 0.999).head(50)
    found = best_candidates(
        result.left, result.right, result.model, links["right_row"].to_numpy(), side="right", top=3
    )
    assert len(found) == 150
    assert found["other_row"][::3].to_list() == links["left_row"].to_list()
    assert np.allclose(found["weight"][::3], links["weight"])


def test_a_shared_identifier_links_exactly():
    left = pl.DataFrame({"nhs": ["001", "002", "003", "003", "105"]})
    right = pl.DataFrame({"nhs": ["003", "104", "001"]})
    found = link(left, right, {"nhs": "identifier"})
    assert (found.n11, found.N11, found.N11_se, found.left_duplicates) == (2, 2, 0, 1)
    assert found.left.people.person.tolist() == [0, 1, 2, 2, 4] and found.n1 == 4


def test_classic_em_recovers_the_parameters_of_its_own_model():
    from linkage.methods.classic import fit_classic

    m, u, share = np.array([0.9, 0.8, 0.95, 0.7]), np.array([0.1, 0.02, 0.3, 0.05]), 0.01
    patterns = np.indices([2] * 4).reshape(4, -1)
    counts = sum(p * np.where(patterns.T, x, 1 - x).prod(axis=1) for p, x in ((share, m), (1 - share, u)))
    fit = fit_classic(patterns, 1e6 * counts, share=0.05)
    assert fit.converged and fit.share == pytest.approx(share, rel=1e-4)
    assert fit.m[:, 1] == pytest.approx(m, abs=1e-4) and fit.u[:, 1] == pytest.approx(u, abs=1e-4)


def test_classic_links_one_to_one(world):
    found = run(world, method="classic")
    assert true_links(found, world) > 0.9 * len(world.matches("a", "b"))
    assert found.links["left_id"].is_unique().all() and found.links["right_id"].is_unique().all()


def test_essnet(reference_data):
    folder = reference_data / "essnet"
    kinds = ["given_name", "family_name", "sex", "day", "month", "year", "postcode"]
    cis, prd = (pl.read_csv(folder / f"{name}.csv", infer_schema=False) for name in ("cis", "prd"))
    found = link(cis, prd, dict(zip(prd.columns[1:], kinds, strict=True)), **IDS)
    person = dict(pl.read_csv(folder / "truth.csv").select("id", "person").rows())
    true = sum(person[a] == person[b] for a, b, _ in found.links.rows())
    assert (found.n11 - true) + (22_860 - true) <= 13
    assert found.n1 * found.n2 / found.N11 == pytest.approx(26_648, rel=0.0005)


def test_three_word_names_written_from_either_end(world):
    def named(side, order):
        middle = world.people["given_name"].reverse().gather(world.truth[side]["person"]) + "ovich"
        frame = world.registers[side].with_columns(middle=middle)
        return frame.with_columns(name=pl.concat_str(order, separator=" "))

    a = named("a", ["given_name", "middle", "family_name"])
    b = named("b", ["family_name", "given_name", "middle"])
    found = link(a, b, {"name": "full_name", "sex": "sex"}, **IDS)
    assert true_links(found, world) > 0.8 * len(world.matches("a", "b"))
    assert found.N11_lower <= len(world.matches("a", "b")) <= found.N11_upper


def test_a_field_given_twice_counts_once(world, result):
    a, b = (frame.with_columns(again="birth_date") for frame in world.registers.values())
    found = link(a, b, world.fields | {"again": "date"})
    assert pytest.approx(result.N11, rel=1e-3) == found.N11
    assert any("repeats" in warning for warning in found.warnings)


def test_identifiers_numbered_by_household_do_not_link_housemates():
    made = generate(
        Scenario(size=6_000, sources={"a": Source(coverage=0.5), "b": Source(coverage=0.5)}), seed=1
    )
    number = made.people["household"].rank("ordinal") + 1_000_000
    a, b = (
        frame.with_columns(
            number=number.gather(made.truth[name]["person"]).scatter(range(0, len(frame), 7), None)
        )
        for name, frame in made.registers.items()
    )
    found = link(a, b, made.fields | {"number": "identifier"}, **IDS)
    false = found.links.join(made.matches("a", "b"), on=["left_id", "right_id"], how="anti")
    numbered = [own.drop_nulls("number")["id"].implode() for own in (a, b)]
    assert (false["left_id"].is_in(numbered[0]) & false["right_id"].is_in(numbered[1])).sum() <= 1
    assert pytest.approx(len(made.matches("a", "b")), rel=0.005) == found.N11
