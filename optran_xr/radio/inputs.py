"""A radio's inputs, checked and brought onto the axes of a trace and its stations."""

import warnings
from typing import Any, NamedTuple
from uuid import uuid4
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.labels import aligned, held, index_of
from optran_xr.radio.given_settings import label_codes, label_text, stored_setting
from optran_xr.radio.laws import MODELS
from optran_xr.radio.losses import checked_losses, map_cells
from optran_xr.radio.model import Radio, model_name
from optran_xr.radio.stored import VARIABLES
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS
from optran_xr.schema import check_stations, check_trace
from optran_xr.traces import align_stations, in_metres

_OTHER_MODEL = " If their `model` is not that of the path loss, rename or remove it."


class Scene(NamedTuple):
    """A trace and its stations, in metres on one plane."""

    trace: xr.Dataset
    stations: xr.Dataset  # with their own times
    given: xr.Dataset  # the trace as it came, whose frame a map without one shares

    @classmethod
    def of(cls, trace: xr.Dataset, stations: Any) -> "Scene":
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


def radio_variables(radio: Radio, scene: Scene) -> xr.Dataset:
    """Those of `VARIABLES` that this radio and this scene have, without coordinates."""
    given = scene.stations.variables
    settings = scene.settings()
    arrays: dict[str, Any] = {}
    known = [radio.source]
    if "model" in given and radio.source in MODELS:
        codes, names = label_codes(scene.of_stations("model"))
        known = [model_name(name or radio.source, "stations", _OTHER_MODEL) for name in names]
        arrays["station_model"] = np.array([*map(list(MODELS).index, known)], np.int32)[codes]
    if radio.frequency != Radio.frequency and not any(map(_reads_frequency, known)):
        warnings.warn(
            f"Not used: the frequency. The model {known[0]!r} is made for 2 GHz; 'uma-nlos' and "
            "'umi-nlos' follow the frequency.",
            stacklevel=2,
        )
    # Stored even without shadowing, so that the cases of a sweep have the same variables.
    arrays["station_site"] = _site_keys(scene)
    if radio.source == "table":
        arrays["path_loss"] = _table(radio.path_loss, scene)
    elif radio.source == "map":
        arrays |= _map(radio.path_loss, scene)
    variables = {
        name: xr.Variable(VARIABLES[name].dims[-array.ndim :], array, VARIABLES[name].attrs)
        for name, array in arrays.items()
    }
    return xr.Dataset(settings | variables, attrs={"radio": radio.to_json()})


def _reads_frequency(source: str) -> bool:
    """Losses that are given were found at some frequency, so it does no harm to state it."""
    return source not in MODELS or MODELS[source].per_decade != 0


def _matched(loss: xr.DataArray, name: str, **axes: Any) -> Any:
    try:
        return aligned(loss, name, **axes)
    except InputError as error:  # a Radio takes no plain array
        plain = "pass a plain array in"
        raise InputError(str(error).replace(plain, "drop its labels to take it in")) from None


def _site_keys(scene: Scene) -> NDArray[np.int32]:
    """A number from where a station stands, or from its label if it moves.

    So the sectors of a mast share their shadowing, and no station's depends on the others.
    """
    x, y = (
        np.atleast_2d(axis.transpose(..., "station").to_numpy().astype(float).round())
        for axis in xr.broadcast(scene.stations["x"], scene.stations["y"])
    )
    low, high = ([pick.reduce(axis) + 0.0 for axis in (x, y)] for pick in (np.fmin, np.fmax))
    stands: Any = np.equal(low, high).all(axis=0)
    names = [
        f"{east:.0f} {north:.0f}" if still else label_text(label)
        for east, north, still, label in zip(*low, stands, scene.labels("station"), strict=True)
    ]
    return np.array([crc32(name.encode()) >> 1 for name in names], np.int32)


def _table(loss: Any, scene: Scene) -> Any:
    axes = {dim: scene.labels(dim) for dim in ("time", "terminal", "station")}
    table = _matched(align_stations(loss, scene.given, "path_loss"), "path_loss", **axes)
    return table if hasattr(table, "dask") else checked_losses(table)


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
    layers = checked_losses(np.asarray(layers))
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
