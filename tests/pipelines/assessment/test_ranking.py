import ast
from pathlib import Path

from pipelines.assessment import ranking

ROOT = Path(__file__).parents[3]


def test_every_phrase_is_in_a_message_of_the_source():
    files = [
        file
        for package in ("linkage", "estimation", "pipelines")
        for file in (ROOT / package).rglob("*.py")
        if file.parent.name != "assessment"
    ]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    source = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert [phrase for _, phrases in ranking.ORDER for phrase in phrases or () if phrase not in source] == []


def test_the_gravest_comes_first_and_an_unknown_one_is_not_played_down():
    note, unknown, serious = (
        "9 names look like a placeholder",
        "something new",
        "a and b have the same content",
    )
    assert ranking.ranked([note, unknown, serious, note]) == [serious, unknown, note]
    assert list(ranking.by_rank([note, unknown, serious]).values()) == [[serious], [unknown], [note], []]


def test_one_thing_said_of_several_subjects_is_said_once():
    def shown(*warnings):
        return ranking.by_rank(warnings)["warning"]

    assert shown("a: no value", "b: other words", "c: no value") == ["a, c: no value", "b: other words"]
    assert shown("a: 4 of 20 rows are odd", "b: 3 of 1,000 rows are odd") == [
        "a: 4 of 20 rows are odd. Likewise b (3 of 1,000)"
    ]
    apart = [
        f"{name}: {n} rows are odd, and so the figure that follows is {n}" for n, name in enumerate("ab")
    ]
    assert shown(*apart) == apart
