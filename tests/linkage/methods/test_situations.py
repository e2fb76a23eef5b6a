"""Registers that mislead a plain Fellegi-Sunter model, and what the linker says of them."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage import InputError, LinkSettings, NoEstimateError, link
from linkage.comparing.scales import EXACT, MISSING
from linkage.fitting.groups import Groups
from linkage.fitting.nonmatches.associates import Associates
from linkage.fitting.state import start
from linkage.methods.uncertainty import draw_overlap, holding, limits
from pipelines.synthetic import SCENARIOS, Source, generate

AS_CODES = {
    "fields": dict.fromkeys("xyz", "identifier") | {"w": "category"},
    "settings": LinkSettings(levels=dict.fromkeys("xyz", "exact")),
}
IDS = {"left_id": "id", "right_id": "id"}


def linked(world, fields=None, **settings):
    fields = {name: world.fields[name] for name in fields or world.fields}
    result = link(*world.registers.values(), fields, settings=LinkSettings(**settings), **IDS)
    return result, len(world.matches("a", "b"))


def holds(result, overlap, within):
    assert result.N11_lower <= overlap <= result.N11_upper
    assert pytest.approx(overlap, rel=within) == result.N11


@pytest.mark.parametrize(
    ("scenario", "size", "within"), [("successors", 3_000, 0.03), ("one_adult", 8_000, 0.015)]
)
def test_associates_are_not_matches(scenario, size, within):
    result, overlap = linked(generate(scenario, size=size, seed=1))
    holds(result, overlap, within)
    assert result.diagnostics["associates"] > 0.1 * overlap


def test_successors_who_lack_a_given_name_are_not_matches():
    world = generate("successors", size=3_000, seed=1)
    a, b = world.registers.values()
    lone = ~pl.col("id").is_in(world.matches("a", "b")["left_id"].implode()) & (
        pl.int_range(pl.len()) % 2 == 0
    )
    a = a.with_columns(given_name=pl.when(~lone).then("given_name"))
    holds(link(a, b, world.fields, **IDS), len(world.matches("a", "b")), 0.04)


def test_only_a_subgroup_can_have_partners():
    world = generate("subgroup", size=10_000, seed=1)
    result, overlap = linked(world)
    holds(result, overlap, 0.05)
    side = int(result.n2 > result.n1)
    women = (list(world.registers.values())[side]["sex"] == "F").fill_null(False).to_numpy()
    assert (result.left_partner, result.right_partner)[side][women].sum() < 0.01 * overlap


def community(rng, people, share):
    """Two registers in which a minority draws on few names and places of its own. Gives who is on both."""
    minority = rng.random(people) < share

    def values(few, many):
        return np.where(minority, rng.integers(few, size=people), few + rng.integers(many, size=people))

    true = {
        "x": values(12, 300),
        "y": values(12, 300),
        "z": values(12, 300),
        "w": rng.integers(60, size=people),
    }
    on = rng.random((2, people)) < 0.6
    frames = [
        pl.DataFrame(
            {f: np.where(rng.random(people) < 0.04, rng.permutation(v), v) + 1 for f, v in true.items()}
        ).filter(own)
        for own in on
    ]
    return frames, minority[on[0]], (minority & on.all(axis=0)).sum()


def test_a_community_with_few_names():
    frames, minority, overlap = community(np.random.default_rng(1), 10_000, 0.15)
    result = link(*frames, **AS_CODES)
    assert result.left_partner[minority].sum() == pytest.approx(overlap, rel=0.06)


def test_decoys_find_a_community_that_the_model_lacks(monkeypatch):
    monkeypatch.setattr(Groups, "lift", lambda self, left, right, pairs: np.ones(len(pairs)))
    frames, _, _ = community(np.random.default_rng(1), 10_000, 0.15)
    result = link(*frames, **AS_CODES)
    assert result.diagnostics["decoys"] > 1.2 and json.loads(result.model.to_json())["doubles"]


def test_decoys_lower_a_u_that_is_too_large(monkeypatch):
    lift = Groups.lift
    monkeypatch.setattr(Groups, "lift", lambda *arguments: 2 * lift(*arguments))
    result, overlap = linked(generate("households", size=10_000, seed=1), ["birth_date", "sex"])
    assert json.loads(result.model.to_json())["correction"][0] == pytest.approx(-np.log(2), abs=0.2)
    holds(result, overlap, 0.04)


def test_matches_that_rest_on_one_field_are_doubted_where_the_model_lacks_associates(monkeypatch):
    monkeypatch.setattr(Associates, "_told_apart", lambda self, shared: False)
    result, overlap = linked(generate("successors", size=3_000, seed=1))
    assert 1.5 * overlap < result.N11 and result.N11_lower < 1.2 * overlap
    assert any("matches rest on place" in warning for warning in result.warnings)


def test_fields_that_cannot_tell_relatives_from_matches_widen_the_interval_and_say_so():
    result, overlap = linked(
        generate("one_adult", size=5_000, seed=119), ["given_name", "family_name", "postcode"]
    )
    assert result.N11_lower <= overlap <= result.N11_upper
    assert any("cannot tell whether" in warning and "widened" in warning for warning in result.warnings)
    assert not all(check["passed"] for check in result.diagnostics["checks"])


def test_a_sound_fit_passes_its_checks():
    result, overlap = linked(generate("households", size=3_000, seed=1))
    checks = result.diagnostics["checks"]
    assert result.diagnostics["relatives_across"] > 0.8
    assert {"without postcode", "without birth_date"} <= {check["name"] for check in checks}
    assert all(check["passed"] and check["N11"] == pytest.approx(overlap, rel=0.05) for check in checks)


def test_given_names_that_are_mostly_initials_raise_no_alarm():
    world = generate("households", size=3_000, seed=1)
    a, b = (
        own.with_columns(year=pl.col("birth_date").cast(pl.String).str.head(4))
        for own in world.registers.values()
    )
    given = pl.col("given_name")
    a = a.with_columns(pl.when(pl.int_range(pl.len()) % 10 < 7).then(given.str.head(1)).otherwise(given))
    result = link(a, b, {"given_name": "given_name", "family_name": "family_name", "year": "year"}, **IDS)
    assert all(check["passed"] for check in result.diagnostics["checks"])
    holds(result, len(world.matches("a", "b")), 0.04)


def test_years_that_are_often_one_out_raise_no_alarm_where_the_family_name_must_decide():
    halves = dict.fromkeys("ab", Source(coverage=0.5))
    world = generate(replace(SCENARIOS["households"], sources=halves), size=3_000, seed=1)
    born = pl.col("birth_date").cast(pl.String).str.head(4).cast(pl.Int32)
    a, b = (own.with_columns(pl.col("given_name").str.head(1), born=born) for own in world.registers.values())
    b = b.with_columns(pl.col("born") + pl.int_range(pl.len()) % 2)
    fields = {name: name for name in ("given_name", "family_name", "sex")} | {"born": "year"}
    result = link(a, b, fields, **IDS)
    holds(result, len(world.matches("a", "b")), 0.06)
    assert all(check["passed"] for check in result.diagnostics["checks"])


def test_where_most_records_are_too_like_others_they_may_all_have_partners():
    rng = np.random.default_rng(1)
    common = rng.random(4_500) < 0.65
    code = np.where(common, rng.integers(40, size=4_500), 40 + rng.integers(10**6, size=4_500))
    people = pl.DataFrame({"code": code + 1, "kind": rng.integers(1, 11, 4_500)})
    result = link(
        people.head(3_000), people.tail(3_000), dict.fromkeys(people.columns, "category"), deduplicate=False
    )
    assert result.N11_lower < 1_500 and result.N11_upper > 2_300
    assert any("too like others" in warning for warning in result.warnings)


def test_an_interval_of_no_use_is_refused():
    with pytest.raises(NoEstimateError, match="may have anything from .* link on more fields"):
        linked(generate("low_overlap", size=5_000, seed=1), ["birth_date"], priors={"chance_spread": 3})


def test_a_blocking_rule_limits_the_links_and_never_the_count():
    world = generate("many_movers", size=3_000, seed=1)
    result, overlap = linked(world, blocking=[["postcode"]])
    holds(result, overlap, 0.01)
    a, b = world.registers.values()
    links = result.pairs.filter("linked")
    assert (a["postcode"].gather(links["left_row"]) == b["postcode"].gather(links["right_row"])).all()
    assert (
        result.blocking_recall == pytest.approx(result.n11 / overlap, abs=0.02) and result.n11 < 0.8 * overlap
    )


def test_a_saved_model_that_does_not_fit():
    clean, _ = linked(generate("error_free", size=3_000, seed=1))
    world = generate("households_noisy", size=1_500, seed=2)
    result = link(*world.registers.values(), world.fields, model=clean.model, **IDS)
    holds(result, len(world.matches("a", "b")), 0.02)
    assert any("saved model does not fit" in warning for warning in result.warnings)
    assert result.left_partner.sum() == pytest.approx(result.N11)


def test_no_link_lies_below_the_threshold():
    world = generate("households_noisy", size=2_000, seed=1)
    result, _ = linked(world, threshold=0.999)
    assert result.pairs["probability"].is_between(0.994, 0.999).any()
    assert result.links["probability"].min() >= 0.999


def test_priors_can_be_set():
    world = generate("households_noisy", size=1_000, seed=1)
    usual, doubtful = (linked(world, priors=priors)[0] for priors in ({}, {"unseen_spread": 1.0}))
    assert doubtful.m11 == usual.m11 and doubtful.N11_se > 1.3 * usual.N11_se
    noisy = linked(world, priors={"given_name": 10})[0]
    ours, theirs = (own.model.weights().filter(field="given_name", level="equal") for own in (noisy, usual))
    assert ours["m"].item() < theirs["m"].item()
    assert doubtful.N11 > usual.N11  # the mean of the factor on the unseen grows with its spread
    for priors, message in (({"unseen": 1}, "not a prior"), ({"errors": -1}, "must be a number")):
        with pytest.raises(InputError, match=message):
            LinkSettings(priors=priors)


def test_the_priors_of_near_levels_and_of_associates_can_be_set(problem_of):
    world = generate("households", size=300, seed=1)
    problem = problem_of(*world.registers.values(), world.fields)[0]
    given, place = (problem.comparison.first(kind) for kind in ("given_name", "postcode"))
    part = [n for n, state in enumerate(problem.comparison.scales[given].states) if state.level == "part"]
    usual, other = (
        start(replace(problem, settings=LinkSettings(priors=priors)), None).parameters
        for priors in ({}, {"part": 5, "same_place": 0.5})
    )
    assert other.matches.details[given, part].sum() > 3 * usual.matches.details[given, part].sum()
    ours, theirs = (own.associates[0].grades[place, MISSING, EXACT] for own in (other, usual))
    assert 0.5 / 0.9 < ours / theirs < 0.7  # some share a postcode by chance


def test_the_draws_have_the_moments_of_their_law():
    draws = draw_overlap(5_000, 200, np.array([[400, 3], [3, 0.09]]), 10_000)
    mean = 200 * np.exp(0.045)
    assert draws.mean(axis=0) == pytest.approx([5_000, mean], rel=0.005)
    assert np.cov(draws.T).ravel() == pytest.approx(
        [400, 3 * mean, 3 * mean, mean + mean**2 * np.expm1(0.09)], rel=0.06
    )


@pytest.mark.parametrize("other", [4_000, 6_000])
def test_widening_moves_one_limit_beyond_the_other_estimate(other):
    draws = draw_overlap(5_000, 20, np.diag([100, 0.01]), 10_000)
    before, after = limits(draws, 5_020), limits(holding(draws, 5_020, other, 10_000), 5_020)
    side = int(other > 5_020)
    assert after[1 - side] == before[1 - side]
    assert after[side] == pytest.approx(before[side] + other - 5_020, abs=10)


def test_copied_rows_are_not_namesakes_where_the_year_of_birth_tells():
    """Taken for namesakes, they would count against every match that agrees in all fields."""
    a, b = generate("error_free", size=3_000, seed=1).registers.values()
    a, b = (own.with_columns(year=pl.col("birth_date").str.head(4)) for own in (a, b))
    fields = {
        "given_name": "given_name",
        "family_name": "family_name",
        "year": "year",
        "postcode": "postcode",
    }
    result = link(pl.concat([a, a.head(150)]), b, fields, deduplicate=False)
    assert all(len(kind["share"]) < 4 for kind in result.diagnostics["lookalikes"])
    assert result.m11 > 0.93 * result.n11


def test_the_error_of_a_birth_date_alone_is_held_by_its_prior():
    """Its near values hardly stand out from chance, so under the usual spread the limits are 70% apart."""
    result, overlap = linked(generate("low_overlap", size=10_000, seed=1), ["birth_date"])
    assert result.N11_lower < overlap < result.N11_upper < 1.6 * result.N11_lower


def test_registers_without_errors_pass_every_check():
    result, overlap = linked(generate("error_free", size=50_000, seed=1))
    assert all(check["passed"] for check in result.diagnostics["checks"])
    assert result.N11_lower <= overlap <= result.N11_upper < 1.001 * overlap


def test_a_fit_to_a_sample_of_the_pairs_gives_what_all_would(monkeypatch):
    world, fields = generate("households", size=8_000, seed=1), ["given_name", "family_name", "birth_date"]
    whole, overlap = linked(world, fields, priors={"chance_spread": 0.3})
    monkeypatch.setattr("linkage.fitting.found._MATCHES", 700)
    sampled = linked(world, fields, priors={"chance_spread": 0.3})[0]
    holds(sampled, overlap, 0.01)
    assert sampled.N11 != whole.N11 and sampled.n11 == pytest.approx(whole.n11, rel=0.005)
    assert whole.N11_se < sampled.N11_se < 3 * whole.N11_se


def test_chances_of_a_partner_settle_where_the_fields_are_weak_and_nested():
    """The first register has mostly the old, the second mostly the young, and both vary by region."""
    rng, people = np.random.default_rng(1), 14_000
    district = rng.integers(36, size=people)
    values = {"day": rng.integers(1, 29, people), "year": rng.integers(1900, 1925, people)}
    frame = pl.DataFrame(values | {"region": district // 3 + 1, "district": district + 1})
    young = (values["year"] - 1900) / 25
    by_age = np.where(young < 0.7, [np.full(people, 0.9), young + 0.1], [[0.05], [0.9]])
    on = rng.random((2, people)) < by_age * np.minimum(0.6 + 0.04 * (district // 3), 1)
    fields = {"day": "day", "year": "year", "region": "category", "district": "category"}
    holds(link(*(frame.filter(own) for own in on), fields, deduplicate=False), on.all(axis=0).sum(), 0.08)


def test_without_a_personal_field_the_interval_allows_for_successors():
    world = generate(replace(SCENARIOS["successors"], turnover=0.35), size=2_000, seed=1)
    result, overlap = linked(world, [name for name, kind in world.fields.items() if "name" not in kind])
    assert result.N11_lower <= overlap < 0.75 * result.N11
    assert any("no field is a name" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("case", "true", "within", "width"),
    [("inputs/one_adult_a_household", 3_242, 0.02, 0.03), ("inputs/arabic_against_latin", 402, 0.03, 0.1)],
)
def test_inputs_that_misled_the_linker(reference_data, case, true, within, width):
    folder = reference_data.parent / case
    if not folder.is_dir():
        pytest.skip(f"{case} is not beside POPSIZE_DATA")
    fields = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))["fields"]
    a, b = (pl.read_csv(folder / f"{name}.csv", infer_schema=False) for name in "ab")
    result = link(a, b, fields, **IDS)
    assert pytest.approx(true, rel=within) == result.N11
    assert result.N11_upper - result.N11_lower < width * true
