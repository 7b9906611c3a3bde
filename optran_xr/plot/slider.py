"""Maps that change frame by swapping their tables: in a page with no Python, or in the app.

HoloViews can embed and update frames too, but takes about a second for each.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.models.widgets.sliders import Slider

from optran_xr.plot.layers import MapView
from optran_xr.plot.selection import spread

# A layer's frames lie end to end in one table: Bokeh takes milliseconds for each model.
_SHOW_FRAME = """
title.text = texts[slider.value];
sources.forEach((source, layer) => {
  const [start, stop] = bounds[layer].slice(slider.value);
  const columns = Object.entries(reels[layer].data);
  source.data = Object.fromEntries(columns.map(([name, all]) => [name, all.slice(start, stop)]));
});
"""


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): values.to_numpy() if values.dtype.kind == "f" else values.tolist()
        for name, values in table.items()
    }


def _end_to_end(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    # An empty table's columns have no type, and would take away that of the others.
    return pd.concat([table for table in tables if len(table)] or tables[:1])


class SwappingMaps:
    """Bokeh maps of one run, side by side on shared axes."""

    def __init__(self, views: Sequence[MapView], snapshot: int) -> None:
        self.views = views
        plots = [hv.renderer("bokeh").get_plot(view.draw(*view.frame(snapshot))) for view in views]
        self.figures = [plot.state for plot in plots]
        self.sources = [
            {
                key[0]: layer.handles["source"]
                for key, layer in plot.subplots.items()
                if key[0] != "Tiles"
            }
            for plot in plots
        ]
        for figure in self.figures:
            figure.update(x_range=self.figures[0].x_range, y_range=self.figures[0].y_range)
        self.layout = row(self.figures)

    def frame(self, side: int, snapshot: int) -> tuple[str, list[pd.DataFrame]]:
        """One map's title, and the table for each of its sources."""
        title, tables = self.views[side].frame(snapshot)
        return title, [tables[name] for name in self.sources[side]]

    def show(self, snapshot: int) -> None:
        for side, figure in enumerate(self.figures):
            figure.title.text, tables = self.frame(side, snapshot)
            for source, table in zip(self.sources[side].values(), tables, strict=True):
                source.data = _columns(table)


def with_slider(views: Sequence[MapView], frames: int) -> Any:
    """A Bokeh layout of the maps that holds this many evenly spaced snapshots, and their slider."""
    count = views[0].run.sizes["time"]
    snapshots = spread(count, frames).tolist()
    opening = int(np.abs(np.subtract(snapshots, views[0].backdrop.opening)).argmin())
    maps = SwappingMaps([view.cut_to(snapshots) for view in views], opening)
    slider = Slider(start=0, end=max(len(snapshots) - 1, 1), value=opening, step=1, title="Time")
    slider.update(show_value=False, width=600, margin=(5, 5, 10, 70), visible=len(snapshots) > 1)
    if frames < count:
        slider.title = f"Time (thinned to {frames} of {count:,} snapshots)"
    for side, figure in enumerate(maps.figures):
        texts, tables = zip(*(maps.frame(side, at) for at in range(len(snapshots))), strict=True)
        layers = list(zip(*tables, strict=True))
        names = {
            "slider": slider,
            "title": figure.title,
            "texts": list(texts),
            "sources": list(maps.sources[side].values()),
            "reels": [ColumnDataSource(_columns(_end_to_end(layer))) for layer in layers],
            "bounds": [[0, *accumulate(map(len, layer))] for layer in layers],
        }
        slider.js_on_change("value", CustomJS(args=names, code=_SHOW_FRAME))
    return column(slider, maps.layout)
