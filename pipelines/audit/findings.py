"""What an audit found in one pair, as its entry in result.json and as warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from linkage.audit import ErrorRates
from pipelines.results.pairs import LinkedPair

COUNTS = ("N11", "m11", "false_links", "missed_links")
RATES = ("precision", "recall", "alpha", "beta1", "beta2")

_MUCH_WIDER = 2


def findings(rates: ErrorRates, origin: Mapping[str, Any]) -> dict[str, Any]:
    """`origin` says where the answers came from: draws and their undecided records, or an identifier."""
    intervals = {name: getattr(rates, name) for name in (*COUNTS, *RATES)}
    return {
        "method": rates.method,
        "level": rates.level,
        **origin,
        **{name: getattr(rates, name) for name in ("decided", "false_found", "missed_found")},
        "estimates": {name: interval and asdict(interval) for name, interval in intervals.items()},
        "N11_lower": rates.N11.lower,
        "N11_upper": rates.N11.upper,
        "N11_undecided": list(rates.N11_undecided),
    }


def cautions(rates: ErrorRates, origin: Mapping[str, Any], pair: LinkedPair) -> Iterator[str]:
    overlap, register = rates.N11, origin["register"]
    if "identifier" in origin:
        yield (
            f"the audit takes {origin['identifier']} to be free of error, and the {rates.decided:,} records "
            f"of {register} that have it to be as hard to link as the others; its interval does not cover "
            "doubt about either"
        )
    elif origin["cannot_tell"] or origin["unanswered"]:
        low, high = rates.N11_undecided
        yield (
            f"of {origin['sampled']:,} sampled records, {origin['unanswered']:,} are unanswered and "
            f'{origin["cannot_tell"]:,} are "cannot tell". They are taken to be like the decided ones. '
            f"If none of them had a partner, the overlap would be {low:,.0f}, and if all had, {high:,.0f}"
        )
    if rates.unrepresented:
        yield (
            f"{rates.unrepresented:,} records of {register} are of a kind on which there is no answer, so "
            "the interval allows for all or none of them to have a partner"
        )
    low, high = pair.details["N11_lower"], pair.details["N11_upper"]
    if overlap.lower > high + 0.5 or overlap.upper < low - 0.5:
        yield (
            f"the audit puts the overlap at {overlap.lower:,.0f} to {overlap.upper:,.0f} and the model at "
            f"{low:,.0f} to {high:,.0f}. The results follow the audit. If its answers are right, do not "
            "rely on the probabilities in links.csv"
        )
    elif overlap.upper - overlap.lower > _MUCH_WIDER * max(high - low, 1):
        yield (
            f"the audit's interval for the overlap ({overlap.lower:,.0f} to {overlap.upper:,.0f}) is wider "
            f"than the model's ({low:,.0f} to {high:,.0f}), since it does not assume that the model is "
            "right; more reviews narrow it"
        )
