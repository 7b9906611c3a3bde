"""`open_stations`: a list of sites, on the plane of the trace that they are to serve."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS
from scipy.spatial import KDTree

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError
from optran_xr.radio_settings import LIST_ROLES, STATION_SETTINGS
from optran_xr.traces.cleaning import Extent
from optran_xr.traces.column_use import ColumnUse, as_attrs
from optran_xr.traces.discovery import find_files, is_zarr
from optran_xr.traces.fixes import Reading, made_unique
from optran_xr.traces.formats.gridded import gated, is_netcdf, open_stored, texts
from optran_xr.traces.gate import LON_LAT, align_stations, in_metres, valid
from optran_xr.traces.opening import report, source_name
from optran_xr.traces.options import Columns, ReadOptions
from optran_xr.traces.projection import (
    Plane,
    choose_plane,
    crs_of,
    degrees_doubt,
    parse_crs,
    source_crs,
)
from optran_xr.traces.reprojection import no_common_plane
from optran_xr.traces.sampling import positions, positions_of, sample_positions
from optran_xr.traces.snapshots import describe_positions
from optran_xr.traces.station_lists import read_list
from optran_xr.traces.tables.names import setting_of, stated_unit
from optran_xr.traces.tables.roles import STATION_ROLES, parse_columns
from optran_xr.traces.tables.sources import read_table
from optran_xr.traces.units import METRES, converted

_FAR = 20e3
_OF_ANTENNAS = ("gain", "eirp", "erp", "beamwidth", "bandwidth", "tilt", "electrical_tilt")


def open_stations(
    path: Any,
    *,
    like: xr.Dataset | None = None,
    near: float | str | None = None,
    crs: Any = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Read a list of stations, with their ids, capacities and radio settings if it has any.

    Parameters
    ----------
    path : str, path, list of them, DataFrame, GeoDataFrame or Dataset
        A table of any kind that `open_trace` reads, GeoJSON, netCDF or zarr.
    like : xarray.Dataset, optional
        The trace to be served. The stations are projected into its CRS.
    near : float or str, optional
        Keep only stations that some terminal of `like` comes this close to: metres, or text
        such as "2km".
    crs : str, int or pyproj.CRS, optional
        The coordinate system of the file's x and y. By default, that of `like`.
    columns : dict or list of str, optional
        Column names or positions by role: "id", "site", "lon", "lat", "x", "y", "point", "latlon",
        "capacity", a setting of `Radio` such as "power" or "frequency", or a quantity that gives
        one, such as "eirp", "earfcn" or "active". None leaves a role out. Or a name for each
        column of a table without a header.
    units : dict, optional
        The unit of a role, such as {"power": "W"}, or the name of a column that holds it. By
        default a unit comes from the column's name, from its cells or from a column of units.
    decimal, encoding, sheet, storage_options : optional
        As for `open_trace`.

    Returns
    -------
    xarray.Dataset
        `x`, `y` and perhaps `capacity` over (station), in the order of the file, and what the
        list has for `Radio`, in dBm, dBi, metres, degrees and Hz. Stations on one mast are all
        kept. The attributes give the CRS, count what was dropped, and in `station_columns` say
        which columns were used, as what and in which unit.

    Raises
    ------
    InputError
        If the file is broken or ambiguous. The message names the line and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> sites = pd.DataFrame({"Site": ["A", "B"], "x/km": [0, 2], "y/km": [1, 1], "Capacity": 40})
    >>> open_stations(sites).x.sel(station="B").item()
    2000.0
    """
    parse_crs(crs)
    chosen = parse_columns(columns, STATION_ROLES)
    options = ReadOptions(crs=crs, decimal=decimal, encoding=encoding, sheet=sheet, **chosen)
    reading = Reading(options, source_name(path))
    reach = _metres(near)
    if like is not None:
        positions_of(like, "like")
        like = in_metres(like, "like")
    elif reach is not None:
        raise InputError("near= measures from a trace. Pass that as like=.")
    found = _read(path, storage_options or {}, reading, _checked_units(units))
    if isinstance(found, xr.Dataset):
        stations = (
            in_metres(found, reading.name)
            if like is None
            else align_stations(found, like, reading.name)
        )
    else:
        stations = _on_plane(found, like, reading)
    if like is not None and reach is not None:
        stations = _near(stations, like, reach, reading)
    elif like is not None:
        _doubt_distant(stations, like, reading)
    stations = _switched_off(stations, reading)
    labels = texts(stations["station"].values)
    reading.doubt_spelling(labels)
    unique = made_unique([label or str(row) for row, label in enumerate(labels)])
    if any(labels):
        reading.counts["renamed_stations"] += sum(map(str.__ne__, labels, unique))
    stations = stations.assign_coords(station=np.array(unique, object))
    stations = stations.set_coords(["site"] * ("site" in stations))
    stations.attrs |= ({"columns": reading.columns} if reading.columns else {}) | reading.tallies()
    report(stations, reading)
    return describe_positions(stations)


def describes_antennas(path: str, options: ReadOptions) -> bool:
    """Whether a file's columns show it to be a list of cells, even if it has dates."""
    try:
        with ExitStack() as stack:
            batches = read_table(find_files(path, {}, stack)[0], options)
            names = next((rows.heading.names for rows in batches), [])
    except InputError:
        return False
    found = {role for role in _OF_ANTENNAS for name in names if setting_of(name, role)}
    return len(found) > 1 and not any("rsrp" in name.lower() for name in names)


def _metres(near: object) -> float | None:
    if near is None:
        return None
    parts = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([a-z]*)", str(near).strip().lower())
    if parts is None or (parts[2] or "m") not in METRES:
        raise InputError(f"near={near!r} is not a distance. Give metres, or text such as '2km'.")
    return float(parts[1]) * METRES[parts[2] or "m"]


def _checked_units(units: object) -> Mapping[str, str]:
    if units is None:
        return {}
    if isinstance(units, Mapping) and all(isinstance(t, str) for p in units.items() for t in p):
        return units
    raise InputError(
        f"units={units!r:.200} is not understood. Map roles to units, as in "
        "{'power': 'W', 'bandwidth': 'kHz'}."
    )


def _switched_off(stations: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Stations that the list marks as off lose their position, so no capacity turns them on."""
    if "off" not in stations:
        return stations
    on = stations["off"] != 1
    reading.counts["switched_off"] += int((~on).sum())
    return stations.assign({axis: stations[axis].where(on) for axis in "xy"}).drop_vars("off")


def _read(
    path: Any, storage_options: dict[str, Any], reading: Reading, units: Mapping[str, str]
) -> pd.DataFrame | xr.Dataset:
    if isinstance(path, pd.DataFrame):
        return read_list([path], reading, units)
    if isinstance(path, xr.Dataset):
        dataset = path
    elif not isinstance(path, list | tuple) and is_zarr(str(path), storage_options):
        dataset = open_stored(str(path), storage_options)
    else:
        with ExitStack() as stack:
            files = find_files(path, storage_options, stack)
            if len(files) > 1 or not is_netcdf(files[0]):
                return read_list(files, reading, units)
            with open_stored(files[0], storage_options) as stored:
                dataset = stored.compute()
    if "station_x" in dataset and "station_y" in dataset:
        dataset = dataset.drop_dims(["x", "y"], errors="ignore")  # a map's
        dataset = dataset.drop_vars(["x", "y"], errors="ignore")
        dataset = dataset.rename(station_x="x", station_y="y")
    dataset = gated(dataset, reading, "station").compute()
    if all("station" in dataset[axis].dims for axis in "xy") and reading.columns == "x=x, y=y":
        return _with_settings(dataset, reading, units)
    if dataset["x"].ndim != 1:
        raise InputError(f"{reading.name} must have x and y, or lon and lat, over (station).")
    dataset = dataset.drop_dims(set(dataset.dims) - set(dataset["x"].dims))
    dataset = dataset.assign({name: valid(dataset.variables[name]) for name in dataset.data_vars})
    named = {n: f"{n} [{v.attrs['units']}]" for n, v in dataset.items() if "units" in v.attrs}
    crs, chosen, reading.columns = reading.crs, reading.options.columns, ""
    reading.options.columns = {k: v for k, v in chosen.items() if k not in ("lon", "lat")}
    reading.options.columns |= {"x": "x", "y": "y"}
    listed = read_list([dataset.to_dataframe().rename(columns=named)], reading, units)
    reading.crs, reading.remedies = crs, {}
    return listed


def _with_settings(dataset: xr.Dataset, reading: Reading, units: Mapping[str, str]) -> xr.Dataset:
    """Stations that are laid out as ours, and may move, with their settings in our units."""
    names = [name for name in ("x", "y", "capacity") if name in dataset]
    stations = dataset.reset_coords()[names].drop_encoding()
    reading.columns, chosen = "", reading.options.columns
    own = [str(n) for n, v in dataset.variables.items() if {*v.dims} <= {"time", "station"}]
    uses = {n: ColumnUse(n) for n in own if "station" in dataset[n].dims and n != "station"}
    uses |= {name: ColumnUse(name, name) for name in names}
    roles = [*STATION_SETTINGS, "z", "site"]
    if only_listed := [role for role in chosen if role in LIST_ROLES and role not in roles]:
        raise InputError(
            f"{reading.name}: {only_listed[0]} is read only from a table. Pass the Dataset's "
            "to_dataframe()."
        )
    for role in roles:
        named = [(said, name) for name in own if (said := setting_of(name, role))]
        name = chosen.get(role, min(named)[1] if named else None)
        if name is None:
            continue
        if name not in own:
            raise InputError(f"{reading.name} has no variable {name!r} over station for {role}.")
        values, quantity, unit = valid(dataset[name].variable), LIST_ROLES[role].quantity, ""
        if quantity and values.dtype.kind in "fiu":
            unit = units.get(role) or values.attrs.get("units") or stated_unit(name, quantity)
            values = converted(values.astype(float), unit, quantity, f"{reading.name}: {name}")
            values.attrs, unit = {}, unit or f"{LIST_ROLES[role].units}, assumed"
        stations[role] = values
        if role != "band" or uses.get(name) == ColumnUse(name):  # a frequency stands in for a band
            uses[name] = ColumnUse(name, role, unit)
    if unknown := [role for role in units if role not in stations]:
        raise InputError(
            f"{reading.name}: units= gives the unit of {unknown[0]!r}, but no such variable was "
            "read. Name it in columns= too."
        )
    stations.attrs = Plane(target=crs_of(dataset)).attrs | as_attrs(uses.values())
    return stations


def _on_plane(listed: pd.DataFrame, like: xr.Dataset | None, reading: Reading) -> xr.Dataset:
    source, extent = source_crs(reading), Extent()
    degrees = source is not None and source.is_geographic
    x, y = (listed[axis].to_numpy() for axis in "xy")
    extent.add(x, y)
    if degrees:
        extent.check_degrees(reading)
    rows = np.flatnonzero(extent.usable(x, y, degrees, reading))
    x, y = x[rows], y[rows]
    if not len(rows):
        raise InputError(f"{reading.name} lists no station with a position.")
    if like is None:
        plane = choose_plane(source, x, y, reading)
    else:
        plane = Plane(source, crs_of(like))
        if plane.target is None and source and choose_plane(source, x, y, reading).moves:
            raise no_common_plane(reading.name, source)
        if plane.target is not None and (degrees or source is None) and extent.fits_degrees:
            _refuse_mistaken_degrees(x, y, plane, like, reading)
    if (
        source is None
        and reading.options.crs is None
        and not reading.says_metres
        and extent.huddles_like_degrees
    ):
        reading.doubts.append(degrees_doubt(reading.name))
    x, y = plane.project(x, y)
    listed = listed.iloc[rows].assign(x=x, y=y)
    labels = listed.pop("station").to_numpy(object)
    stations = xr.Dataset(
        {
            name: (
                "station",
                v.to_numpy() if v.dtype.kind == "f" else v.fillna("").to_numpy(object),
            )
            for name, v in listed.items()
        },
        {"station": labels if any(labels) else rows.astype(str).astype(object)},
    )
    on_plane = np.isfinite(x) & np.isfinite(y)
    reading.counts["dropped_out_of_range"] += len(rows) - int(on_plane.sum())
    return stations.isel(station=on_plane).assign_attrs(plane.attrs | listed.attrs)


def _distant(x: Floats, y: Floats, terminals: Floats) -> Flags:
    """Which positions are further from the terminals than 20 km, and than their area is wide."""
    if not len(terminals):
        return np.zeros(np.shape(x), bool)
    low, high = np.quantile(terminals, [0.001, 0.999], axis=0)
    beyond = np.hypot(x - np.clip(x, low[0], high[0]), y - np.clip(y, low[1], high[1]))
    return beyond > max(_FAR, np.hypot(*(high - low)))


def _refuse_mistaken_degrees(
    x: Floats, y: Floats, plane: Plane, like: xr.Dataset, reading: Reading
) -> None:
    """Refuse stations that, read another way, fall right among the terminals."""
    terminals = sample_positions(positions_of(like, "like"), 5000)
    if plane.source is None:
        if reading.options.crs is None:
            as_degrees = Plane(CRS(LON_LAT), plane.target).project(x, y)
            if len(terminals) and not _distant(*as_degrees, terminals).all():
                raise InputError(
                    f"{reading.name}: x and y are the longitude and latitude of the trace's area. "
                    "Pass crs='EPSG:4326', or crs='local' if they really are metres."
                )
    else:
        as_written, swapped = (_distant(*plane.project(*p), terminals) for p in ((x, y), (y, x)))
        if as_written.all() and not swapped.all():
            raise InputError(
                f"{reading.name}: the stations are far from the trace, but among it if longitude "
                "and latitude are swapped. If this file is the one that is wrong, "
                f"{reading.swapping()}."
            )


def _doubt_distant(stations: xr.Dataset, like: xr.Dataset, reading: Reading) -> None:
    terminals = sample_positions(positions_of(like, "like"), 5000)
    x, y = (axis.transpose(..., "station").values for axis in xr.broadcast(stations.x, stations.y))
    distant = np.asarray(np.atleast_2d(_distant(x, y, terminals)).all(axis=0))
    if distant.any():
        reading.doubts.append(
            f"{reading.name}: {distant.sum():,} of {len(distant):,} stations are far from every "
            "terminal, and with equal capacities they would still get their share. Keep the "
            "near ones with near=, or check crs=."
        )


def _near(stations: xr.Dataset, like: xr.Dataset, reach: float, reading: Reading) -> xr.Dataset:
    x, y = (axis.transpose(..., "station") for axis in xr.broadcast(stations.x, stations.y))
    sites = np.column_stack([x.values.ravel(), y.values.ravel()])
    reached = np.zeros(len(sites), bool)
    for terminals in filter(len, positions(positions_of(like, "like"))):
        boxed = (sites >= terminals.min(axis=0) - reach) & (sites <= terminals.max(axis=0) + reach)
        if len(open_ := np.flatnonzero(boxed.all(axis=1) & ~reached)):
            tree = KDTree(terminals, balanced_tree=False)
            bound = reach * (1 + 1e-9) + 1e-9
            reached[open_] = tree.query(sites[open_], distance_upper_bound=bound)[0] <= reach
    near = np.asarray(reached.reshape(-1, stations.sizes["station"]).any(axis=0))
    if not near.any():
        raise InputError(
            f"{reading.name}: none of its {len(near):,} stations is within near={reach:g} m of a "
            "terminal. Raise near, or check that the list covers the trace's area."
        )
    reading.counts["dropped_far"] += len(near) - int(near.sum())
    return stations.isel(station=near)
