"""The look that all plots share. Importing this gives DataFrames their `.hvplot`."""

from collections.abc import Iterable, Sequence
from typing import Any

import holoviews as hv
import pandas as pd
from bokeh.models import DatetimeTickFormatter
from bokeh.models.annotations.legends import ColorBar

from optran_xr.plot.colours import Line
from optran_xr.plot.notebook import load_bokeh
from optran_xr.plot.text import plain, shorten

FRAME_WIDTH = 620
# Bokeh's own ticks say ":10" for ten past, and "06/07" for either of two days.
_TICKS = {"seconds": "%T", "minsec": "%T", "minutes": "%H:%M", "hours": "%H:%M", "days": "%d %b"}
# hvplot gives each element a size, but the frame has to be the overlay's.
UNSIZED = {"width": None, "height": None}

load_bokeh()


class DefaultPosition(str):
    """A legend's position that the user did not choose, so that a narrow picture may change it."""


def _lighten(plot: Any, _element: hv.Element) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL blurs dashes, and thinning keeps the marks few
    figure.toolbar.update(logo=None, autohide=True)
    figure.axis.axis_label_text_font_style = "normal"
    figure.axis.minor_tick_line_color = None
    figure.axis.axis_line_color = figure.axis.major_tick_line_color = "#999999"
    for axis in figure.xaxis:
        if isinstance(axis.formatter, DatetimeTickFormatter):
            axis.formatter.update(**_TICKS)
    for grid in figure.grid:
        grid.grid_line_color = grid.grid_line_color and "#EEEEEE"
    for legend in figure.legend:
        legend.update(border_line_color=None, spacing=0, glyph_width=30, margin=8)
        if legend in figure.right:
            legend.location = "top"
    for bar in figure.right:
        if isinstance(bar, ColorBar):
            bar.update(
                title_text_font_style="normal", title_standoff=8, bar_line_color=None, width=14
            )


def styled(plot: Any, title: str, **options: Any) -> Any:
    """The plot with the common frame, fonts and tools. The wheel is left to scroll the page."""
    load_bokeh()
    common = UNSIZED | {
        # HoloViews formats a title with str.format.
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "frame_width": FRAME_WIDTH,
        "frame_height": 260,
        "show_legend": False,
        "show_grid": True,
        "active_tools": ["pan"],
        "fontsize": {"title": "11pt", "labels": "10pt", "ticks": "9pt", "legend": "9pt"},
        "hooks": [_lighten],
    }
    if isinstance(plot, hv.Overlay):
        common["show_legend"] = any(layer.label for layer in plot)
        common["legend_position"] = DefaultPosition("right")
    return plot.opts(backend="bokeh", **common | options)


def line(
    table: pd.DataFrame, label: str, style: Line, width: float = 2, **options: Any
) -> hv.Element:
    """A curve through a table's first two columns, or a dot if it has one row only.

    Its other columns, and the label as `solver`, are there for `hover_tooltips`.
    """
    x, y, *told = (table := table.assign(solver=label)).columns
    if len(table) == 1:
        drawn = table.hvplot.scatter(x, y, hover_cols=told, label=plain(label))
        options["size"] = 4 * width
    else:
        drawn = table.hvplot.line(x, y, hover_cols=told, label=plain(label))
        options |= {"line_width": width, "line_dash": style.dash}
    return drawn.opts(backend="bokeh", color=style.colour, **UNSIZED | options)


def stacked(panels: Sequence[Any]) -> hv.Layout:
    """The panels one above the other."""
    return hv.Layout(panels).cols(1).opts(backend="bokeh", merge_tools=False, toolbar=None)


def one_or_stacked(panels: Sequence[Any]) -> Any:
    return panels[0] if len(panels) == 1 else stacked(panels)


def axis_labels(labels: Iterable[object]) -> list[tuple[int, str]]:
    """Ticks 0, 1, ... that carry the labels; numbers as positions let labels repeat."""
    return [(row, plain(shorten(label, 24))) for row, label in enumerate(labels)]
