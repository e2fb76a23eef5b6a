"""Second reviews, disputes, and the links that follow from the answers."""

import json
import shutil

import polars as pl
import pytest

from pipelines import InputError, audit, link_study
from pipelines.audit.desk import Desk
from pipelines.readers import read_table
from pipelines.results.folder import load_run


def pairs_of(table):
    return set(table.select("left_id", "right_id").iter_rows())


def test_slips_are_rechecked_blind_disputed_and_settled(study, popsize):
    assert "no answer is decided" in popsize("audit", "recheck", study.out, status=2)
    slips = study.slip(2)
    assert "run popsize audit recheck" in popsize("audit", "apply", study.out)
    assert "popsize audit recheck" in popsize("audit", "review", study.out, "--second", status=2)
    assert "no dispute" in popsize("audit", "review", study.out, "--settle", status=2)
    assert "second-review.xlsx" in popsize("audit", "recheck", study.out)

    book = read_table(study.out / "audit" / "second-review.xlsx").filter(pl.col("candidate_id").is_null())
    assert set(slips["id"]) <= set(book["id"]) and 20 <= book.height < 30
    assert book["answer"].null_count() == book["note"].null_count() == book.height
    desk = Desk(load_run(study.out), "second")
    assert set(desk.progress()) == {"unanswered"}
    shown = desk.show(book["id"].index_of(slips["id"][0]) + 1)
    assert shown["id"] == slips["id"][0] and "hasty" not in json.dumps(shown) and not shown["earlier"]

    again = study.truth().with_columns(review=pl.lit("second"))
    for wrong, cause in (
        (again, "not chosen for a second"),
        (again.with_columns(review=3), "review must be"),
    ):
        with pytest.raises(InputError, match=cause):
            audit.apply(study.out, wrong)
    printed = popsize("audit", "apply", study.out, study.save(again.join(book, on="id", how="semi")))
    found = study.pair["audit"]
    assert (found["decided"], found["disputed"], found["unanswered"]) == (58, 2, 0) and "--settle" in printed
    twice = found["reviews"]
    assert twice["at_random"] == 20 and twice["at_random_agreed"] >= 18 and twice["kappa"] > 0.7
    assert twice["surprising"] - twice["surprising_confirmed"] == 2 and not twice["surprising_unchecked"]

    desk = Desk(load_run(study.out), "settled")
    first, second = desk.show(1)["earlier"]
    assert (first["note"], second["match_id"]) == ("hasty", slips["match_id"][0])
    desk.answer(1, "same person", second["match_id"], "")
    desk.answer(2, "cannot tell", None, "")
    assert "--settle" not in popsize("audit", "apply", study.out)
    found = study.pair["audit"]
    assert (found["decided"], found["disputed"], found["cannot_tell"]) == (59, 0, 1)
    audit.draw(study.out, size=5)
    assert audit.recheck(study.out).sample["id"].equals(book["id"])


def test_the_audited_links_follow_the_answers_and_the_linkers_stay(study):
    before, truth = (study.out / "links.csv").read_bytes(), study.truth()
    slip = study.slip(1)["id"][0]
    audit.apply(study.out)
    links, audited = (read_table(study.out / name) for name in ("links.csv", "links-audited.csv"))
    assert (study.out / "links.csv").read_bytes() == before
    given = truth.drop_nulls().filter(pl.col("id") != slip).select(left_id="match_id", right_id="id")
    assert pairs_of(audited.filter(pl.col("right_id").is_in(truth["id"].implode()))) == pairs_of(given)
    assert pairs_of(audited.filter(basis="answer")) == pairs_of(given)
    assert audited["left_id"].is_unique().all() and audited["right_id"].is_unique().all()
    changes = study.pair["audit"]["links"]
    assert changes["added"] == len(pairs_of(audited) - pairs_of(links))
    assert 1 <= changes["dropped"] == len(pairs_of(links) - pairs_of(audited)) < 20

    study.register("a").reverse().write_csv(study.folder / "a.csv")
    assert any("was not refitted" in warning for warning in audit.apply(study.out).warnings)


def test_answers_teach_the_model_a_kind_of_false_link(study):
    """The reviewer knows that a link is false wherever the postcodes differ."""
    a, b = study.register("a"), study.register("b")
    moved = pl.int_range(pl.len()) % 3 == 0
    b.with_columns(
        postcode=pl.when(moved).then(pl.col("postcode").shuffle(1)).otherwise("postcode")
    ).write_csv(study.folder / "b.csv")
    link_study(study.folder / "study.toml", out=study.out)
    audit.draw(study.out, size=60, design="simple")
    places = [
        frame.select(**{f"{side}_id": "id", side: "postcode"})
        for side, frame in (("left", a), ("right", study.register("b")))
    ]

    def apart(links):
        joined = links.join(places[0], on="left_id").join(places[1], on="right_id")
        return joined.filter(pl.col("left") != pl.col("right"))["right_id"].implode()

    truth = study.truth()
    is_false = pl.col("id").is_in(apart(truth.select(left_id="match_id", right_id="id")))
    audit.apply(study.out, truth.with_columns(pl.when(~is_false).then("match_id")))
    before, after = (
        len(apart(read_table(study.out / name))[0]) for name in ("links.csv", "links-audited.csv")
    )
    refit = study.pair["audit"]["links"]["refit"]
    assert after < before / 4 and refit["errors_after"] < refit["errors_before"]


def test_an_audit_of_format_2_opens(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "audit-2", tmp_path / "study")
    link_study(folder / "study.toml", out=folder / "out")
    found = audit.apply(folder / "out").summary["pairs"][0]["audit"]
    assert (found["sampled"], found["decided"], found["disputed"]) == (40, 36, 1)
    assert (found["reviews"]["at_random"], found["reviews"]["settled"]) == (20, 1)
