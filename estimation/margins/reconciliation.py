"""Making margins agree where they overlap, if all that parts them is rounding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.errors import InputError
from estimation.margins.raking import rake
from estimation.tables.labels import Margin, group_rows

_UNITS = (1000, 500, 100, 50, 10, 5, 1, 0.1, 0.01, 0.001)


def reconcile(margins: Sequence[Margin]) -> tuple[list[Margin], list[str]]:
    """The margins, each scaled to agree with those of fewer cells, and a note of every change."""
    order = sorted(range(len(margins)), key=lambda place: margins[place].given.sum())
    settled, notes = dict[int, Margin](), []
    for place in order:
        margin, groups, targets = margins[place], [], []
        for earlier in settled:
            ours, theirs, size = _common_rows(margin, margins[earlier])
            gap = _checked_gap(margin, margins[earlier], ours, theirs, size)
            if gap:
                notes.append(
                    f"{margin.name} and {margins[earlier].name} differ by up to {gap:,.6g}, as rounding can "
                    f"explain; {margin.name} was scaled to agree"
                )
            groups.append(ours)
            targets.append(np.bincount(theirs, settled[earlier].counts, size))
        counts = rake(margin.counts[None], groups, targets)[0][0] if groups else margin.counts
        settled[place] = replace(margin, counts=counts)
    return [settled[place] for place in range(len(margins))], notes


def _common_rows(first: Margin, second: Margin) -> tuple[np.ndarray, np.ndarray, int]:
    """Each row's group by the factors that both margins have, and the number of groups."""
    common, rows = [factor for factor in first.factors if factor in second.factors], len(first.counts)
    labels = first.labels.select(common).vstack(second.labels.select(common))
    group = group_rows(labels, common, rows + len(second.counts))[0]
    return group[:rows], group[rows:], int(group.max()) + 1


def _checked_gap(first: Margin, second: Margin, ours: np.ndarray, theirs: np.ndarray, size: int) -> float:
    sides = ((first, ours), (second, theirs))
    sums = [np.bincount(group, margin.counts, size) for margin, group in sides]
    gaps, total = np.abs(sums[0] - sums[1]), max(first.counts.sum(), second.counts.sum())

    def explained(largest_unit: float) -> np.ndarray:
        """The most that rounding can add up to, or five of its standard deviations if that is less."""
        parts = [
            (min(_unit(m.counts), largest_unit), np.bincount(group, m.given, size)) for m, group in sides
        ]
        worst = np.sum([unit * cells / 2 for unit, cells in parts], axis=0)
        return np.minimum(worst, 5 * np.sum([unit**2 * cells / 12 for unit, cells in parts], axis=0) ** 0.5)

    exact = 1e-9 * np.maximum(*sums)
    allowed = exact + np.maximum(explained(1), np.minimum(explained(math.inf), 0.01 * total))
    if (gaps > allowed).any():
        worst = int(np.argmax(gaps - allowed))
        margin, group = sides[0] if (ours == worst).any() else sides[1]
        row = int(np.argmax(group == worst))
        common = [f"{name} = {margin.labels[name][row]}" for name in first.factors if name in second.factors]
        raise InputError(
            f"{first.name} and {second.name} disagree by more than rounding on "
            f"{', '.join(common) or 'the total'}: {sums[0][worst]:,.10g} against {sums[1][worst]:,.10g}"
        )
    return float(gaps.max()) if (gaps > exact).any() else 0.0


def _unit(counts: np.ndarray) -> float:
    """What the counts seem to be rounded to. A few round numbers are no proof of coarse rounding."""
    for unit in _UNITS:
        believable = unit <= 1 or np.count_nonzero(counts) >= 8 or unit <= 0.001 * counts.sum()
        if believable and np.allclose(counts / unit, np.round(counts / unit), rtol=0, atol=1e-6):
            return unit
    return 0.0
