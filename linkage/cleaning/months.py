"""Month names in the languages in which registers are most often kept."""

from __future__ import annotations

from functools import cache

import polars as pl

from linkage.cleaning.text import fold

_NAMES = (
    "january janvier januar jänner januari enero janeiro gennaio январь января ocak styczeń stycznia",
    "february février februar februari febrero fevereiro febbraio февраль февраля şubat luty lutego",
    "march mars märz maerz mrz maart mrt marzo março marts март марта mart marzec marca",
    "april avril abril aprile апрель апреля nisan kwiecień kwietnia",
    "may mai mei mayo maio maggio maj май мая mayıs maja",
    "june juin juni junio junho giugno июнь июня haziran czerwiec czerwca",
    "july juillet juli julio julho luglio июль июля temmuz lipiec lipca",
    "august août augustus augusti agosto август августа ağustos sierpień sierpnia",
    "september septembre septiembre setiembre setembro settembre сентябрь сентября eylül wrzesień września",
    "october octobre oktober octubre outubro ottobre октябрь октября ekim październik października",
    "november novembre noviembre novembro ноябрь ноября kasım listopada",
    "december décembre dezember desember diciembre dezembro dicembre декабрь декабря aralık grudzień grudnia",
)
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")


@cache
def month_numbers() -> dict[str, int]:
    """The month of each name, and of each abbreviation of three letters or more that fits only one month."""
    meanings: dict[str, set[int]] = {roman: {month} for month, roman in enumerate(_ROMAN, 1)}
    for month, names in enumerate(fold(pl.Series(_NAMES)), 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(month)
    return {word: min(months) for word, months in meanings.items() if len(months) == 1}
