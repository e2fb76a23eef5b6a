import datetime
import re
import string
import tomllib

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.study.draft.guess import guess_study
from pipelines.study.parse import parse_study
from pipelines.synthetic import generate

FIELDS = ["given_name", "family_name", "sex", "birth_date", "postcode"]
BORN = pl.col("birth_date").str.to_date("%Y-%m-%d", strict=False)


@pytest.fixture(scope="module")
def people():
    """Two registers of 600, with 400 in common. `n` numbers the people."""
    everyone = generate("households", size=1500, seed=1).registers["a"].select(FIELDS).head(800)
    everyone = everyone.with_columns(n=np.random.default_rng(1).choice(10**8, 800, replace=False) + 10**8)
    return everyone.head(600), everyone.tail(600).reverse()


@pytest.fixture
def draft(tmp_path):
    def draft(*frames, numbered=False):
        """The study with the files' own headers put back, as {header in the first: kind}; and its text."""
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(frames)]]
        real = []
        for seed, (path, frame) in enumerate(zip(paths, frames, strict=True)):
            order = list(np.random.default_rng(seed).permutation(frame.columns))
            real.append({f"v{n}" if numbered else header: str(header) for n, header in enumerate(order)})
            frame.select(**real[-1]).write_csv(path)
        text = guess_study(paths, folder=tmp_path, warn=print)
        study = tomllib.loads(text)
        parse_study(
            tomllib.loads(re.sub(r"(?m)^# (\[covariates|\S+ = \{ (?:col|birth))", r"\1", text)), tmp_path
        )

        def restored(value, headers):
            if isinstance(value, dict):
                return {key: restored(item, headers) for key, item in value.items()}
            return [headers[h] for h in value] if isinstance(value, list) else headers.get(value, value)

        registers = list(study["registers"].values())
        real *= len(registers)
        fields = [
            (
                kind,
                *(restored(r.get("columns", {}).get(name, name), real[n]) for n, r in enumerate(registers)),
            )
            for name, kind in study["fields"].items()
        ]
        return fields, [restored(r, real[n]) for n, r in enumerate(registers)], text

    return draft


def kinds(fields):
    assert all(len(set(headers)) == 1 for _, *headers in fields)
    return {headers[0]: kind for kind, *headers in fields}


PLAIN = dict(zip(FIELDS, ["given_name", "family_name", "sex", "date", "postcode"], strict=True))


def test_values_alone_tell_the_fields_in_an_unknown_language(draft, people):
    letters = string.ascii_uppercase
    cipher = (
        pl.col("given_name", "family_name")
        .str.to_uppercase()
        .str.replace_many(list(letters), list(letters[::-1]))
    )
    coded = pl.col("sex").replace({"M": "1", "F": "2"})
    fields, _, _ = draft(*(frame.drop("n").with_columns(cipher, coded) for frame in people), numbered=True)
    assert kinds(fields) == PLAIN


def test_what_describes_the_person_is_used_and_what_describes_the_record_is_not(draft, people):
    rng = np.random.default_rng(2)
    frames = [
        frame.with_columns(
            row=pl.int_range(pl.len()),
            blood=pl.col("n") % 4,
            height=150 + pl.col("n") % 41 + pl.Series(rng.normal(0, 1, 600).round(1)),
            desk=rng.integers(1, 5, 600),
            extract=2020 + year,
            age=2020 + year - BORN.dt.year(),
        )
        for year, frame in enumerate(people)
    ]
    fields, registers, text = draft(*frames, numbered=True)
    assert kinds(fields) == PLAIN | {"blood": "category", "height": "number", "n": "identifier"}
    assert [register["id"] for register in registers] == ["row", "row"]
    assert "left out: it differs between one person's records" in text
    assert "left out: the date of birth says the same" in text


def test_a_header_can_say_that_a_column_describes_the_record(draft, people):
    fields, _, text = draft(*(frame.with_columns(wage=pl.col("n") % 999).drop("n") for frame in people))
    assert kinds(fields) == PLAIN and "left out: it describes the record" in text


def test_parts_are_joined_against_a_whole(draft, people):
    a = people[0].select("given_name", "family_name", y=BORN.dt.year(), m=BORN.dt.month(), d=BORN.dt.day())
    b = people[1].select("birth_date", name=pl.format("{}, {}", "family_name", "given_name"))
    assert draft(a, b, numbered=True)[0] == [
        ("full_name", ["given_name", "family_name"], "name"),
        ("date", {"year": "y", "month": "m", "day": "d"}, "birth_date"),
    ]


def aged(frame, on):
    age = ((pl.lit(on) - BORN).dt.total_days() / 365.25).floor().cast(pl.Int32)
    return frame.with_columns(age=age).drop("birth_date", "n")


def test_the_day_of_an_age_is_found(draft, people):
    day = datetime.date(2031, 7, 1)
    fields, _, _ = draft(people[0].drop("n"), aged(people[1], day), numbered=True)
    assert ("date", "birth_date", {"age": "age", "on": day}) in fields


def test_ages_ten_years_apart_become_years_of_birth(draft, people):
    frames = (
        aged(frame, datetime.date(year, 7, 1)) for frame, year in zip(people, (2031, 2041), strict=True)
    )
    _, ours, theirs = next(field for field in draft(*frames, numbered=True)[0] if field[0] == "year")
    assert theirs["on"].year - ours["on"].year == 10


def test_a_year_or_a_class_is_no_persons_number(draft, people):
    year = BORN.dt.year()
    a, b = (own.select("given_name", "family_name", year=year, group=year * 7) for own in people)
    assert all("person" not in register for register in draft(a, b.drop("year", "group"), numbered=True)[1])


def test_a_persons_number_is_told_from_a_households(draft, people):
    a = pl.concat([people[0], people[0].head(200)]).with_columns(home=pl.col("postcode").hash() % 10**7)
    _, registers, _ = draft(a, people[1].drop("n"), numbered=True)
    assert [register.get("person") for register in registers] == ["n", None]
    assert "person" not in draft(a.drop("n"), people[1].drop("n"), numbered=True)[1][0]


@pytest.mark.parametrize("numbered", [False, True])
def test_a_stacked_file_is_split_by_its_source(draft, people, numbered):
    stacked = pl.concat(
        f.with_columns(source=pl.lit(s)) for f, s in zip(people, ("ward", "court"), strict=True)
    )
    stacked = stacked.drop("n").with_columns(desk=np.random.default_rng(1).integers(1, 3, 1200))
    fields, registers, _ = draft(stacked, numbered=numbered)
    assert [list(register["where"].values()) for register in registers] == [["ward"], ["court"]]
    assert kinds(fields) == PLAIN


def test_one_register_gives_a_study_of_its_duplicates(draft, people):
    fields, registers, _ = draft(pl.concat([people[0], people[0].head(50)]).drop("n"))
    assert kinds(fields) == PLAIN and len(registers) == 1


def test_numbers_that_two_files_happen_to_share_are_no_field(draft):
    frame = pl.DataFrame({"number": range(100)})
    with pytest.raises(InputError, match="no column in common that tells people apart"):
        draft(frame, frame, numbered=True)


def test_weak_fields_are_kept_though_no_match_is_plain(draft, people):
    died = pl.date(1981, 1, 1) + pl.duration(days=pl.col("n") % 400)
    fields, _, _ = draft(*(frame.select("family_name", "sex", died=died) for frame in people), numbered=True)
    assert kinds(fields) == {"family_name": "family_name", "sex": "sex", "died": "date"}


def test_lists_with_only_a_personal_number_are_linked_on_it(draft, people):
    assert kinds(draft(*(frame.select(id="n") for frame in people))[0]) == {"id": "identifier"}


def test_without_names_two_codes_are_sex_and_a_region_adds_nothing_to_its_postcode(draft, people):
    changes = {"sex": pl.col("sex").replace({"M": "1", "F": "2"}), "region": pl.col("postcode").str.head(1)}
    fields, _, text = draft(*(f.select("birth_date", "postcode", **changes) for f in people), numbered=True)
    assert kinds(fields) == {"sex": "sex", "birth_date": "date", "postcode": "postcode"}
    assert "left out: the postcode says the same" in text


def test_twelve_regions_are_not_taken_for_months(draft):
    rng, sizes = np.random.default_rng(1), np.linspace(0.7, 1.3, 12) / 12
    parts = {"y": rng.integers(1900, 1940, 5000), "m": rng.integers(1, 13, 5000)}
    frame = pl.DataFrame({**parts, "region": 1 + rng.choice(12, 5000, p=sizes)})
    for order in (["y", "m", "region"], ["y", "region", "m"]):
        fields, _, _ = draft(frame.head(4000).select(order), frame.tail(4000), numbered=True)
        assert kinds(fields) == {"y": "year", "m": "month", "region": "category"}


@pytest.mark.parametrize("numbered", [False, True])
def test_latitude_and_longitude_are_one_field(draft, people, numbered):
    noise = np.random.default_rng(1).normal(0, 0.0003, (2, 2, 600))
    a, b = (
        own.select(
            *FIELDS[:4], lat=14 + pl.col("n") % 997 / 997 + north, lon=-91 - pl.col("n") % 991 / 991 + east
        )
        for own, (north, east) in zip(people, (map(pl.Series, two) for two in noise), strict=True)
    )
    fields, _, _ = draft(a, b, numbered=numbered)
    axes = {"latitude": "lat", "longitude": "lon"}
    assert fields[4:] == [("coordinates", axes, axes)]


def test_two_unrelated_measures_are_not_coordinates(draft, people):
    draw = np.random.default_rng(1).random
    fields, _, _ = draft(*(own.select(FIELDS).with_columns(p=draw(600), q=draw(600)) for own in people))
    assert kinds(fields) == PLAIN


@pytest.mark.parametrize("numbered", [False, True])
def test_a_date_of_death_is_that_of_an_event(draft, numbered):
    lists = generate("casualties", size=1500, seed=1).registers.values()
    assert kinds(draft(*lists, numbered=numbered)[0])["death_date"] == "event_date"


def test_the_parts_of_a_date_of_death_are_joined_and_not_taken_for_birth(draft, people):
    a, b = (own.with_columns(died=BORN) for own in people)
    parts = {part: f"death_{part}" for part in ("year", "month", "day")}
    split = {header: getattr(pl.col("died").dt, part)() for part, header in parts.items()}
    fields, _, _ = draft(a.select(*FIELDS[:2], "died"), b.select(*FIELDS[:2], **split))
    assert fields[2:] == [("event_date", "died", parts)]


def test_names_in_two_scripts_are_paired_without_headers(draft, people):
    cyrillic = dict(zip("ABDEFGIKLMNOPRSTUVZ", "АБДЕФГИКЛМНОПРСТУВЗ", strict=True))
    a, b = (own.select(FIELDS) for own in people)
    b = b.with_columns(pl.col(FIELDS[:2]).str.to_uppercase().str.replace_many(cyrillic))
    assert {"given_name", "family_name"} <= set(kinds(draft(a, b, numbered=True)[0]))
