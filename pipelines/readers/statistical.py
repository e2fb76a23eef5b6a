"""SPSS, Stata and SAS files, whose numbers mean what their formats and labels say."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from linkage.cleaning import as_text, column_key
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold
from pipelines.errors import InputError
from pipelines.readers.grid import Grid, Piece, check_size
from pipelines.readers.options import ReadOptions, Warn
from pipelines.readers.source import Source, stream

STATISTICAL = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}

_DAY = 86_400
_SAS = (
    (
        r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|[A-Z]{3}DFDT)[\d.]*",
        1,
        "second",
    ),
    (r"([BE]|IS)8601(D[NTXZ]|LX)[\d.]*", 1, "second"),
    (
        r"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JUL(IAN|DAY)|PDJUL[GI]|MON(NAME|TH|YY)"
        r"|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|NLDATE\w*|([BE]|IS)8601DA|H(EB)?DATE"
        r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO)[\d.]*",
        _DAY,
        "day",
    ),
)
# Each package's formats of dates: the pattern, the seconds in a unit, and the finest part that is known.
_FORMATS = {
    "sav": (
        (r"(DATETIME|YMDHMS)[\d.]*", 1, "second"),
        (r"([AEJS]?DATE|WKYR)[\d.]*", 1, "day"),
        (r"MOYR[\d.]*", 1, "month"),
        (r"QYR[\d.]*", 1, "year"),
    ),
    "dta": ((r"%-?t?d.*", _DAY, "day"), (r"%-?tc.*", 0.001, "second")),
    "sas7bdat": _SAS,
    "xport": _SAS,
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year
_SHOWN = {"second": "%Y-%m-%d %H:%M:%S", "day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


def read_statistical(
    source: Source, form: str, wanted: Sequence[str], options: ReadOptions, warn: Warn, rows: int | None
) -> Grid:
    """Dates come as text, codes as their labels, and user-missing values as null."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"reading {STATISTICAL[form]} files needs an extra: pip install 'popsize[stats-files]'"
        ) from None
    try:
        with stream(source) as file:
            frame, about = getattr(pyreadstat, f"read_{form}")(
                file,
                output_format="polars",
                encoding=options.encoding,
                row_limit=rows or 0,
                disable_datetime_conversion=True,  # it knows few of the formats
            )
    except Exception as error:
        raise InputError(
            f"the {STATISTICAL[form]} file cannot be read ({str(error)[:100]}); if whole, set `encoding`"
        ) from None
    check_size(frame.width)
    columns = []
    for column in frame:
        labels = about.variable_value_labels.get(column.name)
        dates = _dates(column, form, about.original_variable_types.get(column.name) or "")
        if dates is not None:
            column = dates
        elif labels:
            say = warn if _is_among(column.name, wanted) or not wanted else lambda _: None
            column = _labelled(column, labels, _is_among(column.name, options.numbers), say)
        columns.append(column)
    return Grid(frame.columns, [Piece.of(pl.DataFrame(columns))], laid_out=False)


def _is_among(name: str, names: Collection[str]) -> bool:
    return column_key(name) in map(column_key, names)


def _dates(column: pl.Series, form: str, shown: str) -> pl.Series | None:
    """The dates that the numbers stand for, if their display format is one for dates."""
    if not column.dtype.is_numeric():
        return None
    if form == "dta" and (period := re.match(r"%-?t([wmqh])", shown)):
        whole, parts = column.cast(pl.Int64, strict=False), _STATA_PERIODS[period[1]]
        year = (1960 + whole // parts).cast(pl.String)
        return year + "-" + (whole % parts + 1).cast(pl.String).str.zfill(2) if parts == 12 else year
    for pattern, seconds, finest in _FORMATS[form]:
        if re.fullmatch(pattern, shown.strip(), re.IGNORECASE):
            start = datetime.date(1582, 10, 14) if form == "sav" else datetime.date(1960, 1, 1)
            before = (datetime.date(1970, 1, 1) - start).days * _DAY
            time = (pl.first().cast(pl.Float64) * seconds).round() - before
            time = pl.when(time.abs() < 10_000 * 366 * _DAY).then(time * 1000).cast(pl.Int64, strict=False)
            text = time.cast(pl.Datetime("ms")).dt.to_string(_SHOWN[finest]).str.strip_suffix(" 00:00:00")
            return column.to_frame().select(text.alias(column.name)).to_series()
    return None


def _labelled(column: pl.Series, given: Mapping[object, str], is_number: bool, warn: Warn) -> pl.Series:
    """Labels in place of codes, except where that would merge two codes or lose a number."""
    text = as_text(column)
    labels = {
        str(int(code)) if isinstance(code, float) and code.is_integer() else str(code): label.strip()
        for code, label in given.items()
        if label.strip()
    }
    words = fold(pl.Series(list(labels.values()), dtype=pl.String))
    real = [code for code, gap in zip(labels, is_placeholder(words, answers=True), strict=True) if not gap]
    uses = Counter(labels[code].casefold() for code in real)
    kept = []
    if is_number:
        bare = text.filter(~text.is_in(list(labels))).cast(pl.Float64, strict=False).drop_nulls().to_numpy()
        span = (bare.min() - 1, bare.max() + 1) if len(bare) else (0, -1)
        kept = [code for code in real if _is_own_value(code, labels[code], span)]
        lost = [code for code in real if code not in kept and not labels[code].isdecimal()]
        if lost := text.filter(text.is_in(lost)).head(1).to_list():
            warn(
                f"column {column.name!r}: the code {lost[0]} means {labels[lost[0]][:40]!r}, and is no number"
            )
    elif shared := [code for code in real if uses[labels[code].casefold()] > 1]:
        kept, label = real, labels[shared[0]][:40]
        warn(f"column {column.name!r}: codes are used, since several have the label {label!r}")
    for code in kept:
        del labels[code]
    return text.replace(labels) if labels else text


def _is_own_value(code: str, label: str, span: tuple[float, float]) -> bool:
    """Whether a code is a quantity (85 for "85 and over") and not a mark (2 for "5-9", 998 for "Lost").

    span: the range of the values that have no label.
    """
    try:
        value = float(code)
    except ValueError:
        return False
    named = [int(digits) for digits in re.findall(r"[0-9]{1,15}", label)]
    if label.isdecimal() or len(named) > 1:
        return named[:1] == [value]
    return span[0] <= value <= span[1] or bool(named and abs(named[0] - value) <= 1)
