import json

import numpy as np
import pytest
import shapely

import optran_xr as ox
from optran_xr.geometry import as_domain, box, disk, hull, power_cells, power_diagram

HOLED = shapely.Polygon(
    [(-1, -1), (1, -1), (1, 1), (0, 0.3), (-1, 1)], [[(-0.5, -0.5), (0.3, -0.6), (0, 0)]]
)
ISLANDS = shapely.union(box(-1, -1, -0.2, 1), box(0.2, -1, 1, 0))
DOMAINS = {"disk": disk(), "box": box(-1, -1, 1, 1), "holed": HOLED, "islands": ISLANDS}


def layouts(random):
    angles = np.arange(9) * 2 * np.pi / 9
    scattered = random.uniform(-1, 1, (12, 2))
    return {
        "one": scattered[:1],
        "two": scattered[:2],
        "scattered": scattered,
        "many": random.uniform(-1, 1, (150, 2)),
        "collinear": np.linspace(-0.9, 0.9, 7)[:, None] * [1, 0.5],
        "cocircular": 0.6 * np.column_stack([np.cos(angles), np.sin(angles)]),
        "lattice": np.mgrid[-2:3, -2:3].reshape(2, -1).T * 0.4,
        "coincident": np.repeat(scattered[:4], 3, axis=0),
        "one_mast": np.zeros((3, 2)),
        "nearly_coincident": np.vstack([scattered, scattered + 1e-11]),
        "far": np.vstack([scattered[:5], [[300.0, 40.0]]]),
    }


@pytest.mark.parametrize("layout", layouts(np.random.default_rng(0)))
@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("spread", [0, 0.1, 30])
def test_cells_divide_the_domain_by_least_power(layout, domain, spread):
    random = np.random.default_rng(1)
    stations, region = layouts(random)[layout], DOMAINS[domain]
    weights = -spread * random.random(len(stations))
    diagram = power_diagram(stations, weights, region)
    assert diagram.areas.sum() == pytest.approx(region.area, rel=1e-9)
    assert shapely.is_valid(diagram.cells).all()

    points = random.uniform(-1, 1, (300, 2))
    points = points[shapely.contains_xy(region, *points.T)]
    best = (((points[:, None] - stations) ** 2).sum(axis=2) - weights).argmin(axis=1)
    distance = shapely.distance(np.array(diagram.cells)[best], shapely.points(points))
    assert distance.max() < (1e-3 if layout == "nearly_coincident" else 1e-9)


@pytest.mark.parametrize("layout", ["two", "scattered", "collinear", "cocircular", "lattice"])
@pytest.mark.parametrize("domain", DOMAINS)
def test_hessian_matches_finite_differences_of_the_areas(layout, domain):
    random = np.random.default_rng(2)
    stations, region = layouts(random)[layout], DOMAINS[domain]
    weights = -0.2 * random.random(len(stations))
    differences = [
        power_diagram(stations, weights + nudge, region).areas
        - power_diagram(stations, weights - nudge, region).areas
        for nudge in 1e-6 * np.eye(len(stations))
    ]
    hessian = power_diagram(stations, weights, region).hessian.toarray()
    np.testing.assert_allclose(hessian, np.array(differences) / 2e-6, atol=1e-5)


def test_cells_that_meet_in_a_point_are_not_neighbours():
    square = [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    diagram = power_diagram(square, np.zeros(4), box(-2, -2, 2, 2))
    assert sorted(diagram.neighbours.tolist()) == [[0, 1], [0, 3], [1, 2], [2, 3]]
    np.testing.assert_allclose(diagram.edge_lengths, 2)


def test_utm_coordinates_give_the_same_areas():
    random = np.random.default_rng(3)
    stations, weights = random.uniform(-900, 900, (20, 2)), -1e5 * random.random(20)
    origin = np.array([585_000.0, 4_511_000.0])
    here = power_diagram(stations, weights, disk(1000))
    there = power_diagram(stations + origin, weights, disk(1000, center=origin))
    np.testing.assert_allclose(there.areas, here.areas, atol=1e-3)


def test_stations_without_a_cell():
    stations = [[0, 0], [np.nan, np.nan], [0.5, 0], [-0.5, 0], [0, 0]]
    cells = power_cells(stations, [-1, 0, np.nan, -1e30, 0], disk())
    assert [cell.is_empty for cell in cells] == [True, True, True, True, False]
    assert power_cells([[np.nan, 0]], [0], disk())[0].is_empty


def test_geojson_in_every_form_is_the_same_domain(tmp_path):
    geometry = json.loads(shapely.to_geojson(HOLED))
    feature = {"type": "Feature", "geometry": geometry, "properties": {}}
    collection = {"type": "FeatureCollection", "features": [feature]}
    path = tmp_path / "domain.geojson"
    path.write_text(json.dumps(collection), encoding="utf-8-sig")
    for form in (geometry, feature, collection, json.dumps(feature), path, str(path)):
        assert as_domain(form).equals(HOLED)
    for encoding in ("utf-16", "cp1252"):
        path.write_text(json.dumps(geometry | {"name": "Café"}, ensure_ascii=False), encoding)
        assert as_domain(path).equals(HOLED)


@pytest.mark.parametrize(
    "points", [[[1, 2]], [[0, 0], [1, 1], [2, 2]], [[0, 0], [1, 0], [0, 1], [np.nan, np.nan]]]
)
def test_hull_has_area_and_covers_its_points(points):
    region = hull(points)
    assert region.area > 0
    assert shapely.covers(region, shapely.points(points[:3])).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_domain(shapely.LineString([(0, 0), (1, 1)])), "LineString"),
        (lambda: as_domain(shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])), "make_valid"),
        (lambda: as_domain(shapely.Polygon()), "no area"),
        (lambda: as_domain("{not json"), "GeoJSON"),
        (lambda: as_domain("missing.geojson"), "missing.geojson"),
        (lambda: as_domain({"type": "Blob"}), "GeoJSON"),
        (lambda: as_domain(None), "NoneType"),
        (lambda: disk(0), "radius"),
        (lambda: box(0, 0, 0, 1), "xmin < xmax"),
        (lambda: hull([[np.nan, np.nan]]), "at least one"),
        (lambda: power_cells([1, 2, 3], [0], disk()), "stations"),
        (lambda: power_cells([[np.inf, 0]], [0], disk()), "infinite"),
        (lambda: power_cells([[0, 0]], [0, 0], disk()), "weights"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ox.InputError, match=message):
        call()
