"""A study file guessed from the registers' headers and values."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from linkage.cleaning import clean_values, column_key
from pipelines.errors import InputError
from pipelines.readers import ReadOptions, read_table
from pipelines.readers.options import Warn
from pipelines.study.column_roles import KIND_OF_ROLE, plain_header, plain_kind, role_of
from pipelines.study.parse import MAX_REGISTERS, parse_study

_SAMPLE_ROWS = 20_000
_DATE_PARTS = ("year", "month", "day")

# A header, or the headers of a date's parts.
_Place = str | dict[str, str]


@dataclass
class _Register:
    name: str
    path: Path
    options: ReadOptions
    sample: pl.DataFrame
    roles: dict[str, _Place] = field(default_factory=dict)
    id: str | None = None
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Field:
    """`places` has one entry for each register, None where it is absent. A doubtful field is only offered."""

    name: str
    kind: str
    places: list[_Place | None]
    doubtful: bool = False


def guess_study(
    paths: Sequence[Path], *, folder: Path, warn: Warn, encoding: str | None = None, sheet: str | None = None
) -> str:
    """The text of a study file that will be saved in `folder`. It quotes no value but the codes for sex."""
    if not 2 <= len(paths) <= MAX_REGISTERS:
        raise InputError(f"a study needs two to {MAX_REGISTERS} registers, as in: popsize init a.csv b.csv")
    registers: list[_Register] = []
    for path in paths:
        registers.append(_inspect(path, _name(path, [r.name for r in registers]), encoding, sheet, warn))
    fields = _fields(registers)
    if not fields:
        columns = "; ".join(f"{r.name} has {', '.join(r.sample.columns[:30])}" for r in registers)
        raise InputError(f"the registers seem to have no column in common: {columns}")
    if sum(not f.doubtful for f in fields) < 3:
        warn("fewer than three fields were recognised; add others under [fields]")

    lines = ["# Guessed by `popsize init`: check it before you run it. Paths start from this file's folder."]
    for index, register in enumerate(registers):
        lines += ["", *_register_table(register, index, registers, fields, folder)]
    lines += ["", "[fields]"]
    lines += [f"{_key(f.name)} = {_text(f.kind)}" for f in fields if not f.doubtful]
    if any(f.doubtful for f in fields):
        lines.append("# Also in every register. Link on those that describe the person, not the record:")
        lines += [f"# {_key(f.name)} = {_text(f.kind)}" for f in fields if f.doubtful]
    return "\n".join([*lines, *_covariates(fields), ""])


def _name(path: Path, taken: list[str]) -> str:
    stem = re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,7}){1,2}$", "", path.name)
    stem = re.sub(r"\W+", "_", stem).strip("_")[:60] or "register"
    used = {column_key(name) for name in (*taken, "sex", "age")}
    names = (stem, *(f"{stem}_{number}" for number in range(2, MAX_REGISTERS + 3)))
    return next(name for name in names if column_key(name) not in used and _is_allowed(name))


def _is_allowed(name: str) -> bool:
    try:
        parse_study({"registers": {name: "a.csv", "the other": "b.csv"}, "fields": {"a": "text"}}, Path())
    except InputError:
        return False
    return True


def _inspect(path: Path, name: str, encoding: str | None, sheet: str | None, warn: Warn) -> _Register:
    options = ReadOptions()
    said: list[str] = []
    try:
        sample = read_table(path, rows=_SAMPLE_ROWS, warn=said.append)
        if encoding and any("not UTF-8" in message for message in said):
            raise InputError("encoding")
    except InputError as error:
        # The flags hold for the files that need them, so that the others may be in any form.
        cause = str(error).removeprefix(str(path))
        options = ReadOptions(
            encoding=encoding if "encoding" in cause else None, sheet=sheet if "sheet" in cause else None
        )
        if options == ReadOptions():
            message = re.sub(r"set (encoding|sheet)(?: =)?", r"give --\1", str(error))
            raise InputError(re.sub(" for this register| for it in the study", "", message)) from None
        said.clear()
        sample = read_table(path, rows=_SAMPLE_ROWS, options=options, warn=said.append)
    for message in said:
        warn(message)
    if sample.is_empty():
        raise InputError(f"{path}: the register is empty: it has no records")

    register = _Register(name, path, options, sample)
    for column in sample:
        role = role_of(column)
        if role is not None:
            register.roles.setdefault(role, column.name)
    roles = register.roles
    if "full_name" in roles and ("given_name" in roles) != ("family_name" in roles):
        # Beside Vorname, Name is the family name; beside Surname, it is the given name.
        roles["family_name" if "given_name" in roles else "given_name"] = roles.pop("full_name")
    _find_id(register)
    return register


def _find_id(register: _Register) -> None:
    named = register.roles.pop("id", None)
    others = [header for header in register.sample.columns if header not in register.roles.values()]
    likely = [h for h in others if h == named or re.search(r"(id|no|nr|number|key|ref)$", plain_header(h))]
    for header in sorted(likely, key=lambda header: header != named):
        ids = register.sample[header]
        if _identifies(ids) and len(ids) > _SAMPLE_ROWS - 100:
            whole = read_table(register.path, columns=[header], options=register.options, warn=lambda _: None)
            ids = whole[header]
        if _identifies(ids):
            register.id = header
            return
        if header == named:
            register.remarks.append(f"# {_text(header)} has gaps or repeats, so it cannot be the id.")
    register.remarks.append("# No id was found: records will be numbered from 1.")


def _identifies(ids: pl.Series) -> bool:
    return ids.null_count() == 0 and ids.n_unique() == len(ids)


def _fields(registers: list[_Register]) -> list[_Field]:
    if any("birth_date" in register.roles for register in registers):
        for roles in (register.roles for register in registers):
            parts = {part: str(roles[part]) for part in _DATE_PARTS if part in roles}
            if "year" in parts:
                roles.setdefault("birth_date", parts)
    having = Counter(role for register in registers for role in register.roles)
    shared = [role for role, count in having.items() if count > 1]
    if "birth_date" in shared:
        shared = [role for role in shared if role not in _DATE_PARTS]
    if having["given_name"] == having["family_name"] == len(registers):
        shared = [role for role in shared if role != "full_name"]

    fields: list[_Field] = []
    for role in shared:
        places = [register.roles.get(role) for register in registers]
        name = next(place for place in places if isinstance(place, str))
        if any(name == other.name for other in fields):
            name = role
        fields.append(_Field(name, KIND_OF_ROLE.get(role, role), places))
    spare = [
        {column_key(h): h for h in r.sample.columns if h != r.id and h not in r.roles.values()}
        for r in registers
    ]
    for key, header in spare[0].items():
        kind = plain_kind(registers[0].sample[header])
        if kind and all(key in headers for headers in spare):
            fields.append(_Field(header, kind, [headers[key] for headers in spare], doubtful=True))
    return fields


def _register_table(
    register: _Register, index: int, registers: list[_Register], fields: list[_Field], folder: Path
) -> list[str]:
    path = register.path
    if not path.is_absolute():
        path = path.parent.resolve() / path.name
        with suppress(ValueError):  # on another drive
            path = Path(os.path.relpath(path, folder.resolve()))
    lines = [f"[registers.{_key(register.name)}]", f"path = {_text(path.as_posix())}"]
    settings = {"id": register.id, "encoding": register.options.encoding, "sheet": register.options.sheet}
    lines += [f"{key} = {_text(str(value))}" for key, value in settings.items() if value is not None]
    renamed = {
        f.name: f.places[index]
        for f in fields
        if not f.doubtful and f.places[index] and column_key(f.places[index]) != column_key(f.name)
    }
    if renamed:
        lines.append(f"columns = {_value(renamed)}")
    for f in fields:
        place = f.places[index]
        if f.kind == "date" and not f.doubtful and isinstance(place, str):
            try:
                clean_values(register.sample[place], "date")
            except InputError:
                lines.append('# date_order = "dmy"   # or "mdy": the dates do not show which')
        if f.kind == "sex" and place:
            lines += _sex_codes(register, registers)
    used = [register.id, *(place for f in fields for place in _headers(f.places[index]))]
    unused = [_text(header) for header in register.sample.columns if header not in used]
    return [*lines, *register.remarks, *([f"# Not used: {', '.join(unused[:30])}"] if unused else [])]


def _headers(place: _Place | None) -> list[str]:
    return [place] if isinstance(place, str) else list((place or {}).values())


def _people(register: _Register) -> pl.DataFrame:
    people = pl.DataFrame({"sex": clean_values(register.sample[str(register.roles["sex"])], "sex")})
    given = register.roles.get("given_name")
    names = clean_values(register.sample[str(given)], "given_name") if given else pl.lit(None, pl.String)
    return people.with_columns(name=names).drop_nulls("sex")


def _sex_codes(register: _Register, registers: list[_Register]) -> list[str]:
    """The meaning of a register's codes, as far as its given names in the other registers show it."""
    people = _people(register)
    totals = people["sex"].value_counts()
    codes = sorted(totals.filter(pl.col("count") > 0.1 * len(people))["sex"])
    if set(codes) <= {"M", "F"}:
        return []
    known = pl.concat(_people(other) for other in registers if other is not register and "sex" in other.roles)
    male = (
        known.filter(pl.col("sex").is_in(["M", "F"])).group_by("name").agg(male=(pl.col("sex") == "M").mean())
    )
    evidence = people.join(male, on="name").group_by("sex").agg(pl.col("male").mean(), pl.len())
    meaning = {
        code: "M" if share > 0.5 else "F"
        for code, share, count in sorted(evidence.rows())
        if code in codes and count >= 10 and abs(share - 0.5) > 0.3
    }
    if sorted(meaning.values()) == ["F", "M"]:
        return [f"sex_codes = {_value(meaning)}   # judged from the given names"]
    example = dict(zip(codes, ("M", "F"), strict=False))
    return [f"# sex_codes = {_value(example)}   # check which is which; needed unless all registers agree"]


def _covariates(fields: list[_Field]) -> list[str]:
    first = {f.kind: f.name for f in reversed(fields) if not f.doubtful}
    lines = [f"# sex = {{ column = {_text(first['sex'])} }}"] if "sex" in first else []
    if birth := first.get("date", first.get("year")):
        lines.append(f"# age = {{ birth = {_text(birth)}, on = 2025-12-31, width = 10, top = 80 }}")
    heading = [
        "",
        "# For estimates by stratum (`on` is the day on which ages are counted):",
        "# [covariates]",
    ]
    return [*heading, *lines] if lines else []


def _text(value: str) -> str:
    printable = value.encode("utf-8", "replace").decode()
    return json.dumps(printable, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    return _text(str(value))
