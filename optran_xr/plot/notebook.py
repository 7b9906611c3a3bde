"""What plots need in a notebook: Bokeh's script in some cell's output, and a button to play."""

import sys
from contextlib import nullcontext
from importlib import import_module
from typing import Any, NamedTuple

import holoviews as hv
import pandas as pd
import panel as pn

SLIDER = "snapshot"
# What a play button does. The browser keeps the beat, so that saved notebooks and reports play too.
PLAY = """
clearInterval(source.timer);
source.label = source.active ? "❚❚ Pause" : "▶ Play";
if (source.active) {
  source.timer = setInterval(() => {
    if (source.document == null) clearInterval(source.timer);
    slider.value = slider.value < slider.end ? slider.value + 1 : slider.start;
  }, 400);
}
"""


class _Request(NamedTuple):
    """One run of a cell. `page` is new each time that the notebook is loaded in a browser."""

    page: str
    cell: str
    deleted_cells: list[str]


_holder: _Request | None = None


def _shell() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def _running_cell() -> _Request | None:
    message = _shell().kernel.get_parent()
    if message.get("msg_type") != "execute_request":
        return None
    known = message["metadata"]
    cell = known.get("cellId") or message["content"]["code"]
    return _Request(message["header"]["session"], cell, known.get("deletedCells", []))


def _load_hvplot(inline: bool) -> None:
    """Give DataFrames their `.hvplot`. A backend that the user has chosen is left to stand."""
    current = hv.Store.current_backend
    chosen = current if current in hv.Store.loaded_backends() else "bokeh"
    if inline:
        hv.extension("bokeh", logo=False, inline=True)  # inline: notebooks then draw offline
    if not hasattr(pd.DataFrame, "hvplot"):
        # In a notebook the import would show a second script, which needs the network.
        with import_module("IPython.utils.capture").capture_output() if _shell() else nullcontext():
            import_module("hvplot.pandas")
    hv.Store.set_current_backend(chosen)


def _hold_script(request: _Request) -> None:
    global _holder
    _holder = request
    with _shell().builtin_trap:  # HoloViews finds IPython among the builtins, which hooks lack
        _load_hvplot(inline=True)


def _replace_lost_script(_info: Any) -> None:
    """A cell that is run again or deleted loses its output, on which every saved plot depends."""
    request = _running_cell()
    if _holder and request and _holder.cell in (request.cell, *request.deleted_cells):
        _hold_script(request)


def play_button(slider: pn.widgets.IntSlider) -> pn.widgets.Toggle:
    button = pn.widgets.Toggle(label="▶ Play", width=90, margin=(20, 10, 0, 10))
    button.jscallback(args={"slider": slider}, value=PLAY)
    return button


def _with_play_button(plot: Any) -> Any:
    """What a notebook shows of any HoloViews object: the usual, unless it has our slider."""
    sliding = plot.traverse(lambda frames: frames.kdims, [hv.HoloMap])
    if [SLIDER] in [[each.name for each in kdims] for kdims in sliding]:
        renderer = hv.renderer(hv.Store.current_backend)
        pane = pn.pane.HoloViews(plot, widget_location="top_left", renderer=renderer)
        if sliders := pane.widget_box.select(pn.widgets.IntSlider):
            pane.layout.insert(0, play_button(sliders[0]))
            return renderer.components(pane)
    return plot._repr_mimebundle_()  # IPython's protocol for display


def load_bokeh() -> None:
    """Make plots drawable. The script is some megabytes, so a page gets it in one cell only."""
    shell = _shell()
    request = _running_cell() if shell else None
    if request and (_holder is None or _holder.page != request.page):
        if _holder is None:
            shell.events.register("pre_run_cell", _replace_lost_script)
            formatter = shell.display_formatter.mimebundle_formatter
            if hv.core.Dimensioned not in formatter:
                formatter.for_type(hv.core.Dimensioned, _with_play_button)
        _hold_script(request)
    elif not hasattr(pd.DataFrame, "hvplot"):
        _load_hvplot(inline=False)
