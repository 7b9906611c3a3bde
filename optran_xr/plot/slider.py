"""Maps with a slider that needs no Python: each frame's tables are in the page.

HoloViews can embed frames too, but takes about a second for each.
"""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import pandas as pd
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJS, Slider

from optran_xr.plot.layers import MapView
from optran_xr.plot.selection import spread, time_labels

_SHOW_LABEL = "slider.title = labels[slider.value];"
_SHOW_FRAME = """
title.text = texts[slider.value];
sources.forEach((source, layer) => { source.data = {...data[slider.value][layer].data}; });
"""


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): values.to_numpy() if values.dtype.kind == "f" else values.tolist()
        for name, values in table.items()
    }


def _figure(view: MapView, snapshots: Sequence[int], slider: Slider) -> Any:
    titles, frames = zip(*map(view.frame, snapshots), strict=True)
    # Marks are sized for the frame in which their layer is fullest.
    fullest = {name: max((tables[name] for tables in frames), key=len) for name in frames[0]}
    plot = hv.renderer("bokeh").get_plot(view.draw(titles[0], fullest))
    sources = {key[0]: layer.handles["source"] for key, layer in plot.subplots.items()}
    data = [[ColumnDataSource(_columns(tables[name])) for name in sources] for tables in frames]
    for source, first in zip(sources.values(), data[0], strict=True):
        source.data = dict(first.data)
    shown = {"title": plot.state.title, "sources": list(sources.values()), "slider": slider}
    stored = {"texts": list(titles), "data": data}
    slider.js_on_change("value", CustomJS(args=shown | stored, code=_SHOW_FRAME))
    return plot.state


def with_slider(views: Sequence[MapView], frames: int) -> Any:
    """A Bokeh layout of maps of one run, side by side, over evenly spaced snapshots."""
    times = views[0].run["time"].values
    snapshots = spread(len(times), frames).tolist()
    thinned = "" if frames >= len(times) else f" (thinned to {frames} of {len(times):,} snapshots)"
    labels = [label + thinned for label in time_labels(times[snapshots])]
    slider = Slider(start=0, end=max(len(labels) - 1, 1), value=0, step=1, title=labels[0])
    slider.update(show_value=False, width=600, margin=(5, 5, 10, 70), visible=len(labels) > 1)
    slider.js_on_change(
        "value", CustomJS(args={"slider": slider, "labels": labels}, code=_SHOW_LABEL)
    )
    figures = [_figure(view, snapshots, slider) for view in views]
    for figure in figures[1:]:
        figure.update(x_range=figures[0].x_range, y_range=figures[0].y_range)
    return column(slider, row(figures))
