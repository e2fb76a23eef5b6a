"""`popsize explain` and `popsize.explain`."""

import json
import shutil

import polars as pl
import pytest

from pipelines import InputError, explain, link_study
from pipelines.explaining.explainer import Explainer, stored
from pipelines.explaining.records import Record, find_pair
from pipelines.synthetic import generate


def explained(run, step=1):
    """Stored pairs, the most doubtful first, each with its explanation."""
    explainer = Explainer(stored(run))
    for pairs in explainer.pairs:
        for pair in pairs.evidence.pairs.sort("probability")[::step].iter_rows(named=True):
            ends = zip(pairs.sides, (pair["left_row"], pair["right_row"]), strict=True)
            yield pair, explainer.explain(*(Record.standing_for(*end) for end in ends))


def check_stored(run, step, remainder=1e-6):
    seen = list(explained(run, step))
    assert len(seen) > 20
    for pair, found in seen:
        assert {
            key: getattr(found, key) for key in ("weight", "probability", "linked")
        }.items() <= pair.items()
        assert sum(entry["weight"] for entry in found.fields) == pytest.approx(pair["weight"], abs=1e-9)
        assert found.fields[-1]["field"] == "remainder" and abs(found.fields[-1]["weight"]) < remainder
        assert found.compared and (found.reason == "linked") == pair["linked"]
    return [found for _, found in seen]


def by_field(explanation):
    return {entry["field"]: entry for entry in explanation.fields}


def test_the_entries_add_up_to_the_stored_weight_and_leave_nothing_over(out):
    found = check_stored(out, 6)
    assert {"gaps", "look-alikes"} <= {name for each in found for name in by_field(each)}


def test_a_match_that_was_not_linked_is_explained(out, popsize):
    done = popsize("explain", out, "wrecked", "b:unlike", "--json")
    answer = json.loads(done.out)
    assert answer == explain(out, "wrecked", "unlike").to_dict()
    assert (answer["linked"], answer["probability"]) == (False, 0) and answer["weight"] < answer[
        "even_weight"
    ]
    assert sum(entry["weight"] for entry in answer["fields"]) == pytest.approx(answer["weight"])
    given, family, born, _ = answer["fields"][:4]
    assert (given["values"], given["level"]) == (["Fcortunata", "Fortunata"], "one edit")
    assert family["level"] == "different words" and family["weight"] < 0 < given["weight"]
    assert [part["values"] for part in born["parts"]] == [[2, 25], [11, 6], [1958, 1931]]
    text = popsize("explain", out, "wrecked", "unlike").out
    assert text.startswith("a:wrecked and b:unlike are not linked") and "one edit" in text
    assert "\x1b" not in text and "Brzezinski\\x1b[2J" in text


def test_the_order_of_the_ids_only_turns_the_values(out):
    forth, back = explain(out, "'=plain", "b:b:odd"), explain(out, "b:odd", " =plain ")
    assert forth.linked and (forth.weight, forth.probability) == (back.weight, back.probability)
    assert by_field(back)["given_name"]["cleaned"] == ["QUIRINA", "QUIRINE"]
    assert [by_field(forth)["postcode"][key] for key in ("level", "weight")] == ["missing", 0]


def test_the_rival_that_took_the_link_is_named(out):
    loser, winner = sorted((explain(out, id, "wanted") for id in ("copy1", "copy2")), key=lambda e: e.linked)
    assert (loser.reason, winner.reason) == ("rival", "linked")
    rival, name = loser.rivals[0], winner.records[0]["id"]
    assert (rival["id"], rival["for"], rival["linked"]) == (name, 1, True)
    assert f"b:wanted is linked to a:{name}" in loser.decision and "rivals hold 0.5" in winner.decision


def test_a_person_is_compared_on_the_best_values_of_all_their_rows(out):
    first, second = (explain(out, id, "wife") for id in ("bride-1", "bride-2"))
    assert first.linked and first.weight == second.weight and abs(first.fields[-1]["weight"]) < 1e-6
    assert [entry["level"] for entry in first.fields[:4]] == ["equal"] * 4
    assert [entry["ids"][0] for entry in first.fields[:4]] == ["bride-1", "bride-2", "bride-1", "bride-1"]
    assert [entry["ids"][0] for entry in second.fields[:4]] == ["bride-2", "bride-2", "bride-2", "bride-1"]
    assert "Featherstone (row bride-2)" in str(first) and "takes 2.0 bits off" in first.notes[-1]
    within = explain(out, "bride-1", "bride-2")
    assert (within.reason, within.probability, within.fields[1]["level"]) == ("joined", 1, "different")


def test_one_register_and_two_that_share_no_field(listed, study_of):
    study = {"registers": {"a": {"data": listed("a", [*range(50), 7]), "id": "id"}}}
    alone = link_study(study | {"fields": {"number": "identifier"}})
    assert explain(alone, "a007", "a050").linked and not explain(alone, "a008", "a050").linked
    both = listed("b", range(100)).with_columns(card=pl.col("number").reverse())
    frames = {"a": both["id", "number"], "b": both, "c": both["id", "card"]}
    three = link_study(study_of(frames, {"number": "identifier", "card": "identifier"}))
    found = explain(three, "a:b003", "c:b003")
    assert (found.reason, found.linked, found.same_person) == ("unlinkable", False, True)
    assert "no field in common" in found.decision and "a:b003" in str(found)


def test_classic_weights_are_those_of_the_runs_table(registers, study_of):
    result = link_study(study_of(registers, method="classic", blocking=[["family_name"]]))
    table = {(row["field"], row["level"]): row["weight"] for row in result.summary["pairs"][0]["weights"]}
    for found in check_stored(result, 8):
        assert found.probability == pytest.approx(1 / (1 + 2 ** (found.even_weight - found.weight)))
        if (postcode := by_field(found)["postcode"])["level"] != "missing":
            assert postcode["weight"] == pytest.approx(table["postcode", postcode["level"]])
    never = explain(result, "wrecked", "unlike")
    assert (never.compared, never.reason) == (False, "not compared") and "never compared" in never.decision


def test_a_saved_model_a_threshold_and_the_studys_own_rules(registers, study_of, out):
    settings = {
        "blocking": [["given_name"]],
        "threshold": 0.9,
        "models": {"a:b": str(out / "model-a-b.json")},
    }
    result = link_study(study_of(registers, **settings))
    barred = explain(result, "=plain", "b:odd")
    check_stored(result, 8)
    assert (barred.reason, barred.linked) == ("blocking", False) and barred.probability > 0.9
    halved = explain(result, "copy1", "wanted")
    assert halved.reason == "threshold" and "a link needs 0.9; rivals hold 0.5" in halved.decision


def test_the_exact_method_three_registers_and_a_pair_with_nobody_in_common(listed, study_of):
    people = {"a": range(100), "b": range(50, 250), "c": range(200, 300)}
    result = link_study(study_of({n: listed(n, own) for n, own in people.items()}, {"number": "identifier"}))
    same, near, apart = (explain(result, "a050", other) for other in ("b000", "b001", "c000"))
    assert (same.linked, same.probability, same.same_person, same.weighed) == (True, 1, True, False)
    assert sum(entry["weight"] for entry in same.fields) == same.weight
    assert (near.reason, near.fields[0]["level"], near.same_person) == ("unequal", "one edit", False)
    assert "a:a050 is linked to b:b000" in near.decision and "weight " not in str(near)
    assert (apart.linked, apart.reason) == (False, "no overlap")


def test_a_third_register_can_join_what_is_not_linked_and_part_what_is(tangled):
    joined = explain(tangled, "a100", "c100")
    assert (joined.linked, joined.same_person) == (False, True) and "one person all the same" in joined.notes[
        0
    ]
    ring = [explain(tangled, *ids) for ids in (("a101", "b101"), ("b101", "c101"), ("a101", "c102"))]
    ring += [explain(tangled, *ids) for ids in (("a102", "b102"), ("b102", "c102"), ("a102", "c101"))]
    assert all(each.linked for each in ring)
    assert "contradict" in next(each for each in ring if not each.same_person).notes[0]


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("nobody", "wanted", "there is no id 'nobody' in register a or b"),
        ("a:wanted", "copy1", "there is no id 'wanted' in register a;"),
        ("copy1", "a:copy1", "both ids are a:copy1"),
        ("\udcff", "", "there is no id"),
    ],
)
def test_wrong_ids_are_refused(out, popsize, first, second, said):
    done = popsize("explain", out, first, second)
    assert done.status == 2 and said in done.err and not done.out


def test_ids_that_several_registers_have(listed):
    def numbered(names):
        specs = {name: {"data": listed(name, range(n, 100))} for n, name in enumerate(names)}
        return link_study({"registers": specs, "fields": {"number": "identifier"}})

    two, three = numbered("ab"), numbered("abc")
    assert explain(two, 2, 1).decision.startswith("a:2 and b:1 are linked")
    assert explain(two, "b:1", 2).linked and explain(three, "a:3", "c:1").linked
    with pytest.raises(InputError, match="several registers have these ids; say which"):
        explain(three, 2, 1)


def test_a_run_of_format_1(fixtures, tmp_path, popsize, contents):
    folder = shutil.copytree(fixtures / "run-1", tmp_path / "moved")
    before = contents(folder)
    found = check_stored(folder / "out", 5, remainder=3)
    assert all(bool(each.notes) == (abs(each.fields[-1]["weight"]) > 0.01) for each in found)
    joined, apart = explain(folder / "out", "a-169", "a-094"), explain(folder / "out", "a-169", "a-001")
    assert (joined.linked, apart.linked) == (True, False)
    assert joined.probability == pytest.approx(0.999675, abs=1e-6)  # as in duplicates.csv
    repeat, kept = (explain(folder / "out", id, "b-001") for id in ("a-169", "a-094"))
    assert repeat.weight == kept.weight and repeat.records[0]["kept_id"] == "a-094"
    assert by_field(repeat)["given_name"]["ids"] == ["a-094", "b-001"]  # such a run compared no other row
    assert [row["id"] for row in repeat.records[0]["rows"]] == ["a-094", "a-169"]
    assert contents(folder) == before

    (folder / "b.csv").write_bytes(before["b.csv"].replace(b"Helen", b"Ellen"))
    assert "b.csv has changed since the run" in popsize("explain", folder / "out", "a-001", "b-086").err
    (folder / "b.csv").unlink()
    for words in (("explain", folder / "out", "a-001", "b-086"), ("browse", folder / "out")):
        done = popsize(*words)
        assert done.status == 2 and "register b is no longer at" in done.err
    assert "holds no run" in popsize("explain", tmp_path, "a-001", "b-086").err


def test_rows_that_a_partner_joined_are_explained_as_they_were_weighed():
    """One row of each of ten people keeps the names, and the other the birth date and the postcode."""
    world = generate("error_free", size=400, seed=1)
    both = world.registers["a"].filter(pl.col("id").is_in(world.matches("a", "b")["left_id"].implode()))
    names, rest = (
        both.head(10).with_columns(pl.lit(None, both[field].dtype).alias(field) for field in lost)
        for lost in (("birth_date", "postcode"), ("given_name", "family_name"))
    )
    frames = {"a": pl.concat([names, rest, both[10:], both[10:100]]), "b": world.registers["b"]}
    result = link_study({"registers": {n: {"data": f} for n, f in frames.items()}, "fields": world.fields})
    explainer, links = Explainer(stored(result)), result.links.filter(pl.col("left_id").cast(int) <= 20)
    found = [explainer.explain(*find_pair(explainer.registers, a, b)) for _, a, _, b, _ in links.iter_rows()]
    joined = [each for each in found if "through a partner" in "".join(each.notes)]
    assert len(joined) >= 3 and all(abs(each.fields[-1]["weight"]) < 1e-6 for each in found)
    ours, theirs = find_pair(explainer.registers, *(record["id"] for record in joined[-1].records))
    assert explainer.pairs[0].nearest(ours, 2)[0].record == theirs
    nearest = [each.record for each in explainer.pairs[0].nearest(theirs, 3)]
    assert nearest[0] == ours and ours not in nearest[1:]


def test_the_studys_table_of_variants_gives_levels_where_there_is_no_model(tmp_path):
    (table := tmp_path / "variants.csv").write_text("Zebulon,Kip\n")
    names = pl.DataFrame({"name": ["Zebulon", "Kip", "Ann"], "number": ["a1", "b2", "c3"]})
    study = {"registers": {"a": {"data": names}}, "fields": {"name": "given_name", "number": "identifier"}}
    link_study(study | {"linkage": {"variants": str(table)}}, out=tmp_path / "out")
    table.unlink()
    assert explain(tmp_path / "out", 1, 2).fields[0]["level"] == "known variant"
    assert explain(link_study(study), 1, 2).fields[0]["level"] == "different"
