"""The report of a run: findings first, then plots, input, proof and provenance."""

from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from optran_xr.plot import findings as say
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.curves import compare
from optran_xr.plot.layers import MapView, pick_pair
from optran_xr.plot.map_tables import MOST_STATIONS
from optran_xr.plot.page import Sections, render_page, write_html
from optran_xr.plot.planning import prices, tradeoff, utilisation
from optran_xr.plot.selection import checked, pick_solver, solver_names, sweep_points, with_totals
from optran_xr.plot.slider import with_slider
from optran_xr.plot.style import ignores_capacity
from optran_xr.schema import sweep_dims

LARGEST_REPORT = 20_000_000
MOST_FRAMES = 60
MOST_TERMINALS = 2500
MOST_RUNS = 200
# Terminals drawn over all frames of the first map; a station with its cell counts as five.
_MARKS = 60_000

MAP_KEY = (
    "Dots are terminals, in the colour of the station that serves them. Triangles are stations, "
    "with name and load/capacity; an orange ring marks one over capacity, and a cross a terminal "
    "that is unserved. Shaded power cells appear where they are the true boundaries."
)
DIFFERENCE_KEY = "Side by side: a dark outline marks the terminals on which the two solvers differ."
PRICE_KEY = (
    "A station's price is minus its weight. The higher it is, the more its capacity holds the "
    "assignment back; it is 0 wherever there is room."
)


def capacity_plots(run: xr.Dataset, solver: str) -> list[Any]:
    """Where the solver fills its stations, and what more capacity would be worth."""
    priced = [] if ignores_capacity(solver) else [PRICE_KEY, prices(run, solver=solver)]
    return [utilisation(run, solver=solver), *priced, say.station_table(run, solver)]


def tradeoff_plots(result: xr.Dataset) -> list[Any]:
    """Energy against handovers, if there is something to compare in one unit."""
    if "alpha" in result.dims or result["energy"].isel(time=0).size == 1:
        return []
    return [tradeoff(result)]


def _maps(run: xr.Dataset, frames: int) -> list[Any]:
    backdrop = Backdrop.of(run, MOST_TERMINALS, tiles=False)
    maps = [MAP_KEY, with_slider([MapView(run, backdrop, pick_solver(run, None))], frames)]
    if run.sizes["solver"] > 1:
        pair = pick_pair(run, None, None)
        sides = [MapView(run, backdrop, *order) for order in (pair, pair[::-1])]
        maps += [DIFFERENCE_KEY, with_slider(sides, max(frames // 2, 1))]
    return maps


def _sections(result: xr.Dataset, proof: str | None, frames: int) -> Sections:
    runs = sweep_points(result)
    name, run = next(iter(runs.items()))
    lead = say.findings(run)
    if name:
        lead.insert(
            0,
            f"This is a sweep over {' and '.join(sweep_dims(result))}, of {len(runs):,} runs. The "
            f"table lists {'all' if len(runs) <= MOST_RUNS else f'the first {MOST_RUNS}'}. The "
            f"sentences, maps and curves are of the first ({name}); “optran view” shows any.",
        )
    main = pick_solver(run, None)
    capacity = capacity_plots(run, main)
    if main != "nearest" and "nearest" in solver_names(run):
        capacity.insert(1, utilisation(run, solver="nearest"))
    table = say.summary_table(dict(islice(runs.items(), MOST_RUNS)))
    trade = tradeoff_plots(result)
    return {
        "Findings": [*lead, table, *(trade if name else [])],
        "Map": _maps(run, frames),
        "Over time": [compare(run), *([] if name else trade)],
        "Capacity": capacity,
        "Dropped from the input": say.input_losses(result),
        "Proof": say.proof_status(result, proof),
        "Provenance": [say.provenance(result)],
    }


def write_report(
    result: xr.Dataset, path: str | PathLike[str], *, proof: str | None = None
) -> Path:
    """Write a result's report: one HTML file, under 20 MB, that opens offline.

    Parameters
    ----------
    result : xarray.Dataset
        A run or a sweep. A lazy one is read in pieces; long curves and crowded maps are thinned,
        and say so.
    path : path-like
    proof : str, optional
        The verdict of `verify`, in a sentence. Without it the report says that none was made.
    """
    result = with_totals(checked(result))
    marks = min(result.sizes["terminal"], MOST_TERMINALS)
    marks += 5 * min(result.sizes["station"], MOST_STATIONS)
    frames = max(min(MOST_FRAMES, _MARKS // marks), 2)
    while True:
        html = render_page("Assignment report", _sections(result, proof, frames))
        # Only long labels make the estimate too low.
        if frames == 1 or len(html.encode(errors="replace")) < LARGEST_REPORT:
            return write_html(path, html)
        frames //= 2
