"""What an audit found in one pair, as its entry in result.json and as warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from linkage.audit import NO_PARTNER, UNDECIDED, ErrorRates, Interval, Predictions
from linkage.audit.reviews import Reviews
from linkage.audit.rounds import surprising
from pipelines.audit.improving import LINKS
from pipelines.audit.store import PairSample

COUNTS = ("N11", "m11", "false_links", "missed_links")
RATES = ("precision", "recall", "alpha", "beta1", "beta2")

_MUCH_WIDER = 2


def findings(rates: ErrorRates, details: Mapping[str, Any], model: Interval) -> dict[str, Any]:
    """`details` say where the answers came from, and what else was made of them."""
    low, high = model.lower, model.upper
    if rates.model_wrong is None:
        conflict = rates.N11.lower > high + 0.5 or rates.N11.upper < low - 0.5
    else:
        conflict = rates.model_wrong > rates.level or not low - 1 <= rates.N11.estimate <= high + 1
    named = ("decided", "false_found", "missed_found", "unrepresented", "model_wrong", "overlooked")
    return {
        "method": rates.method,
        "level": rates.level,
        **details,
        **{name: getattr(rates, name) for name in named},
        "conflict": bool(conflict),
        "estimates": estimates(rates),
        "model": asdict(model),
        "N11_lower": rates.N11.lower,
        "N11_upper": rates.N11.upper,
        "N11_undecided": list(rates.N11_undecided),
    }


def estimates(rates: ErrorRates) -> dict[str, Any]:
    intervals = {name: getattr(rates, name) for name in (*COUNTS, *RATES)}
    return {name: interval and asdict(interval) for name, interval in intervals.items()}


def agreement(predictions: Predictions, pair: PairSample, reviews: Reviews) -> dict[str, Any]:
    """How the two reviews compare. Only the records chosen at random show how well reviewers agree."""
    at_random = reviews.twice & np.array([pair.rechecks.get(row, False) for row in pair.sample.rows.tolist()])
    agrees = reviews.first == reviews.second
    is_surprising = surprising(predictions, pair.sample.rows, reviews.first)
    kappa = None  # Cohen's, of whether there is a partner
    if at_random.any():
        first, second = (each[at_random] == NO_PARTNER for each in (reviews.first, reviews.second))
        if by_chance := first.mean() * (1 - second.mean()) + second.mean() * (1 - first.mean()):
            kappa = float(1 - (first != second).mean() / by_chance)
    counted = {
        "at_random": at_random,
        "at_random_agreed": at_random & agrees,
        "surprising": is_surprising,
        "surprising_confirmed": is_surprising & agrees,
        "surprising_unchecked": is_surprising & (reviews.table[1:] == UNDECIDED).all(axis=0),
        "settled": reviews.settled != UNDECIDED,
    }
    return {name: int(each.sum()) for name, each in counted.items()} | {"kappa": kappa}


def cautions(found: Mapping[str, Any]) -> Iterator[str]:
    """The warnings that follow from a pair's `findings`."""
    register, is_combined = found["register"], found["method"] == "combined"
    if "identifier" in found:
        yield (
            f"the audit takes {found['identifier']} to be free of error, and the {found['decided']:,} "
            f"records of {register} that have it to be as hard to link as the others; its interval does not "
            "cover doubt about either"
        )
    else:
        yield from _of_reviews(found)
    if found["unrepresented"]:
        effect = "allows for all or none of them to have a partner"
        yield (
            f"{found['unrepresented']:,} records of {register} are of a kind on which there is no answer, so "
            f"the interval {'rests on the model for them' if is_combined else effect}"
        )
    ours, theirs = found["estimates"]["N11"], found["model"]
    audit, model = (f"{each['lower']:,.0f} to {each['upper']:,.0f}" for each in (ours, theirs))
    if found["conflict"]:
        yield (
            f"the answers contradict the model. The audit puts the overlap at {audit} and the model at "
            f"{model}. The results follow the audit. Do not rely on the probabilities in links.csv; {LINKS} "
            "heeds the answers"
        )
    elif ours["upper"] - ours["lower"] > _MUCH_WIDER * max(theirs["upper"] - theirs["lower"], 1):
        cause = (
            "the answers cast doubt on the model"
            if is_combined
            else "it does not assume that the model is right"
        )
        yield (
            f"the audit's interval for the overlap ({audit}) is wider than the model's ({model}), since "
            f"{cause}; more reviews narrow it"
        )


def _of_reviews(found: Mapping[str, Any]) -> Iterator[str]:
    if found["cannot_tell"] or found["unanswered"]:
        low, high = found["N11_undecided"]
        yield (
            f"of {found['sampled']:,} sampled records, {found['unanswered']:,} are unanswered and "
            f'{found["cannot_tell"]:,} are "cannot tell". They are taken to be like the decided ones. '
            f"If none of them had a partner, the overlap would be {low:,.0f}, and if all had, {high:,.0f}"
        )
    if unchecked := found["reviews"]["surprising_unchecked"]:
        yield (
            f"answers that surprise the model and have had no second review: {unchecked:,}. One review "
            "cannot tell the reviewer's slips from the model's errors; run popsize audit recheck"
        )
    if found["disputed"]:
        yield (
            f"records on which the reviews differ: {found['disputed']:,}. Settle them with popsize audit "
            "review --settle"
        )
