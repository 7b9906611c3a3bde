"""Panels laid out as a matplotlib figure of a given width, with type that stays legible."""

from collections.abc import Sequence
from io import BytesIO
from math import ceil
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import dates, transforms
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from optran_xr.plot.matplotlib_backend import PIXELS_PER_INCH, draw_on, given_options
from optran_xr.plot.notes import place_notes
from optran_xr.plot.style import FRAME_WIDTH, DefaultPosition

# In inches: a panel under this has no room for a legend beside it, or for a neighbour.
_NARROW = 5.5
_NARROWEST = 2.4
_LOWEST_FRAME = 1.35
_INSIDE = {"top": "upper", "bottom": "lower"}


class SavedFigure(Figure):
    """A matplotlib Figure that also stands for the file that it was written to, like a Path."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(Path, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.path, name)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Path) and self.path == other)

    __hash__ = Figure.__hash__
    __str__ = __fspath__

    def _repr_png_(self) -> bytes:
        self.savefig(png := BytesIO(), format="png", dpi=110)
        return png.getvalue()


def _frame(panel: Any) -> tuple[int, int]:
    """The pixels that the panel's frame has in a browser."""
    given = given_options(panel)
    return given.get("frame_width") or FRAME_WIDTH, given.get("frame_height") or 260


def _is_map(panel: Any) -> bool:
    return bool(panel.traverse(specs=["Points.Stations"]))


def natural_width(panels: Sequence[Any], columns: int) -> float:
    """The inches that the panels take in a browser."""
    pixels = [
        _frame(each)[0] + 80 + 150 * given_options(each).get("show_legend", 0) for each in panels
    ]
    return columns * max(pixels) / PIXELS_PER_INCH


def type_size(width: float) -> float:
    return 8 if width < _NARROW else 9


def _wrap(text: Any, room: float) -> None:
    """Break a text's lines until it is at most this many pixels long."""
    lines = text.get_text().split("\n")
    letters = max(map(len, lines))
    while letters > 12 and text.get_window_extent().size[int(text.get_rotation() > 0)] > room:
        letters -= 2
        text.set_text("\n".join(fill(line, letters) for line in lines))


def _label_axes(axes: Any, panel: Any, dated: bool, inches: float) -> None:
    given = given_options(panel)
    axes.set_aspect("auto")
    axes.grid(given.get("show_grid", False))
    axes.xaxis.zorder = axes.yaxis.zorder = -1  # HoloViews draws from zorder 0, under the grid
    if dated:
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(round(1.4 * inches), 5))
        formatter = dates.ConciseDateFormatter(locator, show_offset=bool(axes.get_xlabel()))
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    if _is_map(panel):
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=4 if inches < _NARROW else 6)
    for name, axis in (("xticks", axes.xaxis), ("yticks", axes.yaxis)):
        if isinstance(given.get(name), list):
            for label in axis.get_ticklabels():
                label.set_parse_math(False)
    for note in axes.texts:
        note.set(in_layout=False, parse_math=False)


def _legend(axes: Any, entries: Any, position: str) -> float:
    """Put the legend where Bokeh would. Returns the points that it takes above the frame."""
    handles, labels = entries
    above, _, side = position.partition("_")
    place: dict[str, Any] = {"frameon": False, "borderaxespad": 0.3}
    if side:
        place = {"loc": f"{_INSIDE[above]} {side}", "edgecolor": "none"}
    elif position == "right":
        place |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    elif position == "top":
        place |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0}
    else:
        box, frame = axes.get_tightbbox(bbox_extra_artists=[]), axes.bbox
        shift = (0, box.y0 - frame.y0) if position == "bottom" else (box.x0 - frame.x0, 0)
        place |= {
            "loc": "upper left" if position == "bottom" else "lower right",
            "bbox_to_anchor": (0, 0),
            "bbox_transform": transforms.offset_copy(
                axes.transAxes, axes.figure, *np.divide(shift, axes.figure.dpi)
            ),
        }
    for columns in range(len(labels) if position in _INSIDE else 1, 0, -1):
        legend = axes.legend(
            handles, labels, ncols=columns, handlelength=2.4, columnspacing=1.2, **place
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
            _wrap(text, 0.75 * axes.bbox.width)
        if legend.get_window_extent().width <= axes.bbox.width:
            break
    height = legend.get_window_extent().height * 72 / axes.figure.dpi
    return height + 2 if position == "top" else 0


def _take_legend(axes: Any) -> tuple[list[Any], list[str]] | None:
    if (legend := axes.get_legend()) is None:
        return None
    legend.remove()
    return legend.legend_handles, [text.get_text() for text in legend.get_texts()]


def _place_notes(axes: Any, scale: float) -> None:
    """Place the notes anew, for this size of frame and type."""
    shown, dpi = list(axes.texts), axes.figure.dpi
    marks = [axes.transData.transform(note.get_position()) - axes.bbox.p0 for note in shown]
    sizes = [note.get_window_extent().size + 2 for note in shown]
    offsets = place_notes(marks, sizes, axes.bbox.size, 10 * scale * dpi / PIXELS_PER_INCH)
    for note, offset in zip(shown, offsets / dpi, strict=True):
        if np.isnan(offset[0]):
            note.remove()
        else:
            note.set(horizontalalignment="center", verticalalignment="center")
            note.set_transform(transforms.offset_copy(axes.transData, axes.figure, *offset))
            note.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.7})


def _fit_height(figure: Figure, panels: Sequence[Any], columns: int) -> None:
    """Lay the figure out, as tall as gives each frame the shape that it has in a browser."""
    for _ in range(2):
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        wanted = []
        for axes, panel in zip(figure.axes, panels, strict=True):
            width, height = _frame(panel)
            least = 0 if _is_map(panel) else _LOWEST_FRAME
            if isinstance(ticks := given_options(panel).get("yticks"), list):
                least = max(least, 0.13 * len(ticks))
            wanted.append(max(axes.bbox.width / figure.dpi * height / width, least))
        rows = [max(wanted[first : first + columns]) for first in range(0, len(wanted), columns)]
        have = sum(axes.bbox.height for axes in figure.axes[::columns]) / figure.dpi
        figure.axes[0].get_gridspec().set_height_ratios(rows)  # type: ignore[union-attr]
        figure.set_figheight(figure.get_figheight() + sum(rows) - have)
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]


def picture(
    panels: Sequence[Any], columns: int, width: float, like: Figure | None = None
) -> SavedFigure:
    """The panels in a figure this many inches wide; on the very frames of `like`, if given."""
    columns = max(min(columns, int(width / _NARROWEST)), 1)
    rows, inches = ceil(len(panels) / columns), width / columns
    figure = SavedFigure((width, rows * (inches + 3)), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    # Marks shrink with the frame, but less.
    scale = (
        min((inches - 0.6) * PIXELS_PER_INCH / max(_frame(each)[0] for each in panels), 1) ** 0.6
    )
    titles, legends = [], []
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        _label_axes(axes, panel, draw_on(panel, axes, scale), inches)
        titles.append(axes.get_title())
        legends.append(_take_legend(axes))
        axes.set_title("")
    _fit_height(figure, panels, columns)

    said = None
    for axes, panel, title, entries in zip(figure.axes, panels, titles, legends, strict=True):
        position, above = given_options(panel).get("legend_position", "top_right"), 0.0
        if isinstance(position, DefaultPosition) and inches < _NARROW:
            position = "top"
        if entries and entries[1] != said:  # panels of the same methods share one legend
            above, said = _legend(axes, entries, position), entries[1]
        look: Any = {"fontsize": type_size(width) + 0.5, "fontweight": "bold", "parse_math": False}
        _wrap(axes.set_title(title, loc="left", y=1, pad=5 + above, **look), axes.bbox.width)
        _wrap(axes.xaxis.label, axes.bbox.width)
        _wrap(axes.yaxis.label, 1.1 * axes.bbox.height)
    if like is None:
        _fit_height(figure, panels, columns)
    else:
        figure.set_size_inches(*like.get_size_inches())
        for axes, model in zip(figure.axes, like.axes, strict=True):
            axes.set(position=model.get_position(), xlim=model.get_xlim(), ylim=model.get_ylim())
    figure.set_layout_engine("none")
    for axes, panel in zip(figure.axes, panels, strict=True):
        if _is_map(panel):
            axes.set_aspect("equal", anchor="NW")
            axes.apply_aspect()
        _place_notes(axes, scale)
    return figure
