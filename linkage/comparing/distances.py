"""Places by their coordinates: equal in one cell of a grid, and near by the distance between cells."""

from __future__ import annotations

import numpy as np

from linkage.arrays import Codes, States
from linkage.comparing.coding import Feature
from linkage.comparing.scales import FAR, NEAR, Scale, State
from linkage.kinds import CELLS_TO_A_DEGREE

_METRES = (250, 750, 2_500, 7_500, 25_000)
_EARTH = 6_371_000


class DistanceScale(Scale):
    """A near pair weighs by how crowded its neighbourhood is. The keys are cells 100 and 20 times as wide."""

    key_names = ("region", "neighbourhood")

    def __init__(self, feature: Feature, left: Codes, right: Codes) -> None:
        cells = np.append(0, feature.values.to_numpy()).astype(np.int64)
        rows, columns = cells >> 32, cells & 0xFFFFFFFF
        self._keys = [
            np.unique(rows // width << 32 | columns // width, return_inverse=True)[1].astype(np.int32) + 1
            for width in (100, 20)
        ]
        self._keys[0][0] = self._keys[1][0] = 0
        north, east = np.radians(rows / CELLS_TO_A_DEGREE - 90), np.radians(columns / CELLS_TO_A_DEGREE)
        self._points = _EARTH * np.column_stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
        around = np.bincount(self._keys[1].take(np.append(left, right)), minlength=len(cells) + 1)
        around[0] = 0
        self._crowding = (around / max(around.sum(), 1)).astype(np.float32).take(self._keys[1])
        super().__init__(feature, left, right)

    def key(self, depth: int) -> Codes:
        return self._keys[depth - 1]

    def _unequal_states(self) -> list[State]:
        crowding = np.bincount(self.commonness(self._crowding), self._share, 3) + 0.01
        near = [
            State(NEAR, f"within {metres:,} m", f"{keys} keys, {crowded}", by_keys * share / 2**step, keys)
            for step, metres in enumerate(_METRES)
            for keys, by_keys in enumerate((0.03 * 2**step, 0.1 * 2**step, 1 / (1 + 9 * (metres > 2_500))))
            for crowded, share in zip(("sparse", "middling", "crowded"), crowding, strict=True)
        ]
        return [*near, State(FAR, "different")]

    def _unequal(self, a: Codes, b: Codes) -> States:
        metres = np.linalg.norm(self._points.take(a, axis=0) - self._points.take(b, axis=0), axis=1)
        level, keys = np.searchsorted(_METRES, metres), sum(key.take(a) == key.take(b) for key in self._keys)
        crowded = self.commonness(np.maximum(self._crowding.take(a), self._crowding.take(b)))
        return np.minimum(9 * level + 3 * keys + crowded, 9 * len(_METRES)).astype(np.uint8)
