"""One method's map: a chart for each snapshot."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from optran_xr.plot import map_tables as tables
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.chart import Chart, Layer, notes, shorten
from optran_xr.plot.colours import ALERT, INK
from optran_xr.plot.coverage import LOOKS, Coverage
from optran_xr.plot.map_tables import MOST_STATIONS, Columns, Row
from optran_xr.plot.selection import Run, time_labels
from optran_xr.plot.units import counted, number
from optran_xr.solvers.problem import ABSENT
from optran_xr.solvers.solution import total_overload

MOST_NAMED_STATIONS = 24
_DRAWN = ["assignment", "weight", "load", "capacity", "status"]
_DRAWN += ["terminal_x", "terminal_y", "station_x", "station_y", "station_azimuth", "station_power"]
_TERMINALS_READ_AT_ONCE = 2_000_000
_KINDS = {
    "Coverage": "Image", "Density": "Image", "Cells": "Polygons", "Links": "Segments",
    "Terminals": "Points", "Differing": "Points", "Unserved": "Points", "Sectors": "Polygons",
    "Overloaded": "Points", "Stations": "Points",
}  # fmt: skip
# A station this many dB under the strongest is a small cell, and gets a smaller mark.
_SMALL_CELL = 6


class MapView:
    """A method's map. With `other` it is one of two side by side, and marks where they differ."""

    def __init__(
        self,
        run: Run,
        backdrop: Backdrop,
        label: str,
        other: str | None = None,
        *,
        beneath: str | None = None,
    ) -> None:
        self.run, self.backdrop, self.label, self.other = run, backdrop, label, other
        self.coverage = None if beneath is None else Coverage(run, backdrop, label, beneath)
        self.has_cells = run.has_cells(label) and not self.coverage
        self.names = {
            dim: np.array([shorten(name) for name in run.data[dim].values], str)
            for dim in ("terminal", "station")
        }
        span = np.ptp(backdrop.limits, axis=0)
        self.pixels = (span * (390 if other else 600) / span.max()).round().astype(int).tolist()
        stations = len(backdrop.colours)
        self.mark = 13 if stations <= MOST_NAMED_STATIONS else 9 if stations <= 300 else 4

    def frame(self, snapshot: int) -> Chart:
        """The chart of the snapshot at this position; nothing else is read."""
        return next(self.frames([snapshot]))

    def frames(self, snapshots: Sequence[int]) -> Iterator[Chart]:
        names = {*_DRAWN, *(self.coverage.changing if self.coverage else ())}
        data = self.run.of(self.label)
        data = data[[name for name in names if name in data]].reset_coords(drop=True)
        if self.other:
            data["theirs"] = self.run.of(self.other)["assignment"].variable
        step = max(_TERMINALS_READ_AT_ONCE // max(data.sizes["terminal"], 1), 1)
        for first in range(0, len(snapshots), step):
            part = data.isel(time=snapshots[first : first + step]).transpose("time", ...).compute()
            arrays = [(str(key), each.values, "time" in each.dims) for key, each in part.items()]
            for place, when in enumerate(time_labels(part["time"].values)):
                row = {
                    str(name): values[place] if timed else values for name, values, timed in arrays
                }
                yield self._chart(snapshots[first + place], row, when)

    def _title(self, row: Row, when: str, present: int) -> str:
        title = self.run.caption(self.label)
        if overload := total_overload(row["load"], row["capacity"]).item():
            title += f": {number(overload)} above capacity"
        elif self.run.has_capacity(self.label):
            title += ": within capacity"
        title += f"\n{when}, "
        if self.other:
            title += f"{(row['assignment'] != row['theirs']).sum():,} of {present:,} differ"
        else:
            title += counted(present, "terminal")
        if present > self.backdrop.max_terminals:
            title += ", as density"
        if len(row["load"]) > MOST_STATIONS:
            title += f"\nthinned to the {MOST_STATIONS:,} busiest stations"
        return title

    def _chart(self, snapshot: int, row: Row, when: str) -> Chart:
        backdrop, present = self.backdrop, int((row["assignment"] != ABSENT).sum())
        dense = present > backdrop.max_terminals
        columns = {}
        if self.coverage:
            columns["Coverage"] = backdrop.image(self.coverage.values(snapshot, row))
        if len(row["assignment"]) > backdrop.max_terminals:
            columns["Density"] = backdrop.image(tables.density(backdrop, row) if dense else None)
        columns["Cells"] = tables.cell_columns(backdrop, row, self.has_cells)
        columns |= tables.terminal_columns(
            backdrop, row, self.names, row.get("theirs"), linked=not self.has_cells, dense=dense
        )
        if not self.other:
            del columns["Differing"]
        shown = tables.shown_stations(row)
        if "station_azimuth" in row:
            metres_per_pixel = (backdrop.bounds[2] - backdrop.bounds[0]) / self.pixels[0]
            reach = (self.mark + 11) * metres_per_pixel * (0.8 if self.other else 1)
            columns["Sectors"] = tables.sector_columns(backdrop, row, shown, reach)
        stations = tables.station_columns(backdrop, row, self.names, shown)
        stations["size"] = self._sizes(row)[shown]
        over = total_overload(row["load"][shown, None], row["capacity"][shown, None]) > 0
        columns["Overloaded"] = {axis: stations[axis][over] for axis in "xy"}
        columns["Stations"] = stations

        looks = self._looks(crowded=present > 1000, dense=dense)
        layers = [
            Layer(_KINDS[name], each, looks[name], group=name) for name, each in columns.items()
        ]
        layers.append(self._notes(stations, over))
        if backdrop.to_tiles is not None:
            layers.insert(0, Layer("Tiles", {}, {"alpha": 0.5}))
        return Chart(self._title(row, when, present), layers, self._axes())

    def _sizes(self, row: Row) -> Any:
        power = np.nan_to_num(row.get("station_power", np.zeros(len(row["load"]))), nan=46)
        return self.mark * np.where(power <= power.max() - _SMALL_CELL, 0.75, 1.0)

    def _notes(self, stations: Columns, over: Any) -> Layer:
        """Names and loads while there is room; side by side, loads only."""
        count = len(self.backdrop.colours)
        most = MOST_NAMED_STATIONS // 2 if self.other else MOST_NAMED_STATIONS
        noted = tables.rows_of(stations, (count <= most) | (over & (count <= MOST_NAMED_STATIONS)))
        texts = [
            load if self.other else f"{shorten(name, 12)}: {load}"
            for name, load in zip(noted["station"], noted["load"], strict=True)
        ]
        return notes(
            np.column_stack([noted["x"], noted["y"]]), texts, self.backdrop.limits, self.pixels
        )

    def _looks(self, crowded: bool, dense: bool) -> dict[str, dict[str, Any]]:
        dot = (3 if crowded else 5.5) * (0.8 if self.other else 1)
        own = {"color": "color"}
        told = [("terminal", "@terminal"), ("station", "@station")]
        compared = {"hover_tooltips": [*told, (f"under {self.other}", "@other")]}
        outlined = {"line_color": INK, "line_width": 0.4 if crowded else 0.9}
        load = "load/capacity" if self.run.has_capacity(self.label) else "load"
        loads = {
            "hover_tooltips": [("station", "@station"), (load, "@load"), ("weight", "@weight")]
        }
        edge = {"line_color": INK, "line_width": self.mark / 10}
        shades = {"cmap": tables.DENSITY_COLOURS, "clim": (-0.5, len(tables.DENSITY_COLOURS) - 0.5)}
        return {
            "Coverage": LOOKS[self.coverage.kind] if self.coverage else {},
            "Density": shades | {"alpha": 0.9},
            "Cells": own
            | {"fill_alpha": 0.04 if dense else 0.13, "line_color": "#888888", "line_width": 0.7},
            "Links": own | {"alpha": 0.12 if crowded else 0.35, "line_width": 0.7},
            "Terminals": own | {"size": dot, "line_width": 0, "hover_tooltips": told},
            "Differing": own | {"size": dot * 1.4} | outlined | compared,
            "Unserved": {"color": INK, "marker": "x", "size": dot + 1, "hover_tooltips": told},
            "Sectors": own | {"fill_alpha": 0.85, "line_color": INK, "line_width": 0.7},
            "Overloaded": {"size": self.mark * 1.8, "fill_alpha": 0, "color": ALERT}
            | {"line_color": ALERT, "line_width": 2},
            "Stations": own | {"size": "size", "marker": "triangle"} | edge | loads,
        }

    def _axes(self) -> dict[str, Any]:
        xlim, ylim = map(tuple, self.backdrop.limits.T.tolist())
        frame = {"frame_width": self.pixels[0], "height": self.pixels[1], "show_grid": False}
        if self.backdrop.to_tiles is not None:
            names: dict[str, Any] = {"xlabel": "Longitude", "ylabel": "Latitude"}
        else:
            unit, metres = ("km", 1000) if xlim[1] - xlim[0] > 5000 else ("m", 1)
            names = {"xlabel": f"x ({unit})", "ylabel": f"y ({unit})", "metres_per_tick": metres}
        return {"xlim": xlim, "ylim": ylim} | frame | names
