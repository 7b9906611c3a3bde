"""What a map shows of one snapshot, as one table per layer."""

from operator import add

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray

from optran_xr.geometry import power_cells
from optran_xr.plot.backdrop import Backdrop, positions
from optran_xr.plot.selection import option
from optran_xr.plot.style import INK, ignores_capacity, plain, shorten
from optran_xr.plot.units import number
from optran_xr.solvers.problem import ABSENT, Indices
from optran_xr.solvers.solution import total_overload

Tables = dict[str, pd.DataFrame]

MOST_STATIONS = 3000
MOST_NAMED_STATIONS = 20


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


def cell_table(backdrop: Backdrop, snapshot: xr.Dataset) -> pd.DataFrame:
    """The power cells, if they are true, each nested as Bokeh's one polygon of one ring."""
    on = _stations_on(snapshot)
    rows = []
    if cells_are_boundaries(snapshot) and 0 < len(on) <= MOST_STATIONS:
        weights = snapshot["weight"].values[on]
        cells = power_cells(
            positions(snapshot, "station")[on], weights, shapely.box(*backdrop.bounds)
        )
        for cell, colour in zip(cells, backdrop.colours[on].tolist(), strict=True):
            if not cell.is_empty:
                east, north = backdrop.project(shapely.get_coordinates(cell)).T
                rows.append(([[east.tolist()]], [[north.tolist()]], colour))
    return pd.DataFrame(rows, columns=["xs", "ys", "color"])


def _station_names(snapshot: xr.Dataset, assignment: NDArray[np.integer]) -> list[str]:
    labels = snapshot["station"].values
    return [shorten(labels[station]) if station >= 0 else "unserved" for station in assignment]


def terminal_tables(backdrop: Backdrop, snapshot: xr.Dataset, other: Indices | None) -> Tables:
    """The terminals, their links if there are no cells, and those that `other` puts elsewhere."""
    # One fixed order, so that thinning keeps the same terminals from frame to frame.
    order = np.random.default_rng(0).permutation(snapshot.sizes["terminal"])
    shown = np.sort(order[snapshot["assignment"].values[order] != ABSENT][: backdrop.max_terminals])
    assignment = snapshot["assignment"].values[shown]
    served = assignment >= 0
    table = backdrop.table(
        positions(snapshot, "terminal")[shown],
        terminal=[shorten(label) for label in snapshot["terminal"].values[shown]],
        station=_station_names(snapshot, assignment),
        color=np.where(served, backdrop.colours[assignment.clip(0)], INK),
    )
    linked = served & (not cells_are_boundaries(snapshot))
    east, north = backdrop.project(positions(snapshot, "station")[assignment[linked]]).T
    links = table.loc[linked, ["x", "y", "color"]].rename(columns={"x": "x0", "y": "y0"})
    elsewhere = assignment if other is None else other[shown]
    differs = elsewhere != assignment
    return {
        "Links": links.assign(x1=east, y1=north),
        "Terminals": table[served & ~differs],
        "Differing": table[differs].assign(other=_station_names(snapshot, elsewhere[differs])),
        "Unserved": table[~served],
    }


def station_tables(backdrop: Backdrop, snapshot: xr.Dataset, *, named: bool) -> Tables:
    """The stations that are on, those over capacity, and their notes if there is room for them."""
    on = _stations_on(snapshot)
    on = on[np.argsort(-snapshot["load"].values[on], kind="stable")[:MOST_STATIONS]]
    load, capacity = snapshot["load"].values[on], snapshot["capacity"].values[on]
    table = backdrop.table(
        positions(snapshot, "station")[on],
        station=_station_names(snapshot, on),
        load=[f"{number(a)}/{number(b)}" for a, b in zip(load, capacity, strict=True)],
        weight=snapshot["weight"].values[on],
        color=backdrop.colours[on],
    )
    names = [f"{plain(shorten(name, 12))}: " if named else "" for name in table["station"]]
    notes = table[["x", "y"]].assign(note=list(map(add, names, table["load"])))
    over = total_overload(load[:, None], capacity[:, None]) > 0
    if len(backdrop.colours) > MOST_NAMED_STATIONS:
        notes = notes[:0]
    elif not named and len(backdrop.colours) > MOST_NAMED_STATIONS // 2:
        notes = notes[over]
    return {"Overloaded": table.loc[over, ["x", "y"]], "Stations": table, "Notes": notes}
