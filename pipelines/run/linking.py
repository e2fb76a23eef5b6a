"""Linking every pair of a study's registers, so that all end on the same people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import polars as pl

from estimation.correction.evidence import PairEvidence, repeats_of
from estimation.correction.people import between_people
from estimation.correction.repeats import Repeats
from estimation.threads import LARGE, WORKERS
from linkage import Linkage, LinkModel, LinkSettings, Register, link
from linkage.errors import NoOverlapError
from linkage.register import People
from pipelines.errors import NoEstimateError
from pipelines.inputs.registers import Warn
from pipelines.readers import read_text
from pipelines.results.pairs import LinkedPair, Names
from pipelines.run.people import other_rows
from pipelines.run.progress import Report, run_jobs
from pipelines.study.keys import naming
from pipelines.study.parse import field_of
from pipelines.study.spec import Study

_MOST_AT_ONCE = 3_000_000  # rows of a register; beyond, memory matters more than time


@dataclass(frozen=True, eq=False)
class Linked:
    """The `pairs` number each register's `people`. `removed` has the rows that stand for nobody."""

    pairs: list[LinkedPair]
    people: dict[str, Repeats]
    removed: dict[str, pl.DataFrame]


def read_models(study: Study, warn: Warn) -> dict[Names, LinkModel]:
    models = {}
    for names, source in study.models.items():
        with naming("linkage.models"):
            text = read_text(source.path or "", warn=warn)
        with naming(f"linkage.models: {source.path}"):
            models[names] = LinkModel.from_json(text)
    return models


def settings_for(study: Study, fields: Iterable[str]) -> LinkSettings:
    """The study's settings without what they say about any other fields."""
    settings, absent = study.linkage, set(study.fields) - set(fields)
    if not absent:
        return settings
    rules = [r for r in settings.blocking or () if not any(field_of(t, study.fields) in absent for t in r)]
    levels = {field: level for field, level in settings.levels.items() if field not in absent}
    return replace(settings, blocking=rules or None, levels=levels)


def link_all(
    study: Study, registers: Mapping[str, Register], models: Mapping[Names, LinkModel], progress: bool
) -> Linked:
    """Every pair starts from the registers' own people, so their order does not matter."""
    views: dict[str, list[People]] = {name: [own.people] for name, own in registers.items() if own.people}
    jobs = [
        (f"{a.name}, {b.name}", partial(_link_pair, a, b, study, models.get((a.name, b.name))))
        for a, b in combinations(registers.values(), 2)
    ]
    pairs = []
    for pair, found in run_jobs("linking", jobs, workers_for(study, registers), progress and bool(jobs)):
        pairs.append(pair)
        for name, own in found.items():
            views[name].append(own)

    if pairs:
        people, evidence = between_people([pair.evidence for pair in pairs])
        pairs = _through_others(
            [_moved(*both) for both in zip(pairs, evidence, strict=True)], list(registers)
        )
    else:
        people = {name: repeats for name, own in views.items() if (repeats := repeats_of(own[0]))}
    removed = {name: other_rows(own.ids, people[name], views[name]) for name, own in registers.items()}
    return Linked(pairs, people, {name: rows for name, rows in removed.items() if rows.height})


def workers_for(study: Study, registers: Mapping[str, Register]) -> int:
    """How many registers or pairs to work on at once. Each takes memory of its own."""
    alone = study.linkage.memory_gb is not None or study.linkage.engine != "local"
    return min(WORKERS, 2) if LARGE <= max(map(len, registers.values())) <= _MOST_AT_ONCE and not alone else 1


def _link_pair(
    left: Register, right: Register, study: Study, model: LinkModel | None, report: Report
) -> tuple[LinkedPair, dict[str, People]]:
    """The pair, and each register's people as this linkage has them."""
    fields = [field for field in study.fields if field in left.columns and field in right.columns]
    place = f"linking {left.name} and {right.name}"
    try:
        if not fields:
            raise NoEstimateError("they have no field in common")
        with naming(place):
            result = link(left, right, settings=settings_for(study, fields), model=model, progress=report)
    except NoEstimateError as error:
        if len(study.registers) == 2:
            raise NoEstimateError(
                str(error) if left.name in str(error).split() else f"{place}: {error}"
            ) from None
        return _unlinked(left, right, fields, error), {}
    return _summarise(result, fields), {
        own.name: own.people for own in (result.left, result.right) if own.people
    }


def _summarise(result: Linkage, fields: list[str]) -> LinkedPair:
    details: dict[str, Any] = {"fields": fields}
    details |= {
        key: getattr(result, key) for key in ("N11_lower", "N11_upper", "blocking_recall", "diagnostics")
    }
    is_exact = result.diagnostics.get("method") == "exact"
    details["weights"] = [] if is_exact else result.model.weights().to_dicts()
    details["warnings"] = list(result.warnings)
    return LinkedPair(PairEvidence.from_linkage(result), result.model, details)


def _unlinked(left: Register, right: Register, fields: list[str], error: NoEstimateError) -> LinkedPair:
    """A pair that the linker refused. Its overlap is nobody if the linker found that, and else unknown."""
    evidence = PairEvidence.unlinked(left.name, right.name, len(left), len(right))
    details: dict[str, Any] = {"fields": fields, "blocking_recall": None, "weights": [], "diagnostics": {}}
    if not isinstance(error, NoOverlapError):
        return _unknown(LinkedPair(evidence, None, details), str(error).partition(". ")[0])
    warning = "nobody was found on both, so the estimate rests on their overlaps with the other registers"
    details |= {"N11_lower": 0.0, "N11_upper": 0.0, "warnings": [warning]}
    return LinkedPair(replace(evidence, source="model"), None, details)


def _unknown(pair: LinkedPair, cause: str) -> LinkedPair:
    warning = (
        f"they cannot be linked to each other ({cause}). They are joined through the other registers, and a "
        "person who is on these two alone is listed twice"
    )
    details = {**pair.details, "N11_lower": None, "N11_upper": None, "cause": cause, "warnings": [warning]}
    return LinkedPair(replace(pair.evidence, source="none"), None, details)


def _moved(pair: LinkedPair, evidence: PairEvidence) -> LinkedPair:
    """The pair with its evidence on the final people, which may have lowered its overlap."""
    if not (fewer := pair.evidence.N11 - evidence.N11):
        return replace(pair, evidence=evidence)
    limits = {key: max(pair.details[key] - fewer, 0.0) for key in ("N11_lower", "N11_upper")}
    return LinkedPair(evidence, pair.model, {**pair.details, **limits})


def _through_others(pairs: list[LinkedPair], names: Sequence[str]) -> list[LinkedPair]:
    """An empty overlap is believed only if the other pairs bear it out. The links must connect everything."""
    if all(pair.model is not None for pair in pairs):
        return pairs
    links: dict[Names, pl.DataFrame] = {}
    for pair in pairs:
        rows = pair.evidence.pairs.filter("linked").select(pl.col("left_row", "right_row").cast(pl.Int64))
        links[pair.names] = rows.select(row="left_row")
        links[pair.names[::-1]] = rows.select(row="right_row")

    def tested(pair: LinkedPair) -> LinkedPair:
        for third in (name for name in names if name not in pair.names):
            sides = [links[third, name] for name in pair.names]
            both = sides[0].join(sides[1], on="row").height
            if both > max(3, 0.02 * min(side.height for side in sides)):
                cause = f"no links were found, yet {both:,} people of {third} link to both"
                return _unknown(pair, f"{cause}; check that their fields mean the same")
        return pair

    reached = {names[0]}
    for _ in names:
        reached |= {b for (a, b), rows in links.items() if a in reached and rows.height}
    if apart := [name for name in names if name not in reached]:
        joined = ", ".join(name for name in names if name in reached)
        fewer = apart if len(apart) <= len(reached) else sorted(reached)
        causes = [
            f"{' and '.join(pair.names)} cannot be linked: {pair.details['cause']}. "
            for pair in pairs
            if not pair.evidence.is_linked and len(reached & set(pair.names)) == 1
        ]
        raise NoEstimateError(
            f"nobody on {', '.join(apart)} was found on {joined}, so there is no overlap to estimate from. "
            f"{''.join(causes)}Check that the fields mean the same in all registers, and that they cover the "
            f"same population; or leave {' and '.join(fewer)} out of the study"
        )
    return [tested(pair) if pair.model is None and pair.evidence.is_linked else pair for pair in pairs]
