"""Newton steps that stay safe when the curvature is only roughly known."""

from __future__ import annotations

import numpy as np

from linkage.arrays import Floats

LONGEST = 2.0  # a step of the coefficients, which are log odds


class Stepper:
    """A trust region whose radius halves when a step overshoots. Between two measurements of the curvature,
    each step corrects it by the change of slope that it met (BFGS)."""

    def __init__(self) -> None:
        self._radius = LONGEST
        self._curvature = self._slope = self._step = np.zeros(0)

    @property
    def last(self) -> float:
        """The largest change in the last step."""
        return float(np.abs(self._step).max()) if len(self._step) else np.inf

    def step(self, slope: Floats, curvature: Floats | None) -> tuple[Floats, float]:
        """The step, and the gain that a whole Newton step promises."""
        if curvature is not None:
            self._curvature = curvature
        if len(self._step):
            self._learn(slope, trusted=curvature is not None)
        values, vectors = np.linalg.eigh(self._curvature)
        values = np.maximum(values, 1e-9)  # rounding must not make a direction convex
        along, damping = vectors.T @ slope, 0.0
        gain = float(along**2 @ (1 / values) / 2)
        while (length := np.linalg.norm(damped := along / (values + damping))) > 1.05 * self._radius:
            damping += (length / self._radius - 1) * length**2 / (damped**2 @ (1 / (values + damping)))
        self._slope, self._step = slope, vectors @ damped
        return self._step, gain

    def _learn(self, slope: Floats, trusted: bool) -> None:
        """A curvature that is `trusted` is only ever raised, and another lowered by half at most."""
        step, met = self._step, self._slope - slope
        overshot = slope @ step < -0.5 * (self._slope @ step)
        length = float(np.linalg.norm(step))
        self._radius = min(self._radius, length) / 2 if overshot else min(1.5 * self._radius, LONGEST)
        foreseen = self._curvature @ step
        if (ratio := (met @ step) / (foreseen @ step + 1e-300)) < 1 and trusted:
            return
        if ratio < 0.5:
            met += (foreseen - met) * (0.5 - ratio) / (1 - ratio)
        self._curvature = self._curvature - np.outer(foreseen, foreseen) / (foreseen @ step + 1e-300)
        self._curvature += np.outer(met, met) / (met @ step + 1e-300)
