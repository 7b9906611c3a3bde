"""What a map shows of one snapshot, as one table per layer."""

from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.geometry import power_cells
from optran_xr.plot.selection import option, spread
from optran_xr.plot.style import INK, ignores_capacity, plain, shorten, station_colours
from optran_xr.plot.units import number
from optran_xr.solvers.problem import ABSENT, Floats, Indices
from optran_xr.solvers.solution import total_overload

Tables = dict[str, pd.DataFrame]

MOST_STATIONS = 3000
MOST_NAMED_STATIONS = 20
_SAMPLED_SNAPSHOTS = 12
_SMALL_RESULT = 5_000_000


def positions(run: xr.Dataset, of: str) -> Floats:
    return np.stack([run[f"{of}_x"].values, run[f"{of}_y"].values], axis=-1)


@dataclass(frozen=True)
class Scene:
    """What stays the same in every frame of a map, and the snapshot on which its slider opens."""

    bounds: tuple[float, float, float, float]
    colours: NDArray[np.str_]
    opening: int
    max_terminals: int
    to_tiles: pyproj.Transformer | None

    @classmethod
    def of(cls, run: xr.Dataset, max_terminals: int, tiles: bool) -> "Scene":
        if not isinstance(max_terminals, int | np.integer) or max_terminals < 1:
            raise InputError(f"max_terminals must be at least 1, not {max_terminals!r}.")
        if tiles and not run.attrs.get("crs"):
            raise InputError(
                "tiles needs a result with a CRS, and this one has none. Leave it out."
            )
        count = run.sizes["time"]
        small = run["terminal_x"].size <= _SMALL_RESULT
        sample = spread(count, count if small else _SAMPLED_SNAPSHOTS)
        run = (
            run[["terminal_x", "terminal_y", "station_x", "station_y"]].isel(time=sample).compute()
        )
        # Traces often begin nearly empty. Among the busiest snapshots, take the most central.
        present = run["terminal_x"].count("terminal").values
        busiest = sample[present >= 0.95 * present.max()]
        stations = positions(run, "station").reshape(-1, run.sizes["station"], 2)
        first_seen = stations[np.isfinite(stations[..., 0]).argmax(0), range(stations.shape[1])]
        return cls(
            _bounds(positions(run, "terminal").reshape(-1, 2), stations.reshape(-1, 2)),
            station_colours(first_seen),
            int(busiest[np.abs(busiest - count // 2).argmin()]),
            max_terminals,
            pyproj.Transformer.from_crs(run.attrs["crs"], 3857, always_xy=True) if tiles else None,
        )

    def project(self, points: Floats) -> Floats:
        if self.to_tiles is None:
            return points
        return np.column_stack(self.to_tiles.transform(*points.T))

    def table(self, points: Floats, **columns: Any) -> pd.DataFrame:
        east, north = self.project(points).T
        return pd.DataFrame({"x": east, "y": north, **columns})


def _bounds(terminals: Floats, stations: Floats) -> tuple[float, float, float, float]:
    """A box round the terminals and the stations near them, neither very flat nor very tall."""
    terminals, stations = (each[np.isfinite(each).all(1)] for each in (terminals, stations))
    if len(terminals) and (reach := np.ptp(terminals, axis=0).max()):
        low, high = terminals.min(0), terminals.max(0)
        stations = stations[((stations > low - reach) & (stations < high + reach)).all(1)]
    points = (
        np.vstack([terminals, stations]) if len(terminals) + len(stations) else np.zeros((1, 2))
    )
    low, high = points.min(0), points.max(0)
    width, height = high - low if (high > low).any() else (1.0, 1.0)
    half = 0.55 * np.array([max(width, 0.8 * height), max(height, 0.5 * width)])
    (west, south), (east, north) = (low + high) / 2 - half, (low + high) / 2 + half
    return west, south, east, north


def cells_are_boundaries(snapshot: xr.Dataset) -> bool:
    """Whether a served terminal's station is the one whose power cell holds it."""
    if np.isfinite(option(snapshot, "max_range", np.inf)):
        return False
    if ignores_capacity(snapshot["solver"].item()):
        return True
    return bool(
        option(snapshot, "alpha", 2) == 2
        and option(snapshot, "handover_cost", 0) == 0
        and snapshot["status"].item() != "feasible"
    )


def _stations_on(snapshot: xr.Dataset) -> NDArray[np.intp]:
    return np.flatnonzero(np.isfinite(snapshot["station_x"].values) & (snapshot["capacity"] > 0))


def cell_table(scene: Scene, snapshot: xr.Dataset) -> pd.DataFrame:
    """The power cells, if they are true, each nested as Bokeh's one polygon of one ring."""
    on = _stations_on(snapshot)
    rows = []
    if cells_are_boundaries(snapshot) and 0 < len(on) <= MOST_STATIONS:
        weights = snapshot["weight"].values[on]
        cells = power_cells(positions(snapshot, "station")[on], weights, shapely.box(*scene.bounds))
        for cell, colour in zip(cells, scene.colours[on].tolist(), strict=True):
            if not cell.is_empty:
                east, north = scene.project(shapely.get_coordinates(cell)).T
                rows.append(([[east.tolist()]], [[north.tolist()]], colour))
    return pd.DataFrame(rows, columns=["xs", "ys", "color"])


def _station_names(snapshot: xr.Dataset, assignment: NDArray[np.integer]) -> list[str]:
    labels = snapshot["station"].values
    return [shorten(labels[station]) if station >= 0 else "unserved" for station in assignment]


def terminal_tables(scene: Scene, snapshot: xr.Dataset, other: Indices | None) -> Tables:
    """The terminals, their links if there are no cells, and those that `other` puts elsewhere."""
    # One fixed order, so that thinning keeps the same terminals from frame to frame.
    order = np.random.default_rng(0).permutation(snapshot.sizes["terminal"])
    shown = np.sort(order[snapshot["assignment"].values[order] != ABSENT][: scene.max_terminals])
    assignment = snapshot["assignment"].values[shown]
    served = assignment >= 0
    table = scene.table(
        positions(snapshot, "terminal")[shown],
        terminal=[shorten(label) for label in snapshot["terminal"].values[shown]],
        station=_station_names(snapshot, assignment),
        color=np.where(served, scene.colours[assignment.clip(0)], INK),
    )
    linked = served & (not cells_are_boundaries(snapshot))
    east, north = scene.project(positions(snapshot, "station")[assignment[linked]]).T
    links = table.loc[linked, ["x", "y", "color"]].rename(columns={"x": "x0", "y": "y0"})
    elsewhere = assignment if other is None else other[shown]
    differs = elsewhere != assignment
    return {
        "Links": links.assign(x1=east, y1=north),
        "Terminals": table[served & ~differs],
        "Differing": table[differs].assign(other=_station_names(snapshot, elsewhere[differs])),
        "Unserved": table[~served],
    }


def station_tables(scene: Scene, snapshot: xr.Dataset, *, named: bool) -> Tables:
    """The stations that are on, those over capacity, and their notes if there is room for them."""
    on = _stations_on(snapshot)
    on = on[np.argsort(-snapshot["load"].values[on], kind="stable")[:MOST_STATIONS]]
    load, capacity = snapshot["load"].values[on], snapshot["capacity"].values[on]
    table = scene.table(
        positions(snapshot, "station")[on],
        station=_station_names(snapshot, on),
        load=[f"{number(a)}/{number(b)}" for a, b in zip(load, capacity, strict=True)],
        weight=snapshot["weight"].values[on],
        color=scene.colours[on],
    )
    names = [f"{plain(shorten(name, 12))}: " if named else "" for name in table["station"]]
    notes = table[["x", "y"]].assign(note=list(map(add, names, table["load"])))
    over = total_overload(load[:, None], capacity[:, None]) > 0
    if len(scene.colours) > MOST_NAMED_STATIONS:
        notes = notes[:0]
    elif not named and len(scene.colours) > MOST_NAMED_STATIONS // 2:
        notes = notes[over]
    return {"Overloaded": table.loc[over, ["x", "y"]], "Stations": table, "Notes": notes}
