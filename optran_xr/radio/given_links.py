"""Losses and levels that are given, as a table or a map, brought onto the axes of a scene."""

import warnings
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.labels import aligned, in_utc, is_time
from optran_xr.radio.axes import RadioScene
from optran_xr.radio.losses import checked_table, map_cells
from optran_xr.traces import align_stations

_STALE_STEPS = 10  # a record that is held for more of its table's steps gets a warning


def table_of_links(table: xr.DataArray, name: str, scene: RadioScene) -> Any:
    """A table over ([time,] terminal, station). Each record holds until the next."""
    table = align_stations(table, scene.given, name)
    axes = {dim: scene.labels(dim) for dim in ("time", "terminal", "station")}
    matched = aligned(table, name, **axes)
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


def map_variables(loss: xr.DataArray, scene: RadioScene) -> dict[str, Any]:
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
    layers = aligned(loss, "the map path_loss", station=scene.labels("station"), y=None, x=None)
    axes = {"station": scene.labels("station"), "y": loss.get_index("y"), "x": loss.get_index("x")}
    layers = checked_table(np.asarray(layers), axes, loss, "path_loss")
    map_x, map_y = (loss[axis].to_numpy().astype(np.float64) for axis in "xy")
    coverage = _MapCover(np.isfinite(layers).max(axis=0), map_x, map_y, scene)
    return {"path_loss_map": layers, "map_x": map_x, "map_y": map_y, "on_map": coverage.counts()}


class _MapCover:
    """Counts the terminals that a map covers, and refuses one that never covers any.

    For a lazy trace the first chunk decides, and looks further only if it finds nobody itself.
    """

    def __init__(self, covered: Flags, map_x: Floats, map_y: Floats, scene: RadioScene) -> None:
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

    def _count(self, x: Floats, y: Floats) -> Integers:
        rows, columns, inside = map_cells(x, y, self.map_x, self.map_y)
        return (inside & self.covered[rows, columns]).sum(axis=1)

    def _of_chunk(self, x: Floats, y: Floats, block_id: tuple[int, ...] = (0,)) -> Integers:
        counts = self._count(x, y)
        if block_id[0] == 0 and not counts.any():
            self._search(x, y)
        return counts

    def _search(self, x: Floats, y: Floats) -> None:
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
