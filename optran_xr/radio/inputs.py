"""A radio's inputs, checked and brought onto the axes of a trace and its stations."""

import warnings
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.labels import aligned, held, in_utc, index_of, is_time
from optran_xr.radio.derived import carriers, mast_keys, true_north, warn_of_overlap
from optran_xr.radio.given_settings import label_codes, stored_setting, warn_of_defaults
from optran_xr.radio.laws import MODELS
from optran_xr.radio.losses import checked_table, map_cells
from optran_xr.radio.model import Radio, model_name
from optran_xr.radio.stored import VARIABLES
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS
from optran_xr.schema import check_stations, check_trace
from optran_xr.traces import align_stations, in_metres
from optran_xr.traces.column_use import unused_columns
from optran_xr.traces.gate import frame_of

_STALE_STEPS = 10  # a record that is held for more of its table's steps gets a warning
_OTHER_MODEL = " If their `model` is not that of the path loss, rename or remove it."


class Scene(NamedTuple):
    """A trace and its stations, in metres on one plane."""

    trace: xr.Dataset
    stations: xr.Dataset  # with their own times
    given: xr.Dataset  # the trace as it came, whose frame a map without one shares

    @classmethod
    def of(cls, trace: xr.Dataset, stations: Any, radio: Radio) -> "Scene":
        if radio.rsrp is not None:
            trace, stations = with_positions(trace, stations)
        check_trace(trace)
        if isinstance(stations, np.ndarray | list | tuple):
            points = np.asarray(stations, float)
            if points.ndim != 2 or points.shape[1] != 2:
                raise InputError(f"stations must have shape (k, 2), not {points.shape}.")
            stations = xr.Dataset({"x": ("station", points[:, 0]), "y": ("station", points[:, 1])})
        if isinstance(stations, xr.Dataset) and {*stations.dims} - {"time"} == {"terminal"}:
            stations = stations.rename(terminal="station")
        check_stations(stations)
        return cls(in_metres(trace), align_stations(stations, trace), trace)

    def labels(self, dim: str) -> pd.Index:
        if dim == "station":
            return index_of(self.stations, dim, "stations")
        return index_of(self.trace, dim, "trace")

    def of_stations(self, name: str) -> xr.Variable:
        """A variable of the stations in memory, over ([time,] station) at the trace's times."""
        return self._over(held(self.stations[name], self.labels("time"), "stations"), "station")

    def of_terminals(self, name: str) -> xr.Variable:
        return self._over(self.trace[name], "terminal")

    def settings(self) -> dict[str, xr.Variable]:
        """Each radio setting that is given, but `model`, as a result stores it."""
        return {
            setting.stored: stored_setting(setting, read(name), self.labels(setting.dim))
            for holder, table, read in (
                (self.stations, STATION_SETTINGS, self.of_stations),
                (self.trace, TERMINAL_SETTINGS, self.of_terminals),
            )
            for name, setting in table.items()
            if name in holder.variables and name != "model"
        }

    def _over(self, values: xr.DataArray, dim: str) -> xr.Variable:
        if stray := set(values.dims) - {"time", dim}:
            raise InputError(
                f"{values.name} must be over ({dim}) or (time, {dim}), not {stray.pop()!r}."
            )
        sizes = {each: len(self.labels(each)) for each in {"time"} & set(values.dims)}
        variable = values.variable.set_dims(sizes | {dim: len(self.labels(dim))})
        return variable.compute() if dim == "station" else variable


def with_positions(trace: Any, stations: Any) -> tuple[Any, Any]:
    """Both with an `x` and a `y` of NaN if they have none, which measured levels allow."""

    def filled(given: Any, dims: tuple[str, ...]) -> Any:
        if not isinstance(given, xr.Dataset) or {"x", "y"} & set(given.variables):
            return given
        if not set(dims) <= set(given.dims):
            return given
        unknown = xr.Variable(dims, np.broadcast_to(np.nan, [given.sizes[dim] for dim in dims]))
        return given.assign(x=unknown, y=unknown)

    return filled(trace, ("time", "terminal")), filled(stations, ("station",))


def radio_variables(radio: Radio, scene: Scene) -> xr.Dataset:
    """Those of `VARIABLES` that this radio and this scene have, without coordinates."""
    settings = scene.settings()
    warn_of_defaults(radio, settings, unused_columns(scene.stations.attrs))
    if {"station_carrier", "station_frequency"} & settings.keys():
        if "station_carrier" not in settings:
            warn_of_overlap(radio, settings)
        settings["station_carrier"] = carriers(radio, settings)
    x, y = (axis.to_numpy().astype(float) for axis in _station_positions(scene))
    # Stored even without shadowing, so that the cases of a sweep have the same variables.
    arrays: dict[str, Any] = {"station_site": mast_keys(np.atleast_2d(x), np.atleast_2d(y))}
    crs = frame_of(scene.stations).crs or frame_of(scene.trace).crs
    if "station_azimuth" in settings and crs is not None:
        x, y = np.broadcast_arrays(scene.of_stations("x"), scene.of_stations("y"))
        arrays["station_north"] = true_north(x, y, crs)
    if radio.source in MODELS:
        arrays |= _models(radio, scene)
    elif radio.source == "rsrp":
        arrays["rsrp"] = _over_links(radio.rsrp, "rsrp", scene).astype(np.float64, copy=False)
        if "terminal_penetration" in settings:
            warnings.warn(
                "Not used: the penetration. Measured levels hold it already.", stacklevel=2
            )
    else:
        _warn_of_pattern(settings)
        if radio.source == "map":
            arrays |= _map(radio.path_loss, scene)
        else:
            arrays["path_loss"] = _over_links(radio.path_loss, "path_loss", scene)
    variables = {
        name: xr.Variable(VARIABLES[name].dims[-array.ndim :], array, VARIABLES[name].attrs)
        for name, array in arrays.items()
    }
    return xr.Dataset(settings | variables, attrs={"radio": radio.to_json()})


def _station_positions(scene: Scene) -> list[xr.DataArray]:
    """At the stations' own times, so that any span of the trace finds the same masts."""
    both = xr.broadcast(scene.stations["x"], scene.stations["y"])
    return [axis.transpose(..., "station") for axis in both]


def _models(radio: Radio, scene: Scene) -> dict[str, Any]:
    """`station_model`, if the stations have their own. Says so if the radio's is never used."""
    used, arrays = [radio.source], {}
    if "model" in scene.stations.variables:
        codes, names = label_codes(scene.of_stations("model"))
        used = [model_name(name or radio.source, "stations", _OTHER_MODEL) for name in names]
        arrays["station_model"] = np.array([*map(list(MODELS).index, used)], np.int32)[codes]
    if radio.source not in (*used, Radio.path_loss):
        warnings.warn(
            f"Not used: the radio's model {radio.source!r}, because every station has a `model` of "
            "its own. To use it, pass stations.drop_vars('model').",
            stacklevel=2,
        )
    if radio.frequency != Radio.frequency and all(MODELS[name].made_for > 0 for name in used):
        warnings.warn(
            f"Not used: the frequency. The model {used[0]!r} is made for 2 GHz, and follows only a "
            "station's own `frequency`. The models 'uma' and 'umi' follow the radio's.",
            stacklevel=2,
        )
    return arrays


def _warn_of_pattern(settings: dict[str, xr.Variable]) -> None:
    azimuth, antenna = (settings.get(f"station_{name}") for name in ("azimuth", "antenna"))
    if (azimuth is not None and azimuth.notnull().any()) or (antenna is not None and antenna.any()):
        warnings.warn(
            "The stations' antenna pattern and gain are applied on top of the given path_loss. If "
            "it was measured or ray-traced with those antennas, they count twice: drop `azimuth`, "
            "`antenna` and `gain` from the stations, or give measured levels as Radio(rsrp=).",
            stacklevel=2,
        )


def _matched(loss: xr.DataArray, name: str, **axes: Any) -> Any:
    try:
        return aligned(loss, name, **axes)
    except InputError as error:  # a Radio takes no plain array
        plain = "pass a plain array in"
        raise InputError(str(error).replace(plain, "drop its labels to take it in")) from None


def _over_links(table: Any, name: str, scene: Scene) -> Any:
    """A table over ([time,] terminal, station). Each record holds until the next."""
    table = align_stations(table, scene.given, name)
    axes = {dim: scene.labels(dim) for dim in ("time", "terminal", "station")}
    matched = _matched(table, name, **axes)
    if "time" in table.indexes and len(axes["time"]):
        _warn_if_stale(in_utc(table.indexes["time"]), in_utc(axes["time"]), name)
    return checked_table(matched, axes, table, name)


def _warn_if_stale(recorded: pd.Index, time: pd.Index, name: str) -> None:
    if not is_time(recorded) or (recorded.dtype.kind in "Mm") != (time.dtype.kind in "Mm"):
        return
    records = np.sort(recorded.to_numpy())
    latest = records[np.maximum(np.searchsorted(records, time.to_numpy(), "right") - 1, 0)]
    unit = np.timedelta64(1, "s") if records.dtype.kind in "Mm" else 1
    age = np.max((time.to_numpy() - latest) / unit)
    step = np.median(np.diff(records) / unit) if len(records) > 1 else 0.0
    if age > _STALE_STEPS * step:
        warnings.warn(
            f"{name}: a record is held for {age:g} s, since no later one follows in that time. "
            "Select the times that were measured, or leave out the dimension time if it holds "
            "throughout.",
            stacklevel=2,
        )


def _map(loss: Any, scene: Scene) -> dict[str, Any]:
    for axis in "xy":
        centres = loss[axis] if axis in loss.coords else None
        if centres is None or centres.dtype.kind not in "fiu" or centres.size < 2:
            raise InputError(
                f"path_loss: a map needs the coordinate {axis}, with the centres of two or more "
                "cells. Add it with assign_coords."
            )
        if not np.isfinite(centres).all() or len(np.unique(centres)) < centres.size:
            raise InputError(f"path_loss: the map's {axis} has missing or repeated values.")
    loss = align_stations(loss, scene.given, "the map path_loss").sortby(["y", "x"])
    layers = _matched(loss, "the map path_loss", station=scene.labels("station"), y=None, x=None)
    axes = {"station": scene.labels("station"), "y": loss.get_index("y"), "x": loss.get_index("x")}
    layers = checked_table(np.asarray(layers), axes, loss, "path_loss")
    map_x, map_y = (loss[axis].to_numpy().astype(np.float64) for axis in "xy")
    coverage = _Coverage(np.isfinite(layers).any(axis=0), map_x, map_y, scene)
    return {"path_loss_map": layers, "map_x": map_x, "map_y": map_y, "on_map": coverage.counts()}


class _Coverage:
    """Counts the terminals that a map covers, and refuses one that never covers any.

    For a lazy trace the first chunk decides, and looks further only if it finds nobody itself.
    """

    def __init__(self, covered: Any, map_x: Any, map_y: Any, scene: Scene) -> None:
        self.covered, self.map_x, self.map_y = covered, map_x, map_y
        self.x, self.y = (scene.of_terminals(axis).data for axis in "xy")

    def counts(self) -> Any:
        if not hasattr(self.x, "dask"):
            return self._of_chunk(self.x, np.asarray(self.y))
        import dask.array

        self.x = self.x.rechunk({1: -1})
        self.y = dask.array.asarray(self.y).rechunk(self.x.chunks)
        return dask.array.map_blocks(
            self._of_chunk,
            self.x,
            self.y,
            drop_axis=1,
            meta=np.empty(0, np.int64),
            name=f"on-map-{uuid4().hex}",
        )

    def _count(self, x: Any, y: Any) -> NDArray[np.int64]:
        rows, columns, inside = map_cells(x, y, self.map_x, self.map_y)
        return (inside & self.covered[rows, columns]).sum(axis=1)

    def _of_chunk(self, x: Any, y: Any, block_id: tuple[int, ...] = (0,)) -> NDArray[np.int64]:
        counts = self._count(x, y)
        if block_id[0] == 0 and not counts.any():
            self._search(x, y)
        return counts

    def _search(self, x: Any, y: Any) -> None:
        import dask

        example = np.column_stack([x.ravel(), y.ravel()])[~np.isnan(x + y).ravel()][:1]
        for chunk in range(1, getattr(self.x, "numblocks", [1])[0]):
            x, y = dask.compute(self.x.blocks[chunk], self.y.blocks[chunk], scheduler="sync")
            if self._count(x, y).any():
                return
        seen = "".join(f", and a terminal is at ({x:g}, {y:g})" for x, y in example)
        raise InputError(
            f"The map path_loss covers none of the trace: its x runs from {self.map_x[0]:g} to "
            f"{self.map_x[-1]:g} and its y from {self.map_y[0]:g} to {self.map_y[-1]:g}{seen}. "
            "Check that both have the same origin, and that the map has losses where terminals are."
        )
