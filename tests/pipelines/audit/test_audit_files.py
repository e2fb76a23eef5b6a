"""The offline review: the exported files, and answers as people save them."""

import openpyxl
import polars as pl
import pytest
import xlsxwriter

from pipelines import InputError, audit
from pipelines.audit.records import Line, Shown
from pipelines.audit.workbook import _Sheet
from pipelines.readers import read_table


def decided(study):
    return {(each["id"], each["match_id"]) for each in study.stored()}


def changed(answers, row, **cells):
    rows = answers.to_dicts()
    rows[row] |= cells
    return pl.DataFrame(rows, infer_schema_length=None)


def test_exports_hold_no_formula_and_tell_nothing_of_the_linkage(study):
    assert ",'=" in (study.out / "audit" / "sample.csv").read_text()
    assert set(study.truth()["id"]) <= set(study.register("b")["id"])
    sheet = openpyxl.load_workbook(study.out / "audit" / "review.xlsx").active
    assert {cell.data_type for row in sheet.rows for cell in row if cell.value is not None} == {"s"}
    assert [cell.value for cell in sheet[1]] == [
        *("number", "candidate_id", "given_name", "family_name", "birth_date", "postcode", "remark"),
        *("answer", "match_id", "note", "register", "id", "other_register", "run", "review"),
    ]


def test_the_candidates_hold_nearly_every_partner(study):
    shown = read_table(study.out / "audit" / "review.xlsx").select("id", match_id="candidate_id")
    partners = study.truth().drop_nulls()
    assert partners.join(shown, on=["id", "match_id"]).height >= 0.85 * partners.height


def test_the_filled_in_workbook_reads_back(study):
    path, truth = (
        study.out / "audit" / "review.xlsx",
        dict(study.truth().select("id", "match_id").iter_rows()),
    )
    with pytest.raises(InputError, match="holds no answer"):
        audit.apply(study.out, path)
    book = openpyxl.load_workbook(path)
    header, *rows = book.active.rows
    rows = [dict(zip((cell.value for cell in header), row, strict=True)) for row in rows]
    marked = set()
    for row in rows[::-1]:
        own, candidate = row["id"].value, row["candidate_id"].value
        if candidate and candidate == truth[own] and int(row["number"].value) % 2:
            row["answer"].value = "same person"
            marked.add(own)
        elif not candidate and own not in marked:
            row["match_id" if truth[own] else "answer"].value = truth[own] or "No partner"
    rows[0]["note"].value = "moved house"
    book.save(path)
    audit.apply(study.out, path)
    assert marked and decided(study) == set(truth.items())
    assert study.stored()[0]["note"] == "moved house"


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.write_csv(path, separator=";", include_bom=True, line_terminator="\r\n"),
        lambda frame, path: path.write_text(
            "Answers\n\n" + frame.write_csv(separator="\t"), encoding="utf-16"
        ),
        lambda frame, path: frame.rename(str.upper).with_row_index().write_csv(path, null_value="NA"),
        lambda frame, path: frame.with_columns(pl.col("match_id").cast(pl.Float64)).write_csv(path),
        lambda frame, path: frame.with_columns(pl.col("match_id").cast(pl.Int64)).write_parquet(path),
        lambda frame, path: pl.concat([frame, frame]).write_csv(path, null_value="no partner"),
    ],
    ids=["semicolons", "utf-16 with a title", "from R", "ids as floats", "zeros lost", "twice over"],
)
def test_answers_as_people_save_them(study, save):
    save(study.truth(), study.folder / "saved")
    audit.apply(study.out, study.folder / "saved")
    assert decided(study) == set(study.truth().select("id", "match_id").iter_rows())


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"id": "nobody"}, "b has no record with the id 'nobody'"),
        ({"id": None}, "id is blank"),
        ({"match_id": "1.2E+11"}, "a spreadsheet has rounded it"),
        ({"register": "c"}, "register must be one of a, b, not 'c'"),
        ({"register": "a", "other_register": "b", "match_id": None}, "no records of a were drawn against b"),
        ({"run": "run-0123456789abcdef"}, "from another run"),
        ({"answer": "perhaps"}, "answer must be"),
        ({"answer": "no partner"}, "yet match_id names a partner"),
        ({"answer": "same person", "match_id": None}, "match_id is blank"),
        ({"answer": "no partner", "match_id": None, "candidate_id": "00001"}, "in the row of the record"),
        ({"note": "x" * 2001}, "longer than the limit"),
    ],
)
def test_a_faulty_row_is_named_and_nothing_is_taken(study, cells, cause):
    answers = study.truth().drop_nulls()
    with pytest.raises(InputError, match=f"row 5: .*{cause}"):
        audit.apply(study.out, study.save(changed(answers, 3, **cells)))
    assert not (study.out / "audit" / "answers.json").exists()


def test_conflicts_leave_earlier_answers_intact(study, popsize):
    truth = study.truth().drop_nulls()
    audit.apply(study.out, truth.head(10))
    stored, result = study.stored(), (study.out / "result.json").read_bytes()
    outside = next(each for each in study.register("b")["id"] if each not in study.truth()["id"])
    rest = truth.slice(10)
    for answers, cause in [
        (changed(truth, 0, match_id=None), "row 2: b .* was answered before as a"),
        (
            changed(rest, 1, match_id=truth["match_id"][0]),
            "row 3: .* also the partner of .* by an earlier answer",
        ),
        (changed(rest, 2, match_id=rest["match_id"][0]), "row 4: .* also the partner of .* in row 2"),
        (changed(rest, 3, id=rest["id"][0]), "row 5: .* is answered here as .* but in row 2"),
        (changed(rest, 4, id=outside), "row 6: .* is not in the sample"),
        (rest.drop("match_id"), "no column 'match_id'"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit.apply(study.out, study.save(answers))
        assert (study.stored(), (study.out / "result.json").read_bytes()) == (stored, result)

    swapped = truth.head(2).with_columns(pl.col("match_id").reverse())
    popsize("audit", "apply", study.out, study.save(swapped), "--replace")
    assert study.stored()[:10] == stored and len(study.stored()) == 12
    assert study.pair["audit"]["false_found"] >= 1


def test_cannot_tell_gives_way_to_a_decision(study):
    truth = study.truth()
    audit.apply(study.out, changed(truth, 0, match_id="?"))
    assert study.pair["audit"]["cannot_tell"] == 1
    audit.apply(study.out, truth)
    assert study.pair["audit"]["decided"] == 60


@pytest.mark.parametrize("text", ["<r>7", "<r><t>x</t></r>"])
def test_text_that_looks_like_markup_stays_text(tmp_path, text):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"in_memory": True}) as book:
        person = Shown(text, [Line(text, 1, [[(text, False)]], [])], 0)
        _Sheet(book, ["name"], False).add(1, person, ["name"], ("a", text, "b", "tag"), is_candidate=False)
    assert read_table(tmp_path / "a.xlsx").select("name", "id").row(0) == (text, text)
