"""What a radio works out about its stations, once: carriers, masts and the direction of north."""

import json
import warnings
from collections.abc import Mapping
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats, Integers
from optran_xr.radio.stored import VARIABLES
from optran_xr.traces.gate import LON_LAT


def carriers(settings: Mapping[str, xr.Variable], default_frequency: float) -> xr.Variable:
    """`station_carrier`: each station's `carrier` if it has one, else its frequency, else its band.

    A station that lacks the finer description joins the others of its frequency or its band, if
    they are all on one carrier.
    """
    names = ("carrier", "frequency", "band")
    given = {name: settings[f"station_{name}"] for name in names if f"station_{name}" in settings}
    sizes = {dim: size for each in given.values() for dim, size in each.sizes.items()}
    sizes = {dim: sizes[dim] for dim in ("time", "station") if dim in sizes}
    table = pd.DataFrame(
        {name: each.set_dims(sizes).values.ravel() for name, each in given.items()}
    )
    kind = table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()
    kinds = table.drop_duplicates().reindex(columns=names).reset_index(drop=True)
    for name in given.keys() & {"carrier", "band"}:
        labels = json.loads(given[name].attrs["labels"])
        kinds[name] = [labels[code] or None for code in kinds[name]]
    kinds.loc[kinds.isna().all(axis=1), "frequency"] = default_frequency
    label = kinds["carrier"].astype(object)
    for name, text in (("frequency", lambda hz: f"{hz / 1e6:.7g} MHz"), ("band", str)):
        own = kinds[name].map(text, na_action="ignore")
        found = label.groupby(own).unique().map(lambda each: each[pd.notna(each)])
        only = {key: each[0] for key, each in found.items() if len(each) == 1}
        label = label.where(label.notna(), own.map(lambda key, only=only: only.get(key, key)))
    codes, texts = pd.factorize(label)
    attrs = VARIABLES["station_carrier"].attrs | {"labels": json.dumps(texts.tolist())}
    return xr.Variable(tuple(sizes), codes[kind].reshape(*sizes.values()).astype(np.int32), attrs)


def warn_of_overlap(settings: Mapping[str, xr.Variable], default_bandwidth: float) -> None:
    """Say so if two carriers share part of the spectrum, since they are taken not to interfere."""
    width = settings.get("station_bandwidth", xr.Variable((), np.nan)).fillna(default_bandwidth)
    both = xr.Dataset({"centre": settings["station_frequency"], "width": width}).to_dataframe()
    widest = both.groupby("centre")["width"].max()
    centre, half = widest.index.to_numpy(), widest.to_numpy() / 2
    # Neighbouring carriers may share their guard bands, which are a tenth of each.
    overlapping = np.flatnonzero(
        (np.diff(centre) < 0.9 * (half[1:] + half[:-1])) & (np.diff(centre) > 1e3)
    )
    if len(overlapping):
        low, high = centre[overlapping[0] :][:2] / 1e6
        warnings.warn(
            f"The carriers at {low:g} and {high:g} MHz overlap, but only cells of one carrier "
            "interfere. If these do, give them the same `carrier`.",
            stacklevel=2,
        )


def mast_keys(x: Floats, y: Floats) -> Integers:
    """A number for each station from where it first stands, given positions over (time, station).

    So the sectors of a mast share their shadowing, whether it moves or not, and a station's
    shadowing depends neither on other stations nor on where it goes later.
    """
    first = np.argmax(~np.isnan(x + y), axis=0), np.arange(x.shape[1])
    places = np.column_stack([x[first], y[first]]).round() + 0.0
    # A controller may yet place a station that has stood nowhere so far.
    names = [
        f"{index}" if np.isnan(east + north) else f"{east:.0f} {north:.0f}"
        for index, (east, north) in enumerate(places)
    ]
    return np.array([crc32(name.encode()) >> 1 for name in names], np.int32)


def true_north(x: Floats, y: Floats, crs: object) -> Floats:
    """The bearing of true north at these places, in degrees clockwise from the plane's y axis."""
    from optran_xr.traces.projection import parse_crs, transform

    if (plane := parse_crs(crs)) is None:
        return np.zeros(x.shape)
    lon, lat = transform(x, y, plane, LON_LAT)
    # From a step to the south to a step to the north, each of about 10 m.
    (x0, y0), (x1, y1) = (
        transform(lon, np.clip(lat + step, -90, 90), LON_LAT, plane) for step in (-1e-4, 1e-4)
    )
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.degrees(np.arctan2(x1 - x0, y1 - y0)))
