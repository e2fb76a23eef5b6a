"""The text of a study file guessed from the registers' headers and values."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import polars as pl

from linkage.cleaning import column_key
from pipelines.errors import InputError
from pipelines.readers.options import Warn
from pipelines.study.draft.choosing import choose_fields, kind_of
from pipelines.study.draft.columns import Column
from pipelines.study.draft.files import Sampled, is_allowed, sample_registers
from pipelines.study.draft.headers import say_the_same
from pipelines.study.draft.pairing import Field
from pipelines.study.draft.roles import with_role
from pipelines.study.draft.rows import likely_ids, person_column
from pipelines.study.draft.toml_text import key, value
from pipelines.study.spec import Age, headers_of

_UNSPECIFIC = ("category", "text", "number", "identifier", "id", "date", "place")


def guess_study(
    paths: Sequence[Path], *, folder: Path, warn: Warn, encoding: str | None = None, sheet: str | None = None
) -> str:
    """A study that will be saved in `folder`. It quotes no value but codes for sex and the names of lists."""
    registers = sample_registers(paths, encoding, sheet, warn)
    fields = _named(choose_fields([register.columns for register in registers]))
    used = {name: each for name, each in fields.items() if not each.left_out}
    if not used:
        columns = "; ".join(f"{r.name} has {', '.join(c.header for c in r.columns[:30])}" for r in registers)
        raise InputError(f"the registers seem to have no column in common that tells people apart: {columns}")
    if len(used) < 3 and all(kind_of(each) != "identifier" for each in used.values()):
        warn("fewer than three fields were recognised; add others under [fields]")
    if len(registers) == 1:
        warn("no column seems to say which list a row is from, so the study can only find duplicates")

    lines = ["# Guessed by `popsize init`: check it before you run it. Paths start from this file's folder."]
    for index, register in enumerate(registers):
        lines += ["", f"[registers.{key(register.name)}]", *_file(register, folder)]
        lines += _columns(index, registers, fields)
    lines += ["", "[fields]"]
    lines += [
        f"{key(name)} = {value(kind_of(f))}" + f"   # {f.remark}" * bool(f.remark) for name, f in used.items()
    ]
    for name, each in fields.items():
        if each.left_out:
            lines.append(f"# {key(name)} = {value(kind_of(each))}   # left out: {each.left_out}")
    return "\n".join([*lines, *(_covariates(used, registers) if len(registers) > 1 else ()), ""])


def _named(fields: Sequence[Field]) -> dict[str, Field]:
    """Each field under a header of its own, or under its role where the headers say nothing."""
    named: dict[str, Field] = {}
    for each in fields:
        header = each.lead.header
        says_it = each.lead.role == each.role and (each.lead.named or say_the_same(header, header))
        stem = header if says_it or each.role in _UNSPECIFIC else each.role
        taken = set(map(column_key, named))
        names = (stem, *(f"{stem}_{number}" for number in range(2, len(fields) + 2)))
        named[next(name for name in names if column_key(name) not in taken)] = each
    return named


def _file(register: Sampled, folder: Path) -> list[str]:
    path = register.path
    if not path.is_absolute():
        path = path.parent.resolve() / path.name
        with suppress(ValueError):  # on another drive
            path = Path(os.path.relpath(path, folder.resolve()))
    options = register.options
    settings = {
        "path": path.as_posix(),
        "encoding": options.encoding,
        "sheet": options.sheet,
        "where": register.where,
    }
    return [f"{name} = {value(setting)}" for name, setting in settings.items() if setting]


def _columns(index: int, registers: Sequence[Sampled], fields: Mapping[str, Field]) -> list[str]:
    register = registers[index]
    own = {name: each for name, each in fields.items() if index in each.columns and not each.left_out}
    places = {name: each.place(index) for name, each in own.items()}
    used = {header for place in places.values() for header in headers_of(place)}
    spare = [column for column in register.columns if column.header not in used]
    ids = likely_ids(spare) + [column for column in register.columns if column.role == "id"]
    record = next((column for column in ids if register.is_unique(column)), None)
    person = person_column(register.columns, list(dict.fromkeys([*spare, *ids])))

    lines = [f"id = {value(record.header)}"] if record else []
    if person:
        lines.append(f"person = {value(person.header)}   # rows with one value seem to be one person")
    renamed = {n: p for n, p in places.items() if not isinstance(p, str) or column_key(p) != column_key(n)}
    if renamed:
        lines.append(f"columns = {value(renamed)}")
    columns = [each.columns[index][0] for each in own.values()]
    if any(column.kind == "date" and not column.values().dtype.is_integer() for column in columns):
        lines.append('# date_order = "dmy"   # or "mdy": the dates do not show which')
    if sex := next((each for each in own.values() if each.role == "sex"), None):
        lines += _sex_codes(index, registers, sex)
    if not record:
        named = (column for column in ids[:1] if column.named and column is not person)
        lines += [
            f"# {value(column.header)} has gaps or repeats, so it cannot be the id." for column in named
        ]
        lines.append("# No id was found: records go by their row numbers.")
    shared = {column for each in fields.values() for column in each.all_columns}
    unused = [value(column.header) for column in spare if column not in (record, person, *shared)]
    return lines + [f"# Not used: {', '.join(unused[:30])}"] * bool(unused)


def _people(columns: Sequence[Column], sex: Column) -> pl.DataFrame:
    given = with_role(columns, "given_name") or with_role(columns, "full_name")
    names = given.values().str.extract(r"^\S+", 0) if given else pl.lit(None, pl.String)
    return pl.DataFrame({"sex": sex.values("sex")}).with_columns(name=names).drop_nulls("sex")


def _sex_codes(index: int, registers: Sequence[Sampled], sex: Field) -> list[str]:
    """The meaning of a register's codes, as far as its given names in the other registers show it."""
    everyone = {i: _people(registers[i].columns, columns[0]) for i, columns in sex.columns.items()}
    people = everyone[index]
    totals = people["sex"].value_counts()
    codes = sorted(totals.filter(pl.col("count") > 0.1 * len(people))["sex"])
    if set(codes) <= {"M", "F"}:
        return []
    known = pl.concat(everyone.values()).filter(pl.col("sex").is_in(["M", "F"]))
    male = known.group_by("name").agg(male=(pl.col("sex") == "M").mean())
    evidence = people.join(male, on="name").group_by("sex").agg(pl.col("male").mean(), pl.len())
    meaning = {
        code: "M" if share > 0.5 else "F"
        for code, share, count in sorted(evidence.rows())
        if code in codes and count >= 10 and abs(share - 0.5) > 0.3
    }
    if sorted(meaning.values()) == ["F", "M"]:
        return [f"sex_codes = {value(meaning)}   # judged from the given names"]
    example = dict(zip(codes, ("M", "F"), strict=False))
    return [f"# sex_codes = {value(example)}   # check which is which; needed unless all registers agree"]


def _covariates(fields: Mapping[str, Field], registers: Sequence[Sampled]) -> list[str]:
    """Offered, not set: strata change the estimate, and the day of the ages is the user's to give."""
    found: dict[str, dict[str, object]] = {}
    bands = {"width": 10, "top": 80}
    for name, each in fields.items():
        if each.role == "sex":
            found.setdefault("sex", {"column": name})
        elif each.role in ("birth_date", "year"):
            days = [place.on for place in each.places.values() if isinstance(place, Age)]
            on = next((day for day in days if not isinstance(day, str)), datetime.date(2025, 12, 31))
            found.setdefault("age", {"birth": name, "on": on, **bands})
        elif each.role == "age":
            found.setdefault("age", {"column": name, **bands})
        elif each.role in ("category", "place") and each.lead.has_few_values and each.lead.filled > 0.9:
            taken = {column_key(other) for other in (*found, "sex", "age", *(r.name for r in registers))}
            if is_allowed(name) and column_key(name) not in taken and each.lead.share(r"^\p{L}$") < 0.5:
                found[name] = {"column": name}
    heading = [
        "",
        "# For estimates by stratum (`on` is the day on which ages are counted):",
        "# [covariates]",
    ]
    return heading * bool(found) + [f"# {key(name)} = {value(table)}" for name, table in found.items()]
