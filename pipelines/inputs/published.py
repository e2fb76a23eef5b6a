"""What a study brings from outside the registers: margins, a reference and a map."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from linkage.cleaning.ages import OLDEST
from pipelines.errors import InputError
from pipelines.inputs.categories import Factor
from pipelines.inputs.covariates import band_labels, is_sex
from pipelines.inputs.margins import margin_of, read_margin
from pipelines.inputs.registers import Warn, read_source
from pipelines.readers import read_text
from pipelines.readers.cells import with_header
from pipelines.study.keys import naming, suggestion
from pipelines.study.spec import Counts, Covariate, Study

_LEAST_SHARED = 0.05

Labels = Mapping[str, Mapping[str, pl.Series]]  # by covariate and register


@dataclass(frozen=True, eq=False)
class Outside:
    """Tables have covariates as text, under the study's names, and `count`."""

    margins: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    reference: pl.DataFrame | None = None
    geojson: dict[str, Any] | None = None


def read_outside(study: Study, labels: Labels, warn: Warn) -> Outside:
    """The registers' labels show which part of a published table is which covariate."""
    has_tables = bool(study.margins or study.reference)
    factors = [_factor(study, each, labels[name]) for name, each in study.covariates.items() if has_tables]
    margins = {}
    for number, counts in enumerate(study.margins, 1):
        label = counts.source.label
        if counts.source.path is None or label in margins:
            label = f"{label} {number}"
        with naming("margins.files"):
            margins[label] = _read_counts(counts, factors, warn)
    with naming("reference"):
        reference = None if study.reference is None else _read_counts(study.reference, factors, warn)
    with naming("map"):
        return Outside(margins, reference, _read_map(study, warn))


def _factor(study: Study, covariate: Covariate, columns: Mapping[str, pl.Series]) -> Factor:
    labels = sorted({label for column in columns.values() for label in column.drop_nulls().unique()})
    unseen = []
    if covariate.bands is not None:
        numbers = pl.Series([*range(OLDEST + 1), *covariate.bands.breaks])
        unseen = band_labels(numbers, covariate.bands).unique(maintain_order=True).to_list()
    # A table's codes for sex mean what they do in the registers, if these agree.
    codes = [dict(spec.sex_codes) for spec in study.registers.values() if spec.sex_codes]
    shared = codes[0] if codes and all(each == codes[0] for each in codes) else None
    return Factor(covariate.name, labels, unseen, is_sex=is_sex(study, covariate), sex_codes=shared)


def _read_counts(counts: Counts, factors: Sequence[Factor], warn: Warn) -> pl.DataFrame:
    source, count = counts.source, counts.columns.get("count", "count")
    factors = [replace(factor, header=counts.columns.get(factor.name)) for factor in factors]
    if source.path is not None:
        return read_margin(source.path, factors, count, source.options, warn)
    cells = with_header(read_source(source, map(str, getattr(source.frame, "columns", ())), [], warn))
    options = replace(source.options, decimal=source.options.decimal or ".")
    with naming(source.label):
        return margin_of(cells, factors, count, options, lambda note: warn(f"{source.label}: {note}"))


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


def one_spelling(covariates: Labels, outside: Outside) -> tuple[dict[str, dict[str, pl.Series]], Outside]:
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
