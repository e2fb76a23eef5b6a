"""How many persons of each capture history the likeliest matching leaves in pieces, or makes of two people.

A *join* adds a lone record to a piece, and so keeps every register's size; a negative amount of it splits.
Each pair's N11 says how many joins cross that pair, which with two registers is all there is to know.

With more, a pair's missed matches are shared among the histories that hold the pair. Those of people on no
other register are joins of two lone records. The rest are closed already through another register, or else
one record is cut off from all the others. That happens at a rate for each register, which is fitted to what
is left of the overlaps, so a join that crosses several pairs is made once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from estimation.arrays import Floats
from estimation.correction.chances import Chances
from estimation.correction.evidence import PairEvidence

_ROUNDS = 30
_TINY = 1e-6


def bit(register: int, n_registers: int) -> int:
    """The history of those who are on this register alone."""
    return 1 << (n_registers - 1 - register)


def members(history: int, n_registers: int) -> list[int]:
    return [register for register in range(n_registers) if history & bit(register, n_registers)]


def pieces_of(history: int, registers: Sequence[str], pairs: Sequence[PairEvidence]) -> list[int]:
    """The histories into which links leave a person, where some pairs of registers cannot be linked."""
    bits = {name: bit(register, len(registers)) for register, name in enumerate(registers)}
    pieces = [own for own in bits.values() if history & own]
    for pair in pairs:
        both = bits[pair.left] | bits[pair.right]
        if pair.is_linked and history & both == both:
            pieces = [own for own in pieces if not own & both] + [sum(own for own in pieces if own & both)]
    return pieces


class Joins:
    """The joins that take the histories as `matched` to the pairs' overlaps.

    pieces: each join's two histories. The first joins are those of each pair's lone records.
    effect: [join, history], what one join does to the counts.
    false: how many of each are expected to be false as matched.
    amounts: how many more of each are expected than were matched.
    shortfall: for each pair, how many more matches the other registers show than its model allows.
    """

    def __init__(
        self,
        matched: Floats,
        registers: Sequence[str],
        pairs: Sequence[PairEvidence],
        chances: Chances,
        doubt: float,
    ) -> None:
        """`doubt` is the relative error of each join's share of the missed matches and the false links."""
        n = len(registers)
        lone = [bit(register, n) for register in range(n)]
        larger = [whole for whole in range(2**n) if whole.bit_count() > 2 and matched[whole] > 0]
        self.pieces = [(lone[registers.index(p.left)], lone[registers.index(p.right)]) for p in pairs]
        cuts = [(whole - record, record) for whole in larger for record in lone if whole & record]
        self.pieces += [cut for cut in cuts if len(pieces_of(cut[0], registers, pairs)) == 1]
        self._wholes = wholes = np.sum(self.pieces, axis=1)
        cells = np.repeat(np.arange(len(wholes)), 3), np.column_stack([self.pieces, wholes]).ravel()
        self.effect = csr_array((np.tile([-1.0, -1.0, 1.0], len(wholes)), cells), (len(wholes), 2**n))
        self._leaving = np.array([[record in parts for record in lone] for parts in self.pieces])

        false = np.array([table.sum(axis=1) for table in chances.false]).T[wholes]
        false = (false * self._leaving).sum(axis=1) / self._leaving.sum(axis=1)
        claimed = np.bincount(wholes, false, 2**n)
        self.false = false * np.minimum(matched / np.maximum(claimed, _TINY), 1)[wholes]
        self._matched, self._missed = matched, chances.missed
        self._fit(pairs, chances.hard_histories, doubt)

    def draw_chance(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws [draw, join] of how far each amount lies from what the rates say."""
        return np.sqrt(self._variance) * rng.standard_normal((draws, len(self.pieces)))

    def errors(self, overlap_errors: Floats, chance: Floats) -> Floats:
        """The change in the amounts [draw, join] when the overlaps [draw, pair] and `chance` are drawn."""
        return self._solve(overlap_errors, chance) - self.amounts

    def _fit(self, pairs: Sequence[PairEvidence], hardness: Floats, doubt: float) -> None:
        """Find the amounts in rounds, since the persons at risk of being missed are the corrected ones."""
        wholes, both = self._wholes, self._wholes[: len(pairs)]
        overlaps = (np.arange(len(hardness)) & both[:, None] == both[:, None]).astype(float)
        self._crossing = overlaps @ self.effect.T
        lacking = (
            np.array([pair.N11 for pair in pairs]) - overlaps @ self._matched + self._crossing @ self.false
        )
        se = np.array([pair.N11_se for pair in pairs])

        # The other registers outrank a pair's model, but not its audit.
        binding = np.array([len(pairs) == 1 or pair.source == "audit" for pair in pairs])

        others = np.bitwise_count(wholes).astype(int) - 1
        self.amounts, fading = -self.false, 1.0
        for _ in range(_ROUNDS):
            at_risk = (np.maximum(self._matched + self.amounts @ self.effect, 0) + _TINY) * hardness
            exposed = self._leaving * at_risk[wholes, None]
            self._alone = np.eye(len(pairs), len(wholes)) * (at_risk[both] / (overlaps @ at_risk))[:, None]
            self._cut = exposed * ((others > 1) * fading ** np.maximum(others - 2, 0))[:, None]
            self.shortfall = np.maximum(self._crossing @ (self._missed @ self._alone) - lacking, 0) * ~binding
            self._lacking = lacking + self.shortfall

            missed = np.abs(self.amounts + self.false)
            self._variance = missed + self.false + doubt**2 * (missed**2 + self.false**2) + _TINY
            slack = np.diag((se**2 + self.shortfall**2) * ~binding)
            covariance = self._crossing * self._variance @ self._crossing.T + slack
            covariance += np.diag(1e-12 * covariance.diagonal())  # Rounding must not make it singular.
            self._whiten = np.linalg.inv(np.linalg.cholesky(covariance))
            self.amounts = self._solve(np.zeros((1, len(pairs))), np.zeros((1, len(wholes))))[0]

            # Each further record of a person makes a cut rarer by as much as the third does.
            made = np.bincount(others, np.abs(self.amounts + self.false), 3) + _TINY
            risk = np.bincount(others, exposed.sum(axis=1), 3)
            fading = min(made[2] / (risk[2] * made[1] / risk[1] + _TINY), 1.0)

    def _solve(self, overlap_errors: Floats, chance: Floats) -> Floats:
        """Fit the rates by generalised least squares, and share what is left by the amounts' variances."""
        crossing = self._whiten @ self._crossing
        missed = (self._missed + overlap_errors) @ self._alone + chance
        wanted = (self._lacking + overlap_errors) @ self._whiten.T - missed @ crossing.T
        if self._cut.any():
            from scipy.optimize import nnls

            # The faint ridge picks one solution where the overlaps allow several.
            response = crossing @ self._cut
            ridge = np.diag(1e-4 * np.linalg.norm(response, axis=0) + _TINY)
            matrix, padded = np.vstack([response, ridge]), np.pad(wanted, ((0, 0), (0, len(ridge))))
            rates = np.array([nnls(matrix, row, maxiter=1000)[0] for row in padded])
            missed, wanted = missed + rates @ self._cut.T, wanted - rates @ response.T
        missed += wanted @ crossing * self._variance
        return self._possible(missed - self.false)

    def _possible(self, amounts: Floats) -> Floats:
        """Scale down the joins and splits that would take more from a history than it has."""
        first, second = np.transpose(self.pieces)
        for _ in range(_ROUNDS):
            change = amounts @ self.effect
            if (self._matched + change).min() > -_TINY:
                break
            taken = (np.abs(amounts) @ abs(self.effect) - change) / 2
            kept = np.clip(1 + (self._matched + change) / np.maximum(taken, _TINY), 0, 1)
            joining = np.minimum(kept[:, first], kept[:, second])
            amounts = amounts * np.where(amounts > 0, joining, kept[:, self._wholes])
        return amounts
