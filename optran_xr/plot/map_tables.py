"""What a map shows of one snapshot, as the columns of each layer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.plot.backdrop import Backdrop, Floats, positions
from optran_xr.plot.colours import INK, PALETTE, ramp
from optran_xr.plot.units import number
from optran_xr.solvers.problem import ABSENT

# A snapshot's variables under one method, as arrays.
Row = Mapping[str, Any]
Columns = dict[str, Any]

MOST_STATIONS = 3000
_DENSITY_CELLS = 72
_DENSITY_SHADES = 8
DENSITY_COLOURS = [
    shade
    for colour in (*PALETTE, INK)
    for shade in ramp(["#FFFFFF", colour], _DENSITY_SHADES + 2)[2:]
]
# A wedge of radius 1 as wide as a sector's main lobe, in degrees from its bearing.
_WEDGE = np.radians(np.linspace(-35, 35, 6))


def rows_of(columns: Columns, chosen: Any) -> Columns:
    return {name: values[chosen] for name, values in columns.items()}


def palette_places(colours: NDArray[np.str_]) -> NDArray[np.intp]:
    return (colours[:, None] == np.array(PALETTE)).argmax(1)


def is_on(row: Row) -> NDArray[np.bool_]:
    return np.isfinite(row["station_x"]) & (row["capacity"] > 0)


def _polygons(rings: list[Floats], colours: Any) -> Columns:
    """Each ring nested as Bokeh's one polygon of one ring."""
    xs, ys = ([[[ring[:, axis].tolist()]] for ring in rings] for axis in (0, 1))
    return {"xs": xs, "ys": ys, "color": np.array(colours, str)}


def cell_columns(backdrop: Backdrop, row: Row, true: bool) -> Columns:
    """The power cells, if they are the true boundaries."""
    on = np.flatnonzero(is_on(row))
    if not (true and 0 < len(on) <= MOST_STATIONS and np.isfinite(row["weight"][on]).all()):
        return _polygons([], [])
    import shapely

    from optran_xr.geometry import power_cells

    sites, frame = positions(row, "station")[on], shapely.box(*backdrop.bounds)
    cells = np.array(power_cells(sites, row["weight"][on], frame))
    solid = ~shapely.is_empty(cells)
    corners, owner = shapely.get_coordinates(cells[solid], return_index=True)
    rings = np.split(backdrop.project(corners), np.flatnonzero(np.diff(owner)) + 1)
    return _polygons(rings, backdrop.colours[on[solid]])


def sector_columns(backdrop: Backdrop, row: Row, shown: NDArray[np.intp], reach: float) -> Columns:
    """A wedge for each of the shown stations that has a bearing."""
    bearing = np.radians(row["station_azimuth"][shown])
    sectors, angles = shown[np.isfinite(bearing)], bearing[np.isfinite(bearing), None] + _WEDGE
    arcs = reach * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    wedges = positions(row, "station")[sectors, None] + np.pad(arcs, [(0, 0), (1, 1), (0, 0)])
    return _polygons([backdrop.project(wedge) for wedge in wedges], backdrop.colours[sectors])


def density(backdrop: Backdrop, row: Row) -> Floats:
    """For each cell of a grid, its place in DENSITY_COLOURS; NaN where nobody is.

    The colour is the commonest among its terminals, and the shade grows with the logarithm of
    their number.
    """
    present = row["assignment"] != ABSENT
    east, north = backdrop.project(positions(row, "terminal")[present]).T
    colour_of = np.append(palette_places(backdrop.colours), [len(PALETTE)] * 2)
    edges = (*backdrop.grid(_DENSITY_CELLS)[::-1], np.arange(len(PALETTE) + 2))
    counts, _ = np.histogramdd((north, east, colour_of[row["assignment"][present]]), edges)
    total = counts.sum(-1)
    shade = np.log(total.clip(1)) / np.log(max(total.max(), 2)) * (_DENSITY_SHADES - 1)
    return np.where(total > 0, counts.argmax(-1) * _DENSITY_SHADES + shade.round(), np.nan)


def terminal_columns(
    backdrop: Backdrop, row: Row, names: Row, theirs: Any, *, linked: bool, dense: bool
) -> dict[str, Columns]:
    """The terminals and their links, and those that another method puts elsewhere."""
    assignment = row["assignment"]
    theirs = assignment if theirs is None else theirs
    wanted = assignment != ABSENT
    if dense:
        wanted &= (assignment < 0) | (theirs != assignment)
    shown = np.flatnonzero(wanted)
    if len(shown) > backdrop.max_terminals:
        # One fixed order, so that the same terminals are kept from frame to frame.
        order = np.random.default_rng(0).permutation(len(wanted))
        shown = np.sort(order[wanted[order]][: backdrop.max_terminals])
    assignment, theirs = assignment[shown], theirs[shown]
    served, differs = assignment >= 0, theirs != assignment
    columns = backdrop.columns(
        positions(row, "terminal")[shown],
        terminal=names["terminal"][shown],
        station=np.where(served, names["station"][assignment.clip(0)], "unserved"),
        color=np.where(served, backdrop.colours[assignment.clip(0)], INK),
    )
    tied = served & (linked and not dense)
    east, north = backdrop.project(positions(row, "station")[assignment[tied]]).T
    links = {"x0": columns["x"][tied], "y0": columns["y"][tied], "x1": east, "y1": north}
    other = np.where(theirs >= 0, names["station"][theirs.clip(0)], "unserved")
    return {
        "Links": links | {"color": columns["color"][tied]},
        "Terminals": rows_of(columns, served & ~differs),
        "Differing": rows_of(columns | {"other": other}, differs),
        "Unserved": rows_of(columns, ~served),
    }


def shown_stations(row: Row) -> NDArray[np.intp]:
    """The stations that are on, in their order; of too many, the busiest."""
    on = np.flatnonzero(is_on(row))
    return np.sort(on[np.argsort(-row["load"][on], kind="stable")[:MOST_STATIONS]])


def station_columns(backdrop: Backdrop, row: Row, names: Row, shown: NDArray[np.intp]) -> Columns:
    loads = [
        number(load) + (f"/{number(capacity)}" if np.isfinite(capacity) else "")
        for load, capacity in zip(row["load"][shown], row["capacity"][shown], strict=True)
    ]
    return backdrop.columns(
        positions(row, "station")[shown],
        station=names["station"][shown],
        load=np.array(loads, str),
        weight=row["weight"][shown],
        color=backdrop.colours[shown],
    )
