"""Each record's category of each covariate, with null where it has none."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping

import polars as pl

from linkage.cleaning import as_text, clean_values, column_key, date_parts, labels
from linkage.kinds import KINDS
from pipelines.errors import InputError
from pipelines.inputs.ages import birth_times, dummy_dates, time_of, without_dummy_ages
from pipelines.inputs.registers import Warn, read_source, spelling, study_columns
from pipelines.study.keys import naming
from pipelines.study.spec import DATE_KINDS, Age, Bands, Covariate, Study

_UNKNOWN_BIRTHDAY = 630  # 30 June, as month * 100 + day
_MANY_WITHOUT = 0.1
_CODES = ("postcode", "identifier")


def is_sex(study: Study, covariate: Covariate) -> bool:
    named = column_key(covariate.name) in ("sex", "gender") or study.population.sex == covariate.name
    return _is_plain(covariate) and (named or study.fields.get(covariate.column) == "sex")


def _is_plain(covariate: Covariate) -> bool:
    return covariate.pattern is None and covariate.lookup is None and covariate.bands is None


class CovariateCleaner:
    """The cleaned values of the covariates in one register. It reads no file, so it can run on a worker."""

    def __init__(self, study: Study, warn: Warn) -> None:
        self.study, self.warn = study, warn
        self.columns = list(dict.fromkeys(c for each in study.covariates.values() for c in each.columns))

    def values(self, register: str, table: pl.DataFrame) -> dict[str, pl.Series]:
        wanted = dict.fromkeys([*self.columns, *self.study.fields] if self.columns else ())
        frame, values = study_columns(self.study, register, table, wanted), {}
        for name, covariate in self.study.covariates.items():
            if covariate.column in frame.columns:
                with naming(f"covariates.{name}"):
                    values[name] = self._cleaned(covariate, register, frame, table)
        return values

    def _cleaned(
        self, covariate: Covariate, register: str, frame: pl.DataFrame, table: pl.DataFrame
    ) -> pl.Series:
        spec = self.study.registers[register]
        options, column, place = spelling(spec), frame[covariate.column], spec.columns.get(covariate.column)
        if covariate.on is not None and isinstance(place, Age):
            years = time_of(covariate.on) - birth_times(table, place, spec, open_ended=True)
            return self._possible(years.floor().cast(pl.Int32), covariate, register)
        if covariate.on is not None:
            return self._possible(self._ages(covariate, covariate.on, register, frame), covariate, register)
        if self.study.fields.get(covariate.column) in (*DATE_KINDS, "year"):
            born = date_parts(column, name=register, date_order=spec.date_order)
            column = as_text(column).set(self._dummies(born, covariate, register, frame), None)
        if is_sex(self.study, covariate):
            return clean_values(column, "sex", **options)
        if self._is_code(covariate):
            if _needs_separators(covariate.pattern):
                return labels(column).str.to_uppercase()
            return clean_values(column, self.study.fields[covariate.column], **options)
        if covariate.bands and covariate.pattern is None and covariate.lookup is None:
            return clean_values(column, "number", **options)
        return labels(column)

    def _is_code(self, covariate: Covariate) -> bool:
        return self.study.fields.get(covariate.column) in _CODES

    def _ages(self, covariate: Covariate, on: datetime.date, register: str, frame: pl.DataFrame) -> pl.Series:
        order = self.study.registers[register].date_order
        born = date_parts(frame[covariate.column], name=register, date_order=order, latest_year=on.year)
        for part, column in (("month", covariate.month), ("day", covariate.day)):
            if column is not None and column in frame.columns:
                born = born.with_columns(clean_values(frame[column], part, name=register).alias(part))
        if born["month"].null_count() == born.height and (on.month, on.day) < (12, 15):
            self.warn(
                f"covariate {covariate.name}: {register} gives only the year of birth, so ages on {on} "
                "are a year out for many. Count on 31 December, or give `birth` a whole date, or the columns "
                "of its year, month and day"
            )
        birthday = (pl.col("month") * 100 + pl.col("day").fill_null(15)).fill_null(_UNKNOWN_BIRTHDAY)
        age = on.year - pl.col("year") - (birthday > on.month * 100 + on.day).cast(pl.Int32)
        age = pl.when((pl.col("year") == on.year) & pl.col("month").is_null()).then(0).otherwise(age)
        return born.select(age).to_series().set(self._dummies(born, covariate, register, frame), None)

    def _dummies(
        self, born: pl.DataFrame, covariate: Covariate, register: str, frame: pl.DataFrame
    ) -> pl.Series:
        fields = {field: kind for field, kind in self.study.fields.items() if field in frame.columns}
        for part in ("month", "day"):  # a year's own month and day may be fields that the covariate omits
            own = [field for field, kind in fields.items() if kind == part]
            if len(own) == 1 and fields.get(covariate.column) == "year":
                born = born.with_columns(clean_values(frame[own[0]], part, name=register).alias(part))
        dummies = dummy_dates(born, [frame[f] for f, kind in fields.items() if KINDS[kind].style == "name"])
        # Unless it is one of birth, the date may be of an event, and many can die on one day.
        if covariate.on is None or fields.get(covariate.column) == "event_date":
            dummies &= ((born["month"] == 1) & (born["day"] == 1)).fill_null(False)
        return dummies

    def _possible(self, ages: pl.Series, covariate: Covariate, register: str) -> pl.Series:
        if (unborn := (ages < 0).sum()) > 0.002 * len(ages):
            self.warn(
                f"covariate {covariate.name}: {unborn:,} records of {register} were born after "
                f"{covariate.on}. They count in the population, with their age as missing; remove them if "
                "they should not"
            )
        return without_dummy_ages(ages)


class Covariates(CovariateCleaner):
    """Collects the covariates' values from one register at a time, and then turns them into labels."""

    def __init__(self, study: Study, warn: Warn) -> None:
        super().__init__(study, warn)
        self._lookups = {name: _read_lookup(c, warn) for name, c in study.covariates.items() if c.lookup}
        self._values: dict[str, dict[str, pl.Series]] = {name: {} for name in study.covariates}

    def add(self, register: str, table: pl.DataFrame) -> None:
        self.keep(register, self.values(register, table))

    def keep(self, register: str, values: Mapping[str, pl.Series]) -> None:
        for name, own in values.items():
            self._values[name][register] = own

    def finish(self) -> dict[str, dict[str, pl.Series]]:
        """The labels by covariate, for each register that has its column."""
        return {name: self._labelled(covariate) for name, covariate in self.study.covariates.items()}

    def _labelled(self, covariate: Covariate) -> dict[str, pl.Series]:
        name, values = covariate.name, self._values.pop(covariate.name)
        if not values:
            raise InputError(f"covariates.{name}: no register has a column {covariate.column!r}")
        survey = self.study.survey
        by_area = survey.register if survey and survey.stratum == name else None
        if lacking := [each for each in self.study.registers if each not in values and each != by_area]:
            self.warn(
                f"covariate {name}: there is no column {covariate.column!r} in {' and '.join(lacking)}, so "
                "people seen only there are spread over its categories like the others"
            )
        if self._is_code(covariate):
            values = _with_leading_zeros(values)
        with naming(f"covariates.{name}"):
            result = {r: by_distinct(v, lambda d: self._categories(covariate, d)) for r, v in values.items()}
        used = [key for key in ("pattern", "lookup", "on") if getattr(covariate, key) is not None]
        cause = "check its " + " and ".join(["column", *(f"`{key}`" for key in used)])
        if all(column.null_count() == len(column) for column in result.values()):
            raise InputError(f"covariates.{name} has no value in any record; {cause}")
        for register, column in result.items():
            if (share := column.null_count() / len(column)) > _MANY_WITHOUT:
                self.warn(
                    f"covariate {name}: {share:.0%} of the records of {register} have no value; {cause}"
                )
        return result

    def _categories(self, covariate: Covariate, values: pl.Series) -> pl.Series:
        if covariate.pattern is not None:
            whole, first = (values.str.extract(covariate.pattern, group) for group in (0, 1))
            has_group = bool(values.head(0).str.extract_groups(covariate.pattern).struct.fields)
            values = (first if has_group else whole).str.strip_chars().replace("", None)
        if covariate.lookup is not None:
            values = look_up(values, self._lookups[covariate.name])
        if covariate.bands is not None:
            numbers = values if values.dtype.is_numeric() else values.cast(pl.Float64, strict=False)
            values = band_labels(numbers, covariate.bands)
        return values


def by_distinct(values: pl.Series, change: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """The text that `change` gives for each value, worked out once for each distinct one."""
    distinct = values.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return values.cast(pl.String)
    return values.replace_strict(distinct, change(distinct), default=None, return_dtype=pl.String)


def band_labels(numbers: pl.Series, bands: Bands) -> pl.Series:
    """Labels such as 0-4, 7 and 85+. A negative number has none."""
    whole = numbers.cast(pl.Float64).floor().cast(pl.Int64, strict=False).alias("number")
    number = pl.col("number")
    if bands.width is not None:
        low = number // bands.width * bands.width
        high = low + bands.width - 1
    else:
        starts = pl.Series(bands.breaks, dtype=pl.Int64)
        index = (starts.search_sorted(whole.fill_null(0), side="right").cast(pl.Int64) - 1).clip(0)
        low, high = pl.lit(starts.gather(index)), pl.lit(starts.shift(-1).gather(index) - 1)
    label = (
        pl.when(high.is_null())
        .then(pl.format("{}+", low))
        .when(low == high)
        .then(low.cast(pl.String))
        .otherwise(pl.format("{}-{}", low, high))
    )
    return whole.to_frame().select(pl.when(number >= 0).then(label)).to_series()


def _needs_separators(pattern: str | None) -> bool:
    """Whether a pattern looks for the spaces or hyphens that cleaning takes out of a code."""
    return pattern is not None and bool(re.search(r"\\[sS]|[ -]", re.sub(r"\w-\w(?=[^\[]*\])", "", pattern)))


def _with_leading_zeros(values: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
    """Numeric codes, with the zeros put back in a register that has lost them all."""
    padded = {name: column.filter(column.str.contains(r"^0[0-9]+$")) for name, column in values.items()}
    widths = pl.concat([column.str.len_bytes() for column in padded.values()])
    if widths.is_empty() or (widths == (width := widths.mode().sort()[-1])).sum() < 0.9 * len(widths):
        return dict(values)
    return {
        name: column if len(padded[name]) else column.str.zfill(width).zip_with(_is_number(column), column)
        for name, column in values.items()
    }


def _is_number(text: pl.Series) -> pl.Series:
    return text.str.contains(r"^[0-9]+$").fill_null(False)


def _read_lookup(covariate: Covariate, warn: Warn) -> pl.DataFrame:
    lookup = covariate.lookup
    assert lookup is not None
    with naming(f"covariates.{covariate.name}.lookup"):
        table = read_source(lookup.source, [lookup.key, lookup.value], [], warn)
        rows = pl.DataFrame({"key": labels(table[lookup.key]), "value": labels(table[lookup.value])})
        rows = rows.drop_nulls().unique(maintain_order=True)
        if rows.is_empty():
            raise InputError(f"{lookup.source.label} has no row with both {lookup.key} and {lookup.value}")
        clashes = rows.filter(_key_forms(rows["key"])[0].is_duplicated())
        clashes = clashes.filter(pl.col("value").n_unique().over(_key_forms(clashes["key"])[0]) > 1)
        if clashes.height:
            raise InputError(
                f"{lookup.source.label} gives more than one {lookup.value} for {lookup.key} "
                f"{clashes['key'][0][:30]!r}; keep one row for each"
            )
    return rows


def _key_forms(keys: pl.Series) -> list[pl.Series]:
    """Keys without case and spaces; then without punctuation too; then without leading zeros too."""
    spaceless = as_text(keys).str.to_uppercase().str.replace_all(r"\s", "")
    bare = spaceless.str.replace_all(r"[^\p{L}\p{N}]", "")
    return [spaceless, bare, bare.str.replace(r"^0+([0-9]+)$", "${1}")]


def look_up(values: pl.Series, table: pl.DataFrame) -> pl.Series:
    """Each value's entry under the closest form of its key that has exactly one."""
    found = pl.Series(dtype=pl.String).extend_constant(None, len(values))
    for ours, theirs in zip(_key_forms(values), _key_forms(table["key"]), strict=True):
        entries = table.with_columns(key=theirs).unique().filter(pl.col("key").is_unique())
        if entries.height:
            match = ours.replace_strict(
                entries["key"], entries["value"], default=None, return_dtype=pl.String
            )
            found = found.zip_with(found.is_not_null(), match)
    return found
