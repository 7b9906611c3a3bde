"""What plots need in a notebook: Bokeh's script in some cell's output, and a button to play."""

import sys
from typing import Any, NamedTuple

import holoviews as hv
import holoviews.plotting.bokeh
import panel as pn

from optran_xr.plot.slider import play_button

SLIDER = "snapshot"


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


def _extend() -> None:
    """A backend that the user has chosen is left to stand."""
    chosen = hv.Store.current_backend if getattr(hv.extension, "_loaded", False) else "bokeh"
    hv.extension("bokeh", logo=False, inline=True)  # inline: notebooks then draw offline
    hv.Store.set_current_backend(chosen)


def _hold_script(request: _Request) -> None:
    global _holder
    _holder = request
    with _shell().builtin_trap:  # HoloViews finds IPython among the builtins, which hooks lack
        _extend()


def _replace_lost_script(_info: Any) -> None:
    """A cell that is run again or deleted loses its output, on which every saved plot depends."""
    request = _running_cell()
    if _holder and request and _holder.cell in (request.cell, *request.deleted_cells):
        _hold_script(request)


def _with_play_button(plot: Any) -> Any:
    """What a notebook shows of any HoloViews object: the usual, unless it has our slider."""
    sliding = plot.traverse(lambda frames: frames.kdims, [hv.HoloMap])
    if [SLIDER] in [[each.name for each in kdims] for kdims in sliding]:
        renderer = hv.renderer(hv.Store.current_backend)
        pane = pn.pane.HoloViews(plot, widget_location="top_left", renderer=renderer)
        if sliders := pane.widget_box.select(pn.widgets.IntSlider):
            pane.layout.insert(0, play_button(sliders[0]))
            return renderer.components(pane)
    return plot._repr_mimebundle_()


def load_bokeh() -> None:
    """Make plots drawable. The script is some megabytes, so a page gets it in one cell only."""
    shell = _shell()
    if shell is None:
        if not getattr(hv.extension, "_loaded", False):
            _extend()
    elif (request := _running_cell()) and (_holder is None or _holder.page != request.page):
        if _holder is None:
            shell.events.register("pre_run_cell", _replace_lost_script)
            formatter = shell.display_formatter.mimebundle_formatter
            if hv.core.Dimensioned not in formatter:
                formatter.for_type(hv.core.Dimensioned, _with_play_button)
        _hold_script(request)


def show_as_pictures() -> None:
    """From now on, this notebook shows every HoloViews object as a PNG."""
    from optran_xr.plot.export import as_png

    formatter = _shell().display_formatter.mimebundle_formatter
    formatter.for_type(hv.core.Dimensioned, lambda plot: {"image/png": as_png(plot)})
