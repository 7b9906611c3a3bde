"""One method's map: the tables of each snapshot, and the overlay that draws them."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InputError
from optran_xr.plot import map_tables as tables
from optran_xr.plot.backdrop import Backdrop, positions
from optran_xr.plot.capacity import load_level, load_scale
from optran_xr.plot.colours import ALERT, INK, PALETTE_SCALE
from optran_xr.plot.coverage import LOOKS, Coverage
from optran_xr.plot.map_tables import MOST_STATIONS, Columns, Row
from optran_xr.plot.notes import note_columns, notes
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.style import UNSIZED, styled
from optran_xr.plot.text import counted, number, shorten
from optran_xr.solvers.solution import total_overload

MOST_NAMED_SITES = 24
_DRAWN = ["assignment", "weight", "load", "capacity", "terminal_x", "terminal_y"]
_DRAWN += [f"station_{name}" for name in ("x", "y", "azimuth", "north", "beamwidth", "power")]
_TERMINALS_READ_AT_ONCE = 2_000_000
_OPEN_STREET_MAP = "https://tile.openstreetmap.org/{Z}/{X}/{Y}.png"
# A station this many dB under the strongest is a small cell, and gets a smaller mark.
_SMALL_CELL = 6


class MapFrame(NamedTuple):
    """One snapshot of a map. Its layers are in the order in which they are drawn."""

    title: str
    layers: dict[str, Columns]


class MapView:
    """A method's map. With `other` it is one of two side by side, and marks where they differ."""

    def __init__(
        self,
        run: PlottedRun,
        backdrop: Backdrop,
        label: str,
        other: str | None = None,
        *,
        beneath: str | None = None,
        colour: str | None = None,
        band: object = None,
        width: int | None = None,
    ) -> None:
        self.run, self.backdrop, self.label, self.other = run, backdrop, label, other
        self.colour = backdrop.usual_colour if colour is None else colour
        if self.colour not in ("station", "site", "load"):
            raise InputError(f"colour must be 'station', 'site' or 'load', not {colour!r}.")
        self.hues = backdrop.hues(by_site=self.colour == "site")
        self.scale = load_scale(run, label) if self.colour == "load" else PALETTE_SCALE
        self.band, self.chosen = band, backdrop.in_band(band)
        self.coverage = None if beneath is None else Coverage(run, backdrop, label, beneath)
        self.has_cells = run.has_cells(label) and not self.coverage
        self.names = {
            dim: np.array([shorten(name) for name in run.data[dim].values], str)
            for dim in ("terminal", "station")
        }
        span, width = np.ptp(backdrop.limits, axis=0), width or (390 if other else 600)
        self.pixels = (span * width / span.max()).round().astype(int).tolist()
        sites = len(set(backdrop.sites))
        self.mark = 13 if sites <= MOST_NAMED_SITES else 9 if sites <= 300 else 4
        self.has_notes = sites <= (MOST_NAMED_SITES // 2 if other else MOST_NAMED_SITES)

    def frame(self, snapshot: int) -> MapFrame:
        """The snapshot at this position. Of the others, only the start of the trails is read."""
        return next(self.frames([snapshot]))

    def frames(self, snapshots: Sequence[int]) -> Iterator[MapFrame]:
        names = {*_DRAWN, *(self.coverage.changing if self.coverage else ())}
        data = self.run.of(self.label)
        data = data[[name for name in names if name in data]].reset_coords(drop=True)
        if self.other:
            data["theirs"] = self.run.of(self.other)["assignment"].variable
        step = max(_TERMINALS_READ_AT_ONCE // max(data.sizes["terminal"], 1), 1)
        for first in range(0, len(snapshots), step):
            now = np.array(snapshots[first : first + step])
            earlier = data.isel(time=(now - self.backdrop.trail_snapshots).clip(0))
            trails = {f"earlier_{axis}": earlier[f"terminal_{axis}"].variable for axis in "xy"}
            part = data.isel(time=now).assign(trails).transpose("time", ...).compute()
            arrays = [(str(key), each.values, "time" in each.dims) for key, each in part.items()]
            for place, when in enumerate(self.run.clock.labels(part["time"].values)):
                row = {name: values[place] if timed else values for name, values, timed in arrays}
                yield self._frame(int(now[place]), row | self._colours(row), when)

    def _colours(self, row: Row) -> dict[str, Any]:
        shade, hue = self.hues.astype(float), self.hues
        if self.colour == "load":
            shade = load_level(row["load"], row["capacity"], self.run.has_capacity(self.label))
            hue = np.full(len(hue), len(tables.PALETTE))
        return {"shade": shade, "hue": hue, "chosen": self.chosen}

    def _title(self, row: Row, when: str, wanted: Flags) -> str:
        title, present = self.run.caption(self.label), int(wanted.sum())
        if self.band is not None:
            title += f", {shorten(self.band, 24)}"
        if overload := total_overload(row["load"][self.chosen], row["capacity"][self.chosen]):
            title += f": {number(float(overload))} above capacity"
        elif self.run.has_capacity(self.label):
            title += ": within capacity"
        title += f"\n{when}, "
        if self.other:
            title += f"{(row['assignment'] != row['theirs'])[wanted].sum():,} of {present:,} differ"
        else:
            title += counted(present, "terminal")
        if beyond := int(self.backdrop.excludes(positions(row, "terminal")[wanted]).sum()):
            title += f" ({beyond:,} off the map)"
        if present > self.backdrop.max_terminals:
            title += ", as density"
        if len(row["load"]) > MOST_STATIONS:
            title += f"\nthinned to the {MOST_STATIONS:,} busiest stations"
        return title

    def _frame(self, snapshot: int, row: Row, when: str) -> MapFrame:
        backdrop, wanted = self.backdrop, tables.wanted_terminals(row)
        dense, shown = bool(wanted.sum() > backdrop.max_terminals), tables.shown_stations(row)
        terminals = tables.terminal_columns(backdrop, row, self.names, dense)
        links = terminals.pop("Links")
        if not self.other:
            del terminals["Differing"]
        layers = {}
        if self.coverage:
            layers["Coverage"] = backdrop.image(self.coverage.values(snapshot, row, self.hues))
        if len(wanted) > backdrop.max_terminals:
            layers["Density"] = backdrop.image(tables.density(backdrop, row) if dense else None)
        if self.has_cells:
            layers["Cells"] = tables.cell_columns(backdrop, row)
        else:
            layers["Links"] = links
        if "station_azimuth" in row:
            sectors = shown[tables.is_sector(row)[shown]]
            layers["Sectors"] = tables.sector_columns(backdrop, row, sectors, self._radii(sectors))
        layers |= terminals
        stations = tables.station_columns(backdrop, row, self.names, shown)
        over = total_overload(row["load"][shown, None], row["capacity"][shown, None]) > 0
        if self.run.has_capacity(self.label):
            layers["Overloaded"] = {axis: stations[axis][over] for axis in "xy"}
        layers["Stations"] = stations | {"size": self._sizes(row)[shown]}
        layers["Notes"] = self._notes(row, shown, shown[over])
        return MapFrame(self._title(row, when, wanted), layers)

    def _radii(self, sectors: Integers) -> Floats:
        """The inner and outer radius of each wedge. Each band has a ring, so none hides another."""
        bands = max(len(self.backdrop.band_names), 1) if self.band is None else 1
        ring = self.backdrop.bands[sectors] * (self.band is None)
        edges = np.linspace(2, self.mark / 2 + 10 + min(bands, 4), bands + 1)
        metres_per_pixel = (self.backdrop.bounds[2] - self.backdrop.bounds[0]) / self.pixels[0]
        return np.column_stack([edges[ring], edges[ring + 1]]) * metres_per_pixel

    def _sizes(self, row: Row) -> Floats:
        power = np.nan_to_num(row.get("station_power", np.zeros(len(row["load"]))), nan=46)
        small = np.where(power <= power.max() - _SMALL_CELL, 0.8, 1.0)
        return self.mark * np.where(tables.is_sector(row), 0.45, small)

    def _notes(self, row: Row, shown: Integers, overloaded: Integers) -> Columns:
        """Each site's name and load while there is room; side by side, loads only."""
        sites = self.backdrop.sites
        noted = (
            shown
            if self.has_notes
            else overloaded[: MOST_NAMED_SITES * (len(overloaded) <= MOST_NAMED_SITES)]
        )
        texts, places = [], []
        for site in np.unique(sites[noted]):
            own = noted[sites[noted] == site]
            name = _site_name(self.names["station"][sites == site].tolist())
            load = tables.load_text(row["load"][own].sum(), row["capacity"][own].sum())
            texts.append(load if self.other or not name else f"{shorten(name, 12)}: {load}")
            places.append(positions(row, "station")[own[0]])
        points = self.backdrop.project(np.reshape(places, (-1, 2)))
        gap = 16 if "station_azimuth" in row else 10
        return note_columns(points, texts, self.backdrop.limits, self.pixels, gap)

    def draw(self, frame: MapFrame) -> hv.Overlay:
        """The frame as an overlay, in which each layer has its name as its group."""
        looks = self._looks(frame)
        layers = [
            _element(name, table, looks.get(name, {})) for name, table in frame.layers.items()
        ]
        axes: dict[str, Any] = {"xlabel": "Longitude", "ylabel": "Latitude"}
        if self.backdrop.to_tiles is None:
            axes = {"xlabel": "x (m)", "ylabel": "y (m)", "xticks": 5, "yticks": 5}
            axes |= {"xformatter": "%.10g", "yformatter": "%.10g"}
        else:
            layers.insert(
                0, hv.Tiles(_OPEN_STREET_MAP, name="OSM").opts(backend="bokeh", alpha=0.5)
            )
        xlim, ylim = map(tuple, self.backdrop.limits.T.tolist())
        width, height = self.pixels
        axes |= {"xlim": xlim, "ylim": ylim, "frame_width": width, "show_grid": False}
        return styled(hv.Overlay(layers), frame.title, frame_height=height, **axes)

    def _looks(self, frame: MapFrame) -> dict[str, dict[str, Any]]:
        """The options of each layer."""
        crowded = len(frame.layers["Terminals"]["x"]) > 1000
        dense = bool(frame.layers.get("Density", {}).get("image"))
        dot = (3 if crowded else 5.5) * (0.85 if self.other else 1)
        scale = {name: self.scale[name] for name in ("cmap", "clim")}
        own = scale | {"color": "color", "colorbar": False}
        told = [("terminal", "@terminal"), ("station", "@station")]
        compared = [*told, (f"under {self.other}", "@other")]
        load = "load/capacity" if self.run.has_capacity(self.label) else "load"
        loads = [("station", "@station"), (load, "@load"), ("weight", "@weight")]
        # On a scale of colours, a dot needs a rim to stand out.
        on_scale = self.colour == "load" or (self.coverage and self.coverage.kind == "sinr")
        rim = {"line_color": INK, "line_width": 0.4 if on_scale and not crowded else 0}
        outline = {"line_color": INK, "line_width": 0.4 if crowded else 0.9}
        shades = {"cmap": tables.DENSITY_COLOURS, "clim": (-0.5, len(tables.DENSITY_COLOURS) - 0.5)}
        faint = 0.04 if dense else 0.4 if self.colour == "load" else 0.13
        ring = {"size": self.mark * 1.8, "fill_alpha": 0, "line_color": ALERT, "line_width": 2}
        mast = {
            "size": "size",
            "marker": "triangle",
            "line_color": INK,
            "line_width": self.mark / 12,
        }
        return {
            "Coverage": LOOKS[self.coverage.kind] if self.coverage else {},
            "Density": shades | {"alpha": 0.9},
            "Cells": scale | {"fill_alpha": faint, "line_color": "#888888", "line_width": 0.7},
            "Links": own | {"alpha": 0.1 if crowded else 0.28, "line_width": 0.6},
            "Sectors": scale
            | {
                "fill_alpha": 0.9 if self.colour == "load" else 0.65,
                "line_color": INK,
                "line_width": 0.5,
            },
            "Trails": own | {"alpha": 0.45, "line_width": dot / 2.6},
            "Terminals": own | rim | {"size": dot, "hover_tooltips": told},
            "Differing": own | outline | {"size": dot * 1.3, "hover_tooltips": compared},
            "Unserved": {"color": INK, "marker": "x", "size": dot + 1, "hover_tooltips": told},
            "Overloaded": ring | {"color": ALERT, "tools": []},
            "Stations": own | self.scale | mast | {"hover_tooltips": loads},
        }


def _site_name(cells: list[str]) -> str:
    """The words with which the names of all these cells begin, such as "A7" of "A7_B12_1"."""
    words = zip(*(re.split(r"(?=[\s_/.:-])", name) for name in cells), strict=False)
    return "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, words))


def _outlines(table: Columns) -> list[Columns]:
    """One outline for each colour, in pieces: HoloViews is slow on many polygons."""
    pieces: dict[float, list[Floats]] = {}
    for ring, shade in zip(table["rings"], table["color"], strict=True):
        pieces.setdefault(shade, []).extend([np.full((1, 2), np.nan), ring])
    joined = {shade: np.concatenate(rings[1:]) for shade, rings in pieces.items()}
    return [{"x": each[:, 0], "y": each[:, 1], "color": shade} for shade, each in joined.items()]


def _element(name: str, table: Columns, look: dict[str, Any]) -> hv.Element:
    """A layer as the kind of element that its columns describe."""
    if name == "Notes":
        return notes(table)
    if "rings" in table:
        element = hv.Polygons(_outlines(table), vdims="color")
    elif "x0" in table:
        element = hv.Segments(pd.DataFrame(table), ["x0", "y0", "x1", "y1"], "color")
    elif "image" not in table:
        element = pd.DataFrame(table).hvplot.points("x", "y", hover_cols=list(table)[2:])
        look = look | UNSIZED
    elif table["image"]:
        image, west, south, width, height = (values[0] for values in table.values())
        element = hv.Image(image[::-1], bounds=(west, south, west + width, south + height))
    else:
        element = hv.Image(np.zeros((0, 0)))
    return element.relabel(group=name).opts(backend="bokeh", **look)
