"""The report of a run: findings first, then plots, input, proof and provenance."""

from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import VerificationError
from optran_xr.plot import tables
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.capacity import has_prices, price_chart, utilisation_chart
from optran_xr.plot.chart import Caution, Film
from optran_xr.plot.coverage import why_no_coverage
from optran_xr.plot.curves import cdf_chart, time_charts, usual_quantities
from optran_xr.plot.findings import findings
from optran_xr.plot.layers import MapView
from optran_xr.plot.map_tables import MOST_STATIONS
from optran_xr.plot.page import render_page, write_html
from optran_xr.plot.selection import Run, for_many_plots, spread, sweep_runs
from optran_xr.plot.sweeps import MOST_CURVES, against_charts, tradeoff_charts
from optran_xr.schema import sweep_dims

LARGEST_REPORT = 20_000_000
MOST_FRAMES = 60
MOST_TERMINALS = 2500
MOST_RUNS = 200
# Terminals drawn over all frames of the first map; a station with its cell counts as five.
_MARKS = 60_000

DIFFERENCE_KEY = "A dark outline marks the terminals on which these two methods differ."
UNCHECKED = (
    "The stored numbers were not proved again for this page. “optran verify DIR” does that, "
    "with code that the solvers do not share."
)
_PRICE_KEY = (
    "A station's price is minus its weight. The higher it is, the more the station's capacity or "
    "load cost holds the assignment back."
)
_RATE_KEY = (
    "A terminal's rate is that of its link, over the number of terminals that share its station; "
    "0 if it is unserved. A curve further right is better."
)


def map_key(view: MapView) -> str:
    limited = view.run.has_capacity(view.label)
    parts = [
        "Dots are terminals, in the colour of the station that serves them; a cross is unserved.",
        f"Triangles are stations, with their load{'/capacity' * limited}.",
        "An orange ring marks one above its capacity." * limited,
        "A wedge shows where a sector points." * ("station_azimuth" in view.run.data),
        "A shaded cell is where its station is the best choice." * view.has_cells,
        "The background has the colour of the station with the best SINR." * bool(view.coverage),
    ]
    return " ".join(filter(None, parts))


def views(run: Run, backdrop: Backdrop, label: str, other: str | None = None) -> list[MapView]:
    """One map or two side by side, over the radio where that is known."""
    beneath = None if why_no_coverage(run) or backdrop.to_tiles else "best_server"
    pairs = [(label, other), (other, label)] if other else [(label, None)]
    return [MapView(run, backdrop, *pair, beneath=beneath) for pair in pairs]


def link_plots(run: Run) -> list[Any]:
    if not run.has_radio:
        return [cdf_chart(run, "distance")]
    return [_RATE_KEY, cdf_chart(run, "rate"), cdf_chart(run, "sinr")]


def time_plots(run: Run) -> list[Any]:
    return [chart for name in usual_quantities(run) for chart in time_charts(run, name)]


def capacity_plots(run: Run, label: str) -> list[Any]:
    """Where the method fills its stations, and what more capacity would be worth."""
    priced = [_PRICE_KEY, price_chart(run, label)] if has_prices(run, label) else []
    return [utilisation_chart(run, label), *priced, tables.station_table(run, label)]


def sweep_plots(result: xr.Dataset, runs: dict[str, Run]) -> list[Any]:
    """The runs and methods set against one another, if there are several."""
    first, dims = next(iter(runs.values())), sweep_dims(result)
    if len(runs) * len(first.methods) == 1 or len(runs) > MOST_RUNS:
        return []
    name = "rate_p5" if first.has_radio else "distance_mean" if "alpha" in dims else "energy"
    charts = tradeoff_charts(result, runs, name)
    sizes = [result.sizes[dim] for dim in dims if dim != "seed" and result.sizes[dim] > 1]
    if sizes and np.prod(sizes[1:]) * len(first.methods) <= MOST_CURVES:
        return [*against_charts(result, runs, name), *charts]
    return charts


def _film(sides: list[MapView], frames: int) -> Film:
    count = len(sides[0].run.times)
    snapshots = spread(count, frames)
    opening = int(np.abs(snapshots - sides[0].backdrop.opening).argmin())
    caption = "Time" + f" (thinned to {frames} of {count:,} snapshots)" * (frames < count)
    return Film([list(side.frames(snapshots.tolist())) for side in sides], opening, caption)


def _maps(run: Run, backdrop: Backdrop, frames: int) -> list[Any]:
    alone = views(run, backdrop, run.pick(None))
    maps = [map_key(alone[0]), _film(alone, frames)]
    if len(run.methods) > 1:
        pair = views(run, backdrop, *run.pick_pair(None, None))
        maps += [DIFFERENCE_KEY, _film(pair, max(frames // 2, 1))]
    return maps


def verdict_of(result: xr.Dataset) -> str:
    """`verify` leaves a mark. The result may have changed since, so it is proved anew."""
    if not result.encoding.get("verified"):
        return UNCHECKED
    from optran_xr.proof import verify

    try:
        return str(verify(result))
    except (VerificationError, ValueError) as error:
        return Caution(f"This result was verified once, but does not pass as it is now. {error}")


def _sections(result: xr.Dataset, runs: dict[str, Run], name: str, proof: str) -> dict[str, Any]:
    run, lead = runs[name], findings(runs[name])
    if name:
        lead.insert(
            0,
            f"This is a sweep over {' and '.join(sweep_dims(result))}, of {len(runs):,} runs. The "
            f"table lists {'all' if len(runs) <= MOST_RUNS else f'the first {MOST_RUNS}'}. The "
            f"sentences, maps and curves are of the run with {name}; “optran view” shows any.",
        )
    main, baseline = run.pick(None), run.baseline()
    capacity = capacity_plots(run, main)
    if baseline not in (None, main):
        capacity.insert(1, utilisation_chart(run, str(baseline)))
    table = tables.summary_table(dict(islice(runs.items(), MOST_RUNS)))
    trade, links = sweep_plots(result, runs), link_plots(run)
    return {
        "Findings": [*lead, *[proof] * isinstance(proof, Caution), table, *trade * bool(name)],
        **({"Rates": links} if run.has_radio else {}),
        "Map": [],
        "Over time": [*time_plots(run), *trade * (not name)],
        **({} if run.has_radio else {"Links": links}),
        "Capacity" if run.has_capacity(main) else "Load": capacity,
        "Dropped from the input": tables.input_losses(result),
        "Proof": [proof, tables.claims(result, run)],
        "Provenance": [tables.provenance(result)],
    }


def write_report(
    result: xr.Dataset, path: str | PathLike[str], *, proof: Any = None, tiles: bool = False
) -> Path:
    """Write a result's report: one HTML file, under 20 MB, that opens offline.

    Parameters
    ----------
    result : xarray.Dataset
        A run or a sweep. A lazy one is read in pieces; long curves and crowded maps are thinned,
        and say so.
    path : path-like
    proof : str or verdict, optional
        What `verify` returned. Without it, a result that has been through `verify` is proved again
        for the report, and of any other the report says that no proof was made.
    tiles : bool
        Put OpenStreetMap beneath the maps, for readers who are online. Needs a CRS.
    """
    given, result = result, for_many_plots(result)
    runs = sweep_runs(result)
    feasible = (name for name, run in runs.items() if (run.totals["status"] != "infeasible").all())
    name = next(feasible, next(iter(runs)))
    backdrop = Backdrop.of(runs[name].data, MOST_TERMINALS, tiles)
    sections = _sections(result, runs, name, str(proof) if proof else verdict_of(given))
    marks = min(result.sizes["terminal"], MOST_TERMINALS)
    marks += 5 * min(result.sizes["station"], MOST_STATIONS)
    frames = max(min(MOST_FRAMES, _MARKS // marks), 2)
    while True:
        sections["Map"] = _maps(runs[name], backdrop, frames)
        html = render_page("Assignment report", sections)
        # Only long labels make the estimate too low.
        if frames == 1 or len(html.encode(errors="replace")) < LARGEST_REPORT:
            return write_html(path, html)
        frames //= 2
