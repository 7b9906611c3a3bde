"""One map: a snapshot's title and tables, drawn as layers."""

from dataclasses import dataclass, replace
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import BasicTicker, CustomJSTickFormatter

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.map_tables import (
    MOST_NAMED_STATIONS,
    MOST_STATIONS,
    Tables,
    cell_table,
    station_tables,
    terminal_tables,
)
from optran_xr.plot.selection import pick_solver, solver_names, time_labels
from optran_xr.plot.style import ALERT, INK, NOTE, solver_label, styled
from optran_xr.plot.units import counted, number
from optran_xr.solvers.problem import ABSENT
from optran_xr.solvers.solution import total_overload

_DRAWN = ["assignment", "weight", "load", "capacity", "status"]
_DRAWN += ["terminal_x", "terminal_y", "station_x", "station_y"]
_MOST_BYTES_HELD = 50_000_000


def pick_pair(run: xr.Dataset, first: str | None, second: str | None) -> tuple[str, str]:
    """Two solvers to set side by side; by default optran, and nearest or else the next."""
    first = pick_solver(run, first)
    others = [name for name in solver_names(run) if name != first]
    if second is None and not others:
        raise InputError(f"result has only the solver {first!r}. Assign with two solvers.")
    return first, pick_solver(run, second or ("nearest" if "nearest" in others else others[0]))


@dataclass(frozen=True, eq=False)
class MapView:
    """A solver's map. With `other` it is one of two side by side, and marks where they differ."""

    run: xr.Dataset
    backdrop: Backdrop
    solver: str
    other: str | None = None

    def cut_to(self, snapshots: list[int]) -> "MapView":
        """The map of only these snapshots. They are read in one go if they are small."""
        run = self.run[_DRAWN].isel(time=snapshots)
        return replace(self, run=run.compute() if run.nbytes <= _MOST_BYTES_HELD else run)

    def frame(self, snapshot: int) -> tuple[str, Tables]:
        """The title and the tables of the snapshot at this position; nothing else is read."""
        solvers = [self.solver, *([self.other] if self.other else [])]
        both = self.run[_DRAWN].isel(time=snapshot).sel(solver=solvers).compute()
        now = both.isel(solver=0)
        theirs = both["assignment"].isel(solver=1).values if self.other else None
        present = int((now["assignment"] != ABSENT).sum())
        overload = total_overload(now["load"].values, now["capacity"].values).item()
        title = solver_label(self.solver)
        title += f": {number(overload)} over capacity" if overload else ": within capacity"
        title += f"\n{time_labels(now['time'].values[None])[0]}, "
        if self.other:
            title += f"{(now['assignment'].values != theirs).sum():,} of {present:,} differ"
        else:
            title += counted(present, "terminal")
        if present > self.backdrop.max_terminals:
            title += f"\nthinned to {self.backdrop.max_terminals:,} terminals"
        if now.sizes["station"] > MOST_STATIONS:
            title += f"\nthinned to the {MOST_STATIONS:,} busiest stations"
        tables = {"Cells": cell_table(self.backdrop, now)}
        tables |= terminal_tables(self.backdrop, now, theirs)
        return title, tables | station_tables(self.backdrop, now, named=not self.other)

    def _looks(self, crowded: bool) -> dict[str, dict[str, Any]]:
        stations = len(self.backdrop.colours)
        few = stations <= MOST_NAMED_STATIONS
        size = 13 if few else 8 if stations <= 300 else 4
        dot = (3 if crowded else 5.5) * (0.8 if self.other else 1)
        own = {"color": "color"}
        told = [("terminal", "@terminal"), ("station", "@station")]
        compared = {"hover_tooltips": [*told, (f"under {self.other}", "@other")]}
        outlined = {"line_color": INK, "line_width": 0.4 if crowded else 0.9}
        loads = [("station", "@station"), ("load/capacity", "@load"), ("weight", "@weight")]
        triangle = {"marker": "triangle", "line_color": INK, "line_width": 1.4 if few else 0.6}
        return {
            "Cells": own | {"fill_alpha": 0.13, "line_color": "#888888", "line_width": 0.7},
            "Links": own | {"alpha": 0.12 if crowded else 0.35, "line_width": 0.7},
            "Terminals": own | {"size": dot, "line_width": 0, "hover_tooltips": told},
            "Differing": own | {"size": dot * 1.4} | outlined | compared,
            "Unserved": {"color": INK, "marker": "x", "size": dot + 1, "hover_tooltips": told},
            "Overloaded": {
                "size": size * 1.8,
                "fill_alpha": 0,
                "line_color": ALERT,
                "line_width": 2,
            },
            "Stations": own | {"size": size, "hover_tooltips": loads} | triangle,
            "Notes": NOTE,
        }

    def draw(self, title: str, tables: Tables) -> hv.Overlay:
        """A frame as an overlay with one layer per table, in the group of the table's name."""
        looks = self._looks(crowded=len(tables["Terminals"]) + len(tables["Differing"]) > 1000)
        layers = [
            _layer(name, table).opts(backend="bokeh", **looks[name])
            for name, table in tables.items()
            if name != "Differing" or self.other
        ]
        (west, south), (east, north) = self.backdrop.project(
            np.reshape(self.backdrop.bounds, (2, 2))
        )
        axes: dict[str, Any] = {"xlabel": "Longitude", "ylabel": "Latitude"}
        if self.backdrop.to_tiles is None:
            # Only the ticks are in kilometres, so that users can overlay their own metres.
            unit, metres = ("km", 1000) if east - west > 5000 else ("m", 1)
            for axis in "xy":
                axes[f"{axis}label"] = f"{axis} ({unit})"
                axes[f"{axis}ticks"] = BasicTicker(desired_num_ticks=5)
                axes[f"{axis}formatter"] = CustomJSTickFormatter(
                    args={"metres": metres}, code="return `${+(tick / metres).toPrecision(10)}`"
                )
        else:
            layers.insert(0, hv.element.tiles.OSM().opts(backend="bokeh", alpha=0.5))
        pixels_per_metre = (390 if self.other else 600) / max(east - west, north - south)
        return styled(
            hv.Overlay(layers),
            title,
            height=round((north - south) * pixels_per_metre),
            frame_width=round((east - west) * pixels_per_metre),
            xlim=(west, east),
            ylim=(south, north),
            show_grid=False,
            show_legend=False,
            **axes,
        )


def _in_pieces(polygons: Any) -> Any:
    return np.concatenate([[np.nan, *ring] for [[ring]] in polygons])[1:]


def _layer(name: str, table: Any) -> Any:
    if name == "Cells":
        # One outline per colour, in pieces: HoloViews is slow on many polygons.
        outlines = [
            {"x": _in_pieces(cells["xs"]), "y": _in_pieces(cells["ys"]), "color": colour}
            for colour, cells in table.groupby("color")
        ]
        return hv.Polygons(outlines, vdims="color", group=name)
    if name == "Links":
        return hv.Segments(table, ["x0", "y0", "x1", "y1"], "color", group=name)
    return (hv.Labels if name == "Notes" else hv.Points)(table, ["x", "y"], group=name)
