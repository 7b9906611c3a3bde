import dask
import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.collections import PatchCollection, PathCollection
from matplotlib.colors import to_hex

import optran_xr as ox
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.colours import spread_hues
from optran_xr.plot.map_view import MapView
from optran_xr.plot.notes import place_notes
from optran_xr.plot.player import PageMaps
from optran_xr.plot.selection import PlottedRun
from tests.plot.helpers import crowd_result, layer, option, radio_result, render, two_band_result


@pytest.mark.parametrize("solver", ["optran", "nearest"])
def test_every_terminal_lies_in_the_cell_of_its_colour(solver):
    plot = ox.plot.assignment_map(crowd_result(), solver=solver, time=100)
    cells = {
        cell["color"]: shapely.Polygon(np.column_stack([cell["x"], cell["y"]]))
        for cell in layer(plot, "Cells").data
    }
    terminals = layer(plot, "Terminals").dframe()
    assert len(terminals) == 120
    for terminal in terminals.itertuples():
        assert cells[terminal.color].distance(shapely.Point(terminal.x, terminal.y)) < 1e-6


@pytest.mark.parametrize(
    "options", [{"alpha": 3}, {"handover_cost": 1e5}, {"max_range": 600, "overflow": "drop"}]
)
def test_links_take_the_place_of_cells_that_would_be_untrue(options):
    result = crowd_result(solvers="optran", **options)
    plot = ox.plot.assignment_map(result, time=100)
    assignment = result.assignment.isel(time=-1)
    assert len(layer(plot, "Cells")) == 0
    assert len(layer(plot, "Links")) == (assignment >= 0).sum()
    assert len(layer(plot, "Unserved")) == (assignment == -2).sum()


def test_the_slider_shows_stations_appear_and_overload():
    result = crowd_result(dated=True)
    plot = ox.plot.assignment_map(result, solver="nearest")
    assert [len(layer(plot[snapshot], "Stations")) for snapshot in (0, 5)] == [3, 5]
    last = result.sel(solver="nearest").isel(time=5)
    assert len(layer(plot[5], "Overloaded")) == (last["load"] > last.capacity).sum() > 0
    assert "ignores capacity" in option(plot[5], "title")
    assert "2020-06-30 00:05:00 UTC" in option(plot[5], "title")


def test_the_outlined_terminals_are_those_that_differ():
    result = crowd_result()
    last = result.assignment.isel(time=-1)
    differing = set(result.terminal.values[last.sel(solver="optran") != last.sel(solver="nearest")])
    sides = ox.plot.difference_map(result, time=100)
    assert differing
    assert [set(layer(side, "Differing")["terminal"]) for side in sides] == [differing] * 2


def test_a_crowd_is_drawn_as_density_where_it_is_and_says_so():
    result = crowd_result()
    plot = ox.plot.assignment_map(result, time=0, max_terminals=50)
    density, now = layer(plot, "Density"), result.isel(time=0)
    assert len(layer(plot, "Terminals")) == 0
    assert "as density" in option(plot, "title")
    assert np.isfinite([density[x, y] for x, y in np.c_[now.terminal_x, now.terminal_y]]).all()
    assert np.isfinite(density["z"]).sum() <= 120


def test_a_snapshot_with_nobody_present_draws_its_stations():
    trace, stations = ox.scenarios.linear_motion(20, 3, snapshots=2)
    plot = ox.plot.assignment_map(ox.assign(trace * np.nan, stations, 10), time=0)
    assert "0 terminals" in render(plot).title.text
    assert len(layer(plot, "Stations")) == 3


def test_a_frame_of_a_lazy_result_reads_only_its_chunk():
    result, read = crowd_result().chunk(time=1), []

    def watched(block, block_id=None):
        read.append(block_id[1])
        return block

    data = result.assignment.data
    result["assignment"] = result.assignment.copy(data=data.map_blocks(watched, meta=data._meta))
    with dask.config.set(scheduler="synchronous"):
        ox.plot.assignment_map(result)[4]
    assert read == [4]


def test_tiles_put_the_layers_in_web_mercator():
    result = crowd_result().assign_attrs(crs="+proj=laea +lat_0=40 +lon_0=-74")
    stations = layer(ox.plot.assignment_map(result, time=0, tiles=True), "Stations")
    to_degrees = pyproj.Transformer.from_crs(3857, 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(stations["x"], stations["y"])
    np.testing.assert_allclose([longitude, latitude], [[-74] * 3, [40] * 3], atol=0.02)


def test_a_wedge_points_along_its_bearing_and_the_background_is_the_best_server():
    trace, stations = ox.scenarios.hetnet(60, 7, snapshots=1)
    result = ox.assign(trace, stations, radio=ox.Radio(), solvers="strongest")
    plot = ox.plot.assignment_map(result, time=0, beneath="best_server")
    sectors = layer(plot, "Stations").dframe().assign(azimuth=stations.azimuth.values).dropna()
    wedges = {each["color"]: each for each in layer(plot, "Sectors").data}
    assert len(wedges) == len(sectors) == 3
    for sector in sectors.itertuples():
        east, north = (
            wedges[sector.color][axis][:-1].mean() - getattr(sector, axis) for axis in "xy"
        )
        assert np.cos(np.arctan2(east, north) - np.radians(sector.azimuth)) == pytest.approx(1)
    ground = layer(plot, "Coverage")
    dots = layer(plot, "Terminals").dframe().itertuples()
    assert np.mean([ground[dot.x, dot.y] == dot.color for dot in dots]) > 0.9


def drawn_by_bokeh(plot):
    """The centre and colour of each wedge, and the place and colour of each terminal."""

    def painted(renderer):
        colour = renderer.glyph.fill_color
        mapper, values = colour.transform, np.array(renderer.data_source.data[colour.field])
        places = (values - mapper.low) / (mapper.high - mapper.low) * len(mapper.palette)
        return [mapper.palette[int(place)].lower() for place in places]

    renderers = render(plot).renderers
    (sectors,) = (each for each in renderers if "xs" in each.data_source.data)
    dots = next(each for each in renderers if "terminal" in each.data_source.data)
    outlines = zip(*(sectors.data_source.data[axis] for axis in ("xs", "ys")), strict=True)
    wedges = [
        ((np.mean(x), np.mean(y)), colour)
        for (xs, ys), colour in zip(outlines, painted(sectors), strict=True)
        for [x], [y] in zip(xs, ys, strict=True)
    ]
    places = np.column_stack([dots.data_source.data[axis] for axis in "xy"])
    return wedges, list(zip(places, painted(dots), strict=True))


def drawn_by_matplotlib(plot, path):
    figure = ox.plot.save(plot, path, dpi=30)
    sectors, dots = (
        next(each for each in figure.axes[0].collections if isinstance(each, kind))
        for kind in (PatchCollection, PathCollection)
    )
    centres = [outline.vertices.mean(0) for outline in sectors.get_paths()]
    return [
        list(zip(places, map(to_hex, marks.get_facecolors()), strict=True))
        for places, marks in ((centres, sectors), (dots.get_offsets(), dots))
    ]


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_a_sector_and_its_terminals_have_one_colour(backend, tmp_path):
    """21 sectors share nine colours, so each colour's outline is in several pieces."""
    trace, stations = ox.scenarios.hetnet(160, 49, snapshots=1)
    now = ox.assign(trace, stations, radio=ox.Radio(), solvers="strongest")
    plot = ox.plot.assignment_map(now, time=0)
    wedges, dots = (
        drawn_by_bokeh(plot)
        if backend == "bokeh"
        else drawn_by_matplotlib(plot, tmp_path / "a.png")
    )
    centres, colours = zip(*wedges, strict=True)
    bearing = np.radians(stations.azimuth.values)
    ahead = np.c_[stations.x, stations.y] + 15 * np.c_[np.sin(bearing), np.cos(bearing)]
    wedge_of = np.linalg.norm(ahead[:, None] - centres, axis=-1).argmin(1)
    serving = now.assignment.values.ravel()
    sectored = np.isfinite(bearing[serving])
    assert len(wedges) > 9
    assert sectored.sum() > 50
    np.testing.assert_allclose([place for place, _ in dots], np.c_[trace.x[0], trace.y[0]])
    shown = np.array([colour for _, colour in dots])
    assert shown[sectored].tolist() == [colours[wedge] for wedge in wedge_of[serving[sectored]]]


def test_two_bands_are_coloured_by_site_and_neither_hides_the_other():
    result = two_band_result()
    plot = ox.plot.assignment_map(result, time=0)
    stations = layer(plot, "Stations").dframe()
    assert stations.groupby(stations.station.str[:2])["color"].unique().tolist() == [[0], [1], [2]]
    run = PlottedRun(result)
    frame = MapView(run, Backdrop.of(run, 5000, tiles=False), "fair").frame(0)
    wedges = [shapely.Polygon(ring) for ring in frame.layers["Sectors"]["rings"][:6]]
    assert shapely.union_all(wedges).area == pytest.approx(sum(each.area for each in wedges))
    load = result["load"].sel(solver="fair")[0, :6].sum().item()
    assert f"M0: {load:g}" in layer(plot, "Notes")["note"]


def test_a_band_shows_its_own_cells_and_terminals_only():
    result = two_band_result()
    plot = ox.plot.assignment_map(result, time=0, band="high")
    serving = result.station.values[result.assignment.sel(solver="fair")[0]]
    assert list(layer(plot, "Terminals")["station"]) == [name for name in serving if "high" in name]
    assert len(layer(plot, "Stations")) == 9
    with pytest.raises(ox.InputError, match=r"Choose from .*'high'"):
        ox.plot.assignment_map(result, band="middle")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_band_that_is_off_has_no_ground():
    result = two_band_result().copy()
    result["capacity"] = result.capacity.where(~result.station.str.contains("high"), 0)
    plot = ox.plot.assignment_map(result, time=0, band="high", beneath="sinr")
    assert render(plot).renderers
    assert len(layer(plot, "Coverage")) == 0


def test_methods_share_one_scale_of_load():
    result = two_band_result()
    sides = [
        layer(side, "Stations") for side in ox.plot.difference_map(result, time=0, colour="load")
    ]
    np.testing.assert_array_equal([side["color"] for side in sides], result["load"][:, 0])
    heatmaps = [ox.plot.utilisation(result, solver=label) for label in ("fair", "a3")]
    assert {option(each, "clim") for each in sides + heatmaps} == {(0, result["load"].max().item())}


def test_a_trail_points_back_along_a_terminals_way():
    trace, stations = ox.scenarios.linear_motion(30, 3, snapshots=12)
    plot = ox.plot.assignment_map(ox.assign(trace, stations), time=trace.time.values[6])
    trails = layer(plot, "Trails").dframe()
    now, before = (np.c_[trace.x[at], trace.y[at]] for at in (6, 5))
    whose = np.linalg.norm(trails[["x0", "y0"]].values[:, None] - now, axis=-1).argmin(1)
    drawn, true = trails[["x1", "y1"]].values - now[whose], (before - now)[whose]
    assert len(trails) > 15
    np.testing.assert_allclose(np.arctan2(*drawn.T), np.arctan2(*true.T), atol=1e-6)


def test_limits_are_in_the_metres_that_the_axes_show(tmp_path):
    plot = ox.plot.assignment_map(crowd_result(), time=0).opts(xlim=(0, 12_000))
    (axes,) = ox.plot.save(plot, tmp_path / "map.png", dpi=30).axes
    assert (axes.get_xlabel(), axes.get_xlim()) == ("x (m)", (0, 12_000))
    assert all(float(tick.get_text()) == tick.get_position()[0] for tick in axes.get_xticklabels())


def test_a_far_stray_is_left_off_the_map_and_counted():
    trace, stations = ox.scenarios.linear_motion(120, 3, snapshots=1)
    trace["x"][0, 0] = 1e6
    plot = ox.plot.assignment_map(ox.assign(trace, stations), time=0)
    x, (west, east) = layer(plot, "Terminals")["x"], option(plot, "xlim")
    assert east < 1e5
    assert "off the map" in option(plot, "title")
    assert ((west < x) & (x < east)).mean() > 0.95


def test_notes_stay_in_the_frame_and_off_one_another():
    rng = np.random.default_rng(0)
    marks, size = np.vstack([rng.normal(150, 25, (20, 2)), [[299, 299]]]), np.array([50, 14])
    centres = marks + place_notes(marks, np.tile(size, (21, 1)), (300, 300), 10)
    assert np.isfinite(centres[-1]).all()
    centres = centres[np.isfinite(centres[:, 0])]
    assert 3 < len(centres) < 21
    assert ((centres >= size / 2) & (centres <= 300 - size / 2)).all()
    assert (np.abs(centres[:, None] - centres) < size).all(-1).sum() == len(centres)


def test_adjacent_stations_differ_in_colour():
    grid = np.indices((12, 12)).reshape(2, -1).T.astype(float)
    colours = spread_hues(grid).reshape(12, 12)
    assert (colours[1:] != colours[:-1]).all()
    assert (colours[:, 1:] != colours[:, :-1]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "newton"}, "It has optran, lp, nearest"),
        ({"time": 3}, "such as 2020-06-30 00:00:00"),
        ({"time": "2020-06-30", "frames": 2}, "only one"),
        ({"frames": 0}, "at least 1"),
        ({"tiles": True}, "CRS"),
        ({"colour": "band"}, "'site' or 'load'"),
        ({"band": "B12"}, "leave band out"),
        ({"tz": "Mars"}, "not a time zone"),
        ({"beneath": "sinr"}, "Pass radio="),
    ],
)
def test_refusals_name_the_remedy(arguments, message):
    with pytest.raises(ox.InputError, match=message):
        ox.plot.assignment_map(crowd_result(dated=True), **arguments)


@pytest.mark.parametrize("make", [crowd_result, radio_result])
def test_swapping_a_frame_gives_what_drawing_it_would(make):
    run = PlottedRun(make())
    view = MapView(
        run, Backdrop.of(run, 60, tiles=False), *run.pick_pair(None, None),
        beneath="sinr" if run.has_radio else None,
    )  # fmt: skip
    last = view.frame(len(run.times) - 1)
    swapped, drawn = PageMaps([view], [view.frame(0)]), PageMaps([view], [last])
    swapped.show([last])
    assert swapped.captions[0].text == drawn.captions[0].text
    for name, source in drawn.sources[0].items():
        got = swapped.sources[0][name].data
        assert set(source.data) <= set(got)
        for column, values in source.data.items() if "xs" not in got else ():
            if np.asarray(values).dtype.kind == "f":
                np.testing.assert_allclose(got[column], values, rtol=1e-6)
            else:
                assert list(got[column]) == list(values)
