"""Refusing input that the population stage cannot use, before any work is done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from estimation.correction.bridge import hubs_of
from estimation.correction.evidence import PairEvidence
from estimation.correction.people import between_people
from estimation.correction.repeats import Repeats
from estimation.coverage.fieldwork import Fieldwork
from estimation.coverage.sample import Sample
from estimation.errors import InputError, NoEstimateError
from estimation.margins.alignment import tidy
from estimation.settings import PopulationSettings, check_design
from estimation.tables.counts import FEW_LISTS
from estimation.tables.frames import listing
from estimation.uncertainty.propagation import FURTHER_SOURCES, SHARE_COLUMNS

_RESERVED_FOR_BOTH = {"count", "linked", "se"}
_RESERVED = {
    "estimate",
    "lower",
    "upper",
    "observed",
    "unadjusted",
    "reference",
    "difference",
    *SHARE_COLUMNS,
    *(f"share_{source}" for source in FURTHER_SOURCES),
}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of a population estimate, checked and tidied. `names` are those of the covariates.

    `people` gives each register's rows as people. All else has a row for each person.
    """

    people: Mapping[str, Repeats]
    pairs: Sequence[PairEvidence]
    covariates: Mapping[str, pl.DataFrame]
    names: tuple[str, ...]
    settings: PopulationSettings
    margins: Mapping[str, pl.DataFrame]
    reference: pl.DataFrame | None
    fieldwork: Fieldwork
    sample: Sample | None


def check_inputs(
    sizes: Mapping[str, int],
    pairs: Sequence[PairEvidence],
    covariates: Mapping[str, pl.DataFrame],
    settings: PopulationSettings,
    margins: Mapping[str, Any],
    reference: Any,
    fieldwork: Fieldwork,
) -> Inputs:
    sizes = _check_pairs(sizes, pairs)
    names = _covariate_names(sizes, covariates)
    _check_settings(settings, tuple(sizes), names, bool(margins))
    fieldwork.check(sizes)
    _check_unlinked(tuple(sizes), pairs, fieldwork)
    people, pairs = between_people(pairs)
    covariates = {name: people[name].covariates(frame) for name, frame in covariates.items()}
    fieldwork = fieldwork.of_people(people)
    sample = None if fieldwork.survey is None else Sample(fieldwork.survey, covariates)
    check_design(settings, len(sizes), None if sample is None else sample.survey.register)
    return Inputs(
        people={name: people[name] for name in sizes},
        pairs=[_of_people(pair) for pair in pairs],
        covariates=covariates if sample is None else sample.completed(covariates),
        fieldwork=fieldwork,
        sample=sample,
        names=names,
        settings=settings,
        margins={name: tidy(frame, name, names) for name, frame in margins.items()},
        reference=None if reference is None else tidy(reference, "the reference", names),
    )


def _of_people(pair: PairEvidence) -> PairEvidence:
    """The evidence with an overlap that is possible, less the repeats that an audit found partners for."""
    overlap, limits = pair.counts()[2], pair.N11_limits
    if limits is not None:
        fewer = min(pair.N11, pair.n1, pair.n2) - overlap
        limits = limits[0] - fewer, limits[1] - fewer
    return replace(pair, N11=overlap, N11_limits=limits)


def _check_pairs(sizes: Mapping[str, int], pairs: Sequence[PairEvidence]) -> dict[str, int]:
    """Each register's number of rows. Its size may be given as that, or as a pair's n1 or n2."""
    if not 2 <= len(sizes) <= FEW_LISTS:
        raise InputError(f"a population estimate takes 2 to {FEW_LISTS} registers, not {len(sizes)}")
    given = sorted(sorted((pair.left, pair.right)) for pair in pairs)
    if given != sorted(map(sorted, combinations(sizes, 2))):
        raise InputError(f"each pair of the registers {listing(list(sizes))} needs its evidence, once")
    sides = [(pair.left, len(pair.left_partner), pair.n1) for pair in pairs]
    sides += [(pair.right, len(pair.right_partner), pair.n2) for pair in pairs]
    rows = {name: own for name, own, people in sides if sizes[name] in (own, people)}
    for pair in pairs:
        name = f"{pair.left} and {pair.right}"
        if (len(pair.left_partner), len(pair.right_partner)) != (rows.get(pair.left), rows.get(pair.right)):
            raise InputError(f"the evidence on {name} is for registers of other sizes")
        if not (0 <= pair.N11 <= min(pair.n1, pair.n2) * (1 + 1e-6) and 0 <= pair.N11_se < float("inf")):
            raise InputError(f"{name} cannot have {pair.N11:,.1f} ± {pair.N11_se:,.1f} people in common")
        if pair.draws is not None and not (
            np.shape(pair.draws)[1:] == (2,) and len(pair.draws) > 1 and np.isfinite(pair.draws).all()
        ):
            raise InputError(f"the draws for {name} must be several rows of two finite numbers")
    if not any(pair.N11 > 0 for pair in pairs):
        raise NoEstimateError(
            "nobody is on more than one register, so the number on none cannot be estimated"
        )
    return {name: rows[name] for name in sizes}


def _check_unlinked(registers: Sequence[str], pairs: Sequence[PairEvidence], fieldwork: Fieldwork) -> None:
    """Refuse what cannot do without the overlap of the pairs that share too little to be linked."""
    weak = [pair for pair in pairs if not pair.is_linked]
    if not weak:
        return
    hubs = hubs_of(registers, pairs)
    others = [name for name in registers if name not in hubs]
    cause = f"{'; '.join(f'{pair.left} and {pair.right}' for pair in weak)} share too little to be linked"
    remedy = f"give them more fields in common, or leave {' or '.join(others)} out of the study"
    if not hubs:
        raise NoEstimateError(f"{cause}, and no register can be linked to all the others; {remedy}")
    if fieldwork.survey or fieldwork.checks or fieldwork.suspicion:
        raise NoEstimateError(f"{cause}, which a survey, checks or trimming cannot allow for; {remedy}")


def _covariate_names(sizes: Mapping[str, int], covariates: Mapping[str, pl.DataFrame]) -> tuple[str, ...]:
    """The covariates that any register has."""
    for register, frame in covariates.items():
        if register not in sizes:
            raise InputError(f"covariates are given for {register}, which is not a register")
        if frame.width and len(frame) != sizes[register]:
            raise InputError(f"{register} has {sizes[register]:,} records but covariates for {len(frame):,}")
    # The register with the most covariates has them in the study's order.
    frames = sorted(covariates.values(), key=lambda frame: -frame.width)
    names = tuple(dict.fromkeys(name for frame in frames for name in frame.columns))
    for kind, given, taken in (("register", sizes, {"person"}), ("covariate", names, {*_RESERVED, *sizes})):
        if clash := [name for name in given if name in taken | _RESERVED_FOR_BOTH]:
            raise InputError(f"a {kind} cannot be named {clash[0]}, which is another column of the results")
    return names


def _check_settings(
    settings: PopulationSettings, registers: Sequence[str], names: Sequence[str], has_margins: bool
) -> None:
    if settings.offset is not None and settings.offset not in registers:
        raise InputError(
            f"margins.offset must be one of the registers {listing(registers)}, not {settings.offset!r}"
        )
    if not has_margins and (settings.offset or settings.margin_model):
        raise InputError("margins.model and margins.offset need margins to adjust to")
    parts = {part: name for part in ("age", "sex", "area") if (name := getattr(settings, part)) is not None}
    for part, name in parts.items():
        if name not in names:
            raise InputError(
                f"reference.{part} must be a covariate ({listing(names) or 'none'}), not {name!r}"
            )
    if len(set(parts.values())) < len(parts):
        raise InputError("reference.age, reference.sex and reference.area must be different covariates")
