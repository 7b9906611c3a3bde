"""One HoloViews panel on matplotlib's axes, with the options that were set for Bokeh."""

from numbers import Real
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
from matplotlib import dates

PIXELS_PER_INCH = 96
_POINTS_PER_PIXEL = 72 / PIXELS_PER_INCH
_MARKERS = {"triangle": "^", "square": "s", "circle": "o", "diamond": "D", "x": "X"}
# Bokeh's options that matplotlib has under the same name and meaning.
_SHARED = {
    "title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "padding", "show_grid",
    "invert_axes", "invert_xaxis", "invert_yaxis", "show_legend", "clim",
    "xrotation", "yrotation", "color", "alpha", "cmap",
}  # fmt: skip


def given_options(plot: Any) -> dict[str, Any]:
    return plot.opts.get(backend="bokeh").kwargs


def _dated(element: Any) -> list[str]:
    """The key dimensions that hold dates."""
    return [each.name for each in element.kdims if element.dimension_values(each).dtype.kind == "M"]


def _as_number(when: Any) -> Any:
    """Dates as matplotlib's numbers: HoloViews converts them for some elements only."""
    return when if when is None or isinstance(when, Real) else dates.date2num(when)


def _for_matplotlib(element: Any, scale: float) -> Any:
    """The element with its Bokeh options, the user's own too, translated, and its marks scaled.

    Options that the user set for matplotlib win.
    """
    given = element.opts.get(backend="bokeh", defaults=False).kwargs
    options = {name: value for name, value in given.items() if name in _SHARED}
    options |= {
        name: given[name] for name in ("xticks", "yticks") if isinstance(given.get(name), list)
    }
    points = _POINTS_PER_PIXEL * scale
    filled = isinstance(element, hv.Polygons | hv.Rectangles | hv.Bars)
    dotted = isinstance(element, hv.Points | hv.Scatter)
    width = given.get("line_width", 1.5 if not (filled or dotted) else 1) * points
    options |= {"linewidth": width, "linestyle": given.get("line_dash")}
    if dotted:
        size = given.get("size", 6)
        options["s"] = ((hv.dim(size) if isinstance(size, str) else size) * points) ** 2
        options["marker"] = _MARKERS.get(given.get("marker"), given.get("marker"))
        options["edgecolors"] = given.get("line_color")
        if given.get("fill_alpha") == 0:
            options["color"] = "none"
    elif filled:
        options["alpha"] = given.get("fill_alpha", given.get("alpha"))
        options["edgecolor"] = "#000000" if isinstance(element, hv.Polygons) else "none"
    elif isinstance(element, hv.Labels):
        options["size"] = float(given.get("text_font_size", "9pt").removesuffix("pt")) * scale**0.4
        options["color"] = given.get("text_color")
        options["horizontalalignment"] = given.get("text_align")
        options["verticalalignment"] = given.get("text_baseline")
    groups = hv.Store.options("matplotlib")[type(element).__name__].groups.values()
    allowed = {name for group in groups for name in group.allowed_keywords}
    options = {name: at for name, at in options.items() if name in allowed and at is not None}
    options |= element.opts.get(backend="matplotlib", defaults=False).kwargs
    if isinstance(options.get("xlim"), tuple):
        options["xlim"] = tuple(map(_as_number, options["xlim"]))
    dated = _dated(element) if isinstance(element, hv.Dataset) else []
    if dated:
        table = element.dframe()
        element = element.clone(table.assign(**{name: _as_number(table[name]) for name in dated}))
    return element.opts(backend="matplotlib", clone=True, **options) if options else element


def translate(panel: Any, axes: Any, scale: float) -> bool:
    """Draw the panel. Returns whether its x axis holds dates."""
    dated = any(panel.traverse(_dated, [hv.Dataset]))
    if isinstance(panel, hv.Overlay):
        layers = [layer for layer in panel if len(layer)] or list(panel)[:1]
        panel = panel.clone([_for_matplotlib(layer, scale) for layer in layers])
    elif isinstance(panel, hv.NdOverlay):
        panel = panel.clone({key: _for_matplotlib(each, scale) for key, each in panel.items()})
    bare = {"aspect": "auto", "sublabel_format": ""}
    translated = _for_matplotlib(panel, scale).opts(backend="matplotlib", clone=True, **bare)
    plot = hv.renderer("matplotlib").get_plot(translated, fig=axes.figure, axis=axes)
    # HoloViews' own colour bar would not move with the layout.
    for layer in plot.traverse(specs=[lambda each: "artist" in each.handles]):
        if (look := given_options(layer.current_frame)).get("colorbar"):
            bar = axes.inset_axes((1.02, 0, 0.03, 1))
            axes.figure.colorbar(layer.handles["artist"], cax=bar, label=look.get("clabel"))
    return dated
