import polars as pl
import pytest

from linkage import clean
from linkage.cleaning import check_pair, clean_values

NAMES = {
    "given_name": {
        **dict.fromkeys(["BABY", "Baby Girl", "BABYBOY", "Twin B", "Baby of Mary", "RN de Maria", "Girl"]),
        **dict.fromkeys(["NN", "FNU", "NMN", "Infant (male)"]),
        **dict.fromkeys(
            ["Mother", "Son of", "Female child", "ADULT", "Gentleman of", "Lady", "Child 2", "Mrs"]
        ),
        **dict.fromkeys(["Man in the", "Daughter of Ana", "Respondent", "Adult male", "Lady of the house"]),
        **{name: name.upper() for name in ("Son", "Man", "Lady Diana", "King", "Van Son", "Mo", "Residenta")},
        **{"Mr. John": "JOHN", "Patrick (Pat)": "PATRICK", "(Pat)": "PAT", "Ram alias Raju": "RAM"},
        **{"Sri": "SRI", "Babette": "BABETTE", "Boyd": "BOYD", "Elias": "ELIAS", "John NMN": "JOHN"},
    },
    "family_name": {
        **{"Baby": "BABY", "Boy": "BOY", "Hon": "HON", "LNU": None, "Smith, Jr.": "SMITH"},
        **dict.fromkeys(["Owner", "of the home", "Resident", "Lady of house", "Wife"]),
        **{name: name.upper() for name in ("Child", "Lady", "Friend", "House", "Householder", "Husband")},
        **{"Meier geb. Koch": "MEIER", "O'Neil d'Arcy": "ONEIL DARCY", "Alias": "ALIAS"},
    },
    "full_name": {
        "McCARRAN, Patrick Anthony (Pat)": "PATRICK ANTHONY MCCARRAN",
        'Dr James "Jim" Hall, Jr.': "JAMES HALL",
        "Ram Singh @ Raju Bhai": "RAM SINGH",
        "Ram (alias) Raju Singh": "RAM SINGH",
        "WILSON, Baby Girl": "WILSON",
        **{"Wife of John Smith": "SMITH", "SMITH, Female child": "SMITH", "Julia Child": "JULIA CHILD"},
        **{"Man Son": "MAN SON", "Lady of the House": None, "Adult Male": None, "Occupant 2": None},
        "FNU Sharma": "SHARMA",
        "N. N. Singh": "N N SINGH",
        "Thomas Baby": "THOMAS BABY",
        **dict.fromkeys(["Baby Boy", "FNU LNU", "Doe, Jane", "Unknown"]),
    },
}


@pytest.mark.parametrize("kind", NAMES)
def test_a_name_loses_what_is_no_part_of_it(kind):
    written = list(NAMES[kind])
    assert dict(zip(written, clean_values(pl.Series("n", written), kind), strict=True)) == NAMES[kind]


def test_forms_that_the_linker_reconciles_are_not_said_to_differ():
    people = [(f"An{chr(65 + n % 26)}", f"Kowalsk{chr(65 + n // 26)}", 1950 + n % 9) for n in range(100)]
    a = [(f"{given} Q {family}", f"{year}-03-14") for given, family, year in people]
    b = [(f"{family} {given}", f"{year}") for given, family, year in people]
    c = [(f"{given[::-1]} {family[::-1]}", f"{year - 50}") for given, family, year in people]
    fields = {"name": "full_name", "born": "date"}
    a, b, c = (clean(pl.DataFrame(rows, list(fields), orient="row"), fields) for rows in (a, b, c))
    assert check_pair(a, b) == []
    assert len(check_pair(a, c)) == 2
