"""Charts as HoloViews objects, all in one look."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import BasicTicker, CustomJSTickFormatter, DatetimeTickFormatter
from bokeh.models.annotations.legends import ColorBar
from hvplot import hvPlot

from optran_xr.plot.chart import CLOCK, COORDINATES, FRAME_WIDTH, Chart, Layer, plain
from optran_xr.plot.colours import INK, PALETTE, solver_colour, solver_dash
from optran_xr.plot.notebook import load_bokeh

__all__ = ["INK", "PALETTE", "Unchosen", "as_holoviews", "solver_colour", "solver_dash", "styled"]

load_bokeh()


class Unchosen(str):
    """An option's value that is ours and not the user's, so that a narrow picture may change it."""


def _lighten(plot: Any, _element: Any) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL blurs dashes, and thinning keeps the marks few
    figure.toolbar.logo = None
    figure.toolbar.autohide = True
    figure.axis.axis_label_text_font_style = "normal"
    figure.axis.minor_tick_line_color = None
    figure.axis.axis_line_color = figure.axis.major_tick_line_color = "#999999"
    for clock in figure.select({"type": DatetimeTickFormatter}):
        clock.update(**CLOCK)
    for grid in figure.grid:
        grid.grid_line_color = grid.grid_line_color and "#EEEEEE"
    for legend in figure.legend:
        legend.update(border_line_color=None, spacing=0, glyph_width=30, margin=8)
        if legend in figure.right:
            legend.location = "top"
    for bar in figure.select({"type": ColorBar}):
        bar.update(title_text_font_style="normal", title_standoff=8, bar_line_color=None, width=14)


def _set_off(plot: Any, element: Any) -> None:
    """Move each note from its mark by pixels, for which HoloViews has no option."""
    plot.handles["source"].data.update({name: element[name] for name in ("right", "down")})
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.7, "padding": 1}
    plot.handles["glyph"].update(x_offset="right", y_offset="down", **backing)


def styled(plot: Any, title: str, *, height: int = 260, **options: Any) -> Any:
    """The plot with the common frame, fonts and tools. The wheel is left to scroll the page."""
    load_bokeh()
    common = {
        # HoloViews formats a title with str.format.
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "frame_width": FRAME_WIDTH,
        "frame_height": height,
        "show_grid": True,
        "active_tools": ["pan"],
        "fontsize": {"title": "11pt", "labels": "10pt", "ticks": "9pt", "legend": "9pt"},
        "hooks": [_lighten],
    }
    return plot.opts(backend="bokeh", **common | options)


def _outlines(columns: Any, group: str) -> hv.Polygons:
    """One outline per colour, in pieces: HoloViews is slow on many polygons."""

    def in_pieces(polygons: Any) -> Any:
        return np.concatenate([[np.nan, *ring] for [[ring]] in polygons])[1:]

    outlines = [
        {"x": in_pieces(same["xs"]), "y": in_pieces(same["ys"]), "color": colour}
        for colour, same in pd.DataFrame(columns).groupby("color")
    ]
    return hv.Polygons(outlines, vdims="color", group=group)


def _image(columns: Any, group: str) -> hv.Image:
    if not len(columns["image"]):
        return hv.Image(np.zeros((0, 0)), group=group)
    image, west, south, width, height = (values[0] for values in columns.values())
    return hv.Image(image[::-1], bounds=(west, south, west + width, south + height), group=group)


def _element(layer: Layer) -> Any:
    kind, names, look = layer.kind, list(layer.columns), dict(layer.look)
    if kind == "Tiles":
        element = hv.element.tiles.OSM()
    elif kind in ("Polygons", "Image"):
        element = (_image if kind == "Image" else _outlines)(layer.columns, layer.group)
    elif kind in ("Curve", "Scatter"):
        table = hvPlot(pd.DataFrame(layer.columns))
        draw = table.line if kind == "Curve" else table.scatter
        element = draw(x=names[0], y=names[1], hover_cols=names[2:], label=plain(layer.label))
        look |= {"width": None, "height": None}
    else:
        keys = 1 if kind == "Bars" else COORDINATES[kind]
        named = {"group": layer.group or kind, "label": plain(layer.label)}
        element = getattr(hv, kind)(
            pd.DataFrame(layer.columns), names[:keys], names[keys:], **named
        )
    if kind == "Labels":
        look |= {"text_color": INK, "text_font_size": "8pt", "hooks": [_set_off]}
    return element.opts(backend="bokeh", **look)


def as_holoviews(chart: Chart) -> Any:
    look = dict(chart.look)
    if metres := look.pop("metres_per_tick", None):
        # Only the ticks are in kilometres, so that users can overlay their own metres.
        for axis in "xy":
            look[f"{axis}ticks"] = BasicTicker(desired_num_ticks=5)
            look[f"{axis}formatter"] = CustomJSTickFormatter(
                args={"metres": metres}, code="return `${+(tick / metres).toPrecision(10)}`"
            )
    elements = [_element(layer) for layer in chart.layers]
    if chart.bare:
        return styled(elements[0], chart.title, **look)
    look["show_legend"] = any(layer.label for layer in chart.layers)
    return styled(hv.Overlay(elements), chart.title, legend_position=Unchosen("right"), **look)
