"""What a map shows of one snapshot, as the columns of each layer.

A column `color` holds a station's shade: its place in the palette, or its load.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.plot.backdrop import Backdrop, positions
from optran_xr.plot.colours import INK, PALETTE, ramp
from optran_xr.plot.text import number
from optran_xr.solvers.problem import ABSENT

# A snapshot's variables under one method, as arrays, with each station's `shade` and `chosen`.
Row = Mapping[str, NDArray[Any]]
Columns = dict[str, Any]

MOST_STATIONS = 3000
_DENSITY_CELLS = 72
_DENSITY_SHADES = 8
DENSITY_COLOURS = [
    shade
    for colour in (*PALETTE, INK)
    for shade in ramp(["#FFFFFF", colour], _DENSITY_SHADES + 2)[2:]
]
_USUAL_BEAMWIDTH = 70.0


def rows_of(columns: Columns, chosen: Flags) -> Columns:
    return {name: values[chosen] for name, values in columns.items()}


def is_on(row: Row) -> Flags:
    return np.isfinite(row["station_x"]) & (row["capacity"] > 0)


def cell_columns(backdrop: Backdrop, row: Row) -> Columns:
    """The power cells of the stations that are on."""
    on = np.flatnonzero(is_on(row))
    if not (0 < len(on) <= MOST_STATIONS and np.isfinite(row["weight"][on]).all()):
        return {"rings": [], "color": np.zeros(0)}
    import shapely

    from optran_xr.geometry import power_cells

    sites, frame = positions(row, "station")[on], shapely.box(*backdrop.bounds)
    cells = np.array(power_cells(sites, row["weight"][on], frame))
    solid = ~shapely.is_empty(cells) & row["chosen"][on]
    corners, owner = shapely.get_coordinates(cells[solid], return_index=True)
    rings = np.split(backdrop.project(corners), np.flatnonzero(np.diff(owner)) + 1)
    return {"rings": rings[: solid.sum()], "color": row["shade"][on[solid]]}


def is_sector(row: Row) -> Flags:
    bearing = row.get("station_azimuth", np.full(len(row["load"]), np.nan))
    return np.isfinite(bearing) & ~(
        row.get("station_beamwidth", np.nan) >= np.full(len(bearing), 360)
    )


def sector_columns(backdrop: Backdrop, row: Row, sectors: Integers, radii: Floats) -> Columns:
    """A wedge for each of these stations, as wide as its beam, between two radii of its own."""
    width = row.get("station_beamwidth", np.full(len(row["load"]), np.nan))[sectors, None]
    across = np.nan_to_num(width, nan=_USUAL_BEAMWIDTH) * np.linspace(-0.5, 0.5, 5)
    bearing = row["station_azimuth"] + np.nan_to_num(row.get("station_north", 0.0))
    angles = np.radians(bearing[sectors, None] + across)
    arcs = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    inner, outer = (radius[:, None, None] * arcs for radius in radii.T)
    outlines = np.concatenate([inner[:, ::-1], outer, inner[:, -1:]], axis=1)
    wedges = positions(row, "station")[sectors, None] + outlines
    return {"rings": [backdrop.project(each) for each in wedges], "color": row["shade"][sectors]}


def wanted_terminals(row: Row) -> Flags:
    """Those of the chosen stations, and the unserved."""
    assignment = row["assignment"]
    return np.where(assignment >= 0, row["chosen"][assignment.clip(0)], assignment != ABSENT)


def density(backdrop: Backdrop, row: Row) -> Floats:
    """For each cell of a grid, its place in DENSITY_COLOURS; NaN where nobody is.

    The colour is the commonest among its terminals, and the shade grows with the logarithm of
    their number. It is grey for the unserved, and on a map that is coloured by load.
    """
    present = wanted_terminals(row)
    east, north = backdrop.project(positions(row, "terminal")[present]).T
    colour_of = np.append(row["hue"], [len(PALETTE)] * 2)
    edges = (*backdrop.grid(_DENSITY_CELLS)[::-1], np.arange(len(PALETTE) + 2))
    counts, _ = np.histogramdd((north, east, colour_of[row["assignment"][present]]), edges)
    total = counts.sum(-1)
    shade = np.log(total.clip(1)) / np.log(max(total.max(), 2)) * (_DENSITY_SHADES - 1)
    return np.where(total > 0, counts.argmax(-1) * _DENSITY_SHADES + shade.round(), np.nan)


def _segments(backdrop: Backdrop, starts: Floats, ends: Floats, shades: Floats) -> Columns:
    (x0, y0), (x1, y1) = backdrop.project(starts).T, backdrop.project(ends).T
    return {"x0": x0, "y0": y0, "x1": x1, "y1": y1, "color": shades}


def _trails(backdrop: Backdrop, now: Floats, before: Floats, shades: Floats) -> Columns:
    """From each terminal that has moved visibly, a line back towards where it was."""
    length = np.hypot(*(before - now).T)
    moved = length > 0.15 * backdrop.trail_length
    share = np.minimum(backdrop.trail_length / length[moved], 1)[:, None]
    return _segments(
        backdrop, now[moved], now[moved] + share * (before - now)[moved], shades[moved]
    )


def terminal_columns(backdrop: Backdrop, row: Row, names: Row, dense: bool) -> dict[str, Columns]:
    """The terminals with their links and trails, and those that another method puts elsewhere."""
    assignment = row["assignment"]
    theirs = row.get("theirs", assignment)
    wanted = wanted_terminals(row)
    if dense:
        wanted &= (assignment < 0) | (theirs != assignment)
    shown = np.flatnonzero(wanted)
    if len(shown) > backdrop.max_terminals:
        # One fixed order, so that the same terminals are kept from frame to frame.
        order = np.random.default_rng(0).permutation(len(wanted))
        shown = np.sort(order[wanted[order]][: backdrop.max_terminals])
    assignment, theirs, places = assignment[shown], theirs[shown], positions(row, "terminal")[shown]
    served, differs, station = assignment >= 0, theirs != assignment, assignment.clip(0)
    shades, tied = row["shade"][station], served & (not dense)
    columns = backdrop.columns(
        places,
        terminal=names["terminal"][shown],
        station=np.where(served, names["station"][station], "unserved"),
        color=shades,
    )
    other = np.where(theirs >= 0, names["station"][theirs.clip(0)], "unserved")
    # One that only the other method serves has the colour that it has there.
    either = row["shade"][np.where(served, station, theirs.clip(0))]
    masts, before = positions(row, "station")[station], positions(row, "earlier")[shown]
    return {
        "Links": _segments(backdrop, places[tied], masts[tied], shades[tied]),
        "Trails": _trails(backdrop, places[tied], before[tied], shades[tied]),
        "Terminals": rows_of(columns, served & ~differs),
        "Differing": rows_of(columns | {"other": other, "color": either}, differs),
        "Unserved": rows_of(columns, ~served),
    }


def shown_stations(row: Row) -> Integers:
    """The chosen stations that are on, in their order; of too many, the busiest."""
    on = np.flatnonzero(is_on(row) & row["chosen"])
    return np.sort(on[np.argsort(-row["load"][on], kind="stable")[:MOST_STATIONS]])


def load_text(load: float, capacity: float) -> str:
    return number(load) + (f"/{number(capacity)}" if np.isfinite(capacity) else "")


def station_columns(backdrop: Backdrop, row: Row, names: Row, shown: Integers) -> Columns:
    return backdrop.columns(
        positions(row, "station")[shown],
        station=names["station"][shown],
        load=np.array(list(map(load_text, row["load"][shown], row["capacity"][shown])), str),
        weight=row["weight"][shown],
        color=row["shade"][shown],
    )
