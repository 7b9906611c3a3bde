"""A Panel app over a result. Unlike the report it reaches every snapshot, solver and run."""

from collections.abc import Callable
from socket import socket
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr
from tornado.ioloop import IOLoop

from optran_xr.errors import InputError
from optran_xr.plot import findings as say
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.curves import compare
from optran_xr.plot.layers import MapView
from optran_xr.plot.page import STYLESHEET, as_html
from optran_xr.plot.report import DIFFERENCE_KEY, MAP_KEY, capacity_plots, tradeoff_plots
from optran_xr.plot.selection import checked, pick_solver, solver_names, sweep_points, with_totals
from optran_xr.plot.slider import SwappingMaps
from optran_xr.plot.style import solver_label

LOOPBACK = "127.0.0.1"
MOST_TERMINALS = 5000


def _column(items: list[Any]) -> pn.Column:
    def pane(item: Any) -> Any:
        if not isinstance(item, str | pd.DataFrame):
            return pn.pane.HoloViews(item, backend="bokeh", linked_axes=False)
        html = f"<div class=optran>{as_html(item)}</div>"
        return pn.pane.HTML(html, stylesheets=[STYLESHEET], disable_math=True, margin=(0, 10))

    return pn.Column(*map(pane, items))


def build_app(result: xr.Dataset, *, tiles: bool = False) -> pn.Column:
    """The app, with widgets of its own: call this once per visitor."""
    result = with_totals(checked(result))
    runs = sweep_points(result)
    first = next(iter(runs.values()))
    names = solver_names(result)
    solvers = {solver_label(name): name for name in names}
    count = result.sizes["time"]
    run = pn.widgets.Select(label="Run", options=list(runs), visible=len(runs) > 1)
    solver = pn.widgets.Select(label="Solver", options=solvers, value=pick_solver(result, None))
    other = pn.widgets.Select(
        label="Side by side with", options={"none": ""} | solvers, visible=len(names) > 1
    )
    snapshot = pn.widgets.IntSlider(
        label="Snapshot",
        end=max(count - 1, 1),
        value=Backdrop.of(first, MOST_TERMINALS, tiles).opening,
        width=600,
        visible=count > 1,
    )
    shown: list[SwappingMaps] = []

    def maps(run: str, solver: str, other: str) -> pn.Column:
        backdrop = Backdrop.of(runs[run], MOST_TERMINALS, tiles)
        pairs = [(solver, other), (other, solver)] if other else [(solver, None)]
        shown[:] = [
            SwappingMaps(
                [MapView(runs[run], backdrop, *pair) for pair in pairs], snapshot.value or 0
            )
        ]
        key = _column([MAP_KEY, *([DIFFERENCE_KEY] if other else [])])
        return pn.Column(pn.pane.Bokeh(shown[0].layout), key)

    def summary(run: str) -> pn.Column:
        return _column([*say.findings(runs[run]), say.summary_table({run: runs[run]})])

    snapshot.param.watch(lambda moved: shown[0].show(moved.new), "value")
    tabs = {
        "Map": pn.Column(pn.Row(solver, other), snapshot, pn.bind(maps, run, solver, other)),
        "Findings": pn.bind(summary, run),
        "Over time": pn.bind(lambda run: _column([compare(runs[run])]), run),
        "Capacity": pn.Column(
            solver,
            pn.bind(lambda run, solver: _column(capacity_plots(runs[run], solver)), run, solver),
        ),
        "Handovers": lambda: _column(tradeoff_plots(result)),
        "Input and provenance": lambda: _column(
            [*say.input_losses(result), *say.proof_status(result, None), say.provenance(result)]
        ),
    }
    if not tradeoff_plots(result):
        del tabs["Handovers"]
    return pn.Column(
        pn.pane.HTML("<h1>Assignment explorer</h1>", margin=(0, 10)),
        _column([say.scope(first)]),
        run,
        pn.Tabs(*tabs.items(), dynamic=True, width=1000),
        margin=(0, 20),
    )


def serve(result: xr.Dataset, *, port: int, tiles: bool, announce: Callable[[str], None]) -> None:
    """Serve the app on loopback until Ctrl-C. Port 0 is any free one."""
    result = with_totals(checked(result))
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
