import re
from dataclasses import fields
from inspect import signature

import numpy as np
import pytest
import xarray as xr
import yaml

import optran_xr as ox
from optran_xr.cli import build_parser
from optran_xr.options import OPTIONS
from optran_xr.package_data import shipped_folder
from optran_xr.runs.sections import StationsSection
from optran_xr.runs.station_events import apply_timetable
from optran_xr.runs.workflow import Workflow
from optran_xr.runs.workflow_file import as_plain, as_yaml, read_workflow
from tests.labelled.helpers import sites, walk

BASE = "trace: harbor\nstations: 8\n"


@pytest.fixture
def read(tmp_path):
    def read(text, changes=None, encoding="utf-8"):
        (tmp_path / "flow.yaml").write_bytes(text.encode(encoding))
        return read_workflow(tmp_path / "flow.yaml", changes)

    return read


@pytest.mark.parametrize(
    "file", sorted(shipped_folder("workflows").glob("*.yaml")), ids=lambda f: f.name
)
def test_shipped_workflows_survive_being_written_again(file, read):
    workflow = read_workflow(file)
    assert read(as_yaml(workflow)) == workflow


def test_the_starters_commented_options_are_real(read):
    text = (shipped_folder("workflows") / "starter.yaml").read_text()
    text = re.sub(
        r"(?m)^( *)# (?!path|scenario|trace|cost|load_cost|tolerance)(?=[a-z_]+:| )", r"\1", text
    )
    workflow = read(text)
    assert workflow.sweep["stations"] == [8, 12, 16]
    assert workflow.stations.moving[0].name == "van"
    assert workflow.solvers["sticky"]["handover_cost"] == 1e6
    assert (workflow.radio.shadowing, workflow.stations.max_speed) == (6, 10)


def test_every_option_and_setting_of_the_radio_is_a_key_and_a_flag(read):
    parser, settings = build_parser(), [each.name for each in fields(ox.Radio)]
    settings.remove("rsrp")  # it comes with the trace
    flags = vars(parser.parse_args(["run", "harbor"]))
    assert OPTIONS.keys() <= flags.keys() & Workflow.model_fields.keys()
    assert list(as_plain(read(BASE + "radio: macro"))["radio"]) == settings
    renamed = {"path_loss": "radio", "seed": "radio_seed"}
    assert {renamed.get(name, name) for name in settings} <= flags.keys()
    assert set(signature(ox.assign).parameters) - Workflow.model_fields.keys() == {
        "demand",  # a column of the trace
        "weights",
        "previous",
    }


def test_what_switches_a_default_off_survives_being_written_again(read, tmp_path):
    methods = "solvers: {near: optran, far: {solver: optran, max_range: null, alpha: 3e0}}\n"
    radios = "sweep: {radio: {a: {min_sinr: null, frequency: 3.5e9}, b: maps/b.nc}}\n"
    workflow = read(as_yaml(read(BASE + "max_range: 500\n" + methods + radios)))
    assert [each.options.max_range for each in workflow.methods()] == [500, None]
    assert workflow.methods()[1].options.alpha == 3
    first, second = workflow.sweep["radio"].values()
    assert (first.radio().min_sinr, first.radio().frequency) == (None, 3.5e9)
    assert second.path_loss.path == str(tmp_path / "maps/b.nc")


def test_paths_are_relative_to_the_file(read, tmp_path):
    workflow = read("trace: data/fixes.csv\nstations: ../sites.csv\nout: runs/a")
    assert workflow.trace.path == str(tmp_path / "data/fixes.csv")
    assert workflow.stations.path == str(tmp_path.parent / "sites.csv")
    assert workflow.out == str(tmp_path / "runs/a")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them_and_numbers_as_people_write_them(read, encoding):
    text = "trace: {catalog: harbor, start: 2020-06-30}\r\nstations: 8\r\nhandover_cost: 1e5\r\n"
    workflow = read(text + "solvers: optran, lp\r\ncapacity: {0: 5}\r\nalpha:\r\n", None, encoding)
    assert (workflow.handover_cost, workflow.solvers) == (1e5, ["optran", "lp"])
    assert (workflow.trace.reading, workflow.capacity) == ({"start": "2020-06-30"}, {"0": 5})


def test_flags_change_one_entry_and_keep_the_rest(read):
    text = "trace: harbor\nstations: {path: a.csv, near: 2km, outages: [{station: 1}]}\n"
    workflow = read(text, {"trace": {"step": 5}, "stations": {"count": "3"}, "alpha": "4"})
    assert (workflow.trace.catalog, workflow.trace.reading) == ("harbor", {"step": 5})
    assert (workflow.stations.count, workflow.stations.outages[0].station) == (3, "1")
    assert workflow.alpha == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE + "capacty: 3", "unknown key 'capacty'. Did you mean 'capacity'"),
        (BASE + "solver: lp", "Did you mean 'solvers'"),
        (BASE + "step: 60s", "step belongs under trace"),
        ("trace: {path: a.csv, stepp: 3}\nstations: 8", "trace: unknown key 'stepp'.*'step'"),
        ("trace: harbor\nstations: {count: 2, outages: [{staton: a}]}", "outages.0: .*'station'"),
        ("trace: harbor\nstations: {count: 2, moving: [{name: a}]}", "moving.0.route is missing"),
        (BASE + "sweep: {alfa: [2]}", "Did you mean 'alpha'"),
        (BASE + "sweep: {alpha: [2, 9]}", "alpha must be from 1 to 6"),
        (BASE + "sweep: {stations: [2.5]}", "whole numbers"),
        (BASE + "sweep: {tolerance: [0, 1]}\nsolvers: [nearest]", "cannot honour tolerance"),
        (BASE + "alpha: two", "alpha: must be a valid number"),
        (BASE + "alpha: yes", "alpha: needs a number"),
        (BASE + "capacity: -3", "capacity: must be greater than or equal to 0"),
        (BASE + "capacity: lots", "capacity: needs a number, one for each station, or 'equal' or"),
        (BASE + "solvers: [optram]", "Did you mean 'optran'"),
        (BASE + "alpha: 2\nalpha: 3", "line 4: the key 'alpha' occurs twice"),
        (BASE + "alpha: &a 2\nheadroom: *a", "alias"),
        (BASE + "alpha: [", "line 3"),
        (BASE + "split: !!bool maybe", "line 3: 'maybe' cannot be read as !!bool"),
        (BASE + "solvers: {a: {alpha: 3}}", "does not say which solver"),
        (BASE + "solvers: {a: {solver: lp, alfa: 3}}", "Did you mean 'alpha'"),
        (BASE + "solvers: {a: os.system}", "'os.system' is unknown"),
        (BASE + "solvers: {1: lp}", "label must be text"),
        (BASE + "solvers: []", "solvers is empty"),
        (BASE + "solvers: [fair]", "needs a radio"),
        (BASE + "radio: makro", "Did you mean 'macro'"),
        (BASE + "radio: {frequency: 3.5}", "frequency must be in Hz"),
        (BASE + "radio: {shadow: 3}", "Did you mean 'shadowing'"),
        (BASE + "radio: {path_loss: {variable: a}}", "path is missing"),
        (BASE + "radio: {path_loss: 3}", "needs a name, a path or"),
        (BASE + "radio: [macro]", "needs a mapping"),
        (BASE + "shadowing: 3", "shadowing belongs under radio"),
        (BASE + "sweep: {shadowing: [0, 8]}", "needs a radio"),
        (BASE + "radio: macro\nsweep: {shadowing: [0, 80]}", "shadowing must be"),
        (BASE + "radio: macro\nsweep: {path_loss: [macro, nano]}", "no model 'nano'"),
        (BASE + "sweep: {radio: [macro]}", "by their labels"),
        (BASE + "sweep: {alpha: [true]}", "needs numbers"),
        (BASE + "load_cost: unfair", "load_cost: needs 'fair', a list"),
        (BASE + "cost: a.nc\nalpha: 3", "alpha applies to distance"),
        (BASE + "infeasible: mark\nsolvers: [newton]", "cannot honour overflow"),
        (BASE + "candidates: a.csv", "candidates belongs under stations"),
        ("trace: harbor\nstations: {path: a.csv, starts: 3}", "starts is for placing"),
        ("trace: harbor\nstations: {count: 2, near: 2km}", "near is for reading a file"),
        ("trace: harbor\nstations: {count: 2, outages: [{}]}", "either station or site"),
        ("trace: hetnet\nsweep: {band: [1, 2]}", "Did you mean 'bands'"),
        ("trace: harbor\nsweep: {network: {a: a.csv, b: }}", "stations is missing"),
        (BASE + "sweep: {network: a.csv}", "station lists by their labels"),
        (BASE + "sweep: {network: {a: {outage: []}}}", "network.a: .*Did you mean 'outages'"),
        (BASE + "sweep: {network: {a: {capacity: x}}}", "network.a.capacity: 'x' cannot be used"),
        (BASE + "traffic: 2e6", "traffic needs a radio"),
        (BASE + "radio: macro\ntraffic: much", "traffic: needs the bit/s"),
        ("trace: harbor\nstations: a.csv\nsweep: {replication: [0, 1]}", "something random"),
        ("trace: harbor", "stations is missing"),
        ("trace:\nstations: 8", ": trace is missing"),
        ("trace: harbor\nstations: 0", "stations: must be greater"),
        ("trace: {path: a, catalog: b}\nstations: 8", "exactly one of"),
        ("trace: harbor\nstations: a.csv\nsweep: {seed: [0, 1]}", "sweep over seed needs"),
        ("trace: harbor\nstations: {count: 2, capacity: 5}\ncapacity: 9", "Keep one of them"),
        ("", "needs keys"),
        ("[" * 5000, "not YAML"),
        ("#" * 1_000_001, "over 1 MB"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_file_gets_a_clear_message(read, text, words):
    with pytest.raises(ox.InputError, match=rf"flow\.yaml.*{words}"):
        read(text)


@pytest.mark.parametrize(
    "value", ["maybe", "''", "[a]", "{a: b}", "[[a]: b]", "-", "9" * 5000], ids=len
)
def test_no_tag_and_no_value_under_it_gives_a_traceback(read, value):
    for tag in ["!mine", *filter(None, yaml.SafeLoader.yaml_constructors)]:
        for line in ("alpha: !<{}> {}", "? !<{}> {}\n: 2"):
            with pytest.raises(ox.InputError, match=r"flow\.yaml"):
                read(BASE + line.format(tag, value) + "\nseed: -1")


def test_yaml_cannot_call_python(read, tmp_path):
    with pytest.raises(ox.InputError, match="python/object"):
        read(f"trace: !!python/object/apply:os.mkdir ['{tmp_path}/made']")
    assert not (tmp_path / "made").exists()


def timetable(trace=None, **section):
    return apply_timetable(StationsSection(**section), walk(6) if trace is None else trace, sites())


def test_outages_and_routes_become_stations_over_time():
    route = [{"time": "+1min", "x": 0, "y": 0}, {"time": "2020-06-30T02:03+02:00", "x": 10, "y": 4}]
    stations = timetable(
        capacity=9,
        moving=[{"name": "van", "capacity": 5, "route": route}],
        outages=[{"station": "s1", "start": "2020-06-30 00:02", "end": "+4min"}],
    )
    np.testing.assert_array_equal(stations.x.sel(station="van"), [np.nan, 0, 5, 10, 10, 10])
    assert stations.x.sel(station="s1").isnull().values.tolist() == [0, 0, 1, 1, 0, 0]
    assert stations.capacity.values.tolist() == [9, 9, 9, 9, 5]


@pytest.mark.parametrize(
    ("outage", "site_column", "off"),
    [
        ({"station": "north-*"}, None, [1, 1, 0, 0]),
        ({"station": ["*-2", "[x]"]}, None, [0, 1, 0, 1]),
        ({"site": "north-2"}, None, [1, 1, 0, 0]),
        ({"site": 41}, ["7", "41", "41", "8"], [0, 1, 1, 0]),
        ({"site": "[78]"}, ["7", "41", "41", "8"], [1, 0, 0, 1]),
    ],
)
def test_an_outage_names_a_pattern_or_a_site(outage, site_column, off):
    labels = {"station": ["north-1", "north-2", "south-1", "[x]"]}
    labels |= {"site": ("station", site_column)} if site_column else {}
    stations = xr.Dataset({axis: ("station", [0, 0, 90, 500]) for axis in "xy"}, labels)
    found = apply_timetable(StationsSection(outages=[outage]), walk(2), stations)
    assert found.x.isnull().values.tolist() == [off, off]


def test_a_timetable_in_seconds():
    trace = walk(6).assign_coords(time=10 + np.arange(6) * 0.1)
    stations = timetable(trace, outages=[{"station": "s0", "start": 10.3}])
    assert stations.x.sel(station="s0").isnull().values.tolist() == [0, 0, 0, 1, 1, 1]


def test_events_keep_what_a_radio_reads_and_capacities_over_time():
    trace = walk(6)
    minutes = ("time", [0, 2], {"units": "minutes since 2020-06-30"})
    stations = sites(2).assign(
        capacity=xr.DataArray([[5, 6], [7, 8]], {"time": minutes}, ("time", "station")),
        power=("station", [20.0, 1.0], {"units": "W"}),
        band=("station", ["low", "high"]),
    )
    stations = stations.assign(
        {axis: (stations[axis] / 1000).assign_attrs(units="km") for axis in "xy"}
    )
    van = {"name": "van", "capacity": 3, "route": [HERE], "height": 4, "band": "high"}
    section = StationsSection(moving=[van], outages=[{"station": "s0", "start": "+5min"}])
    found = apply_timetable(section, trace, stations)
    np.testing.assert_allclose(found.x[0], [*sites(2).x.values, 0])
    assert found.capacity.values[[1, 2]].tolist() == [[5, 6, 3], [7, 8, 3]]
    assert found.band.values.tolist() == ["low", "high", "high"]
    np.testing.assert_array_equal(found.height, [np.nan, np.nan, 4])
    np.testing.assert_allclose(ox.Radio().variables(trace, found).station_power[:2], [43, 30], 1e-3)


HERE = {"time": "+0s", "x": 0, "y": 0}


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"outages": [{"station": "s11"}]}, "unknown station 's11'. Did you mean 's1'"),
        ({"outages": [{"station": "s1", "start": "2021-01-01"}]}, "covers no snapshot"),
        ({"outages": [{"station": "t*"}]}, r"unknown station 't\*'. The first is 's0'"),
        ({"outages": [{"site": "north"}]}, "name any one cell of the site"),
        ({"outages": [{"station": "s1", "start": 5}]}, "not a time of this trace"),
        ({"moving": [{"name": "s1", "route": [HERE]}]}, "is taken"),
        ({"moving": [{"name": "a", "route": [HERE, HERE]}]}, "must rise"),
        ({"moving": [{"name": "a", "capacity": 1, "route": [HERE]}]}, "or to neither"),
        ({"moving": [{"name": "a", "route": [{"time": "+0s", "lon": 0, "lat": 0}]}]}, "no CRS"),
    ],
)
def test_a_bad_timetable_is_refused(section, words):
    with pytest.raises(ox.InputError, match=words):
        timetable(**section)
