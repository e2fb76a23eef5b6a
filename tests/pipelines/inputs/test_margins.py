"""Margins laid out as statistical offices lay them out. All figures are invented."""

import csv
import io
import itertools
import random

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import pipelines
from pipelines.errors import InputError
from pipelines.inputs.categories import Factor
from pipelines.inputs.margins import read_margin
from pipelines.readers import ReadOptions

AGE, SEX = Factor("age", ["0-4", "5-9", "10+"]), Factor("sex", ["F", "M"])
AREA = Factor("area", ["Aby", "Bree", "Cole", "Dale"])
AGES = {("0-4",): 91, ("5-9",): 103, ("10+",): 1857}
AGE_SEX = {
    **{("0-4", "M"): 47, ("5-9", "M"): 52, ("10+", "M"): 911},
    **{("0-4", "F"): 44, ("5-9", "F"): 51, ("10+", "F"): 946},
}
AREAS = {("Aby",): 1213, ("Bree",): 877, ("Cole",): 2390, ("Dale",): 641}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("margins") / "margin.csv"

    def read(content, factors=(AGE, SEX, AREA), warn=lambda _: None, count="count", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_margin(path, factors, count, ReadOptions(**options), warn)
        return {row[:-1]: row[-1] for row in table.rows()}

    return read


def single_years(*cells):
    """Ages 0 to 10+ that add up to these three bands."""
    return [*(n for band in cells[:2] for n in (band - 30, 6, 7, 8, 9)), cells[2]]


def joined(*cells):
    return ",".join(map(str, cells)) + "\n"


PUBLISHED = {
    "worded bands": (
        AGES,
        "age,count\nAged 4 years and under,91\nAged 5 to 9 years,103\n10 years and over,1857\n",
    ),
    "upper limits left out": (
        AGES,
        "Leeftijd;2021\n0 tot 5 jaar;91\n5 tot 10 jaar;103\n10 jaar of ouder;1857\n",
    ),
    "over the last": (AGES, "Age,People\nup to 4,91\n5-9,103\nover 9,1857\n"),
    "a language not known": (AGES, "Ikä;Väestö\nKaikki;2 051\n0 - 4 v;91\n5 - 9 v;103\n10 -;1 857\n"),
    "codes for bands": (AGES, "age\t2021\nTOTAL\t2051 p\nY_LT5\t91 p\nY5-9\t103\nY_GE10\t1857 e\n"),
    "one row across": (AGES, "place,0-4,5-9,10+\nX,91,103,1857\n"),
    "several labels in a cell": (
        AGES,
        "unit,age,geo\\time\t2021\nNR,TOTAL,AX\t2051\nNR,Y_LT5,AX\t91\nNR,Y5-9,AX\t103\nNR,Y_GE10,AX\t1857\n",
    ),
    "a year beside the figures": (
        AGES,
        "Leeftijd;Jaar;Aantal\n0-4;2021*;91\n5-9;2021*;103\n10+;2021*;1857\n",
    ),
    "no stub": (AGES, "0-4,5-9,10+\n91,103,1857\n"),
    "marks": (AGES, "age,count\n0-4¹,91²\n5-9 [note 2],103 [p]\n10+ (a),1857*\n\n* revised\n"),
    "a long footnote": (
        AGES,
        'age;count\n0-4;91\n5-9;103\n10+;1857\nInsgesamt;2051\n____\n"Eins\n\nzwei."\n',
    ),
    "numbered footnotes": (
        AGES,
        '"Population estimates, by age 1 2"\n"Frequency: Annual"\n\n"Geography","Aland"\n'
        '"Age group 3","2021"\n'
        ',"Persons"\n"All ages 6","2,051"\n"0 to 4 years","91"\n"5 to 9 years","103"\n"0 to 9 years","194"\n'
        '"10 years and over 7","1,857"\n"18 years and over","1,600"\n"Median age 8","41.2"\n\nFootnotes:\n'
        '1,"Estimates are final."\n2,"Age at last birthday."\n\nHow to cite: Office, 2021, table 4\n',
    ),
    "percentages beside": (
        AGES,
        "TS007 - Age\n\nPopulation :,All usual residents\nUnits :,Persons\nDate :,2021\n\n"
        "Age,Aland,\n,number,%\n\nTotal,2051,100.0\nAged 4 years and under,91,4.4\n"
        "Aged 5 to 9 years,103,5.0\nAged 10 and over,1857,90.5\n",
    ),
    "named in each header": (
        AGES,
        "date,geography,geography code,Age: Total,Age: Aged 4 years and under,Age: Aged 5 to 9 years,"
        "Age: Aged 10 years and over\n2021,Aland,E06000001,2051,91,103,1857\n",
    ),
    "sexes across": (
        AGE_SEX,
        "Tabelle 12411\nBevölkerung: Stichtag, Altersjahre;;;\n;Geschlecht;;\n;männlich;weiblich;Insgesamt\n"
        "unter 5 Jahre;47;44;91\n5 bis unter 10 Jahre;52;51;103\n10 Jahre und mehr;911;946;1.857\n"
        "Insgesamt;1.010;1.041;2.051\n__________\nStand: 01.02.2022 / 10:11:12\n",
    ),
    "a header of two rows": (
        AGE_SEX,
        "Code,Nom,Ensemble,,,,Hommes,,,,Femmes,,,\n,,"
        + "Moins de 5 ans,5 à 9 ans,10 ans et plus,Total," * 3
        + "\n01,Aland,91,103,1857,2051,47,52,911,1010,44,51,946,1041\n",
    ),
    "single years across": (
        AGE_SEX,
        "Mid-year estimates\nThis sheet has one table.\n"
        + joined("Code", "Sex", "All ages", *range(10), "10+")
        + joined("K1", "Males", 1010, *single_years(47, 52, 911))
        + joined("K1", "Females", 1041, *single_years(44, 51, 946)),
    ),
    "single years down": (
        AGE_SEX,
        "Alter,Männer,Frauen\n"
        + "".join(map(joined, [*range(10), "10+"], single_years(47, 52, 911), single_years(44, 51, 946))),
    ),
    "sex and age in one label": (
        AGE_SEX,
        "Name,M_0_4,M_5_9,M_10+,F_0_4,F_5_9,F_10+\nAland,47,52,911,44,51,946\n",
    ),
    "codes beside labels": (
        AGE_SEX,
        "Countries Code,Countries,Sex (2 categories) Code,Sex (2 categories),Age (3 categories) Code,"
        "Age (3 categories),Observation\nE92,Aland,1,Female,1,Aged 4 years and under,44\n"
        "E92,Aland,1,Female,2,Aged 5 to 9 years,51\nE92,Aland,1,Female,3,Aged 10 years and over,946\n"
        "E92,Aland,2,Male,1,Aged 4 years and under,47\nE92,Aland,2,Male,2,Aged 5 to 9 years,52\n"
        "E92,Aland,2,Male,3,Aged 10 years and over,911\n",
    ),
    "ages indented under sexes": (
        AGE_SEX,
        'Label (Grouping),Aland!!Estimate,Aland!!Margin of Error\nTotal:,"2,051",*****\n  Male:,"1,010",±20\n'
        "    Under 5 years,47,±9\n    5 to 7 years,30,±9\n    8 and 9 years,22,±9\n"
        "    10 years and over,911,±9\n"
        '  Female:,"1,041",±20\n    Under 5 years,44,±9\n    5 to 7 years,31,±9\n    8 and 9 years,20,±9\n'
        "    10 years and over,946,±9\n",
    ),
    "headings": (
        AGE_SEX,
        "Edad;2021\nAmbos sexos;\nDe 0 a 4 años;91\nDe 5 a 9 años;103\n10 y más años;1857\nHombres;\n"
        "De 0 a 4 años;47\nDe 5 a 9 años;52\n10 y más años;911\nMujeres;\nDe 0 a 4 años;44\n"
        "De 5 a 9 años;51\n"
        "10 y más años;946\n\nFuente:;\nInstituto;\n",
    ),
    "centred headings": (
        AGE_SEX,
        "Age group,Aland\n,MALES\n0-4,47\n5-9,52\n10+,911\n,FEMALES\n0-4,44\n5-9,51\n10+,946\n",
    ),
    "a ratio beside": (
        AGE_SEX,
        "Age,Both sexes,Male,Female,Males per 100 females\n0-4,91,47,44,106.8\n5-9,103,52,51,102.0\n"
        "10+,1857,911,946,96.3\n",
    ),
    "right to left": (AGE_SEX, "Total,Females,Males,Age\n91,44,47,0-4\n103,51,52,5-9\n1857,946,911,10+\n"),
    "a pyramid": (AGE_SEX, "Males,Age,Females\n47,0-4,44\n52,5-9,51\n911,10+,946\n"),
    "merged cells": (
        AGE_SEX,
        "sex,age,count\nMen,0-4,47\n,5-9,52\n,10+,911\n,Total,1010\nWomen,0-4,44\n,5-9,51\n"
        ",10+,946\n,Total,1041\n",
    ),
    "nested areas": (
        AREAS,
        "Code,Name,Geography,All persons\nK1,ALAND,Country,5121\nR1,NORTH,Region,2090\nD1,Aby,District,1213\n"
        "D2,Bree,District,877\nR2,SOUTH,Region,3031\nD3,Cole,District,2390\nD4,Dale,District,641\n",
    ),
    "regions first": (AREAS, "area,count\nNorth,3603\nSouth,1518\nAby,1213\nBree,877\nCole,2390\nDale,641\n"),
    "a region of one district": (
        AREAS,
        "Nr;Gebiet;Personen\n1;Nord;4480\n11;Aby;1213\n12;Bree;877\n13;Cole;2390\n2;Dale;641\n"
        "21;Dale;641\n;Aland;5121\n",
    ),
    "districts below the wanted": (
        AREAS,
        "area,count\nAby,1213\nEast,1001\nWest,212\nBree,877\nCole,2390\nUpper,1183\nLower,1207\nDale,641\n",
    ),
    "code and name in one cell": (
        AREAS,
        "Area,2021\n01 Aby,1213\n02 Bree,877\nE3 : Cole,2390\nDale (04),641\n",
    ),
    "of which": (AREAS, "area,Total,Foreign\nAby,1213,5\nBree,877,x\nCole,2390,7\nDale,641,-\n"),
}


@pytest.mark.parametrize("layout", PUBLISHED)
def test_published_layouts(read, layout):
    expected, text = PUBLISHED[layout]
    factors = (AREA,) if expected is AREAS else (AGE, SEX)
    assert read(text, factors) == expected
    assert read(text) == expected
    if expected is AGE_SEX:
        assert read(text, [AGE]) == AGES
        assert read(text, [SEX]) == {("M",): 1010, ("F",): 1041}


def test_the_reading_is_told_unless_the_table_is_plain(read):
    said = []
    read("count,Age\n91,0 to 4\n103,5-9\n1857,10+\n", warn=said.append)
    assert not said
    read(PUBLISHED["single years across"][1], warn=said.append)
    for part in (
        "6 counts that add up to 2,051",
        "age is in row 3",
        "'All ages'",
        "11 bands of age were summed to 3",
    ):
        assert part in said[0]


def test_a_wanted_category_is_no_total_whatever_it_adds_up_to(read):
    assert read("area,count\nAby,1213\nBree,877\nCole,2090\n") == {
        ("Aby",): 1213,
        ("Bree",): 877,
        ("Cole",): 2090,
    }


def test_a_category_that_the_table_lacks_is_not_lost(read):
    assert read("age,count\n0-4,91\n5-9,103\n10+,1857\nNot stated,194\nTotal,2245\n") == AGES | {
        ("Not stated",): 194
    }


AMBIGUOUS = [
    ("Age,2020,2021\n0-4,90,91\n5-9,100,103\n10+,1800,1857\n", "'2020', '2021'.*keep", {"keep": ("2021",)}),
    ("Age,2020,2021\n0-4,90,91\n5-9,100,103\n10+,1800,1857\n", "keep", {"count": "2021"}),
    ("age,count\n0-4,91\n5-9,[c]\n10+,1857\n", r"row 3 \('5-9'\).*'\[c\]'.*suppressed", {"suppressed": 103}),
    ("age,count\n0-4,91\n5-9,103\n10+,\n", "row 4.*empty.*suppressed", {"suppressed": 1857}),
    ("age,count\n0-4,91\n5-9,103\n10+,1857\nTotal,2500\n", "2,500.*2,051.*drop", {"drop": ("total",)}),
    ("age\tcount\n0-4\t91\n5-9\t103\n10+\t1.857\n", "decimal mark or a thousands.*decimal", {"decimal": ","}),
    ("People (thousands)\nage,count\n0-4,0.091\n5-9,0.103\n10+,1.857\n", "unit = 1000", {"unit": 1000}),
]


@pytest.mark.parametrize(("text", "message", "setting"), AMBIGUOUS)
def test_what_is_ambiguous_names_the_setting_that_settles_it(read, text, message, setting):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **setting) == pytest.approx(AGES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,count\n0-4,91\n5-14,200\n15+,1760\n", "cannot be made up of the bands '5-14'.*breaks"),
        ("age,count\n0-4,91\n5-9,103\n10-14,99\n", r"age 10\+ cannot be made up"),
        ("age,count\n0-4,91\n5,20\n6,20\n8,20\n9,20\n10+,1857\n", "age 5-9 cannot be made up"),
        ("age,count\n0-4,91\n0-4,91\n5-9,103\n10+,1857\n", "row 3 .* more than once"),
        ("age,count\n0-4,91\n5-9,many\n10+,1857\n", "row 3.*many|row 3 has text"),
        ("age,count\n0-4,about 91\n5-9,103\n10+,1857\n", "row 2.*'about 91', not a number"),
        ("Age,People\n0-4,about 91\n5-9,103\n10+,1857\n", "row 2.*'about 91', not a number"),
        ("age,count\n0-4,91\n5-9,103\n10+,about 1857\n", "row 4.*not a number"),
        ("colour,count\nred,5\nblue,6\n", "'colour' is not a covariate"),
        ("Place,People\nEast,5\nWest,6\nTotal,11\n", "'Place' is not a covariate"),
        ("0-4,91\n5-9,103\n10+,1857\n", "no header row"),
        ("age,%\n0-4,4.4\n5-9,5.0\n10+,90.6\n", "not counts"),
        ('age,count\n"0-4,91\n5-9,103\n10+,1857\n', "quotation mark"),
        ("age,count\n", "no rows"),
        ("", "empty"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_dash_is_zero_and_a_withheld_cell_that_is_not_needed_is_no_obstacle(read):
    assert read("Age,Males,Females,All\n0-4,x,x,91\n5-9,-,-,-\n10+,911,946,1857\n", [AGE]) == AGES | {
        ("5-9",): 0
    }


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return content.getvalue()


def test_the_sheet_with_the_table_is_found(read):
    table, notes = (
        [["Age", 2021], *([age, n] for (age,), n in AGES.items())],
        [["Note", "Text"], [1, "Final."]],
    )
    assert read(workbook(Notes=notes, Table=table)) == AGES
    with pytest.raises(InputError, match="set sheet"):
        read(workbook(Males=table, Females=table))


def test_a_study_sums_single_years_to_its_bands(tmp_path, listed):
    registers = {}
    for name, people in (("a", range(300)), ("b", range(150, 350))):
        frame = listed(name, people).with_columns(age=pl.Series([person % 80 for person in people]))
        registers[name] = {"data": frame, "id": "id"}
    rows = [joined(age, 1, 1, 2, 2, 3) for age in range(101)]
    (tmp_path / "m.csv").write_text("Ages\n,2011,,2021,,\nAge,Men,Women,Men,Women,Alien\n" + "".join(rows))
    margin = {"path": tmp_path / "m.csv", "keep": 2021, "drop": ["Alien"]}
    study = {"registers": registers, "fields": {"number": "identifier"}, "margins": {"files": [margin]}}
    result = pipelines.run_study(study | {"covariates": {"age": {"column": "age", "breaks": [18, 65]}}})
    assert dict(result.population.select("age", "estimate").rows()) == pytest.approx(
        {"0-17": 18 * 4, "18-64": 47 * 4, "65+": 36 * 4}
    )
    assert any("101 bands of age were summed to 3" in warning for warning in result.summary["warnings"])


WORDINGS = [
    ("{}-{}", "{}+", "M", "F", "Total"),
    ("Aged {} to {} years", "Aged {} years and over", "Males", "Females", "All people"),
    ("{} à {} ans", "{} ans et plus", "Hommes", "Femmes", "Ensemble"),
    ("{}–{} v", "{}+ v", "Miehet", "Naiset", "Yhteensä"),
    ("{}～{}歳", "{}歳以上", "男", "女", "総数"),
]


def rendered(rng):
    """A random table of age, sex and area in a random layout, and its counts in the wanted categories."""
    closed, open_ended, male, female, total = rng.choice(WORDINGS)
    ends = rng.choice([[(0, 4), (5, 9)], [(0, 1), (2, 4), (5, 6), (7, 9)]])
    ages = {closed.format(*band): "0-4" if band[1] < 5 else "5-9" for band in ends} | {
        open_ended.format(10): "10+"
    }
    meanings = [ages, {male: "M", female: "F"}, {name: name for name in AREA.labels}]
    top = rng.choice([9, 300, 90_000])
    counts = {cell: rng.randint(0, top) for cell in itertools.product(*meanings)}
    expected = dict.fromkeys(itertools.product(AGE.labels, "MF", AREA.labels), 0)
    for cell, count in counts.items():
        expected[tuple(meaning[label] for meaning, label in zip(meanings, cell, strict=True))] += count

    levels = [[(label, [label]) for label in meaning] for meaning in meanings]
    if rng.random() < 0.4:
        for at, name in ((2, "South"), (0, "North")):
            levels[2].insert(at, (name, AREA.labels[at : at + 2]))
    for level, meaning in zip(levels, meanings, strict=True):
        if rng.random() < 0.6:
            level.insert(rng.choice([0, len(level)]), (total, list(meaning)))
    order = rng.sample(range(3), 3)
    split = rng.randint(1, 3)
    down, across = (
        list(itertools.product(*(levels[at] for at in part))) for part in (order[:split], order[split:])
    )
    delimiter, is_merged, has_dash = (
        rng.choice([",", ";", "\t", None]),
        rng.random() < 0.5,
        rng.random() < 0.5,
    )
    grouping = rng.choice(["", " ", {",": ",", ";": "."}.get(delimiter, "")])

    def figure(row, column):
        parts = dict(zip(order, (members for _, members in (*row, *column)), strict=True))
        count = sum(counts[cell] for cell in itertools.product(parts[0], parts[1], parts[2]))
        text = f"{count:,}".replace(",", grouping) + rng.choice([""] * 20 + ["¹", " [p]", "*"])
        return "-" if has_dash and not count else text

    def labels(cells, at):
        same = [
            is_merged and at and cells[at][: n + 1] == cells[at - 1][: n + 1] for n in range(len(cells[at]))
        ]
        return ["" if hidden else label for hidden, (label, _) in zip(same, cells[at], strict=True)]

    names = [("Age", "Sex", "Area")[at] if rng.random() < 0.5 else "" for at in order[:split]]
    header = [list(line) for line in zip(*(labels(across, at) for at in range(len(across))), strict=True)]
    header = header or [[rng.choice(["count", "Population", "2021"])]]
    rows = [["Table 4. Residents by age, sex and area"], []][: rng.randint(0, 2)]
    rows += [(names if line is header[-1] else [""] * split) + line for line in header]
    rows += [labels(down, at) + [figure(row, column) for column in across] for at, row in enumerate(down)]
    rows += rng.choice(
        [[], [[], ["Source: Office, 2022"]], [["Footnotes:"], ["1", "Final.\nRevised in 2022."]]]
    )
    if delimiter is None:
        return workbook(Table=rows), expected
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-16"])), expected


def test_a_table_in_any_layout_reads_back_the_same_or_is_refused(read):
    refused = []
    for seed in range(60):
        content, expected = rendered(random.Random(seed))
        try:
            assert read(content) == expected, seed
        except InputError as error:
            refused.append((seed, str(error)))
    assert len(refused) <= 3, refused


CELLS = st.sampled_from(
    ["", "age", "count", "0-4", "5-9", "10+", "M", "Total", "7", "2021", "-", "x", "Note 1"]
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=5))
def test_any_cells_give_counts_or_a_refusal(read, rows):
    try:
        counts = read("".join(joined(*row) for row in rows))
    except InputError:
        return
    assert counts and min(counts.values()) >= 0
