import polars as pl

from benchmarks import real

# People 1 to 4 are on a and 2 to 6 on b, so perfect linkage gives 4 * 5 / 3. Two people repeat.
PEOPLE = {"a": [1, 2, 2, 3, 4], "b": [2, 2, 3, 4, 5, 6]}


def write_truth(folder):
    rows = [f"{name},{name}{i},{person}" for name, side in PEOPLE.items() for i, person in enumerate(side)]
    (folder / "truth.csv").write_text("\n".join(["register,id,person", *rows]))
    return real.Truth.read(folder / "truth.csv")


def test_the_score_counts_people_and_not_records(tmp_path):
    truth = write_truth(tmp_path)
    # Person 2 is linked twice, 3 is linked to 5, and 4 is not linked.
    links = pl.DataFrame({"left_id": ["a1", "a2", "a3"], "right_id": ["b0", "b1", "b4"]})
    assert truth.has_repeats
    cells = real.score(real.Answer(2.4, 8, links, (7, 9)), truth)
    assert cells == ["-20.0%", "+20.0%", "**no**", "30.0%", "1", "2", "3"]
    assert real.score(real.Answer(2.4, 8, links, (6, float("inf"))), truth)[2] == "yes"


def test_a_refusal_is_a_row_and_the_linker_gets_no_truth(tmp_path):
    case, work = tmp_path / "case", tmp_path / "work"
    case.mkdir()
    write_truth(case)
    (case / "study.toml").write_text("[registers]")
    (row,) = real.case_rows(case, work, splink=False)
    assert len(row) == len(real.HEADER) and row[2].startswith("refused: error")
    assert [path.name for path in work.iterdir()] == ["study.toml"]
