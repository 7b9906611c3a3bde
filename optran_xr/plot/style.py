"""One look for every plot: colours that survive colour blindness, and a solver's own line."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.models.annotations.legends import ColorBar
from numpy.typing import NDArray

from optran_xr.solvers.registry import SOLVERS

# A notebook shows plots only after this call. One that the user has made is left to stand.
if not getattr(hv.extension, "_loaded", False):
    hv.extension("bokeh", logo=False, inline=True)  # inline: notebooks then draw offline

# Okabe and Ito's palette. The dashes keep solvers apart in grey print.
_SOLVER_LINES = {
    "optran": ("#0072B2", "solid"),
    "newton": ("#D55E00", "solid"),
    "distributed": ("#CC79A7", "dashed"),
    "gradient": ("#56B4E9", "dotted"),
    "lp": ("#E69F00", "dashed"),
    "hungarian": ("#009E73", "dotted"),
    "nearest": ("#6E6E6E", "dashed"),
}
# Paul Tol's "muted" palette.
PALETTE = (
    "#332288", "#44AA99", "#CC6677", "#999933", "#88CCEE",
    "#882255", "#117733", "#DDCC77", "#AA4499",
)  # fmt: skip
INK = "#222222"
ALERT = "#D55E00"
FRAME_WIDTH = 620
LONGEST_LABEL = 80


def solver_colour(name: str) -> str:
    """The colour that a solver has in every plot, as "#rrggbb"; near black for other names."""
    return _SOLVER_LINES.get(name, (INK, "solid"))[0]


def solver_dash(name: str) -> str:
    return _SOLVER_LINES.get(name, (INK, "solid"))[1]


def ignores_capacity(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].ignores_capacity


def solver_label(name: str) -> str:
    """The name, with a caveat for a solver whose low energy would mislead."""
    return f"{name} (ignores capacity)" if ignores_capacity(name) else name


def shorten(label: object, length: int = LONGEST_LABEL) -> str:
    text = str(label)
    return text if len(text) <= length else text[: length - 1] + "…"


def plain(text: str) -> str:
    """Text that is not typeset as mathematics: a space of no width breaks up $$, \\[ and \\(."""
    return text.translate({ord("$"): "$\u200b", ord("\\"): "\\\u200b"})


def axis_labels(labels: NDArray[Any]) -> list[tuple[int, str]]:
    """Ticks 0, 1, ... that carry the labels; numbers as positions let labels repeat."""
    return [(row, plain(shorten(label, 24))) for row, label in enumerate(labels)]


def station_colours(positions: NDArray[np.float64]) -> NDArray[np.str_]:
    """A colour per station, such that stations of one colour are far apart."""
    colour = np.zeros(len(positions), int)
    distance_to_colour = np.full((len(PALETTE), len(positions)), np.inf)
    for station, position in enumerate(np.nan_to_num(positions)):
        colour[station] = distance_to_colour[:, station].argmax()
        row = distance_to_colour[colour[station]]
        np.fmin(row, np.hypot(*(positions - position).T), out=row)
    return np.array(PALETTE)[colour]


def _lighten(plot: Any, _element: Any) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL blurs dashes, and thinning keeps the marks few
    figure.toolbar.logo = None
    figure.toolbar.autohide = True
    figure.axis.axis_label_text_font_style = "normal"
    figure.axis.minor_tick_line_color = None
    figure.axis.axis_line_color = figure.axis.major_tick_line_color = "#999999"
    for grid in figure.grid:
        grid.grid_line_color = grid.grid_line_color and "#EEEEEE"
    for legend in figure.legend:
        legend.update(border_line_color=None, spacing=0, glyph_width=30, location="top", margin=8)
    for bar in figure.select({"type": ColorBar}):
        bar.update(title_text_font_style="normal", title_standoff=8, bar_line_color=None, width=14)


def _set_off(plot: Any, _element: Any) -> None:
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.7, "padding": 1}
    plot.handles["glyph"].update(x_offset=8, y_offset=-7, **backing)


# Options for Labels: up and to the right of the mark, on a pale backing.
NOTE = {
    "text_color": INK,
    "text_align": "left",
    "text_baseline": "bottom",
    "text_font_size": "8pt",
    "hooks": [_set_off],
}


def styled(plot: Any, title: str, *, height: int = 260, **options: Any) -> Any:
    """The plot with the common frame, fonts and tools. The wheel is left to scroll the page."""
    common = {
        # HoloViews formats a title with str.format.
        "title": title.replace("{", "{{").replace("}", "}}"),
        "frame_width": FRAME_WIDTH,
        "frame_height": height,
        "show_grid": True,
        "active_tools": ["pan"],
        "fontsize": {"title": "11pt", "labels": "10pt", "ticks": "9pt", "legend": "9pt"},
        "hooks": [_lighten],
    }
    return plot.opts(backend="bokeh", **common | options)
