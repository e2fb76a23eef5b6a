"""How many persons of each capture history the linkage left in pieces, or made out of different people.

A *join* turns pieces into one person and so keeps every register's size; a negative amount of it splits. Each
pair's N11 says how many joins cross that pair. With three or more registers that leaves their kinds open, and
these follow from rates of missing a link that the histories share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from estimation.arrays import Floats
from estimation.correction.doubt import Doubt, bit, members
from estimation.correction.evidence import PairEvidence

ISOLATED = 0.3  # Prior guess: a record that one register misses is missed by the others too.
FADING = 0.7  # Each further register in the piece makes that less likely by this factor.
LINKAGE_CORRELATION = 0.5  # One model links every pair, so its errors in different pairs tend to agree.
FIRM = 1e-4  # The standard error of a condition that has to hold.


@dataclass(frozen=True, eq=False)
class Joins:
    """Each join's pieces (histories), its effect [join, history], and how many to make and to undo.

    `by_pair` and `by_prior` are the change in each join for one standard error of each pair's N11, and of
    each rate that the pairs leave open. `sided` stretches each audit's error downwards and upwards.
    """

    pieces: list[tuple[int, ...]]
    effect: Floats
    missed: Floats
    false: Floats
    by_pair: Floats
    by_prior: Floats
    audited: NDArray[np.bool_]
    sided: Floats

    def covariance(self) -> Floats:
        """Of the amounts, from linkage and audits together."""
        correlation = LINKAGE_CORRELATION * np.outer(~self.audited, ~self.audited)
        np.fill_diagonal(correlation, 1)
        return self.by_pair @ correlation @ self.by_pair.T + self.by_prior @ self.by_prior.T

    def draw(self, draws: int, rng: np.random.Generator, *, audit: bool) -> Floats:
        """Draws [draw, join] of the error in the amounts that comes from the audits, or from the linkage."""
        errors = rng.standard_normal((draws, len(self.audited)))
        if audit:
            errors *= np.where(errors < 0, self.sided[:, 0], self.sided[:, 1])
            return errors * self.audited @ self.by_pair.T
        errors *= np.sqrt(1 - LINKAGE_CORRELATION)
        errors += np.sqrt(LINKAGE_CORRELATION) * rng.standard_normal((draws, 1))
        open_rates = rng.standard_normal((draws, self.by_prior.shape[1]))
        return errors * ~self.audited @ self.by_pair.T + open_rates @ self.by_prior.T


def solve_joins(
    linked: Floats, registers: Sequence[str], pairs: Sequence[PairEvidence], doubt: Doubt
) -> Joins:
    """The joins that take the histories as `linked` to every pair's N11 and leave no count negative."""
    n = len(registers)
    ends = [(registers.index(pair.left), registers.index(pair.right)) for pair in pairs]
    both = [bit(a, n) | bit(b, n) for a, b in ends]
    crosses = np.array([np.arange(2**n) & history == history for history in both], dtype=float)
    pieces = _possible_joins(linked, n, doubt)
    effect = np.zeros((len(pieces), 2**n))
    for row, parts in zip(effect, pieces, strict=True):
        row[list(parts)], row[sum(parts)] = -1, 1
    false = np.array([_false_joins(parts, n, doubt) for parts in pieces])
    wholes = np.array([sum(parts) for parts in pieces])
    false *= (linked / np.maximum(np.bincount(wholes, false, 2**n), linked + 1e-12))[wholes]
    audited = np.array([pair.source == "audit" for pair in pairs])
    se = np.array([pair.N11_se for pair in pairs])

    # One rate for each pair's lone records, one for each register's records beside a larger piece, and one
    # for persons in three pieces. `design` turns them into amounts.
    miss = np.array([max(pair.N11 - pair.n11 + _false_links(pair), 0) / max(pair.n11, 1) for pair in pairs])
    design = np.zeros((len(pieces), len(pairs) + n + 1))
    for row, parts in zip(design, pieces, strict=True):
        exposed = max(linked[sum(parts)], 1) * doubt.by_history[sum(parts)]
        if len(parts) > 2:
            row[-1] = doubt.shattered[sum(parts)]
        elif sum(parts) in both:
            row[both.index(sum(parts))] = exposed
        else:
            row[len(pairs) + members(parts[1], n)[0]] = exposed * FADING ** (parts[0].bit_count() - 2)
    involved = np.array([[register in pair for pair in ends] for register in range(n)])
    typical = involved @ miss / (n - 1)
    vague = se / np.array([max(pair.n11, 1) for pair in pairs])
    prior = np.concatenate([miss, ISOLATED * typical, [1]])
    spread = np.concatenate([0.2 * miss + vague, typical + 5 * (involved * vague).max(axis=1), [0.5]])
    amount = np.maximum(design.sum(axis=0), 1)
    spread = np.sqrt(spread**2 + (prior + 1 / amount) / amount)
    # Only an audit can show that more links are false than their probabilities say.
    least = np.where(
        np.concatenate([audited | (n == 2), (involved & audited).any(axis=1), [False]]), -np.inf, 0
    )

    start, change = linked - false @ effect, effect.T @ design
    wanted = np.array([pair.N11 for pair in pairs]) - crosses @ start
    # A third register links matches that a pair alone missed, and these outrank the pair's model.
    wanted = np.where(audited | (n == 2), wanted, np.maximum(wanted, 0))
    response = crosses @ change
    if n == 2:
        rates = np.linalg.lstsq(response, wanted)[0]
    else:
        tolerance = np.maximum(np.where(audited, se / 30, se), 0.2)
        rates = _nearest_rates(
            response / tolerance[:, None], wanted / tolerance, prior, spread, least, start, change
        )
    amounts = design @ rates

    gain = spread[:, None] * np.linalg.pinv(response * spread)
    left_open = (np.eye(len(prior)) - gain @ response) * spread
    false, missed = false + np.maximum(-amounts, 0), np.maximum(amounts, 0)
    sided = np.array([pair.sided_se() for pair in pairs]) / np.maximum(se, 1e-12)[:, None]
    return Joins(pieces, effect, missed, false, design @ gain * se, design @ left_open, audited, sided)


def _possible_joins(linked: Floats, n: int, doubt: Doubt) -> list[tuple[int, ...]]:
    """Two lone records; a larger piece and then a lone record; three lone records."""
    joins: list[tuple[int, ...]] = [(bit(a, n), bit(b, n)) for a, b in combinations(range(n), 2)]
    for whole in range(2**n):
        lone = [bit(register, n) for register in members(whole, n)]
        if len(lone) > 2 and linked[whole] > 0:
            joins += [(whole - record, record) for record in lone]
        if doubt.shattered.get(whole, 0) > 0:
            joins.append(tuple(lone))
    return joins


def leaving(parts: tuple[int, ...], n: int) -> list[int]:
    """The registers whose record stands alone when this join is undone."""
    return [members(part, n)[0] for part in parts if part.bit_count() == 1]


def _false_joins(parts: tuple[int, ...], n: int, doubt: Doubt) -> float:
    if len(parts) > 2:
        return 0.0
    return float(np.mean([doubt.false[register][sum(parts)].sum() for register in leaving(parts, n)]))


def _false_links(pair: PairEvidence) -> float:
    """Linked records with no partner at all. A link to the wrong partner changes no count."""
    links = pair.pairs.filter("linked")
    sides = (
        pair.left_partner[links["left_row"].to_numpy()],
        pair.right_partner[links["right_row"].to_numpy()],
    )
    return sum(float((1 - np.minimum(side, 1)).sum(dtype=float)) for side in sides) / 2


def _nearest_rates(
    response: Floats,
    wanted: Floats,
    prior: Floats,
    spread: Floats,
    least: Floats,
    start: Floats,
    change: Floats,
) -> Floats:
    """Least squares on the pairs and the priors. A history that would go negative gets a firm equation, which
    sets it equal to a further unknown that cannot."""
    guarded = np.zeros(len(start), dtype=bool)
    while True:
        spare = int(guarded.sum())
        matrix = np.vstack([response * spread, np.eye(len(prior)), change[guarded] * spread / FIRM])
        matrix = np.hstack([matrix, -np.eye(len(matrix), spare, k=spare - len(matrix))])
        target = np.concatenate([wanted, prior / spread, -start[guarded] / FIRM])
        bounds = np.concatenate([least, np.zeros(spare)])
        solution = np.linalg.lstsq(matrix, target)[0]
        if (solution < bounds).any():
            from scipy.optimize import lsq_linear

            solution = lsq_linear(matrix, target, (bounds, np.inf), method="bvls", tol=1e-14, max_iter=1000).x
        rates = solution[: len(prior)] * spread
        negative = ~guarded & (start + change @ rates < -1e-9)
        if not negative.any():
            return rates
        guarded |= negative
