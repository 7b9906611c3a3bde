"""A panel drawn by HoloViews' matplotlib backend.

HoloViews keeps a set of options for each backend. Users restyle a plot once, for Bokeh, and expect
the file to follow, so the options that matplotlib also has are copied to its set.
"""

from numbers import Real
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
from matplotlib import dates
from matplotlib.axes import Axes

PIXELS_PER_INCH = 96
_MARKERS = {"triangle": "^", "square": "s", "circle": "o", "diamond": "D", "x": "X"}
_SAME_NAME = [
    "title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "padding", "show_grid",
    "invert_axes", "invert_xaxis", "invert_yaxis", "show_legend", "clim",
    "xrotation", "yrotation", "color", "alpha", "cmap",
]  # fmt: skip
_MATPLOTLIB_NAMES = {name: name for name in _SAME_NAME} | {
    "line_dash": "linestyle",
    "text_color": "color",
    "text_align": "horizontalalignment",
    "text_baseline": "verticalalignment",
}


def given_options(plot: Any) -> dict[str, Any]:
    return plot.opts.get(backend="bokeh").kwargs


def _dated(element: hv.Dataset) -> list[str]:
    """The key dimensions that hold dates."""
    return [each.name for each in element.kdims if element.dimension_values(each).dtype.kind == "M"]


def _as_number(when: Any) -> Any:
    """Dates as matplotlib's numbers: HoloViews converts them for some elements only."""
    return when if when is None or isinstance(when, Real) else dates.date2num(when)


def _marks(element: Any, given: dict[str, Any], scale: float) -> dict[str, Any]:
    """The sizes and outlines of an element's marks, from pixels to points."""
    points = 72 / PIXELS_PER_INCH * scale
    options = {"linewidth": given.get("line_width", 1) * points}
    if isinstance(element, hv.Points | hv.Scatter):
        size, marker = given.get("size", 6), given.get("marker", "circle")
        options["s"] = ((hv.dim(size) if isinstance(size, str) else size) * points) ** 2
        options |= {"marker": _MARKERS.get(marker, marker), "edgecolors": given.get("line_color")}
        if given.get("fill_alpha") == 0:
            options["color"] = "none"
    elif isinstance(element, hv.Polygons | hv.Rectangles | hv.Bars):
        options["alpha"] = given.get("fill_alpha", given.get("alpha"))
        options["edgecolor"] = "#000000" if isinstance(element, hv.Polygons) else "none"
    elif isinstance(element, hv.Labels):
        options["size"] = float(given.get("text_font_size", "9pt").removesuffix("pt")) * scale**0.4
    return options


def _with_options(element: Any, scale: float) -> Any:
    """A copy with options for matplotlib. Those that the user set for it win."""
    given = element.opts.get(backend="bokeh", defaults=False).kwargs
    options = {new: given[old] for old, new in _MATPLOTLIB_NAMES.items() if old in given}
    options |= {key: given[key] for key in ("xticks", "yticks") if isinstance(given.get(key), list)}
    options |= _marks(element, given, scale)
    groups = hv.Store.options("matplotlib")[type(element).__name__].groups.values()
    allowed = {name for group in groups for name in group.allowed_keywords}
    options = {name: at for name, at in options.items() if name in allowed and at is not None}
    if isinstance(element, hv.VSpans) and "color" in options:
        options["facecolor"] = None  # matplotlib warns if HoloViews' default stands beside a color
    options |= element.opts.get(backend="matplotlib", defaults=False).kwargs
    if isinstance(options.get("xlim"), tuple):
        options["xlim"] = tuple(map(_as_number, options["xlim"]))
    if isinstance(element, hv.Dataset) and (dated := _dated(element)):
        table = element.dframe()
        element = element.clone(table.assign(**{name: _as_number(table[name]) for name in dated}))
    return element.opts(backend="matplotlib", clone=True, **options) if options else element


def draw_on(panel: Any, axes: Axes, scale: float) -> bool:
    """Draw the panel with its marks scaled. Returns whether its x axis holds dates."""
    dated = any(panel.traverse(_dated, [hv.Dataset]))
    if isinstance(panel, hv.Overlay):
        layers = [layer for layer in panel if len(layer)] or list(panel)[:1]
        panel = panel.clone([_with_options(layer, scale) for layer in layers])
    elif isinstance(panel, hv.NdOverlay):
        panel = panel.clone({key: _with_options(each, scale) for key, each in panel.items()})
    bare = {"aspect": "auto", "sublabel_format": ""}
    panel = _with_options(panel, scale).opts(backend="matplotlib", clone=True, **bare)
    plot = hv.renderer("matplotlib").get_plot(panel, fig=axes.figure, axis=axes)
    # HoloViews' own colour bar would not move with the layout.
    left = 1.02
    for layer in plot.traverse(specs=[lambda each: "artist" in each.handles]):
        if (look := given_options(layer.current_frame)).get("colorbar"):
            bar = axes.inset_axes((left, 0, 0.03, 1))
            axes.figure.colorbar(layer.handles["artist"], cax=bar, label=look.get("clabel"))
            left += 0.2
    return dated
