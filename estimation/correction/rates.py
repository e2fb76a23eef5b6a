"""Rates of linkage error between two registers (de Wolf, van der Laan and Zult 2019).

n1, n2: the registers' sizes. n11: links made. m11: links that are true. N11: people truly on both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from estimation.errors import InputError, NoEstimateError
from estimation.tables.frames import MAX_COUNT

CORRECTIONS = ("asymmetric", "symmetric", "one-way")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Rates:
    """Rates of linkage error. The defaults describe perfect linkage.

    alpha: the chance that a match is linked.
    beta1, beta2: the chance that a record with no partner, in the first or the second register, is linked.
    """

    alpha: float = 1.0
    beta1: float = 0.0
    beta2: float = 0.0


def check_sizes(n1: float, n2: float, **within: float) -> None:
    """Refuse sizes that are not positive, and counts `within` that exceed the smaller register."""
    for name, value in {"n1": n1, "n2": n2, **within}.items():
        if not 0 <= value <= MAX_COUNT:
            raise InputError(f"{name} must be a count between 0 and {MAX_COUNT:,.0f}, not {value:g}")
    if min(n1, n2) < 1:
        raise InputError(f"a register is empty (n1 = {n1:g}, n2 = {n2:g})")
    for name, value in within.items():
        if value > min(n1, n2) * (1 + _ROUNDING):
            raise InputError(
                f"{name} ({value:,.10g}) cannot exceed the smaller register ({min(n1, n2):,.10g} records)"
            )


def optimal_rates(
    n1: float, n2: float, links: float, true_links: float, overlap: float, *, method: str = "asymmetric"
) -> Rates:
    """The rates with which the correction gives n1 n2 / N11, from n11, m11 and N11.

    A register in which everyone has a partner gets beta 0, and the other carries all false links. A beta
    exceeds 1 when false links outnumber the records without a partner; the correction holds all the same.
    """
    check_sizes(n1, n2, links=links, true_links=true_links, overlap=overlap)
    if method not in CORRECTIONS:
        raise InputError(f"method must be one of {', '.join(CORRECTIONS)}, not {method!r}")
    for name, limit in (("links", links), ("overlap", overlap)):
        if true_links > limit * (1 + _ROUNDING):
            raise InputError(f"the true links ({true_links:,.10g}) cannot exceed the {name} ({limit:,.10g})")
    if overlap == 0:
        raise NoEstimateError("nobody is on both registers, so the population has no upper bound")
    alpha, false = min(true_links / overlap, 1.0), max(links - true_links, 0.0)
    alone1, alone2 = (n - overlap if n - overlap > _ROUNDING * n else 0.0 for n in (n1, n2))

    def per(records: float) -> float:
        return false / records if records else 0.0

    if method == "symmetric":
        return Rates(alpha, per(alone1 + alone2), per(alone1 + alone2))
    if method == "one-way" or not (alone1 and alone2):
        return Rates(alpha, per(alone1), per(alone2) if method == "asymmetric" else 0.0)
    return Rates(alpha, per(2 * alone1), per(2 * alone2))


def one_to_one_rates(
    n1: float,
    n2: float,
    links: float,
    alpha: float,
    *,
    beta1: float | None = None,
    beta2: float | None = None,
) -> Rates:
    """Complete the rates from one beta: a one-to-one false link uses up a record of each register."""
    check_sizes(n1, n2, links=links)
    if beta1 is not None and beta2 is None:
        _check_chances(alpha=alpha, beta1=beta1)
        return Rates(alpha, beta1, _other_beta(n2, n1, links, alpha, beta1))
    if beta2 is not None and beta1 is None:
        _check_chances(alpha=alpha, beta2=beta2)
        return Rates(alpha, _other_beta(n1, n2, links, alpha, beta2), beta2)
    raise InputError("the one-to-one relation needs exactly one of beta1 and beta2, and gives the other")


def _other_beta(n: float, n_given: float, links: float, alpha: float, given: float) -> float:
    if given == 0 or n == n_given:
        return given
    divisor = (alpha * n - links) - 2 * given * (n - n_given)
    beta = (alpha * n_given - links) * given / divisor if divisor else math.inf
    if not 0 <= beta <= 1:
        raise InputError(
            f"the rates are inadmissible: under one-to-one linkage the other beta would be {beta:.4g}, "
            "which is not a chance"
        )
    return beta


def implied_overlap(n1: float, n2: float, links: float, rates: Rates) -> tuple[float, float]:
    """N11 as the rates imply it, and its standard error when errors strike records at random.

    The rates are admissible when both capture probabilities, N11 / n2 and N11 / n1, lie in [0, 1].
    """
    check_sizes(n1, n2, links=links)
    alpha, beta1, beta2 = rates.alpha, rates.beta1, rates.beta2
    _check_chances(alpha=alpha, beta1=beta1, beta2=beta2)
    gain = alpha - beta1 - beta2
    if abs(gain) < 1e-12:
        raise InputError(
            "the rates are inadmissible: with alpha = beta1 + beta2 the links say nothing about the overlap"
        )
    overlap = (links - beta1 * n1 - beta2 * n2) / gain
    if abs(overlap) < _ROUNDING:
        raise NoEstimateError("no link is left once the false ones are taken out, so there is no estimate")
    if not 0 < overlap <= min(n1, n2) * (1 + _ROUNDING):
        raise InputError(
            f"the rates are inadmissible: they imply {overlap:,.1f} people on both registers, and capture "
            f"probabilities of {overlap / n2:.4g} and {overlap / n1:.4g}, which must lie between 0 and 1"
        )
    overlap = min(overlap, n1, n2)
    trials = ((overlap, alpha), (n1 - overlap, beta1), (n2 - overlap, beta2))
    return overlap, math.sqrt(sum(n * chance * (1 - chance) for n, chance in trials)) / abs(gain)


def _check_chances(**chances: float) -> None:
    for name, value in chances.items():
        if not 0 <= value <= 1:
            raise InputError(f"{name} is a chance and must lie between 0 and 1, not {value:g}")
