import numpy as np
import pytest

from pipelines.report.boundaries import read_boundaries


def square(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(*rings, **properties):
    return {"properties": properties, "geometry": {"type": "Polygon", "coordinates": list(rings)}}


def read(features, areas, wanted=None):
    return read_boundaries({"type": "FeatureCollection", "features": features}, areas, wanted)


def names(boundaries):
    return {area for area, _ in boundaries.shapes}


def test_the_property_that_names_most_areas_is_found():
    features = [
        feature(square(0, 0), county="North", name=" NORTH "),
        feature(square(1, 0), county="North", name="south"),
        feature(square(2, 0), county="North", name="Sea"),
    ]
    found = read(features, ["North", "South", "East"])
    assert names(found) == {"North", "South", None} and found.unmapped == ["East"]
    assert names(read(features, ["North", "South"], "county")) == {"North"}
    assert read(features, ["West"]) is None


def test_codes_match_as_numbers_and_as_feature_ids():
    assert names(read([feature(square(0, 0), code=7), feature(square(1, 0), code=8.0)], ["007", "8"])) == {
        "007",
        "8",
    }
    assert names(read([feature(square(0, 0)) | {"id": "E1", "properties": None}], ["E1"])) == {"E1"}


def test_a_hole_turns_against_its_ring_however_it_was_saved():
    ((_, path),) = read([feature(square(0, 0, 3), square(1, 1), name="A")], ["A"]).shapes
    turns = [np.sum(ring[:-1, 0] * ring[1:, 1] - ring[:-1, 1] * ring[1:, 0]) for ring in path.to_polygons()]
    assert turns[1] / turns[0] == pytest.approx(-1 / 9, rel=0.02)


@pytest.mark.parametrize(
    "rings, shape",
    [
        ([square(10, 59.5)], 0.5),  # a degree of longitude is half as long at 60 degrees north
        ([square(400_000, 300_000, 1_000)], 1),  # metres
        ([square(179, -0.5), square(-180, -0.5)], 2),  # across the 180th meridian
    ],
)
def test_shapes_keep_their_proportions(rings, shape):
    geometry = {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
    width, height = read([{"properties": {"name": "A"}, "geometry": geometry}], ["A"]).extent
    assert width / height == pytest.approx(shape, rel=0.01)


def test_detail_too_fine_to_see_is_dropped_but_no_area_is():
    angles = np.linspace(0, 2 * np.pi, 50_000)
    coast = np.column_stack([np.cos(angles), np.sin(angles), angles]).tolist()  # with heights
    found = read([feature(square(0, 0, 1e-6), name="tiny"), feature(coast, name="large")], ["tiny", "large"])
    assert [area for area, _ in found.shapes] == ["large", "tiny"]
    assert len(found.shapes[0][1].vertices) < 4_000


@pytest.mark.parametrize(
    "geometry",
    [
        None,
        {"type": "Point", "coordinates": [0, 0]},
        {"type": "Polygon"},
        {"type": "Polygon", "coordinates": [[]]},
        {"type": "Polygon", "coordinates": [[1, 2, 3]]},
        {"type": "Polygon", "coordinates": [[["a", "b"]] * 4]},
        {"type": "Polygon", "coordinates": [[[float("nan"), 0]] * 4]},
        {"type": "GeometryCollection", "geometries": 3},
    ],
)
def test_an_area_with_an_unusable_geometry_is_reported_as_unmapped(geometry):
    found = read(
        [feature(square(0, 0), name="A"), {"properties": {"name": "B"}, "geometry": geometry}], ["A", "B"]
    )
    assert names(found) == {"A"} and found.unmapped == ["B"]
