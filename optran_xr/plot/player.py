"""Maps that move through time on a page.

HoloViews takes a fifth of a second for each frame. So it draws a map once, and each further frame
only replaces the tables behind its layers.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.models.widgets.buttons import Toggle
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div
from bokeh.models.widgets.sliders import Slider

from optran_xr.plot.map_tables import Columns
from optran_xr.plot.map_view import MapFrame, MapView
from optran_xr.plot.notebook import PLAY
from optran_xr.plot.page import CAPTION_STYLE, fitted_map
from optran_xr.plot.selection import spread

_SHOW = """
const shown = Math.max(choice.options.indexOf(choice.value), 0) * frames + slider.value;
for (const [caption, titles] of captions) caption.text = titles[shown];
for (const [source, tables, places] of layers) source.data = {...tables[places[shown]]};
"""


def _as_source(table: Columns, precision: type) -> Columns:
    """A layer's table under the names of the columns that its Bokeh glyph reads."""
    if "rings" in table:
        rings = [ring.round(6).T.tolist() for ring in table["rings"]]
        xs, ys = ([[[ring[axis]]] for ring in rings] for axis in (0, 1))
        return {"xs": xs, "ys": ys, "color": table["color"]}
    if "image" in table:
        return table | {"image": [image.astype(np.float32) for image in table["image"]]}
    return {
        name: values.astype(precision) if values.dtype == float else values
        for name, values in table.items()
    }


class PageMaps:
    """The views as Bokeh figures side by side on shared axes, each under its title."""

    def __init__(self, views: Sequence[MapView], frames: Sequence[MapFrame]) -> None:
        self.sources: list[dict[str, ColumnDataSource]] = []
        self.captions, figures = [], []
        for view, frame in zip(views, frames, strict=True):
            plot = hv.renderer("bokeh").get_plot(view.draw(frame))
            layers = plot.traverse(specs=[lambda each: "glyph" in each.handles])
            self.sources.append(
                {each.current_frame.group: each.handles.get("source") for each in layers}
            )
            figures.append(fitted_map(plot.state, scale_bar=view.backdrop.to_tiles is None))
            figures[-1].update(x_range=figures[0].x_range, y_range=figures[0].y_range)
            self.captions.append(
                Div(text=frame.title, render_as_text=True, disable_math=True, **CAPTION_STYLE)
            )
        sides = [
            column(
                caption,
                figure,
                styles={"flex": "1 1 300px", "min-width": "0", "justify-content": "end"},
            )
            for caption, figure in zip(self.captions, figures, strict=True)
        ]
        wrapping = {"flex-wrap": "wrap", "gap": "12px 24px"}
        self.layout = row(*sides, sizing_mode="stretch_width", styles=wrapping)
        # Single precision halves a page, and serves unless the map is small and far from (0, 0).
        limits = views[0].backdrop.limits
        coarse = np.abs(limits).max() < 1000 * np.ptp(limits, axis=0).max()
        self.precision = np.float32 if coarse else np.float64

    def show(self, frames: Sequence[MapFrame]) -> None:
        for frame, caption, sources in zip(frames, self.captions, self.sources, strict=True):
            caption.text = frame.title
            for layer, table in frame.layers.items():
                sources[layer].data = _as_source(table, self.precision)


def _same(first: Columns, second: Columns) -> bool:
    return all(
        len(first[name]) == len(values) and all(map(np.array_equal, first[name], values))
        for name, values in second.items()
    )


def _without_repeats(tables: Sequence[Columns]) -> tuple[list[Columns], list[int]]:
    """The tables that differ from the one before, and the place of each table among them."""
    kept: list[Columns] = []
    places = []
    for table in tables:
        if not kept or not _same(kept[-1], table):
            kept.append(table)
        places.append(len(kept) - 1)
    return kept, places


def player(choices: Mapping[str, Sequence[MapView]], most_frames: int) -> Any:
    """A Bokeh layout that plays without Python. The reader picks one of the sets of views."""
    views = next(iter(choices.values()))
    count = len(views[0].run.times)
    snapshots = spread(count, most_frames)
    opening = int(np.abs(snapshots - views[0].backdrop.opening).argmin())
    sides = [
        [frame for view in side for frame in view.frames(snapshots.tolist())]
        for side in zip(*choices.values(), strict=True)
    ]
    maps = PageMaps(views, [frames[opening] for frames in sides])
    captions, layers = [], []
    for frames, caption, sources in zip(sides, maps.captions, maps.sources, strict=True):
        captions.append([caption, [frame.title for frame in frames]])
        for layer in frames[0].layers:
            tables, places = _without_repeats([frame.layers[layer] for frame in frames])
            tables = [_as_source(table, maps.precision) for table in tables]
            layers.append([sources[layer], tables, places])

    thinned = f" ({len(snapshots)} of {count:,} snapshots)" * (len(snapshots) < count)
    slider = Slider(start=0, end=max(len(snapshots) - 1, 1), value=opening, title=f"Time{thinned}")
    slider.update(
        show_value=False, tooltips=False, sizing_mode="stretch_width", margin=(0, 14), min_width=80
    )
    button = Toggle(label="▶ Play", width=84, align="end", margin=0)
    names: list[Any] = list(choices)
    choice = Select(options=names, value=names[0], align="end", margin=0)
    button.js_on_change("active", CustomJS(args={"source": button, "slider": slider}, code=PLAY))
    shown = {"slider": slider, "choice": choice, "captions": captions, "layers": layers}
    show = CustomJS(args=shown | {"frames": len(snapshots)}, code=_SHOW)
    slider.js_on_change("value", show)
    choice.js_on_change("value", show)
    controls = [button, slider] * (len(snapshots) > 1) + [choice] * (len(choices) > 1)
    beneath = row(*controls, sizing_mode="stretch_width", margin=(6, 0, 0, 0))
    return column(maps.layout, beneath, sizing_mode="stretch_width")
