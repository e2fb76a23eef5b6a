"""Refusing before the linkage what the population stage would refuse after it."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from estimation.coverage.fieldwork import Fieldwork
from linkage import Register
from pipelines.inputs.published import Outside
from pipelines.study.spec import Study


def check_early(
    study: Study,
    registers: Mapping[str, Register],
    covariates: Mapping[str, pl.DataFrame],
    fieldwork: Fieldwork,
    outside: Outside,
) -> None:
    # Linking alone should not wait for these to load.
    from estimation.coverage.sample import Sample
    from estimation.margins.precheck import check_margins

    def equal_records(covariate: str, left: str, right: str) -> list[pl.Series]:
        shared = registers[left].columns.keys() & registers[right].columns.keys()
        fields = sorted(shared - set(study.covariates[covariate].columns))
        ours, theirs = (_keys(registers[name], fields) for name in (left, right))
        return ours.join(theirs, on="key").drop("key").get_columns()

    fieldwork.check({name: len(register) for name, register in registers.items()})
    if fieldwork.survey is not None:
        Sample(fieldwork.survey, covariates)
    if outside.margins:
        check_margins(outside.margins, covariates, study.population.margin_model, equal_records)


def _keys(register: Register, fields: list[str]) -> pl.DataFrame:
    """`row, key` of the records whose values in these fields no other record has."""
    values = {"": pl.zeros(len(register), eager=True)}
    for field in fields:
        column = register.columns[field]
        values[field] = column.values.gather(pl.Series(column.codes).replace(-1, None))
    keys = pl.DataFrame(values).hash_rows().to_frame("key").with_row_index("row")
    return keys.filter(pl.col("key").is_unique())
