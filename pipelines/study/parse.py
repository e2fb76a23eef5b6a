"""Reading and validating a study, from a TOML file or from the same tables as a dictionary."""

from __future__ import annotations

import datetime
import numbers
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import polars as pl

from estimation.coverage.fieldwork import SURVEY_METHODS, check_roles
from estimation.settings import OddsRatio, PopulationPriors, PopulationSettings, check_design, check_lists
from estimation.tables.terms import parse_model
from linkage.cleaning import column_key
from linkage.cleaning.jobs import is_on_spark
from linkage.kinds import KINDS
from linkage.model.priors import PRIORS
from linkage.settings import LinkSettings
from pipelines.errors import InputError
from pipelines.readers import ReadOptions, read_toml
from pipelines.study.keys import Table, is_number, naming, suggestion
from pipelines.study.spec import (
    AXES,
    DATE_KINDS,
    DATE_PARTS,
    FRAME,
    Age,
    Bands,
    Counts,
    Covariate,
    Lookup,
    Place,
    RegisterSpec,
    Source,
    Study,
    SurveySpec,
)

MAX_REGISTERS = 10

_TABLES = (
    "seed",
    "registers",
    "fields",
    "covariates",
    "linkage",
    "model",
    "margins",
    "reference",
    "map",
    "survey",
)
_SOURCE = ("path", "data", "encoding", "delimiter", "sheet", "header_row", "decimal")
_COUNTS = (*_SOURCE, "columns", "keep", "drop", "suppressed", "unit")
_REGISTER = (
    *(*_SOURCE, "table", "id", "columns", "where", "person", "deduplicate"),
    *("date_order", "sex_codes", "checks", "trim"),
)
_COVARIATE = ("column", "pattern", "lookup", "key", "value", "birth", "on", "width", "top", "breaks")
_LINKAGE = (
    *("method", "blocking", "max_pairs", "threshold", "levels"),
    *("max_iterations", "memory_gb", "engine", "models", "priors", "variants"),
)
_ROLES = ("age", "sex", "area")
# Columns that stand beside the registers and covariates in the tables of results.
_RESERVED = (
    *("count", "linked", "person", "estimate", "lower", "upper", "se"),
    *("observed", "unadjusted", "reference", "difference"),
)


def load_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """The study in a file, or in a dictionary whose paths start from the working folder."""
    if not isinstance(study, str | os.PathLike):
        return parse_study(study, Path())
    path = Path(study)
    document = read_toml(path)
    with naming(str(path)):
        return replace(parse_study(document, path.parent), file=Source(path.name, path))


def parse_study(document: Any, folder: Path) -> Study:
    top = Table(document, keys=_TABLES)
    seed = top.whole("seed", 0) if "seed" in top else 1
    listed = top.table("registers")
    if not 1 <= len(listed.values) <= MAX_REGISTERS:
        raise InputError(
            f"a study needs one to {MAX_REGISTERS} registers, each in a table such as [registers.census], "
            f"and this one has {len(listed.values)}"
        )
    fields = _fields(top.table("fields"))
    strata = top.table("covariates")
    covariates = {name: _covariate(name, strata, folder) for name in strata}
    columns = [*fields, *(column for covariate in covariates.values() for column in covariate.columns)]
    survey = _survey(top, list(listed), covariates, folder)
    columns += [survey.area] if survey else []
    registers = {
        name: _register(name, listed, fields, list(dict.fromkeys(columns)), folder) for name in listed
    }
    _check_names(listed, strata)
    linkage = top.table("linkage", _LINKAGE)
    margins = top.table("margins", ("files", "model", "offset", "error", "cell_error"))
    reference = _as_table(top.values.get("reference", {}), "reference", (*_COUNTS, *_ROLES))
    shapes = top.table("map", ("path", "property"))
    if "margins" in top and not margins.several("files"):
        raise InputError('margins.files is missing, as in files = ["age_sex.csv"]')
    if "map" in top and "reference" not in top:
        raise InputError("[map] shows differences from a reference, so it needs a [reference] table too")
    shapes.text("property")
    tables = [_as_table(entry, margins.name("files"), _COUNTS) for entry in margins.several("files")]
    model = top.table(
        "model",
        (
            "method",
            "terms",
            "criterion",
            "level",
            "draws",
            "effective_draws",
            "max_unseen",
            "odds_ratio",
            "priors",
        ),
    )
    population = _population(model, margins, reference, registers, covariates)
    surveyed = survey.register if survey else None
    check_design(population, len(registers), surveyed)
    check_roles(
        surveyed, *([name for name, r in registers.items() if getattr(r, key)] for key in ("checks", "trim"))
    )
    return Study(
        registers=registers,
        fields=fields,
        covariates=covariates,
        linkage=_linkage(linkage, fields, seed),
        models=_models(linkage, list(registers), folder),
        population=population,
        survey=survey,
        variants=None if _is_listed(linkage, "variants") else _source_at(linkage, "variants", folder),
        margins=tuple(_counts(table, covariates, folder) for table in tables),
        reference=_counts(reference, covariates, folder) if "reference" in top else None,
        map=_source(shapes, folder) if "map" in top else None,
        seed=seed,
        document=_plain(document),
        folder=folder,
    )


def _fields(table: Table) -> dict[str, str]:
    if not table.values:
        raise InputError('[fields] must name the columns to link on, as in surname = "family_name"')
    return {name: table.choice(name, KINDS, "a kind of field") for name in table}


def _check_names(*tables: Table) -> None:
    """Registers and covariates become columns of one table, and factors of one model."""
    taken = {name: f"the column {name!r} of the results" for name in _RESERVED}
    for table in tables:
        for name in table:
            if not name.isprintable() or name != name.strip() or not re.fullmatch(r"[^:,*^]{1,100}", name):
                raise InputError(
                    f"{table.place}: {name[:100]!r} cannot be a name; use 1 to 100 characters, "
                    "without : , * or ^"
                )
            if column_key(name) in taken:
                raise InputError(
                    f"{table.name(name)} has the same name as {taken[column_key(name)]}; rename it"
                )
            taken[column_key(name)] = table.name(name)


def _is_frame(value: Any) -> bool:
    return isinstance(value, pl.LazyFrame) or hasattr(type(value), "columns")


def _as_table(value: Any, place: str, keys: Collection[str]) -> Table:
    """A table that describes an input, of which a path or a frame alone is the short form."""
    if _is_frame(value) or (isinstance(value, str) and value == FRAME):
        value = {"data": value}
    elif isinstance(value, str | os.PathLike):
        value = {"path": value}
    return Table(value, place, keys)


def _source(table: Table, folder: Path, *, is_register: bool = False) -> Source:
    sheet = table.whole("sheet") if is_number(table.values.get("sheet")) else table.text("sheet")
    given = {key: table.text(key) for key in ("encoding", "delimiter", "decimal")}
    header_row = table.whole("header_row")
    with naming(table.place):
        options = ReadOptions(**given, sheet=sheet, header_row=header_row)
    if "table" in table:
        if "path" in table or "data" in table:
            raise InputError(
                f"{table.place} has both table and {'path' if 'path' in table else 'data'}; give one"
            )
        return Source(table.text("table"), options=options, table=table.text("table"))
    if "data" in table:
        data = table.values["data"]
        if "path" in table:
            raise InputError(f"{table.place} has both path and data; give one")
        if is_on_spark(data) and not is_register:  # any other table is small
            data = pl.DataFrame(data.toArrow())
        if _is_frame(data):
            return Source(FRAME, None, data.collect() if isinstance(data, pl.LazyFrame) else data, options)
        if not (isinstance(data, str) and data == FRAME):  # as a stored run records a frame
            raise table.wrong("data", "a pandas or polars frame (a file goes under path)")
        return Source(FRAME, options=options)
    table.require("path", 'path = "file.csv"')
    if isinstance(table.values["path"], os.PathLike):
        table.values["path"] = os.fspath(table.values["path"])
    label = table.text("path")
    return Source(label, folder / os.path.expanduser(label), options=options)


def _register(
    name: str, registers: Table, fields: Mapping[str, str], known: list[str], folder: Path
) -> RegisterSpec:
    table = _as_table(registers.values[name], registers.name(name), _REGISTER)
    renamed = table.table("columns")
    known = [*known, table.text("trim")] if "trim" in table else known
    if "checks" in table and "id" not in table:
        raise InputError(f'{table.name("checks")} names records by id, so it needs id = "..." beside it')
    columns: dict[str, Place] = {}
    for column in renamed:
        if column not in known:
            raise InputError(
                f"{renamed.name(column)} is neither a field nor the column of a covariate (the study's name "
                f"goes on the left, the file's on the right); {suggestion(column, known)}"
            )
        columns[column] = _place(renamed, column, fields.get(column))
    codes = table.table("sex_codes")
    for code in codes:
        if not isinstance(codes.values[code], str):
            raise codes.wrong(code, '"M", "F" or "" for unknown')
    return RegisterSpec(
        name=name,
        source=_source(table, folder, is_register=True),
        id=table.text("id"),
        columns=columns,
        where=_where(table.table("where")),
        person=table.text("person"),
        deduplicate=table.flag("deduplicate"),
        date_order=table.choice("date_order", ("dmy", "mdy", "ymd"), "an order of day, month and year"),
        sex_codes=codes.values or None,
        checks=_source_at(table, "checks", folder) if "checks" in table else None,
        trim=table.text("trim"),
    )


def _place(table: Table, key: str, kind: str | None) -> Place:
    """`kind` is None for the column of a covariate that is no field."""
    value = table.values[key]
    if kind == "coordinates" and not isinstance(value, str):
        return _axes(table, key)
    if isinstance(value, list | tuple):
        if kind in ("number", *DATE_KINDS, *DATE_PARTS):
            raise table.wrong(key, 'one header, or for a date { year = "y", month = "m", day = "d" }')
        if not _list_of(value, str) or not all(value):
            raise table.wrong(key, 'a list of headers, such as ["first", "last"]')
        return tuple(value)
    if not isinstance(value, Mapping):
        return str(table.text(key))
    if "age" in value and kind in ("date", "year", None):
        age = table.table(key, ("age", "on"))
        age.require("on", "on = 2021-03-21, the day of the ages, or the header of a column of such days")
        is_header = isinstance(age.values["on"], str) and not re.match(r"[0-9]+[-/.][0-9]", age.values["on"])
        return Age(age.text("age"), age.text("on") if is_header else _day(age, "on"))
    if kind not in (*DATE_KINDS, None):
        raise table.wrong(key, "one header, since the field is neither a date nor coordinates")
    return _date_columns(table, key)


def _axes(table: Table, key: str) -> dict[str, str]:
    example = '{ latitude = "lat", longitude = "lon" }'
    if not isinstance(table.values[key], Mapping):
        raise table.wrong(key, f"one header, or {example}")
    axes = table.table(key, AXES)
    for axis in AXES:
        axes.require(axis, example)
    return {axis: axes.text(axis) for axis in AXES}


def _day(table: Table, key: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(re.split("[T ]", str(table.values[key]))[0])
    except ValueError:
        raise table.wrong(key, "a date such as 2021-12-31") from None


def _where(table: Table) -> dict[str, tuple[str, ...]]:
    for column in table:
        values = table.several(column)
        if not values or not all(isinstance(v, str | bool | datetime.date) or is_number(v) for v in values):
            raise table.wrong(column, 'a value such as "clinic", or a list of them')
    return {column: tuple(map(str, table.several(column))) for column in table}


def _source_at(table: Table, key: str, folder: Path) -> Source:
    return _source(_as_table(table.values[key], table.name(key), _SOURCE), folder)


def _survey(top: Table, registers: list[str], covariates: Collection[str], folder: Path) -> SurveySpec | None:
    if "survey" not in top:
        return None
    table = top.table("survey", ("register", "area", "sample", "stratum", "method"))
    for key, example in (("register", registers[-1]), ("area", "block"), ("sample", "sample.csv")):
        table.require(key, f'{key} = "{example}"')
    return SurveySpec(
        register=table.choice("register", registers, "a register"),
        area=table.text("area"),
        sample=_source_at(table, "sample", folder),
        stratum=table.choice("stratum", covariates, "a covariate"),
        method=table.choice("method", SURVEY_METHODS, "a method for surveys") or "ratio",
    )


def _odds_ratio(model: Table) -> OddsRatio | None:
    value = model.values.get("odds_ratio")
    given: dict[str, Any]
    if value is None:
        return None
    if isinstance(value, Mapping):
        table = model.table("odds_ratio", ("total", "sex_ratio", "error"))
        given = {key: table.number(key) for key in table}
    elif not all(map(is_number, model.several("odds_ratio"))):
        raise model.wrong(
            "odds_ratio", "a number, a range such as [1, 2], or a table such as { total = 5000 }"
        )
    else:
        given = {"value": float(value)} if is_number(value) else {"between": tuple(map(float, value))}
    with naming("[model]"):
        return OddsRatio(**given)


def _date_columns(table: Table, key: str) -> dict[str, str]:
    parts = table.table(key, DATE_PARTS)
    parts.require("year", '{ year = "yob", month = "mob", day = "dob" }')
    return {part: parts.text(part) for part in parts}


def _covariate(name: str, covariates: Table, folder: Path) -> Covariate:
    if isinstance(covariates.values[name], str):
        return Covariate(name=name, column=covariates.text(name))
    table = covariates.table(name, _COVARIATE)
    for key, needed in (("on", "birth"), ("key", "lookup"), ("value", "lookup")):
        if key in table and needed not in table:
            raise InputError(f"{table.name(key)} has a meaning only beside {needed}")
    if "birth" in table:
        return _age(name, table)
    table.require("column", f'{name} = {{ column = "{name}" }}')
    column, pattern, lookup = table.text("column"), table.text("pattern"), None
    if pattern is not None:
        try:
            pl.Series([""]).str.contains(pattern)
        except pl.exceptions.PolarsError as error:
            cause = re.search(r"^error: (.*)", str(error), re.MULTILINE)
            raise table.wrong(
                "pattern", "a regular expression" + (f" ({cause[1]})" if cause else "")
            ) from None
    if "lookup" in table:
        source = _source_at(table, "lookup", folder)
        lookup = Lookup(source=source, key=table.text("key") or column, value=table.text("value") or name)
    return Covariate(name=name, column=column, pattern=pattern, lookup=lookup, bands=_bands(table))


def _age(name: str, table: Table) -> Covariate:
    for key in ("column", "pattern", "lookup"):
        if key in table:
            raise InputError(f"{table.place} has both birth and {key}; an age comes from birth alone")
    table.require("on", "on = 2021-12-31, the day on which ages are counted")
    on = _day(table, "on")
    is_split = isinstance(table.values["birth"], Mapping)
    parts = _date_columns(table, "birth") if is_split else {"year": table.text("birth")}
    bands = _bands(table) or Bands((0,), 1)
    return Covariate(
        name=name, column=parts["year"], month=parts.get("month"), day=parts.get("day"), on=on, bands=bands
    )


def _bands(table: Table) -> Bands | None:
    if "breaks" in table:
        if "width" in table or "top" in table:
            raise InputError(f"{table.place} takes either breaks, or width and top, but not both")
        breaks = table.several("breaks")
        whole = all(is_number(start) and start == int(start) and 0 <= start < 10**12 for start in breaks)
        if not breaks or not whole or any(a >= b for a, b in pairwise(breaks)):
            raise table.wrong("breaks", "rising whole numbers such as [0, 18, 65]")
        return Bands(tuple(sorted({0, *map(int, breaks)})))
    if "width" not in table and "top" not in table:
        return None
    width, top = table.whole("width", most=10**12) or 1, table.whole("top", most=10**12)
    if top is not None and top > 1000 * width:
        raise InputError(f"{table.place}: width and top make more than 1,000 bands")
    return Bands((0,), width) if top is None else Bands((*range(0, top, width), top))


def _linkage(table: Table, fields: Mapping[str, str], seed: int) -> LinkSettings:
    given = {key: table.text(key) for key in ("method", "engine")}
    given |= {key: table.number(key) for key in ("threshold", "memory_gb")}
    given |= {key: table.whole(key) for key in ("max_pairs", "max_iterations")}
    if "blocking" in table:
        rules = table.several("blocking")
        if not rules or not all(_list_of(rule, str) for rule in rules):
            raise table.wrong("blocking", 'a list of rules such as [["surname", "year"], ["postcode"]]')
        for term in (term for rule in rules for term in rule):
            if field_of(term, fields) not in fields:
                raise InputError(f"linkage.blocking: {term!r} is not a field; {suggestion(term, fields)}")
        given["blocking"] = tuple(tuple(rule) for rule in rules)
    levels = table.table("levels", fields)
    for field, value in levels.values.items():
        if value != "exact" and not _list_of(value, numbers.Real):
            raise levels.wrong(field, '"exact" or cut-offs such as [0.95, 0.88]')
    if _is_listed(table, "variants"):
        if not all(_list_of(group, str) for group in table.several("variants")):
            raise table.wrong("variants", 'a file, or groups of names such as [["José", "Pepe"]]')
        given["variants"] = tuple(map(tuple, table.several("variants")))
    priors = table.table("priors", PRIORS)
    given["priors"] = {key: priors.number(key) for key in priors}
    with naming("[linkage]"):
        return LinkSettings(**_present(given), levels=levels.values, seed=seed)


def field_of(term: str, fields: Collection[str]) -> str:
    """The field in a term of a blocking rule, such as "surname:sound" or "born:year"."""
    starts = (field for field in fields if re.match(re.escape(field) + "($|:)", term))
    return max(starts, key=len, default="")


def _is_listed(table: Table, key: str) -> bool:
    """Whether the key's values, if any, stand in the study and not in an input of their own."""
    return isinstance(table.values.get(key, []), list | tuple)


def _list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(item, kind) for item in value)


def _models(linkage: Table, names: list[str], folder: Path) -> dict[tuple[str, str], Source]:
    pairs = {f"{left}:{right}": (left, right) for left, right in combinations(names, 2)}
    if not isinstance(linkage.values.get("models", {}), Mapping):
        raise linkage.wrong("models", f'a table such as {{ "{next(iter(pairs), "a:b")}" = "model.json" }}')
    table = linkage.table("models", pairs)
    return {
        pairs[key]: _source(_as_table(table.values[key], table.name(key), ("path",)), folder) for key in table
    }


def _counts(table: Table, covariates: Collection[str], folder: Path) -> Counts:
    columns = table.table("columns", (*covariates, "count"))
    source = _source(table, folder)
    for key in ("keep", "drop"):
        if not all(isinstance(label, str) or is_number(label) for label in table.several(key)):
            raise table.wrong(key, 'a list of labels, such as ["2021"]')
    labels: dict[str, Any] = {key: tuple(map(str, table.several(key))) for key in ("keep", "drop")}
    suppressed, unit = table.number("suppressed"), table.number("unit")
    with naming(table.place):
        options = replace(source.options, **labels, suppressed=suppressed, unit=unit)
    return Counts(replace(source, options=options), {name: columns.text(name) for name in columns})


def _population(
    model: Table, margins: Table, reference: Table, registers: Collection[str], covariates: Collection[str]
) -> PopulationSettings:
    given = {
        "method": model.text("method"),
        "model": model.text("terms"),
        "criterion": model.text("criterion"),
        "level": model.number("level"),
        "draws": model.whole("draws", most=100_000),
        "effective_draws": model.whole("effective_draws", most=100_000),
        "max_unseen": model.number("max_unseen"),
        "odds_ratio": _odds_ratio(model),
    }
    if given["model"] is not None and given["model"].strip().casefold() != "union":
        with naming("model.terms"):
            parse_model(given["model"], list(registers), list(covariates))
    priors = model.table("priors", list(vars(PopulationPriors())))
    beliefs = {key: priors.number(key) for key in priors}
    with naming("[model]"):
        settings = PopulationSettings(**_present(given), priors=PopulationPriors(**beliefs))
        check_lists(settings.method, len(registers))
    for key in ("error", "cell_error"):
        if key in margins and not 0 <= margins.number(key) < 1:
            raise margins.wrong(key, "a share such as 0.005")
    has_sex = "sex" in reference or any(name.casefold() in ("sex", "gender") for name in covariates)
    if settings.odds_ratio and settings.odds_ratio.sex_ratio and not has_sex:
        raise InputError('model.odds_ratio.sex_ratio needs a covariate sex, as in sex = "sex"')
    given = {
        "offset": margins.choice("offset", registers, "a register"),
        "margin_model": margins.text("model"),
        "margin_error": margins.number("error"),
        "margin_cell_error": margins.number("cell_error"),
        **{role: reference.choice(role, covariates, "a covariate") for role in _ROLES},
    }
    return replace(settings, **_present(given))


def _present(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    """A valid study in the values that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in _present(value).items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return FRAME if _is_frame(value) else str(value)
