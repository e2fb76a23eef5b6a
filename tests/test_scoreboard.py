from itertools import combinations

import numpy as np
import polars as pl
import pytest

from benchmarks import cases, real, visits
from benchmarks.truth import Truth, read_clusters
from pipelines.synthetic import generate

# People 1 to 4 are on a and 2 to 6 on b, so perfect linkage gives 4 * 5 / 3. Two people repeat.
PEOPLE = {"a": [1, 2, 2, 3, 4], "b": [2, 2, 3, 4, 5, 6]}


def write_truth(folder):
    rows = [f"{name},{name}{i},{person}" for name, side in PEOPLE.items() for i, person in enumerate(side)]
    (folder / "truth.csv").write_text("\n".join(["register,id,person", *rows]))
    return Truth.read(folder / "truth.csv")


def test_the_score_counts_people_and_not_records(tmp_path):
    truth = write_truth(tmp_path)
    # Person 2 is linked twice, 3 is linked to 5, and 4 is not linked.
    links = pl.DataFrame({"left_id": ["a1", "a2", "a3"], "right_id": ["b0", "b1", "b4"]})
    assert truth.has_repeats
    # Of the 4 pairs in these clusters 3 are true; 8 are true in all.
    clusters = pl.DataFrame({"person": list("xxxyy"), "id": ["a1", "a2", "b0", "a3", "b4"]})
    clusters = clusters.with_columns(register=pl.col("id").str.head(1))
    cells = real.score(real.Answer(2.4, 8, links, clusters, (7, 9)), truth)
    assert cells == ["-20.0%", "+20.0%", "**no**", "30.0%", "1", "2", "3", "75.0%", "37.5%"]
    assert real.score(real.Answer(2.4, 8, links, clusters, (6, float("inf"))), truth)[2] == "yes"


@pytest.mark.parametrize("repeats_among_persons", [False, True])
def test_precision_and_recall_are_those_of_brute_force(tmp_path, repeats_among_persons):
    rng = np.random.default_rng(1)
    true = rng.integers(25, size=120)
    found = np.where(rng.random(120) < 0.7, true, rng.integers(40, size=120))
    # Both registers use the same ids.
    rows = pl.DataFrame({"person": found, "register": np.repeat(["a", "b"], 60), "id": np.arange(120) % 60})
    rows.with_columns(person=true).write_csv(tmp_path / "truth.csv")
    rows = rows.with_columns(kept_id=pl.col("id").first().over("person", "register"))
    kept = pl.col("id") == pl.col("kept_id")
    rows.filter(kept | repeats_among_persons).drop("kept_id").write_csv(tmp_path / "persons.csv")
    rows.filter(~kept).drop("person").write_csv(tmp_path / "duplicates.csv")

    same, joined = ({(i, j) for i, j in combinations(range(120), 2) if x[i] == x[j]} for x in (true, found))
    measured = Truth.read(tmp_path / "truth.csv").pairwise(read_clusters(tmp_path))
    assert measured == (len(same & joined) / len(joined), len(same & joined) / len(same))


def test_a_generated_case_counts_people_and_takes_a_link_between_any_of_their_rows():
    case, world = cases.synthetic("visits", size=300), generate("visits", size=300)
    assert case.perfect == world.perfect_estimate("a", "b")
    last = [world.truth[name].unique("person", keep="last") for name in "ab"]
    links = last[0].join(last[1], on="person").select(left_id="id", right_id="id_right")
    assert case.truth.link_errors(links) == (0, 0) and case.truth.link_errors(links[3:]) == (0, 3)


def test_a_refused_run_of_visits_misses_both_targets():
    good, refused = visits.Run("visits", 9, 1, -1.4, True, 0.1, 1, 0.9), visits.Run("visits", 9, 2)
    assert [passed for *_, passed in visits.targets([good] * 10)] == [True, True]
    assert [passed for *_, passed in visits.targets([good] * 7 + [refused] * 3)] == [False, False]
    assert visits.summary([good, refused])[:5] == [2, 1, "-1.40%", "-1.40%", "100.00%"]


def test_a_refusal_is_a_row_and_the_linker_gets_no_truth(tmp_path):
    case, work = tmp_path / "case", tmp_path / "work"
    case.mkdir()
    write_truth(case)
    (case / "study.toml").write_text("[registers]")
    (row,) = real.case_rows(case, work, splink=False)
    assert len(row) == len(real.HEADER) and row[2].startswith("refused: error")
    assert [path.name for path in work.iterdir()] == ["study.toml"]
