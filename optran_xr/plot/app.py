"""A Panel app over a result. Unlike the report it reaches every snapshot, solver and run."""

from collections.abc import Callable
from functools import cache
from socket import socket
from typing import Any

import holoviews as hv
import panel as pn
import xarray as xr
from bokeh.models import Model
from tornado.ioloop import IOLoop

from optran_xr.errors import InputError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.findings import key_figures, scope
from optran_xr.plot.map_view import MapView
from optran_xr.plot.notebook import play_button
from optran_xr.plot.page import STYLESHEET, as_html
from optran_xr.plot.player import PageMaps
from optran_xr.plot.sections import DIFFERENCE_KEY, SECTIONS, UNCHECKED, Subject, map_key, views
from optran_xr.plot.selection import PlottedRun, for_many_plots, own_zone, sweep_runs

LOOPBACK = "127.0.0.1"
MOST_TERMINALS = 5000
_WIDTH = 1000


def _column(items: list[Any]) -> pn.Column:
    def pane(item: Any) -> Any:
        if isinstance(item, hv.core.Dimensioned):
            return pn.pane.HoloViews(item, backend="bokeh", linked_axes=False)
        if isinstance(item, Model):
            return pn.pane.Bokeh(item, sizing_mode="stretch_width", margin=(0, 10))
        html = f"<div class=optran>{as_html(item)}</div>"
        look = {"disable_math": True, "margin": (0, 10), "sizing_mode": "stretch_width"}
        return pn.pane.HTML(html, stylesheets=[STYLESHEET], **look)

    return pn.Column(*map(pane, items or ["This run has nothing to show here."]), width=_WIDTH)


def _map_tab(
    subject_of: Callable[[str, str], Subject], run: pn.widgets.Select, solver: pn.widgets.Select
) -> pn.Column:
    """The maps, with their controls. They reach every snapshot."""
    first = subject_of(run.value, solver.value)
    assert first.backdrop
    count, bands = len(first.run.times), first.backdrop.band_names
    choice = {"width": 180}
    others = {"–": None} | solver.options
    other = pn.widgets.Select(label="Side by side with", options=others, visible=len(others) > 2)
    band = pn.widgets.Select(label="Band", options={"All": None} | {each: each for each in bands})
    colour = pn.widgets.Select(label="Colour by", options=["station", "site", "load"], **choice)
    band.param.update(visible=bool(bands), **choice)
    colour.value = first.backdrop.usual_colour
    snapshot = pn.widgets.IntSlider(
        label="Snapshot", end=max(count - 1, 1), value=first.backdrop.opening, width=560
    )
    shown: list[tuple[list[MapView], PageMaps]] = []

    def maps(run: str, solver: str, other: str | None, band: str | None, colour: str) -> pn.Column:
        subject = subject_of(run, solver)
        assert subject.backdrop
        sides = views(subject.run, subject.backdrop, solver, other, band=band, colour=colour)
        shown[:] = [(sides, PageMaps(sides, [side.frame(snapshot.value or 0) for side in sides]))]
        return _column([shown[0][1].layout, map_key(sides[0]), *[DIFFERENCE_KEY] * bool(other)])

    def move(slider: Any) -> None:
        sides, drawn = shown[0]
        drawn.show([side.frame(slider.new) for side in sides])

    snapshot.param.watch(move, "value")
    return pn.Column(
        pn.Row(other, band, colour),
        pn.Row(play_button(snapshot), snapshot, visible=count > 1),
        pn.bind(maps, run, solver, other, band, colour),
    )


def build_app(result: xr.Dataset, *, tiles: bool = False) -> pn.Column:
    """The app, with widgets of its own: call this once per visitor."""
    result = for_many_plots(result)
    runs = sweep_runs(result, own_zone(result))
    first: PlottedRun = next(iter(runs.values()))
    solvers = {first.caption(label): label for label in first.methods}
    run = pn.widgets.Select(label="Run", options=list(runs), visible=len(runs) > 1)
    solver = pn.widgets.Select(label="Solver", options=solvers, value=first.pick(None))

    @cache
    def subject_of(name: str, label: str) -> Subject:
        placed = runs[name].has_positions
        backdrop = Backdrop.of(runs[name], MOST_TERMINALS, tiles) if placed else None
        return Subject(result, runs, name, label, backdrop, UNCHECKED)

    def section(write: Callable[[Subject], list[Any]]) -> Any:
        bound = pn.bind(lambda *choice: _column(write(subject_of(*choice))), run, solver)
        return pn.param.ParamFunction(bound, lazy=True)

    tabs = {"Map": _map_tab(subject_of, run, solver)} if first.has_positions else {}
    tabs |= {heading: section(write) for heading, write in SECTIONS.items()}
    return pn.Column(
        pn.pane.HTML("<h1>Assignment explorer</h1>", margin=(0, 10)),
        pn.bind(lambda name: _column([scope(runs[name]), key_figures(runs[name])]), run),
        pn.Row(run, solver),
        pn.Tabs(*tabs.items(), dynamic=True, width=_WIDTH),
        margin=(0, 20),
    )


def serve(result: xr.Dataset, *, port: int, tiles: bool, announce: Callable[[str], None]) -> None:
    """Serve the app on loopback until Ctrl-C. Port 0 is any free one."""
    result = for_many_plots(result)
    if not port:
        # The port must be known beforehand: only pages from it may open a session.
        with socket() as probe:
            probe.bind((LOOPBACK, 0))
            port = probe.getsockname()[1]

    loop = IOLoop(make_current=False)
    try:
        server = pn.io.server.get_server(
            lambda: build_app(result, tiles=tiles),
            address=LOOPBACK,
            port=port,
            websocket_origin=[f"{LOOPBACK}:{port}", f"localhost:{port}"],
            title="optran view",
            loop=loop,
        )
    except OSError as error:
        loop.close()
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another.") from None
    server.start()
    announce(f"http://{LOOPBACK}:{port}/")
    loop.start()  # Panel stops it on Ctrl-C
