"""Saving a plot for print, through matplotlib and with no browser."""

from importlib.util import find_spec
from math import ceil
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import holoviews as hv

from optran_xr.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")
_PIXELS_PER_INCH = 96
_POINTS_PER_PIXEL = 72 / _PIXELS_PER_INCH
_MARKERS = {"triangle": "^", "square": "s", "circle": "o", "diamond": "D", "x": "X"}
# Bokeh's options that matplotlib has under the same name and meaning.
_SHARED = {
    "title", "xlabel", "ylabel", "xlim", "ylim", "logx", "logy", "padding", "show_grid",
    "invert_axes", "invert_xaxis", "invert_yaxis", "show_legend", "colorbar", "clabel", "clim",
    "xrotation", "yrotation", "color", "alpha", "cmap",
}  # fmt: skip


def _dated(element: Any) -> list[str]:
    """The key dimensions that hold dates."""
    return [each.name for each in element.kdims if element.dimension_values(each).dtype.kind == "M"]


def _as_number(when: Any) -> Any:
    """Dates as matplotlib's numbers: HoloViews converts them for some elements only."""
    from matplotlib.dates import date2num

    return when if when is None or isinstance(when, Real) else date2num(when)


def _for_matplotlib(element: Any) -> Any:
    """The element with its Bokeh options, the user's own too, translated.

    Options that the user set for matplotlib win.
    """
    given = element.opts.get(backend="bokeh", defaults=False).kwargs
    options = {name: value for name, value in given.items() if name in _SHARED}
    options |= {
        name: given[name] for name in ("xticks", "yticks") if isinstance(given.get(name), list)
    }
    filled = isinstance(element, hv.Polygons | hv.Rectangles | hv.Bars)
    dotted = isinstance(element, hv.Points | hv.Scatter)
    width = given.get("line_width", 1.5 if not (filled or dotted) else 1) * _POINTS_PER_PIXEL
    options |= {"linewidth": width, "linestyle": given.get("line_dash")}
    if dotted:
        options["s"] = (given.get("size", 6) * _POINTS_PER_PIXEL) ** 2
        options["marker"] = _MARKERS.get(given.get("marker"), given.get("marker"))
        options["edgecolors"] = given.get("line_color")
        if given.get("fill_alpha") == 0:
            options["color"] = "none"
    elif filled:
        options["alpha"] = given.get("fill_alpha", given.get("alpha"))
        options["edgecolor"] = "#000000" if isinstance(element, hv.Polygons) else "none"
    elif isinstance(element, hv.Labels):
        options["size"] = float(given.get("text_font_size", "9pt").removesuffix("pt"))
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


def _still(panel: Any) -> Any:
    """The panel without its slider, at the frame on which that opens."""
    if isinstance(panel, hv.HoloMap):
        opening = [dimension.default for dimension in panel.kdims]
        panel = panel.last if None in opening else panel[tuple(opening)]
    if panel.traverse(specs=[hv.Tiles]):
        raise InputError("Map tiles are only drawn in a browser. Use tiles=False.")
    return panel


def _draw(panel: Any, figure: Any, axes: Any) -> None:
    from matplotlib import dates, transforms

    given = panel.opts.get(backend="bokeh").kwargs
    dated = any(panel.traverse(_dated, [hv.Dataset]))
    bare: dict[str, Any] = {"aspect": "auto", "sublabel_format": ""}
    if isinstance(panel, hv.Overlay):
        layers = [layer for layer in panel if len(layer)] or list(panel)[:1]
        panel = panel.clone([_for_matplotlib(layer) for layer in layers])
    elif given.get("colorbar"):
        bare["colorbar"] = False  # HoloViews' own would not move with the layout
    translated = _for_matplotlib(panel).opts(backend="matplotlib", clone=True, **bare)
    plot = hv.renderer("matplotlib").get_plot(translated, fig=figure, axis=axes)
    axes.set_box_aspect(given.get("frame_height", 260) / given.get("frame_width", 620))
    axes.set_aspect("auto")
    axes.grid(given.get("show_grid", False))
    axes.xaxis.zorder = axes.yaxis.zorder = -1  # HoloViews draws from zorder 0, under the grid
    title = axes.get_title()
    axes.set_title("")
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", parse_math=False)
    if given.get("colorbar"):
        bar = axes.inset_axes((1.02, 0, 0.025, 1))
        figure.colorbar(plot.handles["artist"], cax=bar, label=given.get("clabel"))
    if axes.get_legend() is not None:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3)
    if dated:
        locator = dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    if isinstance(given.get("yticks"), list):
        for label in axes.get_yticklabels():
            label.set_parse_math(False)
    for note in axes.texts:
        note.set_transform(transforms.offset_copy(axes.transData, figure, 6, 5, units="points"))
        note.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1})
        note.set_parse_math(False)
    if metres := getattr(given.get("xformatter"), "args", {}).get("metres"):
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda tick, _: f"{tick / metres:.10g}")
        axes.locator_params(nbins=7)


def _figure(plot: Any) -> Any:
    import holoviews.plotting.mpl  # noqa: F401  (registers the backend)
    from matplotlib.figure import Figure

    laid_out = isinstance(plot, hv.Layout | hv.NdLayout)
    panels = [_still(panel) for panel in (plot.values() if laid_out else [plot])]
    columns = plot.shape[1] if laid_out else 1
    rows = ceil(len(panels) / columns)
    sizes = [panel.opts.get(backend="bokeh").kwargs for panel in panels]
    width = max(
        size.get("frame_width", 620) + 110 + 170 * size.get("show_legend", 0) for size in sizes
    )
    height = max(size.get("frame_height", 260) for size in sizes) + 90
    figure = Figure((columns * width / _PIXELS_PER_INCH, rows * height / _PIXELS_PER_INCH))
    for place, panel in enumerate(panels, 1):
        _draw(panel, figure, figure.add_subplot(rows, columns, place))
    figure.set_layout_engine("constrained")
    return figure


def save(plot: Any, path: str | PathLike[str], *, dpi: int = 200) -> Path:
    """Write a plot as PNG, SVG or PDF, with no browser.

    Titles, labels, limits, colours and sizes that you set with ``.opts`` carry over, and so do any
    that you set for the matplotlib backend. Of a map with a slider, a picture shows the frame
    on which it opens; choose another with `time`.

    Parameters
    ----------
    plot : HoloViews object
        From any function here, or a layout of several.
    path : path-like
        Its suffix picks the format. Needs the extra `export`.
    dpi : int
        The resolution of a PNG.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> ox.plot.save(ox.plot.over_time(result).opts(title="Figure 1"), "energy.pdf").name
    'energy.pdf'
    """
    target = Path(path)
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(
            f"plot must be a HoloViews object, such as ox.plot.compare(result), "
            f"not {type(plot).__name__}."
        )
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"path {str(target)!r} must end in one of {', '.join(_FORMATS)}.")
    if find_spec("matplotlib") is None:
        raise InputError("Saving a picture needs matplotlib. Run `pip install matplotlib`.")
    from matplotlib import rc_context

    # Text stays text, in a font type that publishers accept.
    look = {"svg.fonttype": "none", "pdf.fonttype": 42, "font.size": 9, "grid.color": "#E5E5E5"}
    with rc_context(look):  # type: ignore[arg-type]
        figure = _figure(plot)
        target.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(target, dpi=dpi, bbox_inches="tight", facecolor="white")
    return target
