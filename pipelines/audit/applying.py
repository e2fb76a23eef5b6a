"""`apply`: from the answers to rates of linkage error, and from these to every output of the run."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.correction.evidence import PairEvidence
from linkage import Register
from linkage.audit import NO_PARTNER, UNDECIDED, ErrorRates, Predictions, combine_answers, estimate_errors
from linkage.audit.estimators import METHODS, from_decided
from linkage.audit.identifiers import identify
from linkage.audit.relinking import relink
from linkage.audit.rounds import Outlook
from linkage.audit.teaching import Lesson
from linkage.cleaning import clean_values, column_key
from pipelines.audit.answer_file import read_answers
from pipelines.audit.exports import SAMPLE, WORKBOOK, edited_exports
from pipelines.audit.findings import agreement, cautions, estimates, findings
from pipelines.audit.improving import learn, write_links
from pipelines.audit.store import (
    ANSWERS,
    AUDIT,
    FIRST,
    OPEN,
    SETTLED,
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

COMBINED = "combined"
FURTHER = 100  # reviews, for the forecast of another round


@dataclass(frozen=True, kw_only=True, eq=False)
class Audited:
    """The decided `rows` of the smaller register with their `partners`. `details` go to result.json."""

    predictions: Predictions
    rates: ErrorRates
    rows: NDArray[np.intp]
    partners: NDArray[np.intp]
    details: dict[str, Any]
    lesson: Lesson | None = None

    def links(self, threshold: float) -> pl.DataFrame:
        """`left_row, right_row, probability, basis`, and whether the linker made the link too."""
        predictions, lesson = self.predictions, self.lesson
        chances = lesson.probability if lesson else predictions.pairs["probability"].to_numpy()
        links = relink(predictions, chances, self.rows, self.partners, threshold)
        left, right = ("row", "other_row")[:: 1 if predictions.side == "left" else -1]
        inferred = pl.lit("refit" if lesson else "linker")
        return links.select(
            "probability",
            left_row=left,
            right_row=right,
            basis=pl.when(pl.col("probability").is_null()).then(pl.lit("answer")).otherwise(inferred),
            is_old=pl.Series(predictions.link[links["row"].to_numpy()]) == pl.col("other_row"),
        )

    def evidence(self, linked: PairEvidence) -> PairEvidence:
        """The linker's evidence with the audit's figures in place of its own."""
        rates = self.rates
        sides = [pl.Series(each, dtype=pl.Int32) for each in (self.rows, self.partners)]
        left, right = sides if self.predictions.side == "left" else sides[::-1]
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
    method: str = COMBINED,
    identifier: str | None = None,
    replace: bool = False,
) -> Result:
    """Update a run's results from the answers, as `popsize audit apply` does.

    answers: a file or frame of `register, id, other_register, match_id`, to add to the answers so far.
    method: "combined", "assisted", "logistic" or "direct". replace: let `answers` overrule earlier ones.
    identifier: a column that stands in for reviews, in every pair whose registers both have it. Its
        answers need no model, so "combined" means "assisted" there.
    """
    if method not in (COMBINED, *METHODS):
        raise InputError(f"method must be one of {COMBINED}, {', '.join(METHODS)}, not {method!r}")
    run = load_run(folder)
    warnings: list[str] = []
    audited = {} if identifier is None else _from_identifier(run, identifier, method)
    if identifier is None or answers is not None or (run.folder / AUDIT / ANSWERS).exists():
        audited |= _from_reviews(run, answers, method, replace, set(audited), warnings)
    entries, evidence, improved = {}, [], {}
    for pair in run.pairs:
        said = ["no answer is decided, so the model's own figures stand"]
        if not pair.evidence.is_linked:
            said = ["they cannot be linked, so they are not audited"]
        elif found := audited.get(pair.names):
            links = improved[pair.names] = found.links(run.study.linkage.threshold)
            kept, lesson = int(links["is_old"].sum()), found.lesson
            changes: dict[str, Any] = {"added": len(links) - kept, "dropped": pair.evidence.n11 - kept}
            changes["refit"] = lesson and {"errors_before": lesson.before, "errors_after": lesson.after}
            entries[pair.names] = findings(
                found.rates, found.details | {"links": changes}, found.predictions.overlap
            )
            evidence.append(found.evidence(pair.evidence))
            said = list(cautions(entries[pair.names]))
        warnings += [f"{' and '.join(pair.names)}: {text}" if len(run.pairs) > 1 else text for text in said]
    result = update_run(run.folder, evidence, audits=entries, warnings=warnings)
    write_links(run, improved)
    return result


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
        if pair.names not in done and (found := _reviewed(run, pair, sample, current, method, warnings)):
            audited[pair.names] = found
    if file is not None:  # only now, so that answers that support no estimate can be corrected
        store.add(lambda stored: file.additions(stored, overrule=overrule))
    if audited or done:
        return audited
    if any(answer.answer != OPEN for answer in current.values()):
        raise NoEstimateError(f'every answer so far is "{UNSURE}", or disputed')
    file_name = next(iter(edited_exports(run, design, [SAMPLE, WORKBOOK])), "ANSWERS.csv")
    raise InputError(
        f"there are no answers yet; give them with popsize audit review {run.folder}, or in a file with "
        f"popsize audit apply {run.folder} {file_name}"
    )


def _reviewed(
    run: StoredRun,
    pair: LinkedPair,
    drawn: PairSample,
    current: Mapping[Key, Answer],
    method: str,
    warnings: list[str],
) -> Audited | None:
    reviews, sample = drawn.reviews(run, current), drawn.sample
    answers = reviews.answers
    if not (is_decided := answers != UNDECIDED).any():
        return None
    if (answers < 0).all() and len(run.pairs) == 1:
        raise NoEstimateError(
            f"none of the {is_decided.sum():,} reviewed records has a partner, so the audit shows no overlap "
            "to estimate from (in a file, a blank match_id says that there is no partner)"
        )

    def cannot_tell(review: str) -> NDArray[np.bool_]:
        return np.array([key in current and current[key].answer == UNSURE for key in drawn.keys(run, review)])

    predictions = Predictions.from_linkage(pair.evidence)
    is_disputed = reviews.disputed & ~cannot_tell(SETTLED)
    is_unsure = ~is_decided & ~is_disputed & (cannot_tell(FIRST) | cannot_tell(SETTLED))
    details = {
        "register": drawn.register,
        "draws": drawn.draws,
        "sampled": len(answers),
        "cannot_tell": int(is_unsure.sum()),
        "disputed": int(is_disputed.sum()),
        "unanswered": int((~is_decided & ~is_disputed & ~is_unsure).sum()),
        "reviews": agreement(predictions, drawn, reviews),
    }
    if method == COMBINED:
        rates = combine_answers(
            predictions, sample, reviews.first, second=reviews.second, settled=reviews.settled
        )
        details["design_based"] = estimates(estimate_errors(predictions, sample, answers))
        outlook = Outlook(predictions, sample, reviews)
        larger = outlook.draw(FURTHER, seed=run.study.seed)
        if further := len(larger.rows) - len(sample.rows):
            details["forecast"] = {
                "reviews": further,
                **dataclasses.asdict(outlook.expect(larger, finished=True)),
            }
    else:
        registers = _registers(run, pair, method)
        rates = estimate_errors(predictions, sample, answers, method=method, registers=registers)
    return Audited(
        predictions=predictions,
        rates=rates,
        rows=sample.rows[is_decided],
        partners=answers[is_decided],
        details=details,
        lesson=learn(run, pair, predictions, sample.rows, reviews, warnings.append),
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
    audited, method = {}, "assisted" if method == COMBINED else method
    for pair in (pair for pair in run.pairs if set(pair.names) <= set(values)):
        predictions = Predictions.from_linkage(pair.evidence)
        decided = identify(predictions, *(values[name] for name in pair.names))
        rates = from_decided(predictions, decided, method, 0.95, _registers(run, pair, method))
        is_sure = (decided.partners >= 0) | (decided.visible is None)
        audited[pair.names] = Audited(
            predictions=predictions,
            rates=rates,
            rows=decided.rows[is_sure],
            partners=decided.partners[is_sure],
            details={"register": getattr(pair.evidence, predictions.side), "identifier": column},
        )
    return audited


def _registers(run: StoredRun, pair: LinkedPair, method: str) -> tuple[Register, Register] | None:
    return (run.register(pair.names[0]), run.register(pair.names[1])) if method == "logistic" else None
