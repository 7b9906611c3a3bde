"""Small files written by the tests, and comparisons of what is read from them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Transformer


def write(folder, content, name="trace.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def buses(start="2017-06-23 10:00:00", rows=6):
    """Three buses in Copenhagen, every 30 s."""
    times = pd.date_range(start, periods=rows, freq="30s")
    return pd.DataFrame(
        [
            (name, time, round(12.5 + bus / 50 + row / 1000, 6), round(55.6 + row / 2000, 6))
            for row, time in enumerate(times)
            for bus, name in enumerate(["007", "Bjørn", "NA"])
        ],
        columns=["id", "time", "lon", "lat"],
    )


def assert_same(found, expected, atol=1e-6):
    xr.testing.assert_allclose(found, expected, rtol=0, atol=atol)
    assert found.attrs.get("crs") == expected.attrs.get("crs")


def path_of(trace, terminal, axis="x"):
    """One terminal's coordinate as a list, with None while it is absent."""
    values = trace[axis].sel(terminal=terminal).values
    return [None if np.isnan(value) else round(float(value), 6) for value in values]


def degrees(dataset):
    back = Transformer.from_crs(dataset.attrs["crs"], 4326, always_xy=True)
    return back.transform(dataset.x.values, dataset.y.values)


def public_file(name):
    if "OPTRAN_DATA" not in os.environ:
        pytest.skip("OPTRAN_DATA does not name a folder of public files")
    return Path(os.environ["OPTRAN_DATA"]) / name


def fcd_xml(steps, comment=""):
    """SUMO's XML from {time: [(tag, id, x, y), ...]}."""
    body = "".join(
        f'<timestep time="{time}">\n'
        + "".join(f'<{tag} id="{i}" x="{x}" y="{y}" speed="2"/>\n' for tag, i, x, y in present)
        + "</timestep>\n"
        for time, present in steps.items()
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{comment}<fcd-export>\n{body}</fcd-export>\n'


def fcd_csv(steps):
    """The same as SUMO's CSV."""
    lines = ["timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_speed;vehicle_lane;vehicle_edge"]
    for time, present in steps.items():
        lines += [
            f"{time};{i};{x};{y};2;" + ("A_0;" if tag == "vehicle" else ";A")
            for tag, i, x, y in present
        ] or [f"{time};;;;;;"]
    return "\n".join(lines) + "\n"


def gpx(tracks):
    """GPX from {name: [segment, ...]}, a segment being [(time or None, lon, lat), ...]."""

    def point(time, lon, lat):
        when = f"<time>{time}</time>" if time else ""
        return f'<trkpt lat="{lat}" lon="{lon}"><name>p</name>{when}</trkpt>\n'

    body = "".join(
        f"<trk><name>{name}</name>"
        + "".join(f"<trkseg>{''.join(point(*p) for p in segment)}</trkseg>" for segment in segments)
        + "</trk>"
        for name, segments in tracks.items()
    )
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


def plt(fixes):
    """A GeoLife file from [(Timestamp, lon, lat), ...]."""
    top = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,Track,0,0,2,1\n0\n"
    return top + "".join(f"{lat},{lon},0,-777,0,{t:%Y-%m-%d,%H:%M:%S}\n" for t, lon, lat in fixes)
