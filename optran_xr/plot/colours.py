"""Colours that survive colour blindness, and each method's own line."""

from collections.abc import Iterable
from typing import NamedTuple
from zlib import crc32

import numpy as np

from optran_xr.arrays import Floats, Integers


class Line(NamedTuple):
    """The dashes keep methods apart in grey print."""

    colour: str
    dash: str


# Okabe and Ito's palette, and three of Paul Tol's.
_OWN_LINES = {
    "optran": Line("#0072B2", "solid"),
    "newton": Line("#D55E00", "solid"),
    "distributed": Line("#CC79A7", "dashed"),
    "gradient": Line("#56B4E9", "dotted"),
    "lp": Line("#E69F00", "dashed"),
    "hungarian": Line("#009E73", "dotted"),
    "nearest": Line("#6E6E6E", "dashed"),
    "fair": Line("#117733", "solid"),
    "foresight": Line("#DDAA33", "solid"),
    "a3": Line("#AA4499", "dotted"),
    "strongest": Line("#333333", "dashed"),
}
_SPARE_COLOURS = (
    "#CC6677", "#44AA99", "#332288", "#999933", "#882255", "#EE7733",
    "#33BBEE", "#EE3377", "#8C510A", "#9970DD", "#CC3311", "#66BB44",
)  # fmt: skip
_DASHES = ("dashdot", "dashed", "dotted", "solid")
# Colours nearer than this, in red, green and blue of 0 to 255, are taken for one another.
_DISTINCT = 70

# Paul Tol's "muted" palette.
PALETTE = (
    "#332288", "#44AA99", "#CC6677", "#999933", "#88CCEE",
    "#882255", "#117733", "#DDCC77", "#AA4499",
)  # fmt: skip
PALETTE_SCALE = {"cmap": list(PALETTE), "clim": (-0.5, len(PALETTE) - 0.5)}
INK = "#222222"
ALERT = "#D55E00"
ACCENT = "#0072B2"


def _rgb(colours: Iterable[str]) -> Floats:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], float).reshape(-1, 3)


def ramp(colours: Iterable[str], steps: int) -> list[str]:
    """This many colours that pass evenly through the given ones."""
    stops = _rgb(colours)
    places = np.linspace(0, len(stops) - 1, steps)
    mixed = [np.interp(places, range(len(stops)), channel) for channel in stops.T]
    return ["#" + bytes(rgb).hex().upper() for rgb in np.round(mixed).T.astype(np.uint8)]


def method_lines(labels: Iterable[str]) -> dict[str, Line]:
    """A line for each label. Its text picks the colour, unless that is too like another here."""
    labels = list(labels)
    lines = {label: _OWN_LINES[label] for label in labels if label in _OWN_LINES}
    for order, label in enumerate(sorted(set(labels) - set(lines))):
        spare = np.roll(_SPARE_COLOURS, -crc32(label.encode(errors="replace"))).tolist()
        taken = _rgb(line.colour for line in lines.values())
        apart = np.linalg.norm(_rgb(spare)[:, None] - taken, axis=-1).min(1, initial=_DISTINCT)
        lines[label] = Line(spare[apart.argmax()], _DASHES[order % len(_DASHES)])
    return {label: lines[label] for label in labels}


def solver_colour(name: str, among: Iterable[str] = ()) -> str:
    """The colour of a method in the plots, as "#rrggbb".

    Parameters
    ----------
    name : str
        A solver's name, which has the same colour everywhere, or any label of your own.
    among : iterable of str, optional
        The labels beside it, such as ``result.solver.values``. A label of your own takes another
        colour where its usual one is too like one of theirs.

    Returns
    -------
    str

    Examples
    --------
    >>> import optran_xr as ox
    >>> ox.plot.solver_colour("fair") != ox.plot.solver_colour("a3")
    True
    """
    return method_lines([name, *map(str, among)])[name].colour


def spread_hues(positions: Floats) -> Integers:
    """A place in the palette for each position, such that those of one colour are far apart."""
    colour = np.zeros(len(positions), int)
    distance_to_colour = np.full((len(PALETTE), len(positions)), np.inf)
    for station, position in enumerate(np.nan_to_num(positions)):
        colour[station] = distance_to_colour[:, station].argmax()
        row = distance_to_colour[colour[station]]
        np.fmin(row, np.hypot(*(positions - position).T), out=row)
    return colour
