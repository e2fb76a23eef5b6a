"""`link`: two registers in; links, n11, m11 and N11 out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from linkage.arrays import side_by_side
from linkage.blocking.engines.choose import choose_engine
from linkage.blocking.given_pairs import among_given
from linkage.cleaning import align_pair, check_pair, clean
from linkage.comparing.comparison import Comparison
from linkage.errors import InputError
from linkage.fitting.problem import Problem, Progress
from linkage.matching.assignment import assign
from linkage.memory import release
from linkage.methods.classic import link_classic
from linkage.methods.exact import link_exact
from linkage.methods.one_to_one import link_one_to_one
from linkage.methods.prepared import Order, prepare
from linkage.methods.refusals import check_interval, check_links
from linkage.methods.scored import Scored
from linkage.methods.uncertainty import limits
from linkage.model.saved import LinkModel, as_fitted, describe, restore
from linkage.people import find_people
from linkage.register import People, Register
from linkage.result import Linkage
from linkage.settings import LinkSettings

_PLAUSIBLE = 1e-4  # the least probability of a pair that is reported
_TIE = 0.005  # two equal candidates get just under a half each; one of them should be linked
_MANY_PLACEHOLDERS = 0.05
_MUCH_INFERRED = 0.03


def link(
    left: Any,
    right: Any,
    fields: Mapping[str, str] | None = None,
    *,
    left_id: str | None = None,
    right_id: str | None = None,
    settings: LinkSettings | None = None,
    model: LinkModel | None = None,
    candidates: Any = None,
    progress: Progress | None = None,
    deduplicate: bool = True,
) -> Linkage:
    """Link the people of two registers, one to one, and estimate how many people are on both.

    left, right: pandas or polars frames, with `fields` mapping column to kind and `left_id`, `right_id`
        naming their id columns (row numbers from 1 otherwise); or registers from `clean`.
    model: a saved model, whose m and u are used as they are. A fresh fit checks that it suits the registers.
    candidates: a recordlinkage indexer, or a MultiIndex of index labels. Only these pairs are linked, but N11
        still counts the matches outside them. Without id columns, the frames' index labels are the ids.
    progress: called with the name of a stage, and how many of how many stages are done.
    deduplicate: False says that no person has two rows in one register. Otherwise such rows are sought, and
        one of them stands for the person.

    Raises `InputError` for wrong input, and `NoEstimateError` if the registers have nobody in common or the
    fields cannot tell people apart.
    """
    settings = settings or LinkSettings()

    def report(stage: str, done: float, total: float) -> None:
        release()
        if progress:
            progress(stage, done, total)

    report("preparing", 0, 6)
    a, b = _register(left, fields, "left", left_id), _register(right, fields, "right", right_id)
    warnings = [
        text for given, made in ((left, a), (right, b)) if given is not made for text in made.warnings
    ]
    searched = [register.people is None for register in (a, b)]
    a, b = align_pair(a, b)
    warnings += check_pair(a, b)
    if unknown := sorted(set(settings.levels) - set(a.columns) - set(b.columns)):
        raise InputError(f"levels names {unknown[0]!r}, which is not a field")

    def with_people(own: Register) -> Register:
        return own if own.people else replace(own, people=find_people(own, settings, search=deduplicate))

    with threadpool_limits(1, "blas"):
        a, b = side_by_side(with_people, (a, b)) if settings.memory_gb is None else map(with_people, (a, b))
    warnings += [
        text for own, new in zip((a, b), searched, strict=True) if new for text in _people(own).warnings
    ]
    names = f"{a.name} and {b.name}"
    scored, order, fitted = _score(a, b, settings, model, report, names)
    release()

    ours, theirs = order.original(scored.left, scored.right)
    eligible = scored.probabilities >= settings.threshold - _TIE * (settings.threshold == 0.5)
    allowed = scored.allowed
    if candidates is not None:
        given, a, b = among_given(candidates, (left, right), (a, b), (left_id, right_id), (ours, theirs))
        allowed = given if allowed is None else allowed & given
    recall = scored.recall
    if allowed is not None:
        eligible &= allowed
        recall = float(scored.probabilities[allowed].sum() / max(scored.overlap, 1e-9))
    linked = _decide(scored, eligible)
    n11, m11 = int(linked.sum()), float(scored.probabilities[linked].sum())
    check_links(scored.probabilities[linked], names)
    lower, upper = limits(scored.draws, scored.overlap)
    check_interval(lower, upper, scored.warnings, names)
    warnings += [*scored.warnings, *_inference_warning(scored.overlap, m11, recall)]
    step = -1 if order.flipped else 1
    registers, partners = [a, b][::step], [np.zeros(len(own)) for own in (a, b)[::step]]
    for side, (rows, chances) in enumerate(zip(order.rows, scored.partners, strict=True)):
        partners[side][rows] = chances
        if scored.bridges:
            people = scored.bridges[side].joined(_people(registers[side]), rows, scored.overlap)
            registers[side] = replace(registers[side], people=people)
    a, b = registers[::step]
    kept = np.flatnonzero((scored.probabilities >= _PLAUSIBLE) | linked)
    kept = kept.take(np.argsort(ours.take(kept).astype(np.int64) << 32 | theirs.take(kept)))
    pairs = pl.DataFrame(
        {
            "left_row": ours.take(kept),
            "right_row": theirs.take(kept),
            "weight": scored.weights.take(kept) / np.log(2),
            "probability": scored.probabilities.take(kept),
            "linked": linked.take(kept),
        }
    )
    report("done", 6, 6)
    return Linkage(
        left=a,
        right=b,
        n1=len(_people(a).kept),
        n2=len(_people(b).kept),
        n11=n11,
        m11=m11,
        N11=scored.overlap,
        N11_se=float(scored.draws.sum(axis=1).std()),
        N11_lower=lower,
        N11_upper=upper,
        draws=scored.draws,
        blocking_recall=min(recall, 1.0),
        pairs=pairs,
        left_partner=partners[::step][0],
        right_partner=partners[::step][1],
        left_duplicates=_duplicates(a),
        right_duplicates=_duplicates(b),
        model=fitted,
        diagnostics=scored.diagnostics | {"histogram": _histogram(scored, linked)},
        warnings=tuple(warnings),
    )


def _score(
    a: Register, b: Register, settings: LinkSettings, model: LinkModel | None, report: Progress, names: str
) -> tuple[Scored, Order, LinkModel]:
    """Everything that needs the coded records, which are dropped on return."""
    coded, order = prepare(*as_fitted(model, a, b), on_disk=settings.memory_gb is not None)
    comparison, fixed = (
        restore(model, coded) if model else (Comparison(coded, settings.levels, settings.variants), None)
    )
    ours, theirs = (_people(own).rate for own in ((b, a) if order.flipped else (a, b)))
    engine = choose_engine(settings, coded)
    method = "exact" if all(feature.kind == "identifier" for feature in coded.features) else settings.method
    # The matrices are small: threads in the linear algebra library would only spin, and compete with ours.
    with threadpool_limits(1, "blas"):
        problem = Problem.of(
            comparison, coded.left, coded.right, settings, engine, report, order.readings, (ours, theirs)
        )
        if method == "exact":
            scored = link_exact(problem)
        elif method == "classic":
            scored = link_classic(problem, fixed)
        else:
            scored = link_one_to_one(problem, fixed, names)
    scored = replace(
        scored,
        diagnostics={"method": method, "notes": [note for note, _ in coded.notes], **scored.diagnostics},
        warnings=(*(note for note, share in coded.notes if share >= _MANY_PLACEHOLDERS), *scored.warnings),
    )
    return scored, order, model or describe(comparison, scored.parameters)


def _register(given: Any, fields: Mapping[str, str] | None, name: str, id_column: str | None) -> Register:
    if isinstance(given, Register):
        return given
    if not fields:
        raise InputError(
            "fields must name the columns to link on and their kinds, as {'surname': 'family_name'}"
        )
    return clean(given, fields, name=name, id=id_column)


def _people(register: Register) -> People:
    assert register.people is not None
    return register.people


def _duplicates(register: Register) -> float | None:
    return len(register) - _people(register).count if _people(register).telling else None


def _decide(scored: Scored, eligible: NDArray[np.bool_]) -> NDArray[np.bool_]:
    rows = np.flatnonzero(eligible)
    linked = np.zeros(len(eligible), dtype=bool)
    linked[rows] = assign(scored.left[rows], scored.right[rows], scored.probabilities[rows])
    return linked


def _inference_warning(overlap: float, m11: float, recall: float) -> list[str]:
    if (inferred := 1 - m11 / overlap) < _MUCH_INFERRED:
        return []
    return [
        f"{inferred:.0%} of the overlap is inferred by the model and not seen as links (blocking is "
        f"estimated to find {recall:.1%} of the matches). Check it with a clerical audit: popsize audit draw"
    ]


def _histogram(scored: Scored, linked: NDArray[np.bool_]) -> dict[str, list[float]]:
    """Pairs by weight in bins of two bits: `edges`, and the counts of `linked` and of `unlinked` pairs."""
    bins = np.floor(np.clip(scored.weights / np.log(4), -20, 100)).astype(np.intp)
    low, size = int(bins.min()), int(np.ptp(bins)) + 1
    return {
        "edges": [2.0 * (low + position) for position in range(size + 1)],
        "linked": np.bincount(bins[linked] - low, minlength=size).tolist(),
        "unlinked": np.bincount(bins[~linked] - low, minlength=size).tolist(),
    }
