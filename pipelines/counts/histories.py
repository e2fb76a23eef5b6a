"""The rows that `popsize estimate` reads, and the table of capture histories that they make."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from estimation import CountTable
from estimation.tables.frames import labels_or_null, listing
from linkage.cleaning import parse_numbers
from pipelines.counts.files import LINKED
from pipelines.errors import InputError
from pipelines.readers import ReadOptions, column_key, read_counts, read_table
from pipelines.readers.options import Warn

BANDS = 5
THIN = 50  # With fewer people to a value than this, a number makes poor categories.
_COUNT_NAMES = (
    "freq",
    "frequency",
    "n",
    "counts",
    "number",
    "people",
    "total",
    "aantal",
    "anzahl",
    "effectif",
)


@dataclass(frozen=True, eq=False)
class Rows:
    """frame: text, and `count`. numbers: the covariates that read as numbers.
    linked: a run's counts before their correction, with the lists."""

    path: Path
    frame: pl.DataFrame
    covariates: list[str]
    numbers: dict[str, pl.Series]
    linked: pl.DataFrame | None

    def with_numbers(self) -> pl.DataFrame:
        return self.frame.with_columns(**self.numbers)

    def table(self, lists: Sequence[str], as_they_are: Collection[str], warn: Warn) -> CountTable:
        """as_they_are: the covariates that must not be cut into bands."""
        frame = self.frame
        for name, values in self.numbers.items():
            if (distinct := values.n_unique()) > max(2 * BANDS, frame["count"].sum() / THIN):  # type: ignore[operator]
                measured = name.casefold() == "age" or (values % 1 != 0).any()
                banded = measured and name not in as_they_are
                frame = frame.with_columns(_bands(values, frame["count"])) if banded else frame
                warn(
                    f"{name} is a number with {distinct:,} values, "
                    + (
                        "so it was cut into bands of equal size"
                        if banded
                        else "each of which is a category here"
                    )
                    + "; --method logistic keeps it as a number"
                )
        table = CountTable.from_frame(frame, lists, covariates=self.covariates, name=str(self.path))
        if table.gaps is not None:
            gaps = [name for name in self.covariates if labels_or_null(frame[name]).has_nulls()]
            warn(
                f"empty and NA values of {listing(gaps)} are taken as missing at random, and shared by EM; "
                "if they are a category, give it another label"
            )
        if self.linked is None:
            return table
        # Half of how far each history was corrected for linkage error is taken as noise.
        linked = CountTable.from_frame(self.linked, lists, covariates=[], count=LINKED, name=str(self.path))
        return replace(table, noise=np.abs(linked.counts[0] - table.counts.sum(axis=0)) / 2)


def read_rows(
    path: Path,
    keys: Sequence[str],
    covariates: Sequence[str] | None,
    count: str | None,
    categories: Sequence[str],
    options: ReadOptions,
    warn: Warn,
) -> Rows:
    """keys: the lists, or the column of times. By default every other column is a covariate, but for a run's
    `linked`. count: None takes the column "count", or else each row for one person."""
    named, column = [*keys, *(covariates or ())], count or "count"
    spellings = [column_key(name) for name in (*named, column)]
    if repeated := [name for name in named if spellings.count(column_key(name)) > 1]:
        raise InputError(f"{repeated[0]!r} is named twice among the lists, the covariates and the count")
    if column_key(column) != "count" and "count" in spellings:
        raise InputError("a list or covariate cannot be named 'count': rename that column")
    optional = [*named, column, *[LINKED] * (LINKED not in spellings)]
    header = read_table(path, optional=optional, options=options, warn=lambda _: None, rows=1).columns
    by_person = count is None and column not in header
    columns = None if covariates is None else named
    frame = read_counts(
        path, columns=columns, optional=optional, count=column, ones=by_person, options=options, warn=warn
    )
    frame = frame.drop("count", strict=False).rename({column: "count"}) if column != "count" else frame
    if absent := [name for name in keys if name not in frame.columns]:
        raise InputError(f"{path} has no column {absent[0]!r}; its columns are {listing(header)}")
    linked = None
    if LINKED not in spellings and LINKED in frame.columns and not by_person:
        warn(
            "this is a run's table: the interval here leaves out linkage error, which the run's own includes"
        )
        linked = read_counts(path, columns=keys, count=LINKED, options=options, warn=lambda _: None)
    others = [name for name in frame.columns if name not in (*keys, "count", LINKED)]
    numbers = {
        name: found
        for name in covariates or others
        if (found := _numbers(frame[name], options, warn)) is not None
    }
    if by_person:
        _check_persons(path, frame, keys, [name for name in header if name not in named], warn)
    if covariates is None:
        covariates = [
            name
            for name in others
            if _is_covariate(path, frame, keys, name, numbers.get(name), by_person, warn)
        ]
    if unknown := [name for name in categories if column_key(name) not in map(column_key, covariates)]:
        raise InputError(f"--categories names {unknown[0]!r}, which is not a covariate")
    kept = [
        name for name in covariates if name in numbers and column_key(name) not in map(column_key, categories)
    ]
    return Rows(path, frame, list(covariates), {name: numbers[name] for name in kept}, linked)


def _numbers(text: pl.Series, options: ReadOptions, warn: Warn) -> pl.Series | None:
    """The column as numbers, unless it holds words, or codes with a leading zero."""
    text = labels_or_null(text)
    values = parse_numbers(
        text, decimal=options.decimal, in_doubt="," if text.str.contains(",").any() else "."
    )
    words = text.filter(values.is_null()).drop_nulls().unique().sort()
    if len(words) and values.n_unique() > BANDS * (len(words) + 1):
        warn(
            f"column {text.name!r} holds numbers but also {words[0][:30]!r}, so each of its "
            f"{text.n_unique():,} values is a category"
        )
    is_number = (
        values.null_count() == text.null_count() < len(text) and not text.str.contains("^0[0-9]").any()
    )
    return values.alias(text.name) if is_number else None


def _check_persons(
    path: Path, frame: pl.DataFrame, keys: Sequence[str], unnamed: Sequence[str], warn: Warn
) -> None:
    """A table of counts whose column has another name must not pass for a list of persons."""
    suspects = [name for name in unnamed if name.casefold() in _COUNT_NAMES]
    if unnamed and not frame.select(keys).is_duplicated().any() and math.log2(len(frame) + 1) > len(keys) - 1:
        suspects.append(unnamed[-1])
    if suspects:
        raise InputError(
            f"{path} has no column 'count'. If {suspects[0]!r} holds the counts, give --count {suspects[0]}; "
            "if each row is one person, add a column 'count' of ones"
        )
    warn(
        f"there is no column 'count', so each of the {len(frame):,} rows is one person; --count names another"
    )


def _is_covariate(
    path: Path,
    frame: pl.DataFrame,
    keys: Sequence[str],
    name: str,
    numbers: pl.Series | None,
    by_person: bool,
    warn: Warn,
) -> bool:
    """A column that nobody named may be a forgotten list, or a mere label of the rows."""
    labels = frame[name].drop_nulls().unique()
    if set(labels) == {"0", "1"} and not frame[name].has_nulls() and len(keys) > 1:
        warn(f"column {name!r} is 0/1 but is taken as a covariate; if it is a list, add it to --lists")
    if len(labels) <= 2 or (numbers is not None and (numbers % 1 != 0).any()):
        return True
    if by_person and len(labels) == len(frame):
        warn(f"column {name!r} differs in every row, so it is taken for an id and left out")
        return False
    if not frame.filter(pl.col("count") > 0).select(*keys, name).unique()[name].is_duplicated().any():
        raise InputError(
            f"{path}: each value of column {name!r} has only one capture history, so it labels rows and "
            "is no covariate. Name the covariates with --covariates, or none with --covariates ''"
        )
    return True


def _bands(values: pl.Series, people: pl.Series) -> pl.Series:
    """Labels such as "18 to 30.5", for bands that hold about as many people each."""
    rows = pl.DataFrame({"value": values, "people": people})
    middle = (pl.col("people").cum_sum() - pl.col("people") / 2) / pl.col("people").sum()
    bands = rows.drop_nulls().group_by("value").sum().sort("value")
    bands = bands.with_columns(band=(BANDS * middle).floor().clip(0, BANDS - 1))
    ends = (
        end.over("band").cast(pl.String).str.strip_suffix(".0") for end in (pl.min("value"), pl.max("value"))
    )
    labels = bands.select("value", label=pl.concat_str(*ends, separator=" to "))
    return rows.join(labels, on="value", how="left", maintain_order="left")["label"].alias(values.name)
