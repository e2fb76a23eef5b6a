"""Reading a register's columns under the names that the study gives them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from linkage.cleaning import as_text, clean_values, date_parts, labels
from linkage.cleaning.ages import is_age_header
from linkage.cleaning.columns import get_column, has_column
from linkage.cleaning.fields import Spelling, clean_table, is_no_name, joined_point
from linkage.cleaning.jobs import Job, Table
from linkage.register import Register
from pipelines.errors import InputError
from pipelines.inputs.ages import birth_times
from pipelines.inputs.rows import ROW, record_ids, select_rows
from pipelines.readers import read_table
from pipelines.readers.table import piece_readers
from pipelines.study.keys import naming
from pipelines.study.spec import AXES, DATE_KINDS, DATE_PARTS, Age, RegisterSpec, Source, Study, headers_of

if TYPE_CHECKING:
    from linkage.cleaning.on_spark import SparkTable

Warn = Callable[[str], None]


def read_source(
    source: Source, required: Iterable[str], optional: Iterable[str], warn: Warn, coded: Collection[str] = ()
) -> pl.DataFrame:
    """The wanted columns of a file or frame. A frame's columns keep their types."""
    required = list(dict.fromkeys(required))
    optional = [name for name in dict.fromkeys(optional) if name not in required]
    if source.path is not None:
        return read_table(
            source.path, columns=required, optional=optional, options=source.options, warn=warn, coded=coded
        )
    if source.frame is None:
        raise InputError(f"data must be a pandas or polars frame, not {source.label!r}")
    columns = {}
    for name in (*required, *optional):
        try:
            columns[name] = get_column(source.frame, name)
        except InputError:
            if name in required or has_column(source.frame.columns, name):
                raise
    return pl.DataFrame(columns)


def read_register(study: Study, name: str, warn: Warn, extra: Iterable[str] = ()) -> pl.DataFrame:
    """The register's rows, under its own headers: `id`, `person`, the fields and those of `extra` it has."""
    spec = study.registers[name]
    with _wanted(study, spec, extra) as (required, optional):
        source = replace(spec.source, options=replace(spec.source.options, numbers=_numbers(study, spec)))
        coded = {*required, *optional} - {spec.id, spec.person}
        return select_rows(spec, read_source(source, required, optional, warn, coded))


def open_register(study: Study, name: str, warn: Warn, extra: Sequence[str] = ()) -> Table:
    """What `read_register` gives, or the same rows left for Spark's workers to read."""
    spec = study.registers[name]
    if spec.source.is_on_spark or (study.linkage.engine == "spark" and spec.source.path is not None):
        with _wanted(study, spec, extra) as wanted:
            table = _on_spark(spec, *wanted, warn)
        if table is not None:
            chosen = Job(list(spec.where), partial(_selected, portable(study, name).registers[name]))
            return replace(table, chosen=chosen)
    return read_register(study, name, warn, extra)


def _on_spark(spec: RegisterSpec, required: list[str], optional: list[str], warn: Warn) -> SparkTable | None:
    from linkage.cleaning.on_spark import SparkTable
    from linkage.spark import tasks

    source = spec.source
    if source.path is None:
        with tasks.explained():
            frame = source.frame if source.table is None else tasks.session().table(source.table)
        return SparkTable.of_frame(frame, required, optional, spec.id)
    readers = piece_readers(source.path, required, optional, {*required, *optional} - {spec.id, spec.person})
    if readers and not tasks.workers_see(tasks.session(), source.path.absolute()):
        warn(f"{source.path}: Spark's workers do not see it, so it was read on the driver")
        return None
    return readers and SparkTable.of_readers(*readers)


def _selected(spec: RegisterSpec, table: pl.DataFrame) -> pl.DataFrame:
    with naming(f"register {spec.name}"):
        return select_rows(spec, table)


def portable(study: Study, name: str) -> Study:
    """What a job on one register needs of the study. It holds no frame, so it can be sent to a worker."""
    spec, nothing = study.registers[name], Source("")
    spec = replace(spec, source=replace(spec.source, frame=None), checks=None)
    covariates = {
        key: replace(own, lookup=own.lookup and replace(own.lookup, source=nothing))
        for key, own in study.covariates.items()
    }
    absent: dict[str, Any] = dict.fromkeys(("reference", "map", "survey", "variants"))
    return replace(study, registers={name: spec}, covariates=covariates, margins=(), **absent)


@contextmanager
def _wanted(study: Study, spec: RegisterSpec, extra: Iterable[str]) -> Iterator[tuple[list[str], list[str]]]:
    """The required and the optional headers. An error in reading them gets a name and a remedy."""
    name, own = spec.name, [header for header in (spec.id, spec.person, *spec.where) if header is not None]
    required = list(own)
    optional = [ROW] if spec.where and spec.source.path is None else []  # a stored frame has it
    for column in (*study.fields, *extra):
        is_needed = column in spec.columns or (column in study.fields and len(study.registers) <= 2)
        (required if is_needed else optional).extend(headers_for(spec, column))
    try:
        with naming(f"register {name}"):
            yield required, optional
    except InputError as error:
        lacking = next((field for field in study.fields if f"no column {field!r}" in str(error)), None)
        if lacking is None or lacking in spec.columns or lacking in own:
            raise
        remedy = f'if it has another name there, add columns = {{ {lacking} = "..." }} to [registers.{name}]'
        raise InputError(f"{error}; {remedy}") from None


def _numbers(study: Study, spec: RegisterSpec) -> tuple[str, ...]:
    """The headers of the columns that the study uses as numbers."""
    numeric = ("number", "coordinates", *DATE_KINDS, *DATE_PARTS)
    columns = [field for field, kind in study.fields.items() if kind in numeric]
    banded = [each for each in study.covariates.values() if each.bands and not (each.pattern or each.lookup)]
    columns += [column for each in banded for column in each.columns]
    columns += [spec.trim] if spec.trim else []
    return tuple(headers_for(spec, *columns))


def headers_for(spec: RegisterSpec, *columns: str) -> list[str]:
    """The register's headers that these columns of the study come from."""
    return [header for column in columns for header in headers_of(spec.columns.get(column, column))]


def study_columns(study: Study, name: str, table: pl.DataFrame, wanted: Iterable[str]) -> pl.DataFrame:
    """Those of the wanted columns that the table has, joined or split as the study has them."""
    spec = study.registers[name]
    parts = {field: headers_for(spec, field)[0] for field, kind in study.fields.items() if kind in DATE_PARTS}
    dates = {
        header: date_parts(table[header], name=name, date_order=spec.date_order)
        for header, uses in Counter(parts.values()).items()
        if uses > 1 and header in table.columns
    }
    columns = {}
    for column in wanted:
        header = spec.columns.get(column, column)
        if isinstance(header, Age):
            columns[column] = birth_times(table, header, spec).floor().cast(pl.Int32)
        elif isinstance(header, tuple):
            columns[column] = _joined_words(table, header, study.fields.get(column))
        elif not isinstance(header, str):
            is_point = study.fields.get(column) == "coordinates"
            columns[column] = (
                joined_point(*(table[header[axis]] for axis in AXES))
                if is_point
                else _joined_date(table, header, name)
            )
        elif column in parts and header in dates:
            columns[column] = dates[header][study.fields[column]]
        elif header in table.columns:
            columns[column] = table[header]
    return pl.DataFrame(columns)


def _joined_words(table: pl.DataFrame, headers: Sequence[str], kind: str | None) -> pl.Series:
    """The cells that hold a value, with spaces between them."""
    is_name = kind is not None and kind.endswith("_name")
    cells = [
        as_text(table[h]).set(is_no_name(table[h]), None) if is_name else labels(table[h]) for h in headers
    ]
    return pl.select(pl.concat_str(cells, separator=" ", ignore_nulls=True)).to_series().replace("", None)


def _joined_date(table: pl.DataFrame, headers: Mapping[str, str], name: str) -> pl.Series:
    """Dates as yyyy-mm-dd, with zeros for an unknown part."""
    parts = pl.DataFrame({part: clean_values(table[h], part, name=name) for part, h in headers.items()})
    texts = [
        (pl.col(part).fill_null(0) if part in headers else pl.lit(0)).cast(pl.String).str.zfill(width)
        for part, width in zip(DATE_PARTS, (4, 2, 2), strict=True)
    ]
    known = pl.any_horizontal(pl.all().is_not_null())
    return parts.select(pl.when(known).then(pl.concat_str(texts, separator="-"))).to_series()


def spelling(spec: RegisterSpec) -> dict[str, Any]:
    """The register's settings for `clean_values`."""
    decimal = spec.source.options.decimal
    return {"name": spec.name, "date_order": spec.date_order, "sex_codes": spec.sex_codes, "decimal": decimal}


def clean_register(study: Study, name: str, table: Table) -> Register:
    return clean_beside(study, name, table, {})[0]


def clean_beside(
    study: Study, name: str, table: Table, others: Mapping[str, Job]
) -> tuple[Register, dict[str, Any]]:
    """The cleaned register, and the results of other jobs that were done in the same pass over it."""
    study = portable(study, name)
    spec = study.registers[name]
    fields = {f: kind for f, kind in study.fields.items() if set(headers_for(spec, f)) <= set(table.columns)}
    if not fields:
        raise InputError(
            f"register {name} has none of the fields {', '.join(study.fields)}; name its columns with "
            f'columns = {{ {next(iter(study.fields))} = "..." }} in [registers.{name}]'
        )
    columns = {
        field: Job(headers_for(spec, field), partial(_raw_field, study, name, field)) for field in fields
    }
    own = [header for header in (spec.id, spec.person, ROW) if header is not None]
    ids = Job(own, partial(record_ids, spec)) if spec.id is not None or spec.where else None
    how = Spelling(spec.date_order, spec.sex_codes, spec.source.options.decimal)
    register, results = clean_table(table, name, fields, columns, ids, how, list(others.values()))
    return register, dict(zip(others, results, strict=True))


def _raw_field(study: Study, name: str, field: str, table: pl.DataFrame) -> pl.Series:
    column, header = (
        study_columns(study, name, table, [field]).to_series(),
        study.registers[name].columns.get(field, field),
    )
    if study.fields[field] in ("date", "year") and isinstance(header, str) and is_age_header(header):
        values = labels(column)
        if 2 * values.str.contains(r"^[0-9]{1,3}$").sum() > values.count():
            raise InputError(
                f"register {name}: the ages in {header!r} would be read as two-digit years. Say on "
                f'which day they hold: columns = {{ {field} = {{ age = "{header}", on = 2021-12-31 }} }}'
            )
    return column


def check_fields(study: Study, registers: Mapping[str, Register], warn: Warn) -> None:
    """A field may be absent from some of three or more registers."""
    for field in study.fields:
        having = [name for name, register in registers.items() if field in register.columns]
        lacking = " and ".join(name for name in registers if name not in having)
        if len(having) < min(2, len(registers)):
            raise InputError(
                f"fields.{field}: {lacking} have no column {field!r}, and a field must be in at least two "
                f'registers; correct its spelling, or name it there with columns = {{ {field} = "..." }}'
            )
        if lacking:
            warn(
                f"there is no column {field!r} in {lacking}, so only {' and '.join(having)} are linked on it"
            )
