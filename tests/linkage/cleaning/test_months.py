"""Run as a script, this writes months.txt again from Babel's copy of the Unicode CLDR."""

from pathlib import Path

import polars as pl
import pytest

from linkage.cleaning import clean_values, months

# Croatian and Finnish are left out: their listopad and mar. are other months than in Polish and English.
LOCALES = "en fr de de_AT nl es es_PE pt it sv da nb ru uk tr pl cs ro hu el id"


def cldr_names(month, widths=("wide", "abbreviated")):
    from babel.dates import get_month_names

    names = {
        get_month_names(width, context, locale)[month].lower().rstrip(".")
        for locale in LOCALES.split()
        for width in widths
        for context in ("format", "stand-alone")
    }
    return sorted(names)


@pytest.mark.parametrize("month", range(1, 13))
def test_every_name_in_the_cldr_is_read(month):
    pytest.importorskip("babel")
    assert set(clean_values(pl.Series("m", cldr_names(month, ["wide"])), "month")) == {month}


def test_abbreviations_and_other_spellings():
    names = pl.Series("m", ["Mrz", "Maerz", "sept.", "mrt", "červen", "červenec", "Ιουλίου", "XI"])
    assert clean_values(names, "month").to_list() == [3, 3, 9, 3, 6, 7, 7, 11]


if __name__ == "__main__":
    lines = [
        "# Month names, a line to a month, from the Unicode CLDR (Unicode License v3). See test_months.py."
    ]
    lines += [" ".join(cldr_names(month)) for month in range(1, 13)]
    Path(months.__file__).with_suffix(".txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
