"""The physics: frequencies, carriers, antennas, line of sight, north, RSRP and outage."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod, Transformer

import optran_xr as ox
from optran_xr.measures.weak_links import link_notes
from tests.radio import oracle
from tests.radio.test_links import channel, points, sites


def link(name, trace, stations, *model, **settings):
    return ox.Radio(*model, **settings).links(trace, stations)[name].values.squeeze()


@pytest.mark.parametrize(("model", "slope"), [("uma-nlos", 20), ("free-space", 20), ("macro", 21)])
def test_each_cell_loses_by_its_own_frequency(model, slope):
    cells = sites([0, 0, 0], frequency=[7e8, 3.5e9, np.nan])
    plain = link("rx_power", points([500]), sites(), model)
    wanted = plain - slope * np.log10([0.35, 1.75, 1])
    assert_allclose(link("rx_power", points([500]), cells, model), wanted)


@pytest.mark.parametrize(
    ("columns", "groups"),
    [
        ({"band": ["a", "a", "b"]}, [0, 0, 1]),
        ({"band": "a", "frequency": [2.11e9, 2.13e9, 2.11e9]}, [0, 1, 0]),
        ({"band": ["a", "b", "c"], "frequency": 2e9}, [0, 0, 0]),
        ({"frequency": 2e9, "carrier": [100, 300, 100]}, [0, 1, 0]),
        ({"frequency": [2e9, np.nan, 3e9]}, [0, 0, 1]),
        ({"band": ["a", "b", "a"], "frequency": [7e8, 3e9, np.nan]}, [0, 1, 0]),
        ({"carrier": ["x", "", "y"], "frequency": [7e8, 7e8, 3e9]}, [0, 0, 1]),
        ({"carrier": ["x", "", ""]}, [0, 1, 1]),
    ],
)
def test_cells_interfere_if_they_share_a_carrier(columns, groups):
    links = ox.Radio().links(points([100]), sites([0, 0, 0], **columns)).squeeze()
    signal = 10 ** (links.rx_power.values / 10)
    others = np.bincount(groups, signal)[groups] - signal
    assert_allclose(links.sinr, 10 * np.log10(signal / (others + 10**-9.5)))


def test_a_wide_cell_interferes_with_a_narrow_one_only_where_they_overlap():
    sinr = link("sinr", points([100]), sites([0, 200], bandwidth=[5e6, 20e6]))
    assert_allclose(sinr, [10 * np.log10(4), 0], atol=0.01)


def test_carriers_that_overlap_and_are_kept_apart_are_pointed_out():
    with pytest.warns(UserWarning, match="carriers at 2110 and 2115 MHz overlap"):
        link("sinr", points([100]), sites([0, 200], frequency=[2.11e9, 2.115e9]))


def test_an_azimuth_is_from_true_north():
    lon, lat, _ = Geod(ellps="WGS84").fwd([24.9] * 2, [60.2] * 2, [-60, 60], [500] * 2)
    trace = points(*Transformer.from_crs(4326, 3035, always_xy=True).transform(lon, lat))
    trace.attrs["crs"] = "EPSG:3035"
    listed = pd.DataFrame({"id": ["a"], "lon": [24.9], "lat": [60.2], "azimuth": [0.0]})
    west, east = link("rx_power", trace, ox.open_stations(listed, like=trace))
    assert west == pytest.approx(east, abs=0.2)


def test_a_sector_loses_3_db_at_half_its_beamwidth():
    trace = points(300 * np.sin(np.radians([0, 16.5])), 300 * np.cos(np.radians([0, 16.5])))
    power = link("rx_power", trace, sites([0, 0], azimuth=0, beamwidth=[33, 360]))
    assert_allclose(power - link("rx_power", trace, sites())[:, None], [[0, 0], [-3, 0]], atol=1e-9)


@pytest.mark.parametrize(("azimuth", "tilt"), [(40, 6), (200, np.nan), (np.nan, -5)])
def test_the_antenna_of_38901_is_the_sum_of_its_ten_elements(azimuth, tilt):
    x, y, height = np.random.default_rng(0).uniform([-200, -200, 1], [200, 200, 90], (500, 3)).T
    trace = points(x, y).assign(height=("terminal", height))
    cell = sites(azimuth=azimuth, tilt=tilt, antenna="38.901", gain=2)
    gain = link("rx_power", trace, cell) - link("rx_power", trace, sites())
    dip = np.arctan2(25 - height, np.hypot(x, y))
    aside = np.nan_to_num((np.degrees(np.arctan2(x, y)) - azimuth + 180) % 360 - 180)
    element = 8 - np.minimum(12 * (aside / 65) ** 2 + 12 * (np.degrees(dip) / 65) ** 2, 30)
    phase = np.pi * (np.sin(dip) - np.sin(np.radians(np.nan_to_num(tilt, nan=12))))
    column = abs(np.exp(1j * np.outer(phase, range(10))).sum(axis=1)) ** 2 / 10
    assert_allclose(gain, 2 + element + 10 * np.log10(column), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "reach", "height"), [("uma", 63, 1.5), ("uma", 63, 22), ("umi", 36, 22)]
)
def test_line_of_sight_has_the_standards_probability(model, reach, height):
    ground = np.array([15.0, 40, 100, 300])
    masts = 1e4 * np.arange(50)
    trace, seen = points((masts[:, None] + ground).ravel()).assign(height=height), []
    los, nlos = (46 - oracle.path_loss(f"{model}-{m}", ground, 25, height) for m in ("los", "nlos"))
    for seed in range(40):
        power = link("rx_power", trace, sites(masts), model, seed=seed).reshape(50, 4, 50)
        own = power[range(50), :, range(50)]
        assert (np.isclose(own, los) | np.isclose(own, nlos)).all()
        seen.append(np.isclose(own, los))
    wanted = np.minimum(18 / ground + (1 - 18 / ground) * np.exp(-ground / reach), 1)
    if model == "uma" and height > 13:
        wanted *= 1 + 0.9**1.5 * 1.25 * (ground / 100) ** 3 * np.exp(-ground / 150)
    assert_allclose(np.mean(seen, axis=(0, 1)), wanted.clip(0, 1), atol=0.03)


def test_line_of_sight_does_not_flicker_along_a_street():
    street = points(np.arange(-1000, 1000.0), 80.0)
    in_sight = link("rx_power", street, sites(), "uma") == link(
        "rx_power", street, sites(), "uma-los"
    )
    assert 0 < np.count_nonzero(np.diff(in_sight)) < 30


def test_penetration_is_lost_on_every_link():
    trace, cells = points([100, 300]), sites([0, 0, 500], azimuth=[0, 120, np.nan])
    walled = trace.assign(penetration=("terminal", [12.0, np.nan]))
    lost = link("rx_power", trace, cells) - link("rx_power", walled, cells)
    assert_allclose(lost, [[12] * 3, [0] * 3])


def test_a_mast_keeps_its_shadowing_when_it_moves():
    trace, still = points([[100, 500, 900]] * 3), sites([0, 0, 1000])
    moved = still.assign(x=(("time", "station"), [[0, 0, 1000], [0, 0, 1000], [2, 2, 1000]]))
    before, after = (link("rx_power", trace, each, shadowing=8) for each in (still, moved))
    assert_array_equal(after[:2], before[:2])
    assert_allclose(after[2], before[2], atol=0.5)
    assert_array_equal(after[..., 0], after[..., 1])


def test_a_mast_that_a_controller_moves_keeps_its_shadowing():
    control = ox.Controller(sites([0, 1000]), radio=ox.Radio(shadowing=8), solver="fair")
    before = control.step([0, 1], [[100, 0], [900, 0]]).energy
    control.update(0, position=[0.6, 0])
    assert control.step([0, 1], [[100, 0], [900, 0]]).energy == pytest.approx(before, abs=0.01)


def test_rules_compare_the_power_of_a_resource_element():
    cells = sites([0, 1000], power=[46, 43], bandwidth=[20e6, 5e6], band=["wide", "narrow"])
    links = ox.Radio().links(points([500]), cells)
    assert_allclose((links.rx_power - links.rsrp).squeeze(), 10 * np.log10([1200, 300]))
    result = ox.assign(points([500]), cells, radio=ox.Radio(), solvers=["strongest", "a3"])
    assert result.assignment.values.ravel().tolist() == [1, 1]
    ox.verify(result)


def test_fair_is_offered_a_terminals_fastest_link():
    ring = 300 * np.exp(2j * np.pi * np.arange(8) / 8)
    wide = np.arange(9) < 8
    columns = {"band": wide, "bandwidth": np.where(wide, 20e6, 1.4e6), "power": 26 + 20 * wide}
    cells = sites([*ring.real, 1500], y=[*ring.imag, 0], **columns)
    result = ox.assign(points([0]), cells, radio=ox.Radio(), solvers="fair")
    assert ox.metrics(result).rate.item() == pytest.approx(20e6 * np.log2(8 / 7), rel=1e-3)
    ox.verify(result)


def test_a_link_under_outage_sinr_does_not_exist_but_interferes():
    trace, cells = oracle.mixed_scene()
    cut, whole = (ox.Radio(outage_sinr=dB).links(trace, cells) for dB in (10, None))
    exists = whole.sinr >= 10
    for name, nothing in {
        "rx_power": -np.inf,
        "rsrp": -np.inf,
        "sinr": -np.inf,
        "peak_rate": 0,
    }.items():
        xr.testing.assert_equal(cut[name], whole[name].where(exists, nothing))
    methods = ["fair", "lp", "a3", "strongest"]
    result = ox.assign(trace, cells, radio=ox.Radio(outage_sinr=10), solvers=methods)
    ox.verify(result)
    assert 0.1 < exists.any("station").mean() < 0.99
    assert_array_equal(result.assignment >= 0, [exists.any("station")] * 4)
    assert ox.metrics(result).sinr.min() >= 10


def test_the_notes_say_what_min_sinr_did_and_where_links_cannot_work():
    trace, cells = ox.scenarios.hetnet(80, snapshots=1)
    offsets = ox.cell_offsets(ox.assign(trace, cells, radio=ox.Radio(), solvers="fair"))
    methods = {"fair": "fair", "tuned": {"solver": "a3", "offsets": offsets}}
    result = ox.assign(trace, cells, radio=ox.Radio(), solvers=methods)
    measured = ox.metrics(result)
    fair, tuned = np.exp(np.log(measured.rate).mean(["time", "terminal"])).values
    assert f"a geometric mean rate {tuned / fair - 1:.1%} higher" in link_notes(result, measured)[0]

    far = {"trace": points([100, 30_000]), "stations": sites(), "solvers": "strongest"}
    with pytest.warns(UserWarning, match=r"no link above -15 dB.*outage_sinr"):
        result = ox.assign(**far, radio=ox.Radio())
    assert "50.0% of the links in use are below -15 dB" in link_notes(result, ox.metrics(result))[0]
    with pytest.warns(UserWarning, match="outage_sinr"):
        ox.assign(**far | {"solvers": "fair"}, radio=ox.Radio())
    result = ox.assign(**far, radio=ox.Radio(outage_sinr=-8))
    assert link_notes(result, ox.metrics(result)) == []


@pytest.mark.parametrize("outage_sinr", [None, -3])
def test_spans_of_changing_stations_give_the_links_of_single_snapshots(outage_sinr):
    trace, cells = oracle.mixed_scene(n=700, snapshots=12)
    random = np.random.default_rng(1)
    trace["x"] = trace.x.where(random.random(trace.x.shape) < 0.9)
    trace.x[4] = np.nan
    for name, choices in {"x": [0, 5, np.nan], "bandwidth": [0, 5e6], "power": [0, 3]}.items():
        cells[name] = (
            xr.Variable(("time", "station"), random.choice(choices, (12, 21))) + cells[name]
        )
    cells["model"][:6] = "uma"
    whole = channel(
        ox.Radio(shadowing=6, outage_sinr=outage_sinr), trace, cells.assign_coords(time=trace.time)
    )
    offered, best = whole.offered(), whole.strongest()
    for time in range(12):
        one = whole[time : time + 1]
        assert_array_equal(one.sinr[0], whole.sinr[time])
        assert (one.offered() != offered[700 * time : 700 * (time + 1)]).nnz == 0
    linked = whole.rsrp.max(axis=-1) > -np.inf
    assert_array_equal(best, np.where(linked, whole.rsrp.argmax(-1), -1 - whole.present))
    chosen = np.take_along_axis(whole.peak_rate, best.clip(0)[..., None], -1)[..., 0]
    assert_array_equal(whole.serving(best)[1], np.where(best >= 0, chosen, np.nan))
    assert whole.offered(every=True).nnz == np.count_nonzero(whole.peak_rate > 0)


def test_a_later_version_of_the_model_is_refused():
    result = ox.assign(points([100]), sites(), radio=ox.Radio(), solvers="fair")
    result.attrs["radio"] = json.dumps(json.loads(result.attrs["radio"]) | {"version": 3})
    with pytest.raises(ox.InputError):
        ox.metrics(result)


def test_a_pattern_on_top_of_a_given_loss_is_pointed_out():
    loss = xr.DataArray([[90.0]], dims=("terminal", "station"))
    with pytest.warns(UserWarning, match="count twice"):
        link("sinr", points([100]), sites(azimuth=0), loss)


def test_a_record_that_is_held_for_an_hour_is_pointed_out():
    loss = xr.DataArray([[[90.0]]], {"time": [0.0]}, ("time", "terminal", "station"))
    with pytest.warns(UserWarning, match="held for 3601 s"):
        link("sinr", points([[100], [100]]).assign_coords(time=[3600.0, 3601]), sites(), loss)


def test_a_model_that_no_station_uses_is_pointed_out():
    with pytest.warns(UserWarning, match="Not used: the radio's model 'uma'"):
        link("sinr", points([100]), sites(model="pico"), "uma")
