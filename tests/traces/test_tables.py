"""However a table is saved, it gives the Dataset of the clean one, or a clear error."""

import bz2
import gzip
import lzma
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import optran_xr as ox
from optran_xr.traces import text
from tests.traces.helpers import assert_same, buses, path_of, write

pytestmark = pytest.mark.filterwarnings("error")
CSV = buses().to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)


@pytest.fixture(scope="module")
def clean():
    return ox.open_trace(buses())


def csv(**settings):
    return buses().to_csv(index=False, **settings)


SAVED = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "cp1252": CSV.encode("cp1252"),
    "crlf": csv(lineterminator="\r\n"),
    "cr": csv(lineterminator="\r"),
    "no last newline": CSV.rstrip(),
    "gzip": gzip.compress(CSV.encode()),
    "two gzips": gzip.compress(CSV[:99].encode()) + gzip.compress(CSV[99:].encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "semicolons": csv(sep=";"),
    "bars": csv(sep="|"),
    "spaces": CSV.replace(",", "   "),
    "aligned": buses().to_string(index=False),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "all quoted": csv(quoting=1),
    "spaces before quotes": csv(quoting=1).replace('","', '", "'),
    "sep line": "sep=;\n" + csv(sep=";"),
    "title": "Buses, with lat and lon\nExported 2017-06-24, 18 rows\n\n" + CSV,
    "padded title": "Buses,,,\n,,,\n" + CSV + ",,,\n,,,\n",
    "comments": '# a 12" screen, id,time\n' + CSV + "# end\n",
    "commented header": "# " + CSV,
    "empty rows": CSV.replace("\n", "\n\n") + "  \n",
    "index": buses().to_csv(),
    "index without a heading": buses().to_csv(index_label=False),
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "names": " Vehicle ID ,BaseDateTime,LNG, Latitude (deg)\n" + BODY,
    "nested names": "vehicle.vehicle.id,vehicle.timestamp,position.longitude,gps_lat\n" + BODY,
    "units row": HEADER + "\n,UTC,deg,deg\n" + BODY,
    "two headers": "Who,When,Where,\n" + CSV,
    "joined files": CSV + CSV,
    "totals": CSV + "Total,,225.4,1000.8\n",
    "remarks left off": HEADER + ",remark\n" + BODY.replace("\n", ",late\n", 1),
    "long preamble": "# a comment, of some length\n\n" * 3000 + CSV,
    "years as names": "Title\n" + buses().assign(**{"2019": 1, "2020": 2}).to_csv(index=False),
    "pairs": buses()[["id", "time"]]
    .assign(**{"Location (Lat, Long)": [f"({b}, {a})" for a, b in buses()[["lon", "lat"]].values]})
    .to_csv(index=False),
    "footer": CSV + "(18 rows)\n",
    "shuffled": buses().sample(frac=1, random_state=0).to_csv(index=False),
    "x and y too": buses().assign(X=1e6, Y=np.arange(18)).to_csv(index=False),
    "row numbers as id": buses().rename(columns={"id": "bus"}).to_csv(index_label="id"),
    "line breaks in a cell": buses().assign(note='one\n"two", three').to_csv(index=False),
    "hemispheres": buses().assign(lat=buses().lat.map("{}°N".format)).to_csv(index=False),
    "points": geopandas.GeoDataFrame(
        buses()[["id", "time"]], geometry=geopandas.points_from_xy(buses().lon, buses().lat)
    ).to_csv(index=False),
    "json lines": buses().to_json(orient="records", lines=True, date_format="iso"),
    "json": buses().to_json(orient="records", date_format="iso"),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_as_clean(tmp_path, clean, form):
    assert_same(ox.open_trace(write(tmp_path, SAVED[form], "no-ending")), clean)


@pytest.mark.parametrize("form", ["utf-16", "crlf", "line breaks in a cell", "joined files"])
def test_blocks_may_end_anywhere(tmp_path, clean, monkeypatch, form):
    content = SAVED[form]
    for size in (151, 152, 153, 200):
        monkeypatch.setattr(text, "BLOCK_SIZE", size)
        assert_same(ox.open_trace(write(tmp_path, content)), clean)


def test_parquet_and_frames(tmp_path, clean):
    frame = buses()
    frame.to_parquet(tmp_path / "a")
    zoned = frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    points = geopandas.points_from_xy(frame.lon, frame.lat)
    geo = geopandas.GeoDataFrame(frame[["id", "time"]], geometry=points, crs=4326)
    geo.to_parquet(tmp_path / "b")
    for source in (
        tmp_path / "a",
        tmp_path / "b",
        geo.rename_geometry("place"),
        zoned,
        frame.set_index(["id", "time"]),
        frame.set_index("time").rename_axis(None),
        frame.astype({"id": "category"}),
    ):
        assert_same(ox.open_trace(source), clean)
    assert_same(ox.open_trace(geo.to_crs(3857)), clean, atol=1e-3)  # Mercator's metres are not true
    assert ox.open_trace(geo.to_crs(25832)).attrs["crs"] == "EPSG:25832"


def test_workbook(tmp_path, clean):
    path = tmp_path / "book.xlsx"
    frame = buses().assign(date=buses().time.dt.normalize(), time=buses().time.dt.time)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["nothing here"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Fixes", startrow=2, startcol=1)
    assert_same(ox.open_trace(path), clean)
    with pd.ExcelWriter(path, mode="a") as book:
        frame[:3].to_excel(book, sheet_name="More")
    with pytest.raises(ox.InputError, match=r"'Fixes', 'More'.*sheet="):
        ox.open_trace(path)
    assert ox.open_trace(path, sheet="More").sizes["time"] == 1


def test_a_workbooks_entities_are_not_expanded(tmp_path):
    buses().to_excel(tmp_path / "plain.xlsx", index=False)
    path = tmp_path / "book.xlsx"
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(path, "w") as book:
        for name in plain.namelist():
            declared = b'<!DOCTYPE worksheet [<!ENTITY a "aa">]><worksheet '
            book.writestr(name, plain.read(name).replace(b"<worksheet ", declared))
    with pytest.raises(ox.InputError, match="cannot be read as an Excel workbook"):
        ox.open_trace(path)


def test_ids_stay_as_typed(tmp_path):
    ids = ["007", "7", "7.0", "NA", "1e5", "100000", "#3", "nan", "Total"]
    rows = "".join(f"{name},{t},{i},{t}\n" for t in (0, 1) for i, name in enumerate(ids))
    trace = ox.open_trace(write(tmp_path, "id,t,x,y\n" + rows))
    assert trace.x.isel(time=1).sel(terminal=ids).values.tolist() == list(range(len(ids)))


def test_whole_numbers_that_pandas_made_floats_are_plain_ids():
    frame = pd.DataFrame({"mmsi": [219000001, np.nan, 2], "t": 0, "x": 500, "y": [1, 2, 3]})
    trace = ox.open_trace(frame)
    assert list(trace.terminal) == ["2", "219000001"]
    assert trace.attrs["dropped_empty"] == 1


def test_another_code_page_is_doubted(tmp_path):
    path = write(tmp_path, "id,t,x,y\nЛюди,0,1,2\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="encoding="):
        ox.open_trace(path)
    assert list(ox.open_trace(path, encoding="cp1251").terminal) == ["Люди"]


def test_pedestrian_experiment(tmp_path):
    content = (
        "# framerate: 25 fps\n# id frame x/cm y/cm z/cm\n1\t0\t150 -20 170\n1\t1\t154 -20 170\n"
    )
    trace = ox.open_trace(write(tmp_path, content))
    assert trace.time.values.tolist() == [0, 0.04]
    assert path_of(trace, "1") == [1.5, 1.54]
    assert ox.open_trace(tmp_path / "trace.csv", frame_rate=10).time.values.tolist() == [0, 0.1]


def test_a_duration_beside_frames_is_not_the_time(tmp_path):
    trace = ox.open_trace(write(tmp_path, "id,frame,wait_time,x,y\na,0,9,0,0\na,1,3,5,0\n"))
    assert path_of(trace, "a") == [0, 5]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ("1.234,5;2,5", {}),
        ("1 234,5;2,5", {}),
        ("1,234.5;2.5", {}),
        ("1'234.5;2.5", {}),
        ("1,2345e3;2,5", {}),
        ("1234,500;2,500", {}),
        ("1,234.5;2.500", {"decimal": "."}),
    ],
)
def test_numbers(tmp_path, cells, options):
    trace = ox.open_trace(write(tmp_path, f"id;t;x;y\na;0;{cells}\n"), **options)
    assert (trace.x.item(), trace.y.item()) == (1234.5, 2.5)


def test_without_a_header(tmp_path, clean):
    path = write(tmp_path, BODY)
    with pytest.raises(ox.InputError, match=r"no header.*columns=.*format="):
        ox.open_trace(path)
    assert_same(ox.open_trace(path, format="tdrive"), clean)
    assert_same(ox.open_trace(path, columns=["id", "time", "lon", "lat"]), clean)
    assert_same(ox.open_trace(path, columns={"id": 0, "time": 1, "lon": 2, "lat": 3}), clean)
    beijing = buses().assign(lon=buses().lon + 104)
    found = ox.open_trace(write(tmp_path, beijing.to_csv(index=False, header=False, sep=";")))
    assert found.attrs["format"] == "tdrive"
    assert_same(found, ox.open_trace(beijing))


def test_columns_override(tmp_path, clean):
    path = write(tmp_path, "Report\nwer,wann,ost,nord\n" + BODY)
    columns = {"id": "Wer", "time": "wann", "lon": "ost", "lat": "nord"}
    assert_same(ox.open_trace(path, columns=columns), clean)


def test_demand_holds_until_the_next_fix(tmp_path):
    path = write(tmp_path, "id,t,x,y,Mbps\na,0,0,0,2\na,10,10,0,4\nb,10,5,5,1\n")
    assert "demand" not in ox.open_trace(path)
    for named in ({"demand": "Mbps"}, {"columns": {"demand": "Mbps"}}):
        trace = ox.open_trace(path, step=5, **named)
        assert path_of(trace, "a", "demand") == [2, 2, 4]
        assert path_of(trace, "b", "demand") == [None, None, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,t,x,y\n", "no rows"),
        ("id,t,x,y\na,0,1,2\n\na,1,1,2,3\n", "line 4: the row has 5 fields"),
        ("id,t,x,y\na,0,1,2,5\na,1,1,2,5\n", "line 2: the row has 5 fields"),
        ("id,t,x,y,z\na,0,1,2,0\na,1,1,2", "line 3: the row has 4 fields"),
        ("id,t,x,y,z\na,0,1,2,0\na,1,2,0\n", "line 3: the row has 4 fields"),
        ("id,t,x,y,note\na,0,1,25,ok\na,1,1,2", "line 3: the row has 4 fields"),
        ("id,t,x,y\na,0,1,2\na;1;1;2\na,2,1,2\n", "line 3: the row has 1 field"),
        ('id,t,x,y\n"a,0,1,2\nb,0,1,2\n', "line 2: a quotation mark"),
        ('id,t,x,y,n\na,0,1,2,"x\ny"\na,1,oops,2,\n', "line 4: 'oops' in column 'x'"),
        ("t,id,x,y\n0,a,1,2\n#DIV/0!,a,1,2\n2,a,1,2\n", "line 3: '#DIV/0!'"),
        ("id,t,lon,lat\na,0,97.5-,2\n", "line 2: '97.5-'"),
        ("id,t,x [px],y [px]\na,0,1,2\n", "'px'.*not a known unit"),
        ("id,t [ticks],x,y\na,0,1,2\n", "'ticks' is not a known unit"),
        ("id,t,x,y\na,0,inf,2\n", r"line 2: \(inf"),
        ("id\tt\tx\ty\na\t0\t1,234\t2\n", "line 2: .*decimal="),
        ("id,t,x,y,demand\na,0,1,2,-1\n", "line 2: a demand"),
        ("mmsi,vehicle_id,t,x,y\n1,2,0,1,2\n", "'mmsi' and 'vehicle_id' .*columns="),
        ("id,t,from_lat,to_lat,lon\n1,0,1,2,3\n", "'from_lat' and 'to_lat'"),
        ("id,t,lon\na,0,1\n", "no column for lat.*columns="),
        ("id,x,y\na,0,1\n", "no column for the time.*columns="),
        ("t,x,y\n0,1,1\n0,2,2\n1,1,1\n1,2,2\n", "terminal's id"),
        ("wer,t,x,y\na,0,1,1\nb,1,9,9\na,2,1,1\nb,3,9,9\n", "terminal's id"),
        ("id,year,month,day,seconds,x,y\na,2020,1,2,3,1,1\n", "separate columns"),
        ("id,Tag,time,x,y\na,23.06.2017,10:00,1,1\n", "'Tag' holds dates"),
        (gzip.compress(CSV.encode() * 50, mtime=0)[:-40], r"line \d\d+: the file is cut off"),
        (bytes(range(256)) * 9, "binary"),
        ("<html><body>404</body></html>", "<html>"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(ox.InputError, match=rf"trace\.csv.*{message}"):
        ox.open_trace(write(tmp_path, content))


def test_a_line_past_the_limit(tmp_path):
    with pytest.raises(ox.InputError, match=r"line 3: .*limit of 16,777,216"):
        ox.open_trace(write(tmp_path, "id,t,x,y\na,0,1,2\n" + "9" * (text.MAX_LINE + 1)))


@pytest.mark.parametrize(
    "option",
    [
        {"step": 0},
        {"step": "soon"},
        {"max_gap": -1},
        {"start": "03/04/2017"},
        {"end": 12},
        {"crs": "mars"},
        {"tz": "Moon/Base"},
        {"columns": {"colour": "id"}},
        {"columns": {"id": "absent"}},
        {"format": "kml"},
        {"chunks": {"terminal": 2}},
        {"max_speed": "fast"},
        {"dayfirst": "yes"},
        {"time_format": "iso"},
        {"encoding": "rot13"},
        {"decimal": ";"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ox.InputError, match=next(iter(option))):
        ox.open_trace(buses(), **option)
