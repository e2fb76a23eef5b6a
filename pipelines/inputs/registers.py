"""Reading a register's columns under the names that the study gives them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from linkage.cleaning import as_text, clean, clean_values, column_key, date_parts, labels
from linkage.cleaning.ages import is_age_header
from linkage.cleaning.columns import get_column
from linkage.cleaning.fields import is_no_name, joined_point
from linkage.register import Register
from pipelines.errors import InputError
from pipelines.inputs.ages import birth_times
from pipelines.inputs.rows import ROW, record_ids, select_rows
from pipelines.readers import read_table
from pipelines.study.keys import naming
from pipelines.study.spec import AXES, DATE_KINDS, DATE_PARTS, Age, RegisterSpec, Source, Study, headers_of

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
            if name in required or column_key(name) in map(column_key, source.frame.columns):
                raise
    return pl.DataFrame(columns)


def read_register(study: Study, name: str, warn: Warn, extra: Iterable[str] = ()) -> pl.DataFrame:
    """The register's rows, under its own headers: `id`, `person`, the fields and those of `extra` it has."""
    spec = study.registers[name]
    own = [header for header in (spec.id, spec.person, *spec.where) if header is not None]
    required = list(own)
    optional = [ROW] if spec.where and spec.source.path is None else []  # a stored frame has it
    for column in (*study.fields, *extra):
        is_needed = column in spec.columns or (column in study.fields and len(study.registers) <= 2)
        (required if is_needed else optional).extend(_headers(spec, column))
    try:
        with naming(f"register {name}"):
            options = replace(spec.source.options, numbers=_numbers(study, spec))
            coded = {*required, *optional} - {spec.id, spec.person}
            table = read_source(replace(spec.source, options=options), required, optional, warn, coded)
            return select_rows(spec, table)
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
    return tuple(header for column in columns for header in _headers(spec, column))


def _headers(spec: RegisterSpec, column: str) -> list[str]:
    return headers_of(spec.columns.get(column, column))


def study_columns(study: Study, name: str, table: pl.DataFrame, wanted: Iterable[str]) -> pl.DataFrame:
    """Those of the wanted columns that the table has, joined or split as the study has them."""
    spec = study.registers[name]
    parts = {field: _headers(spec, field)[0] for field, kind in study.fields.items() if kind in DATE_PARTS}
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
    """The register's settings for `clean` and `clean_values`."""
    decimal = spec.source.options.decimal
    return {"name": spec.name, "date_order": spec.date_order, "sex_codes": spec.sex_codes, "decimal": decimal}


def clean_register(study: Study, name: str, table: pl.DataFrame) -> Register:
    spec = study.registers[name]
    frame = study_columns(study, name, table, study.fields)
    fields = {field: study.fields[field] for field in frame.columns}
    if not fields:
        raise InputError(
            f"register {name} has none of the fields {', '.join(study.fields)}; name its columns with "
            f'columns = {{ {next(iter(study.fields))} = "..." }} in [registers.{name}]'
        )
    _refuse_ages_as_years(spec, fields, frame)
    ids = record_ids(spec, table)
    if ids is None:
        return clean(frame, fields, id=None, **spelling(spec))
    id_column = ids.name
    while id_column in frame.columns:
        id_column += " "
    return clean(frame.with_columns(ids.alias(id_column)), fields, id=id_column, **spelling(spec))


def _refuse_ages_as_years(spec: RegisterSpec, fields: Mapping[str, str], frame: pl.DataFrame) -> None:
    for field, kind in fields.items():
        header = spec.columns.get(field, field)
        if kind in ("date", "year") and isinstance(header, str) and is_age_header(header):
            values = labels(frame[field])
            if 2 * values.str.contains(r"^[0-9]{1,3}$").sum() > values.count():
                raise InputError(
                    f"register {spec.name}: the ages in {header!r} would be read as two-digit years. Say on "
                    f'which day they hold: columns = {{ {field} = {{ age = "{header}", on = 2021-12-31 }} }}'
                )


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
