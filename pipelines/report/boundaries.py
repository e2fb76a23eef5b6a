"""The shapes of a GeoJSON file, matched to areas by name and reduced to what a page can show."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.path import Path
from numpy.typing import NDArray

Ring = NDArray[np.float64]

# Corners snap to a grid of this many cells, which keeps the page small and shared borders shared.
_GRID = 900


@dataclass(frozen=True)
class Boundaries:
    """`shapes` are (area or None, outline) within (0, 0) to `extent`. `unmapped` areas have no shape."""

    shapes: Sequence[tuple[str | None, Path]]
    extent: tuple[float, float]
    unmapped: Sequence[str]


def _key(value: Any) -> str:
    """A name without regard to case, spaces or leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())
    return re.sub(r"^0*(\d+)(?:\.0)?$", r"\1", text)


def _names(
    features: Sequence[Mapping[str, Any]], areas: Sequence[str], wanted: str | None
) -> list[str | None]:
    """Each feature's area, by the property that is wanted or else by the one that names most areas."""
    exact, loose = set(areas), {_key(area): area for area in areas}
    found: dict[str | None, dict[int, str]] = defaultdict(dict)
    for index, feature in enumerate(features):
        properties = feature.get("properties")
        values = {**(properties if isinstance(properties, Mapping) else {}), None: feature.get("id")}
        for name, value in values.items():
            if value is not None and (area := str(value) if str(value) in exact else loose.get(_key(value))):
                found[name][index] = area
    best = (
        found[wanted]
        if wanted
        else max(found.values(), key=lambda named: len(set(named.values())), default={})
    )
    return [best.get(index) for index in range(len(features))]


def _polygons(geometry: Any) -> Iterator[Any]:
    if isinstance(geometry, Mapping):
        kind = geometry.get("type")
        if kind == "Polygon":
            yield geometry["coordinates"]
        elif kind == "MultiPolygon":
            yield from geometry["coordinates"]
        elif kind == "GeometryCollection":
            for part in geometry["geometries"]:
                yield from _polygons(part)


def _rings(geometry: Any) -> list[tuple[Ring, bool]]:
    """A geometry's rings, and whether each is a hole. A malformed geometry has none."""
    try:
        rings = [
            (np.array([point[:2] for point in ring], dtype=float).reshape(len(ring), 2), index > 0)
            for polygon in _polygons(geometry)
            for index, ring in enumerate(polygon)
        ]
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return []
    return [(ring, hole) for ring, hole in rings if len(ring) >= 3 and (np.abs(ring) < 1e12).all()]


def _project(points: Ring) -> Ring:
    """Longitudes shrink with the cosine of the middle latitude. Other coordinates are taken as projected."""
    x, y = points.T
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return points
    if np.ptp(x % 360) < np.ptp(x) - 1e-6:  # the country lies across the 180th meridian
        x = x % 360
    return np.column_stack([x * np.cos(np.radians((y.min() + y.max()) / 2)), y])


def _outline(ring: Ring, hole: bool) -> Path | None:
    """The ring on the grid, turning the way that makes holes show; None if it encloses nothing there."""
    ring = np.round(ring)
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    following = np.roll(ring, -1, axis=0)
    area = (ring[:, 0] * following[:, 1] - ring[:, 1] * following[:, 0]).sum()
    if area == 0:
        return None
    ring = ring[::-1] if (area < 0) != hole else ring
    return Path(np.vstack([ring, ring[:1]]), closed=True)


def read_boundaries(
    geojson: Mapping[str, Any], areas: Sequence[str], wanted: str | None
) -> Boundaries | None:
    """None if no feature with a polygon is named after one of the areas."""
    features = [feature for feature in geojson.get("features") or () if isinstance(feature, Mapping)]
    geometries = [_rings(feature.get("geometry")) for feature in features]
    named = [pair for pair in zip(_names(features, areas, wanted), geometries, strict=True) if pair[1]]
    if all(area is None for area, _ in named):
        return None
    rings = [ring for _, geometry in named for ring, _ in geometry]
    points = _project(np.concatenate(rings))
    points = points - points.min(axis=0)
    if not points.max(axis=0).all():
        return None
    points *= _GRID / points.max()
    projected = iter(np.split(points, np.cumsum([len(ring) for ring in rings])))
    shapes = []
    for area, geometry in named:
        parts = [(next(projected), hole) for _, hole in geometry]
        outlines = [path for ring, hole in parts if (path := _outline(ring, hole)) is not None]
        # An area too small for the grid is still drawn, as a dot.
        shapes.append(
            (area, Path.make_compound_path(*outlines) if outlines else Path.circle(parts[0][0][0], 3))
        )
    shapes.sort(key=lambda shape: -np.ptp(np.asarray(shape[1].vertices), axis=0).prod())
    mapped = {area for area, _ in shapes}
    width, height = points.max(axis=0)
    return Boundaries(shapes, (width, height), [area for area in areas if area not in mapped])
