"""A map of the invented country: the grid of its areas, bent into an island."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Floats
from pipelines.synthetic.geography import grid_width

_POINTS_PER_SIDE = 14
_CENTRE = (-30.0, 45.0)  # open sea


def _bend(points: Floats, width: int) -> Floats:
    """Move points of the square from -1 to 1. Equal points move alike, so neighbours keep their border."""
    x, y = points.T
    x, y = x * np.sqrt(1 - 0.3 * y**2), y * np.sqrt(1 - 0.3 * x**2)
    # Each wave shears along one axis, which can never fold the map over itself.
    for phase, (frequency, height) in enumerate(
        [(2.6, 0.12), *((f * width, 0.3 / (f * width)) for f in (1.3, 2.9, 6.1))]
    ):
        x = x + height * np.sin(frequency * y + 2.1 * phase)
        y = y + height * np.sin(frequency * x + 1.3 * phase + 1)
    return np.column_stack([_CENTRE[0] + 1.4 * x, _CENTRE[1] + y])


def boundaries(areas: pl.DataFrame) -> dict[str, Any]:
    """A GeoJSON FeatureCollection with the properties `area` and `region`."""
    width = grid_width(len(areas))
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    along = np.linspace(0, 4, 4 * _POINTS_PER_SIDE + 1)
    square = np.column_stack([np.interp(along, range(5), axis) for axis in corners.T])
    features = []
    for index, properties in enumerate(areas.select("area", "region").to_dicts()):
        row, column = divmod(index, width)
        ring = _bend(2 * (square + (column, width - 1 - row)) / width - 1, width)
        geometry = {"type": "Polygon", "coordinates": [ring.round(4).tolist()]}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}
