"""A Panel app over a result. Unlike the report it reaches every snapshot, solver and run."""

from collections.abc import Callable
from socket import socket
from typing import Any

import panel as pn
import xarray as xr
from tornado.ioloop import IOLoop

from optran_xr.errors import InputError
from optran_xr.plot import report, tables
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.chart import Chart
from optran_xr.plot.findings import findings, scope
from optran_xr.plot.layers import MapView
from optran_xr.plot.page import STYLESHEET, as_html
from optran_xr.plot.selection import for_many_plots, sweep_runs
from optran_xr.plot.slider import SwappingMaps, play_button

LOOPBACK = "127.0.0.1"
MOST_TERMINALS = 5000


def _column(items: list[Any]) -> pn.Column:
    def pane(item: Any) -> Any:
        if isinstance(item, Chart):
            return pn.pane.HoloViews(item.drawn(), backend="bokeh", linked_axes=False)
        html = f"<div class=optran>{as_html(item)}</div>"
        return pn.pane.HTML(html, stylesheets=[STYLESHEET], disable_math=True, margin=(0, 10))

    return pn.Column(*map(pane, items))


def build_app(result: xr.Dataset, *, tiles: bool = False) -> pn.Column:
    """The app, with widgets of its own: call this once per visitor."""
    result = for_many_plots(result)
    runs = sweep_runs(result)
    first = next(iter(runs.values()))
    solvers = {first.caption(label): label for label in first.methods}
    count = result.sizes["time"]
    run = pn.widgets.Select(label="Run", options=list(runs), visible=len(runs) > 1)
    solver = pn.widgets.Select(label="Solver", options=solvers, value=first.pick(None))
    other = pn.widgets.Select(
        label="Side by side with", options={"–": ""} | solvers, visible=len(solvers) > 1
    )
    opening = Backdrop.of(first.data, MOST_TERMINALS, tiles).opening
    snapshot = pn.widgets.IntSlider(
        label="Snapshot", end=max(count - 1, 1), value=opening, width=560
    )
    shown: list[tuple[list[MapView], SwappingMaps]] = []

    def maps(run: str, solver: str, other: str) -> pn.Column:
        backdrop = Backdrop.of(runs[run].data, MOST_TERMINALS, tiles)
        views = report.views(runs[run], backdrop, solver, other or None)
        shown[:] = [(views, SwappingMaps([view.frame(snapshot.value or 0) for view in views]))]
        key = _column([report.map_key(views[0]), *([report.DIFFERENCE_KEY] if other else [])])
        return pn.Column(pn.pane.Bokeh(shown[0][1].layout), key)

    def move(slider: Any) -> None:
        views, drawn = shown[0]
        drawn.show([view.frame(slider.new) for view in views])

    def summary(run: str) -> pn.Column:
        return _column([*findings(runs[run]), tables.summary_table({run: runs[run]})])

    def capacity(run: str, solver: str) -> pn.Column:
        return _column(report.capacity_plots(runs[run], solver))

    def records() -> pn.Column:
        proof = [report.UNCHECKED, tables.claims(result, first)]
        return _column([*tables.input_losses(result), *proof, tables.provenance(result)])

    snapshot.param.watch(move, "value")
    player = pn.Row(play_button(snapshot), snapshot, visible=count > 1)
    tabs = {
        "Map": pn.Column(pn.Row(solver, other), player, pn.bind(maps, run, solver, other)),
        "Findings": pn.bind(summary, run),
        "Rates" if first.has_radio else "Links": pn.bind(
            lambda run: _column(report.link_plots(runs[run])), run
        ),
        "Over time": pn.bind(lambda run: _column(report.time_plots(runs[run])), run),
        "Capacity": pn.Column(solver, pn.bind(capacity, run, solver)),
        "Handovers": lambda: _column(report.sweep_plots(result, runs)),
        "Input and provenance": records,
    }
    if len(runs) * len(solvers) == 1:
        del tabs["Handovers"]
    return pn.Column(
        pn.pane.HTML("<h1>Assignment explorer</h1>", margin=(0, 10)),
        _column([scope(first)]),
        run,
        pn.Tabs(*tabs.items(), dynamic=True, width=1000),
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
