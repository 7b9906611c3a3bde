"""A plot as plain data: layers of columns, and a look in the words of HoloViews' options.

Users get it as a HoloViews object. A page hands it to BokehJS as it is, since importing HoloViews
and drawing through it would take longer than all the rest of a run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FRAME_WIDTH = 620
LONGEST_LABEL = 80
# How many of a layer's columns, from the first, are its coordinates.
COORDINATES = {
    "Curve": 2, "Scatter": 2, "Points": 2, "Labels": 2, "Bars": 2, "Polygons": 2,
    "Segments": 4, "Rectangles": 4, "Image": 5,
}  # fmt: skip
# Bokeh's own ticks say ":10" for ten past, and "06/07" for either of two days.
CLOCK = {"seconds": "%T", "minsec": "%T", "minutes": "%H:%M", "hours": "%H:%M", "days": "%d %b"}
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_CHARACTER_PIXELS = 5.8
_LINE_PIXELS = 14.0


@dataclass(frozen=True)
class Layer:
    """One element, by its name in HoloViews. The columns are those that Bokeh's glyph reads.

    With a `label` it stands in the legend. `group` is what users select it by.
    """

    kind: str
    columns: Mapping[str, Any]
    look: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    group: str = ""


@dataclass(frozen=True)
class Chart:
    """Layers on one pair of axes. One that is `bare` becomes its only element, not an overlay."""

    title: str
    layers: Sequence[Layer]
    look: Mapping[str, Any]
    bare: bool = False

    def drawn(self) -> Any:
        """The HoloViews object."""
        from optran_xr.plot.style import as_holoviews

        return as_holoviews(self)


class Film(NamedTuple):
    """Maps with a slider. Each side has a chart for each frame, all with the same layers."""

    sides: Sequence[Sequence[Chart]]
    opening: int
    caption: str


class Caution(str):
    """A paragraph that is set off from the others."""


def stacked(charts: Sequence[Chart]) -> Any:
    """The charts as a HoloViews layout, one above the other."""
    panels = [chart.drawn() for chart in charts]
    import holoviews as hv

    return hv.Layout(panels).cols(1).opts(backend="bokeh", merge_tools=False, toolbar=None)


def one_or_stacked(charts: Sequence[Chart]) -> Any:
    return charts[0].drawn() if len(charts) == 1 else stacked(charts)


def shorten(label: object, length: int = LONGEST_LABEL) -> str:
    text = str(label)
    return text if len(text) <= length else text[: length - 1] + "…"


def plain(text: str) -> str:
    """Text that is not typeset as mathematics: a space of no width breaks up $$, \\[ and \\(."""
    return text.translate({ord("$"): "$\u200b", ord("\\"): "\\\u200b"})


def axis_labels(labels: NDArray[Any]) -> list[tuple[int, str]]:
    """Ticks 0, 1, ... that carry the labels; numbers as positions let labels repeat."""
    return [(row, plain(shorten(label, 24))) for row, label in enumerate(labels)]


def place_notes(marks: Any, sizes: Any, frame: Any, gap: float) -> NDArray[np.float64]:
    """How far each note's centre lies from its mark; NaN for a note that has no room.

    A note stays within the frame, and covers no mark and no earlier note. All is in pixels, from
    the frame's lower left corner.
    """
    marks, half = np.reshape(marks, (-1, 2)), np.reshape(sizes, (-1, 1, 2)) / 2
    offsets = _DIRECTIONS * (half + gap / np.hypot(*_DIRECTIONS.T)[:, None])
    centres = marks[:, None] + offsets
    free = ((centres >= half) & (centres + half <= frame)).all(-1)
    free &= ~(np.abs(centres[:, :, None] - marks) < half[:, None] + gap / 2).all(-1).any(-1)
    chosen = np.full(marks.shape, np.nan)
    for note in range(len(marks)):
        if free[note].any():
            best = free[note].argmax()
            chosen[note] = offsets[note, best]
            free &= ~(np.abs(centres - centres[note, best]) < half + half[note]).all(-1)
    return chosen


def notes(points: Any, texts: Sequence[str], limits: Any, frame: Any) -> Layer:
    """Texts beside those points that have room, in a frame of these limits and pixels."""
    points, (low, high) = np.reshape(points, (-1, 2)), np.asarray(limits, float)
    sizes = [(_CHARACTER_PIXELS * len(text) + 4, _LINE_PIXELS) for text in texts]
    offsets = place_notes((points - low) / (high - low) * frame, sizes, frame, 10)
    fits = np.isfinite(offsets[:, 0])
    columns = {
        "x": points[fits, 0],
        "y": points[fits, 1],
        "note": np.array([plain(text) for text in texts], str)[fits],
        "right": offsets[fits, 0],
        "down": -offsets[fits, 1],
    }
    return Layer("Labels", columns, group="Notes")
