"""Short texts beside marks, placed so that they cover neither a mark nor one another."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats
from optran_xr.plot.colours import INK
from optran_xr.plot.text import plain

_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_CHARACTER_PIXELS = 5.8
_LINE_PIXELS = 14.0


def place_notes(marks: ArrayLike, sizes: ArrayLike, frame: ArrayLike, gap: float) -> Floats:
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


def note_columns(
    points: Floats, texts: Sequence[str], corners: ArrayLike, frame: ArrayLike, gap: float = 10
) -> dict[str, Any]:
    """The texts that have room beside their points, in a frame of these corners and pixels."""
    points, (low, high) = np.reshape(points, (-1, 2)), np.asarray(corners, float)
    sizes = [(_CHARACTER_PIXELS * len(text) + 4, _LINE_PIXELS) for text in texts]
    offsets = place_notes((points - low) / (high - low) * frame, sizes, frame, gap)
    fits = np.isfinite(offsets[:, 0])
    return {
        "x": points[fits, 0],
        "y": points[fits, 1],
        "note": np.array([plain(text) for text in texts], str)[fits],
        "right": offsets[fits, 0],
        "down": -offsets[fits, 1],
    }


def _set_off(plot: Any, element: hv.Labels) -> None:
    """Move each note from its mark by pixels, for which HoloViews has no option."""
    plot.handles["source"].data.update({name: element[name] for name in ("right", "down")})
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.7, "padding": 1}
    plot.handles["glyph"].update(x_offset="right", y_offset="down", **backing)


def notes(columns: dict[str, Any]) -> hv.Labels:
    """What `note_columns` gave, drawn."""
    labels = hv.Labels(pd.DataFrame(columns), ["x", "y"], ["note", "right", "down"], group="Notes")
    return labels.opts(backend="bokeh", text_color=INK, text_font_size="8pt", hooks=[_set_off])
