"""The people whom the links leave in pieces, because they are only on registers that cannot be linked.

A *hub* is a register that can be linked to every other. The history of anybody on a hub is known in full.
The people on no hub are taken to be spread over the other registers as those on a hub are, within strata,
which holds if being on a hub is independent of being on the others. Their records then say how many they are.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from estimation.arrays import Floats
from estimation.correction.evidence import PairEvidence
from estimation.correction.joins import bit, members, pieces_of
from estimation.strata.grid import BORROWED

_NUDGE = 1e-4


def hubs_of(registers: Collection[str], pairs: Sequence[PairEvidence]) -> list[str]:
    weak = {name for pair in pairs if not pair.is_linked for name in (pair.left, pair.right)}
    return [name for name in registers if name not in weak]


class Bridge:
    """Completes a `table` [history, stratum] that is corrected for everything else.

    hubs, others: the registers' names. off: which histories are on no hub.
    misfit: how much more than by chance and linkage error the other registers disagree on the number on no
        hub, relatively. disagreement: the largest difference, in standard errors.
    """

    def __init__(
        self, table: Floats, errors: Floats, registers: Sequence[str], pairs: Sequence[PairEvidence]
    ) -> None:
        """`errors` are draws [draw, history] of the linkage error in the table's totals."""
        n, histories = len(registers), np.arange(len(table))
        self.hubs = hubs_of(registers, pairs)
        self.others = [name for name in registers if name not in self.hubs]
        on_hubs = sum(bit(registers.index(name), n) for name in self.hubs)
        self.off = (histories & on_hubs == 0) & (histories > 0)
        patterns = histories[self.off]
        self._like = ((histories & ~on_hubs == patterns[:, None]) & ~self.off).astype(float)
        self._size = np.bitwise_count(patterns).astype(float)
        self._on = np.array([patterns & bit(r, n) > 0 for r in members(len(table) - 1 - on_hubs, n)], float)
        self._effect = np.zeros((len(table), len(patterns)))  # of one more person with each pattern
        for k, whole in enumerate(patterns.tolist()):
            self._effect[whole, k] += 1
            self._effect[pieces_of(whole, registers, pairs), k] -= 1

        self._table = table
        self._people, self._per_known = self._expected(table)
        change = self._effect @ self._people.sum(axis=1)
        # No register can give more pieces than it has.
        self._effect *= (table.sum(axis=1)[change < 0] / -change[change < 0]).min(initial=1.0)
        self.misfit, self.disagreement = self._compare(errors)

    def joined(self, table: Floats) -> Floats:
        """Tables [..., history, stratum] with the pieces joined."""
        return table + self._effect @ self._expected(table)[0]

    def carried(self, errors: Floats) -> Floats:
        """What errors [draw, history, stratum] of the table in pieces become."""
        return (self.joined(self._table + _NUDGE * errors) - self.joined(self._table)) / _NUDGE

    def draw(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors [draw, history, stratum] from chance in the patterns, on the hubs and off them."""
        spread = np.sqrt(self._people * (1 + self._per_known))
        chance = spread * rng.standard_normal((draws, *spread.shape))
        per_record = self._people / np.maximum(self._size @ self._people, 1e-300)
        return self._effect @ (chance - per_record * (self._size @ chance)[:, None])

    def _expected(self, table: Floats) -> tuple[Floats, Floats]:
        """The people on no hub [..., pattern, stratum], and how many they are to each like them on a hub."""
        known = self._like @ table
        overall = known.sum(axis=-1, keepdims=True)
        known = known + BORROWED * overall / np.maximum(overall.sum(axis=-2, keepdims=True), 1e-300)
        ratio = (self._size @ table[..., self.off, :]) / np.maximum(self._size @ known, 1e-300)
        return known * ratio[..., None, :], ratio

    def _excess(self, table: Floats) -> Floats:
        """[..., register]: how many more records each other register has off the hubs than is expected."""
        return (table[..., self.off, :] - self._expected(table)[0]).sum(axis=-1) @ self._on.T

    def _compare(self, errors: Floats) -> tuple[float, float]:
        expected, excess = self._on @ self._people, self._excess(self._table)
        shares = expected / np.maximum(expected.sum(axis=0), 1e-300)
        contrast = self._on[:, :, None] - self._size[:, None] * shares[:, None, :]
        variance = (contrast**2 * self._people * (1 + self._per_known)).sum(axis=(1, 2))
        variance += self._excess((self._table.sum(axis=1) + errors)[..., None]).var(axis=0)
        beyond = max((excess**2 - variance).sum(), 0) / max((expected.sum(axis=1) ** 2).sum(), 1e-300)
        return float(np.sqrt(beyond)), float((np.abs(excess) / np.sqrt(variance + 1)).max())
