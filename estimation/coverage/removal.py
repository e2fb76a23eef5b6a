"""Taking records out of the corrected table, when what is known of them concerns the persons as linked."""

from __future__ import annotations

import numpy as np

from estimation.arrays import Floats


class Removal:
    """`taken` of the `linked` persons [history, stratum] lose a record. `bits` are the registers concerned.

    The matches that the linker missed lose records as often as those it found. The rest of a register's loss
    falls on the people who are on it alone. With `whole`, a person goes with the record, from every register.
    """

    def __init__(self, linked: Floats, taken: Floats, bits: list[int], *, whole: bool) -> None:
        self._taken, self._bits, self._whole = taken, bits, whole
        self._per_person = 1 / np.where(linked > 1e-9, linked, np.inf)

    def cleared(self, table: Floats) -> Floats:
        """What is left. A cell that would fall below zero takes the excess from its history's others."""
        left = table + self._change(table * self._per_person * self._taken, self._taken)
        positive = np.maximum(left, 0)
        totals = np.maximum(left.sum(axis=1, keepdims=True), 0)
        return positive * totals / np.maximum(positive.sum(axis=1, keepdims=True), 1e-300)

    def carried(self, errors: Floats) -> Floats:
        """What is left of errors [draw, history, stratum] of the table."""
        return errors + self._change(errors * self._per_person * self._taken, np.zeros_like(self._taken))

    def moved(self, table: Floats, errors: Floats) -> Floats:
        """The change in what is left, for errors [draw, history, stratum] of the numbers taken."""
        return self._change(table * self._per_person * errors, errors)

    def _change(self, corrected: Floats, as_linked: Floats) -> Floats:
        histories = np.arange(len(self._taken))
        out = corrected * (np.bitwise_count(histories) > 1)[:, None]
        for bit in self._bits:
            out[..., bit, :] = (as_linked - out)[..., histories & bit > 0, :].sum(axis=-2)
        change = -out
        for bit in () if self._whole else self._bits:
            others = histories[histories & bit == 0][1:]
            change[..., others, :] += out[..., others + bit, :]
        return change
