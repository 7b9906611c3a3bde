"""Random scenes, written in each format and read back; and the same files, damaged at random."""

import contextlib
import gzip
import io
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from tests.traces.helpers import degrees, fcd_csv, fcd_xml, gpx, plt, write

START = pd.Timestamp("2020-06-30 23:59:55")


def scene(seed):
    """Positions over (second, terminal): small enough to pass for degrees, or for metres."""
    random = np.random.default_rng(seed)
    shape = (random.integers(3, 12), random.integers(2, 6))
    walks = random.normal(0, 1e-4, (2, *shape)).cumsum(axis=1) + random.uniform(0, 0.1, shape[1])
    return (walks + np.array([116, 39])[:, None, None]).round(7)


def fixes(x, y):
    return [(t, n, x[t, n].item(), y[t, n].item()) for t, n in np.ndindex(x.shape)]


def clock(second):
    return START + pd.Timedelta(seconds=second)


def frame(x, y):
    rows = [(n, clock(t), a, b) for t, n, a, b in fixes(x, y)]
    return pd.DataFrame(rows, columns=["id", "time", "lon", "lat"])


def tracks(x, y):
    return [[(t, a, b) for t, m, a, b in fixes(x, y) if m == n] for n in range(x.shape[1])]


def steps(x, y):
    return {
        t: [("vehicle", n, a, b) for s, n, a, b in fixes(x, y) if s == t] for t in range(len(x))
    }


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def zipped(members):
    def save(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content)

    return saved(save)


def ns2(x, y):
    speed = np.hypot(np.diff(x, axis=0), np.diff(y, axis=0))
    return "".join(
        f'$ns_ at {t - 1} "$node_({n}) setdest {a} {b} {speed[t - 1, n]}"\n'
        if t
        else f"$node_({n}) set X_ {a}\n$node_({n}) set Y_ {b}\n"
        for t, n, a, b in fixes(x, y)
    )


def ns3(x, y):
    east, north = (np.diff(v, axis=0, append=v[-1:]) for v in (x, y))
    return "".join(
        f"now=+{t * 1e9:g}ns node={n} pos={a}:{b}:0 vel={east[t, n]}:{north[t, n]}:0\n"
        for t, n, a, b in fixes(x, y)
    )


def geojson(x, y):
    features = [
        {
            "type": "Feature",
            "properties": {"id": n, "time": str(clock(t))},
            "geometry": {"type": "Point", "coordinates": [a, b]},
        }
        for t, n, a, b in fixes(x, y)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def netcdf(x, y):
    dims = ("time", "terminal")
    return bytes(xr.Dataset({"x": (dims, x), "y": (dims, y)}).to_netcdf(engine="scipy"))


IN_DEGREES = {
    "csv": lambda x, y: frame(x, y).to_csv(index=False),
    "european csv": lambda x, y: frame(x, y).to_csv(
        sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S"
    ),
    "spaced": lambda x, y: frame(x, y).to_csv(index=False, sep=" "),
    "gzip": lambda x, y: gzip.compress(frame(x, y).to_csv().encode(), mtime=0),
    "tdrive": lambda x, y: frame(x, y).to_csv(index=False, header=False),
    "parquet": lambda x, y: saved(frame(x, y).to_parquet),
    "excel": lambda x, y: saved(frame(x, y).to_excel),
    "geojson": geojson,
    "gpx": lambda x, y: gpx(
        {
            n: [[(clock(t).isoformat(), a, b) for t, a, b in own]]
            for n, own in enumerate(tracks(x, y))
        }
    ),
    "geolife": lambda x, y: zipped(
        {
            f"{n}/Trajectory/a.plt": plt([(clock(t), a, b) for t, a, b in own])
            for n, own in enumerate(tracks(x, y))
        }
    ),
    "cabspotting": lambda x, y: zipped(
        {
            f"new_{n}.txt": "".join(f"{b} {a} 0 {clock(t).timestamp():.0f}\n" for t, a, b in own)
            for n, own in enumerate(tracks(x, y))
        }
    ),
}
IN_METRES = {
    "ns2": ns2,
    "ns3": ns3,
    "bonnmotion": lambda x, y: "".join(
        " ".join(f"{t} {a} {b}" for t, a, b in own) + "\n" for own in tracks(x, y)
    ),
    "sumo xml": lambda x, y: fcd_xml(steps(x, y)),
    "sumo csv": lambda x, y: fcd_csv(steps(x, y)),
    "sumo parquet": lambda x, y: saved(
        pd.read_csv(io.StringIO(fcd_csv(steps(x, y))), sep=";").to_parquet
    ),
    "one": lambda x, y: (
        "0 9 0 1e7 0 1e7\n" + "".join(f"{t} {n} {a} {b}\n" for t, n, a, b in fixes(x, y))
    ),
    "netcdf": netcdf,
}
WRITERS = IN_DEGREES | IN_METRES


def written(form, seed):
    x, y = scene(seed) * (1 if form in IN_DEGREES else 1e4)
    content = WRITERS[form](x, y)
    return x, y, content if isinstance(content, bytes) else content.encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", WRITERS)
def test_round_trip(tmp_path, seeds, form):
    for seed in seeds(6):
        x, y, content = written(form, seed)
        trace = ox.open_trace(write(tmp_path, content, f"file{seed}"))
        assert list(trace.terminal) == [str(n) for n in range(x.shape[1])]
        if form in IN_DEGREES:
            assert list(trace.time.values) == [clock(t) for t in range(len(x))]
            np.testing.assert_allclose(degrees(trace), [x, y], rtol=0, atol=1e-7)
        else:
            assert trace.time.values.tolist() == list(range(len(x)))
            np.testing.assert_allclose([trace.x, trace.y], [x, y], rtol=0, atol=1e-6)


TOKENS = b"""\
nan inf -1 1e999 1e18 99999999999999999999 0 " ' , ; : . - # < > &a; [ { } ( $ / T \xff \x00 null"""


def damaged(content, random):
    content, tokens = bytearray(content), [*TOKENS.split(), b"\n", b" ", b"\t", b""]
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(content) + 1)
        stop = start + random.integers(12)
        match random.integers(6):
            case 0:
                del content[start:]
            case 1:
                content[start:start] = content[stop : stop + random.integers(60)]
            case 2:
                content[start : start + 1] = random.bytes(1)
            case 3:
                content[start:start] = tokens[random.integers(len(tokens))]
            case _:
                content[start:stop] = tokens[random.integers(len(tokens))]
    return bytes(content)


@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_only_input_errors(tmp_path, seeds, form):
    random, content = np.random.default_rng(0), written(form, 0)[2]
    refused = 0
    for attempt in seeds(25):
        path = write(tmp_path, damaged(content, random), f"file{attempt}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            try:
                trace = ox.open_trace(path, chunks="auto")
                assert not np.isinf(trace.x[:50].compute(scheduler="synchronous")).any()
            except ox.InputError as error:
                assert path.name in str(error)  # noqa: PT017 (both outcomes are right)
                refused += 1
            if form in ("csv", "geojson"):
                with contextlib.suppress(ox.InputError):
                    ox.open_stations(path, columns={"id": None})
    assert refused
