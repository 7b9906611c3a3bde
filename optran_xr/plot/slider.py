"""Moving through time with Python at hand: a button that plays, and maps that swap their tables."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.layouts import row

from optran_xr.plot.chart import Chart

# The browser keeps the beat, so that a saved notebook plays too.
_PLAY = """
clearInterval(source.timer);
source.label = source.active ? "❚❚ Pause" : "▶ Play";
if (source.active) {
  source.timer = setInterval(() => {
    if (source.document == null) clearInterval(source.timer);
    slider.value = slider.value < slider.end ? slider.value + 1 : slider.start;
  }, 500);
}
"""


def play_button(slider: pn.widgets.IntSlider) -> pn.widgets.Toggle:
    button = pn.widgets.Toggle(label="▶ Play", width=90, align=("start", "end"))
    button.jscallback(args={"slider": slider}, value=_PLAY)
    return button


class SwappingMaps:
    """Bokeh maps side by side on shared axes, which change frame far faster than HoloViews does."""

    def __init__(self, sides: Sequence[Chart]) -> None:
        plots = [hv.renderer("bokeh").get_plot(chart.drawn()) for chart in sides]
        self.figures = [plot.state for plot in plots]
        self.sources = [
            {key[0]: layer.handles.get("source") for key, layer in plot.subplots.items()}
            for plot in plots
        ]
        for figure in self.figures:
            figure.update(x_range=self.figures[0].x_range, y_range=self.figures[0].y_range)
        self.layout = row(self.figures)

    def show(self, sides: Sequence[Chart]) -> None:
        for chart, figure, sources in zip(sides, self.figures, self.sources, strict=True):
            figure.title.text = chart.title
            for layer in chart.layers:
                if layer.columns:
                    sources[layer.group].data = {
                        name: _for_bokeh(values) for name, values in layer.columns.items()
                    }


def _for_bokeh(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) and values.dtype != float else values
