"""The shipped catalog, users' own catalogs, downloads, and the xarray engine."""

import hashlib
import socket
import subprocess
import sys

import intake
import pooch
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.plugins.intake_reader import MeasurementsReader, StationsReader, TraceReader
from tests.traces.helpers import assert_same, buses, public_file, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ENTRIES = {name: ox.catalog[name].describe() for name in ox.catalog}
DOWNLOADS = [name for name, entry in ENTRIES.items() if "sha256" in entry["args"]]
CSV = buses().to_csv(index=False).encode()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and no download from anywhere but this machine."""

    def from_loopback(url, *args, retrieve=pooch.retrieve, **options):
        assert url.startswith("http://127.0.0.1:")
        return retrieve(url, *args, **options)

    monkeypatch.setattr(pooch, "retrieve", from_loopback)
    monkeypatch.setenv("OPTRAN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_harbor(caplog):
    harbor = ox.catalog["harbor"].read()
    assert harbor.sizes == {"time": 60, "terminal": 295}
    assert 250 < harbor.x.notnull().sum("terminal").median() < 280
    assert "Sandia" in harbor.attrs["credit"]
    assert not caplog.messages
    lazy = intake.cat.optran["harbor"].to_dask()
    assert lazy.chunks
    assert lazy.compute().identical(harbor)


def test_every_entry_has_its_terms_and_every_scenario_an_entry():
    assert set(ox.scenarios.__all__) < set(ENTRIES)
    assert all({"license", "credit"} <= set(entry["metadata"]) for entry in ENTRIES.values())
    trace, stations = ox.scenarios.crowd(50, 5, seed=3)
    entry = ox.catalog["crowd"](n=50, k=5, seed=3)
    assert entry.read()[["x", "y"]].equals(trace)
    assert entry.stations().equals(stations)
    assert ox.open_stations(entry.read()).equals(stations)


@pytest.mark.parametrize("name", [name for name in ENTRIES if ENTRIES[name]["user_parameters"]])
def test_every_parameter_changes_the_data(name, web_folder):
    folder, address, _ = web_folder
    source, day = ox.catalog[name], "2020-06-30 00:30"
    if name in DOWNLOADS:
        day = "2017-03-21 10:00"
        content = b"id,time,x,y\n" + b"".join(
            b"a,2017-03-21 %02d:00,%d000,0\n" % (hour, hour) for hour in range(6, 15)
        )
        write(folder, content)
        source = source(urlpath=f"{address}/trace.csv", sha256=hashlib.sha256(content).hexdigest())
    default = source.read()
    for parameter in ENTRIES[name]["user_parameters"]:
        other = {"step": "5min", "start": day, "end": day}.get(parameter["name"])
        changed = source(**{parameter["name"]: other or parameter["default"] + 1})
        assert not changed.read().equals(default), parameter["name"]


def test_an_unknown_parameter_is_refused():
    with pytest.raises(ox.InputError, match="no option 'stepp'"):
        ox.catalog["harbor"](stepp=5).read()


def test_a_users_catalog_downloads_once(tmp_path, web_folder):
    folder, address, asked = web_folder
    write(folder, CSV)
    write(tmp_path, "lon,lat\n12.5,55.6\n", "masts.csv")
    content = f"""
sources:
  buses:
    driver: optran_trace
    args: {{urlpath: "{address}/trace.csv", sha256: "{hashlib.sha256(CSV).hexdigest()}", step: 60}}
  masts:
    driver: optran_stations
    args: {{urlpath: "{{{{ CATALOG_DIR }}}}/masts.csv"}}
"""
    catalog = intake.open_catalog(str(write(tmp_path, content, "mine.yaml")), getshell=False)
    for _ in range(2):
        trace = catalog.buses.read()
        assert_same(trace, ox.open_trace(buses(), step=60))
    assert asked == ["/trace.csv"]
    assert catalog.masts.read(like=trace).x[0] == trace.x[0, 0]
    assert catalog.buses.discover()["shape"] == (3, 3)


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_failed_download_says_what_to_fetch_and_where_to_put_it(name, web_folder, cache):
    folder, address, _ = web_folder
    write(folder, CSV)
    arguments = ENTRIES[name]["args"]
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for url in (f"http://127.0.0.1:{deaf.getsockname()[1]}/a.csv", f"{address}/trace.csv"):
            with pytest.raises(ox.InputError) as error:
                ox.catalog[name](urlpath=url).read()
            for fact in (url, str(cache / arguments["filename"]), arguments["sha256"]):
                assert fact in str(error.value)
    assert "another checksum" in str(error.value)
    assert not list(cache.iterdir())


@pytest.mark.parametrize(
    ("name", "kind"), [("austin_buses", "traces"), ("nyc_hotspots", "stations")]
)
def test_the_checksums_are_those_of_the_real_files(name, kind, web_folder, cache):
    filename = ENTRIES[name]["args"]["filename"]
    write(cache, public_file(f"{kind}/{filename}").read_bytes(), filename)
    _, address, asked = web_folder
    assert ox.catalog[name](urlpath=f"{address}/missing").read().x.notnull().any()
    assert not asked


def test_readers_of_intakes_second_interface(tmp_path):
    trace = TraceReader(str(write(tmp_path, CSV)), step=60).read()
    assert_same(trace, ox.open_trace(buses(), step=60))
    masts = str(write(tmp_path, "lon,lat\n12.5,55.6\n", "masts.csv"))
    assert StationsReader(masts).read(like=trace).x[0] == trace.x[0, 0]


def test_importing_intake_stays_light():
    check = "import intake, sys; print('optran_xr' in sys.modules, 'xarray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "True False\n"


def test_xarray_engine(tmp_path):
    path, expected = write(tmp_path, CSV), ox.open_trace(buses(), step=60)
    with xr.open_dataset(path, engine="optran", step=60) as trace:
        assert trace.x[[2, 0], 1].equals(expected.x[[2, 0], 1])
        assert trace.load().identical(expected)
    lazy = xr.open_dataset(path, engine="optran", step=60, chunks={"time": 2}, drop_variables="y")
    assert lazy.x.chunks == ((2, 1), (3,))
    assert lazy.compute().equals(expected.drop_vars("y"))


def test_a_catalog_opens_a_log(tmp_path):
    path = write(tmp_path, "time,pci,earfcn,rsrp\n0,1,300,-80\n2,2,300,-81\n")
    content = f"""
sources:
  drive:
    driver: optran_xr.plugins.intake_source.MeasurementsSource
    args: {{urlpath: "{path}", step: 1}}
"""
    drive = intake.open_catalog(str(write(tmp_path, content, "mine.yaml")), getshell=False).drive
    trace, cells = MeasurementsReader(str(path), step=1).read()
    assert trace.serving.values.ravel().tolist() == [0, 0, 1]
    assert drive.read().identical(trace)
    assert drive.to_dask().rsrp.chunks
    assert drive.stations().identical(cells)
    assert drive.read(end=1).sizes["time"] == 2
    assert drive.discover()["shape"] == (3, 1, 2)
