"""`apply`: from the answers to rates of linkage error, and from these to every output of the run."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.correction.evidence import PairEvidence
from linkage import Register
from linkage.audit import NO_PARTNER, UNDECIDED, ErrorRates, Predictions, estimate_errors
from linkage.audit.estimators import METHODS, from_decided
from linkage.audit.identifiers import identify
from linkage.cleaning import clean_values, column_key
from pipelines.audit.answer_file import read_answers
from pipelines.audit.drawing import edited_exports
from pipelines.audit.findings import cautions, findings
from pipelines.audit.store import (
    ALONE,
    ANSWERS,
    AUDIT,
    OPEN,
    SAME,
    UNSURE,
    Answer,
    AnswerStore,
    Key,
    PairSample,
    current_design,
    run_pair,
)
from pipelines.errors import InputError, NoEstimateError
from pipelines.results.folder import StoredRun, load_run
from pipelines.results.pairs import LinkedPair, Names
from pipelines.results.result import Result
from pipelines.run.execute import update_run


@dataclass(frozen=True, kw_only=True, eq=False)
class Audited:
    """The decided `rows` of the smaller register with their `partners`, and where they came from."""

    side: str
    rates: ErrorRates
    rows: NDArray[np.intp]
    partners: NDArray[np.intp]
    origin: dict[str, Any]

    def evidence(self, linked: PairEvidence) -> PairEvidence:
        """The linker's evidence with the audit's figures in place of its own."""
        rates = self.rates
        sides = [pl.Series(each, dtype=pl.Int32) for each in (self.rows, self.partners)]
        left, right = sides if self.side == "left" else sides[::-1]
        return dataclasses.replace(
            linked,
            m11=min(rates.m11.estimate, linked.n11),
            N11=rates.N11.estimate,
            N11_se=rates.N11_se,
            N11_limits=(rates.N11.lower, rates.N11.upper),
            source="audit",
            draws=None,
            answers=pl.DataFrame({"left_row": left, "right_row": right}).select(
                pl.all().replace(NO_PARTNER, None)
            ),
        )


def apply(
    folder: str | os.PathLike[str],
    answers: Any = None,
    *,
    method: str = "assisted",
    identifier: str | None = None,
    replace: bool = False,
) -> Result:
    """Update a run's results from the answers, as `popsize audit apply` does.

    answers: a file or frame of `register, id, other_register, match_id`, to add to the answers so far.
    method: "assisted", "logistic" or "direct". replace: let `answers` overrule earlier ones.
    identifier: a column that stands in for reviews, in every pair whose registers both have it.
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    run = load_run(folder)
    warnings: list[str] = []
    audited = {} if identifier is None else _from_identifier(run, identifier, method)
    if identifier is None or answers is not None or (run.folder / AUDIT / ANSWERS).exists():
        audited |= _from_reviews(run, answers, method, replace, set(audited), warnings)
    entries, evidence = {}, []
    for pair in run.pairs:
        said = ["no answer is decided, so the model's own figures stand"]
        if found := audited.get(pair.names):
            entries[pair.names] = findings(found.rates, found.origin)
            evidence.append(found.evidence(pair.evidence))
            said = list(cautions(found.rates, found.origin, pair))
        warnings += [f"{' and '.join(pair.names)}: {text}" if len(run.pairs) > 1 else text for text in said]
    return update_run(run.folder, evidence, audits=entries, warnings=warnings)


def _from_reviews(
    run: StoredRun, given: Any, method: str, overrule: bool, done: set[Names], warnings: list[str]
) -> dict[Names, Audited]:
    design, store = current_design(run), AnswerStore(run)
    file = None if given is None else read_answers(given, run, design, warnings.append)
    current = store.current()
    if file is not None:
        current |= {answer.key: answer for answer in file.additions(current, overrule=overrule)}
    audited = {}
    for sample in design.pairs:
        pair = run_pair(run, sample.register, sample.other_register)
        if pair.names not in done and (found := _reviewed(run, pair, sample, current, method)):
            audited[pair.names] = found
    if file is not None:  # only now, so that answers that support no estimate can be corrected
        store.add(lambda stored: file.additions(stored, overrule=overrule))
    if audited or done:
        return audited
    if any(answer.answer == UNSURE for answer in current.values()):
        raise NoEstimateError(f'every answer so far is "{UNSURE}"')
    file_name = next(iter(edited_exports(run, design)), "ANSWERS.csv")
    raise InputError(
        f"there are no answers yet; give them with popsize audit review {run.folder}, or in a file with "
        f"popsize audit apply {run.folder} {file_name}"
    )


def _reviewed(
    run: StoredRun, pair: LinkedPair, sample: PairSample, current: Mapping[Key, Answer], method: str
) -> Audited | None:
    answers = [current.get(key) for key in sample.keys(run)]
    tally = Counter(answer.answer if answer else OPEN for answer in answers)
    if not tally[SAME] + tally[ALONE]:
        return None
    ids = run.ids[sample.other_register].cast(pl.String)
    named = {answer.match_id for answer in answers if answer and answer.match_id}
    rows = ids.is_in(pl.Series(list(named), dtype=pl.String).implode()).arg_true()
    row_of = dict(zip(ids.gather(rows), rows, strict=True))
    if len(row_of) < len(named):
        raise InputError(f"{run.folder / AUDIT / ANSWERS} names a record that {sample.other_register} lacks")
    partners = np.full(len(answers), UNDECIDED)
    for place, answer in enumerate(answers):
        if answer and answer.answer in (SAME, ALONE):
            partners[place] = row_of.get(answer.match_id, NO_PARTNER)
    if not tally[SAME] and len(run.pairs) == 1:
        raise NoEstimateError(
            f"none of the {tally[ALONE]:,} reviewed records has a partner, so the audit shows no overlap to "
            "estimate from (in a file, a blank match_id says that there is no partner)"
        )
    predictions = Predictions.from_linkage(pair.evidence)
    rates = estimate_errors(
        predictions, sample.sample, partners, method=method, registers=_registers(run, pair, method)
    )
    origin = {
        "register": sample.register,
        "draws": sample.draws,
        "sampled": len(answers),
        "cannot_tell": tally[UNSURE],
        "unanswered": tally[OPEN],
    }
    is_decided = partners != UNDECIDED
    return Audited(
        side=predictions.side,
        rates=rates,
        rows=sample.sample.rows[is_decided],
        partners=partners[is_decided],
        origin=origin,
    )


def _from_identifier(run: StoredRun, column: str, method: str) -> dict[Names, Audited]:
    if column_key(column) in map(column_key, run.study.fields):
        raise InputError(
            f"{column!r} is one of the fields, so the records that have it were linked by it and cannot show "
            "the errors among the others. Audit with reviews, or run the study without that field"
        )
    values, lacking = {}, []
    for name in run.ids:
        try:
            values[name] = clean_values(run.raw(name, [column])[column], "identifier", name=name)
        except InputError as error:
            if f"has no column {column!r}" not in str(error):
                raise
            lacking.append(name)
    if len(values) < 2:
        raise InputError(f"there is no column {column!r} in {' or '.join(lacking)}")
    audited = {}
    for pair in (pair for pair in run.pairs if set(pair.names) <= set(values)):
        predictions = Predictions.from_linkage(pair.evidence)
        decided = identify(predictions, *(values[name] for name in pair.names))
        rates = from_decided(predictions, decided, method, 0.95, _registers(run, pair, method))
        is_sure = (decided.partners >= 0) | (decided.visible is None)
        audited[pair.names] = Audited(
            side=predictions.side,
            rates=rates,
            rows=decided.rows[is_sure],
            partners=decided.partners[is_sure],
            origin={"register": getattr(pair.evidence, predictions.side), "identifier": column},
        )
    return audited


def _registers(run: StoredRun, pair: LinkedPair, method: str) -> tuple[Register, Register] | None:
    return (run.register(pair.names[0]), run.register(pair.names[1])) if method == "logistic" else None
