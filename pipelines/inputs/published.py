"""What a study brings from outside the registers: margins, a reference and a map."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from linkage.cleaning import as_text, clean_values, column_key
from pipelines.errors import InputError
from pipelines.inputs.covariates import by_distinct, is_sex
from pipelines.inputs.registers import Warn, read_source
from pipelines.readers import read_counts, read_text
from pipelines.study.keys import naming, suggestion
from pipelines.study.spec import Counts, Study

_LEAST_SHARED = 0.05
_OPEN_ENDED = r"\+|>=|≥|\b(?:over|plus|more|older|above|up)\b"


@dataclass(frozen=True, eq=False)
class Outside:
    """Tables have covariates as text, under the study's names, and `count`."""

    margins: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    reference: pl.DataFrame | None = None
    geojson: dict[str, Any] | None = None


def read_outside(study: Study, warn: Warn) -> Outside:
    margins = {}
    for number, counts in enumerate(study.margins, 1):
        label = counts.source.label
        if counts.source.path is None or label in margins:
            label = f"{label} {number}"
        with naming("margins.files"):
            margins[label] = _read_counts(study, counts, warn)
    with naming("reference"):
        reference = None if study.reference is None else _read_counts(study, study.reference, warn)
    with naming("map"):
        return Outside(margins, reference, _read_map(study, warn))


def _read_counts(study: Study, counts: Counts, warn: Warn) -> pl.DataFrame:
    source = counts.source
    headers = {name: counts.columns.get(name, name) for name in study.covariates}
    count = counts.columns.get("count", "count")
    if source.path is not None:
        table = read_counts(
            source.path, optional=headers.values(), count=count, options=source.options, warn=warn
        )
    else:
        known = {column_key(header) for header in (*headers.values(), count)}
        others = [str(c) for c in getattr(source.frame, "columns", ()) if column_key(c) not in known]
        table = read_source(source, [count], [*headers.values(), *others], warn)
        numbers = as_text(table[count]).cast(pl.Float64, strict=False)
        if table.is_empty() or numbers.null_count() or not (numbers.is_finite() & (numbers >= 0)).all():
            raise InputError(f"the column {count!r} must hold numbers of 0 or more")
        table = pl.DataFrame([numbers if c.name == count else as_text(c).str.strip_chars() for c in table])
    for header in table.columns:
        if header not in (*headers.values(), count):
            raise InputError(
                f"{source.label}: the column {header!r} is not a covariate of the study; "
                f"{suggestion(header, headers)}"
            )
    for name, header in counts.columns.items():
        if header not in table.columns:
            raise InputError(f"{source.label}: no column {header!r} for {name}")
    columns = {name: _as_in_study(study, name, table[h]) for name, h in headers.items() if h in table.columns}
    return pl.DataFrame({**columns, "count": table[count]})


def _as_in_study(study: Study, name: str, column: pl.Series) -> pl.Series:
    """The labels as the registers get them: F for Female, 0-4 for 0 to 4."""
    covariate = study.covariates[name]
    if is_sex(study, covariate):
        # A table's codes mean what they do in the registers, if these agree.
        codes = [dict(spec.sex_codes) for spec in study.registers.values() if spec.sex_codes]
        shared = codes[0] if codes and all(each == codes[0] for each in codes) else None
        cleaned = clean_values(column, "sex", sex_codes=shared)
        return cleaned.zip_with(cleaned.is_not_null(), column)
    if covariate.bands is not None:
        return by_distinct(column, lambda labels: pl.Series([_band(label) for label in labels]))
    return column


def _band(label: str) -> str:
    numbers = [int(digits) for digits in re.findall(r"[0-9]{1,15}", label)]
    words = label.casefold()
    if len(numbers) == 2 and re.search(r"[0-9]\s*(?:[-–—_]|to)\s*[0-9]", words):
        return f"{numbers[0]}-{numbers[1]}" if numbers[0] < numbers[1] else label
    if len(numbers) != 1:
        return label
    if re.search(r"<|\b(?:under|less than|below)\b", words) and not re.search(r"=|\b(?:and|or)\b", words):
        return "0" if numbers[0] == 1 else f"0-{numbers[0] - 1}"
    if re.search(_OPEN_ENDED, words) and not re.match(r"over|above|more|older|up", words):
        return f"{numbers[0]}+"
    return str(numbers[0]) if label.isdigit() else label


def _read_map(study: Study, warn: Warn) -> dict[str, Any] | None:
    if study.map is None or study.map.path is None:
        return None
    text = read_text(study.map.path, warn=warn)
    try:
        geojson = json.loads(text)
        properties = {str(key) for feature in geojson["features"] for key in feature.get("properties") or ()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{study.map.path} is not a GeoJSON FeatureCollection") from None
    wanted = study.document["map"].get("property")
    if wanted is not None and wanted not in properties:
        raise InputError(
            f"no feature has the property {wanted!r}; {suggestion(wanted, sorted(properties)[:30])}"
        )
    return dict(geojson)


def one_spelling(
    covariates: Mapping[str, Mapping[str, pl.Series]], outside: Outside
) -> tuple[dict[str, dict[str, pl.Series]], Outside]:
    """Give labels that differ only in case, spaces or leading zeros the same spelling everywhere."""
    tables = [*outside.margins.values(), *([] if outside.reference is None else [outside.reference])]
    respelled = {}
    for name, columns in covariates.items():
        changes = _spellings(
            [table[name] for table in tables if name in table.columns], list(columns.values())
        )
        respelled[name] = {register: c.replace(changes) if changes else c for register, c in columns.items()}
        _check_shared_labels(name, respelled[name])
        if changes:
            change = pl.col(name).replace(changes)
            tables = [table.with_columns(change) if name in table.columns else table for table in tables]
    margins = dict(zip(outside.margins, tables, strict=False))
    reference = None if outside.reference is None else tables[-1]
    return respelled, replace(outside, margins=margins, reference=reference)


def _check_shared_labels(name: str, columns: Mapping[str, pl.Series]) -> None:
    """Refuse a register that codes a covariate in its own way, which puts everyone in two categories."""
    counts = {r: column.drop_nulls().rename("label").value_counts() for r, column in columns.items()}
    counts = {register: table for register, table in counts.items() if table.height}
    for register, ours in counts.items():
        if not (others := [table for other, table in counts.items() if other != register]):
            return
        sides = ours, pl.concat(others)
        if max(_share_in(*sides), _share_in(*sides[::-1])) < _LEAST_SHARED:
            shown = [repr(side.sort("count", "label")["label"][-1][:30]) for side in sides]
            raise InputError(
                f"covariates.{name}: {register} has categories such as {shown[0]} and the other registers "
                f'such as {shown[1]}; code them alike (for sex, with sex_codes = {{ 1 = "M", 2 = "F" }})'
            )


def _share_in(ours: pl.DataFrame, theirs: pl.DataFrame) -> float:
    return float(ours.join(theirs, on="label", how="semi")["count"].sum()) / float(ours["count"].sum())


def _spellings(published: Sequence[pl.Series], recorded: Sequence[pl.Series]) -> dict[str, str]:
    """The spelling of the first published table wins, and failing that the commonest."""
    counts = pl.concat(
        column.drop_nulls().rename("label").value_counts().with_columns(source=pl.lit(source))
        for source, column in enumerate((*published, *recorded))
    )
    key = pl.col("label").str.normalize("NFC").str.to_lowercase().str.replace_all(r"\s+", " ")
    counts = counts.with_columns(key=key, bare=key.str.replace(r"^0+([0-9]+)$", "${1}"))
    # Where one source has both 011 and 11, the zeros mean something.
    if counts.select("source", "key").n_unique() == counts.select("source", "bare").n_unique():
        counts = counts.with_columns(key=pl.col("bare"))
    ranked = (
        counts.group_by("key", "label")
        .agg(pl.col("source").min().clip(0, len(published)), pl.col("count").sum())
        .sort("source", "count", "label", descending=[False, True, False])
        .with_columns(best=pl.col("label").first().over("key"))
    )
    return dict(ranked.filter(pl.col("label") != pl.col("best")).select("label", "best").iter_rows())
