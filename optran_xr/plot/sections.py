"""The tabs that the report and the app share.

To add one, write a function from a `Subject` to a list of items, and name it in `SECTIONS`. An item
is a sentence, a Caution, an Explanation, a DataFrame or one HoloViews panel. The report leaves out
a tab without items.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from optran_xr.measures.replications import SEED_DIMS, seed_dims
from optran_xr.measures.weak_links import link_notes
from optran_xr.plot import networks, tables
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.capacity import load_heatmap, price_bars
from optran_xr.plot.coverage import why_no_coverage
from optran_xr.plot.curves import distribution, time_panels, usual_quantities
from optran_xr.plot.findings import findings
from optran_xr.plot.frontier import frontier_panel
from optran_xr.plot.map_view import MapView
from optran_xr.plot.player import PageMaps
from optran_xr.plot.quantities import has_prices
from optran_xr.plot.regret import score_notes
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.summaries import Study
from optran_xr.plot.sweeps import MOST_CURVES, against_panels, tradeoff_panels
from optran_xr.plot.text import Explanation
from optran_xr.schema import sweep_dims

MOST_RUNS = 200
# Notes and wedges are laid out for a map of this many pixels, and a page scales it.
_MAP_WIDTH = 480

DIFFERENCE_KEY = Explanation("A dark outline marks the terminals on which these methods differ.")
UNCHECKED = (
    "The stored numbers were not proved again for this page. “optran verify DIR” does that, "
    "with code that the solvers do not share."
)
_PRICE_KEY = Explanation(
    "A station's price is minus its weight. The higher it is, the more the station's capacity or "
    "load cost holds the assignment back."
)
_RATE_KEY = Explanation(
    "A terminal's rate is that of its link, over the load of its station; 0 if it is unserved. "
    "A curve further right is better."
)


@dataclass(frozen=True, eq=False)
class Subject:
    """What a page is about."""

    result: xr.Dataset  # all of it, also of a sweep
    runs: dict[str, PlottedRun]  # by name; a plain result is the run ""
    name: str  # of the run that is shown
    label: str  # of the method that is shown where only one can be
    backdrop: Backdrop | None  # of its maps; None without positions
    proof: str

    @property
    def run(self) -> PlottedRun:
        return self.runs[self.name]

    @cached_property
    def study(self) -> Study:
        return Study(self.result, self.runs, seed_dims(self.result))

    @cached_property
    def comparisons(self) -> list[hv.Overlay]:
        """The runs and methods set against one another, if there are several."""
        result, runs, run, dims = self.result, self.runs, self.run, sweep_dims(self.result)
        if len(runs) * len(run.methods) == 1 or (len(runs) > MOST_RUNS and not seed_dims(result)):
            return []
        name = "rate_p5" if run.has_radio else "distance_mean" if "alpha" in dims else "energy"
        panels = tradeoff_panels(result, runs, name)
        if (frontier := frontier_panel(result, runs)) is not None:
            panels.insert(0, frontier)
        sizes = [
            result.sizes[dim] for dim in dims if dim not in SEED_DIMS and result.sizes[dim] > 1
        ]
        if sizes and np.prod(sizes[1:]) * len(run.methods) <= MOST_CURVES:
            first = against_panels(result, runs, "satisfied")[:1] if run.has_traffic else []
            return [*first, *against_panels(result, runs, name), *panels]
        return panels


def views(
    run: PlottedRun, backdrop: Backdrop, label: str, other: str | None = None, **look: Any
) -> list[MapView]:
    """One map or two side by side, over the best server where that is known."""
    plain = why_no_coverage(run) or backdrop.to_tiles or look.get("colour") == "load"
    look = {"beneath": None if plain else "best_server", "width": _MAP_WIDTH} | look
    pairs = [(label, other), (other, label)] if other else [(label, None)]
    return [MapView(run, backdrop, *pair, **look) for pair in pairs]


def map_key(view: MapView) -> Explanation:
    """How to read this map, in words for only what it draws."""
    limited, sectors = view.run.has_capacity(view.label), "station_azimuth" in view.run.data
    whose = {"load": "their station's load"}.get(view.colour, f"the {view.colour} that serves them")
    noted = f"; a label gives a site's load{'/capacity' * limited}" * view.has_notes
    rings = ", with a ring for each band" * bool(view.backdrop.band_names and view.band is None)
    parts = [
        f"Dots are terminals, in the colour of {whose}.",
        "A trail points back along their way." * (len(view.run.times) > 1),
        "A cross is unserved." * bool(view.run.totals["unserved"].any()),
        f"Triangles are stations{noted}.",
        "An orange ring marks one above its capacity." * bool(view.run.totals["overload"].any()),
        f"Wedges are sectors{rings}." * sectors,
        "A shaded cell is where its station is the best choice." * view.has_cells,
        "The ground has the colour of the best SINR's source." * bool(view.coverage),
    ]
    return Explanation(" ".join(filter(None, parts)))


def _still(sides: list[MapView]) -> Any:
    """These maps side by side, at the busy snapshot on which a slider opens."""
    return PageMaps(sides, [side.frame(side.backdrop.opening) for side in sides]).layout


def _findings(subject: Subject) -> list[Any]:
    run = subject.run
    items: list[Any] = []
    if subject.study.pooled:
        items += subject.study.of_methods()
    else:
        items.append(tables.summary_table(dict(islice(subject.runs.items(), MOST_RUNS))))
    if subject.name:
        items.append(Explanation(f"What follows is of the run with {subject.name} alone."))
    items += score_notes(run, len(subject.runs))
    return [*items, *findings(run), *(link_notes(run.data, run.metrics) if run.has_radio else [])]


def _links(subject: Subject) -> list[Any]:
    run, backdrop = subject.run, subject.backdrop
    if not run.has_radio:
        return [distribution(run, "distance")] if run.has_positions else []
    items = [distribution(run, "rate"), distribution(run, "sinr"), _RATE_KEY]
    if backdrop and not why_no_coverage(run):
        bands = backdrop.band_names if len(backdrop.band_names) == 2 else [None]
        maps = [views(run, backdrop, subject.label, beneath="sinr", band=each)[0] for each in bands]
        items.append(_still(maps))
    return items


def _over_time(subject: Subject) -> list[Any]:
    run = subject.run
    return [panel for name in usual_quantities(run) for panel in time_panels(run, name)]


def _load(subject: Subject) -> list[Any]:
    """Where the method and the stock rule fill their stations, and what capacity is worth."""
    run, label = subject.run, subject.label
    labels = dict.fromkeys([label, run.baseline() or label])
    items = [load_heatmap(run, each) for each in labels]
    if subject.backdrop and run.has_radio:
        maps = [views(run, subject.backdrop, each, colour="load")[0] for each in labels]
        items.insert(0, _still(maps))
    if has_prices(run, label):
        items += [price_bars(run, label), _PRICE_KEY]
    return [*items, tables.station_table(run, label)]


SECTIONS: dict[str, Callable[[Subject], list[Any]]] = {
    "Findings": _findings,
    "Before and after": lambda subject: networks.before_and_after(subject.study, subject.label),
    "Links": _links,
    "Over time": _over_time,
    "Load": _load,
    "Cells": lambda subject: networks.cells(subject.run),
    "Trade-offs": lambda subject: subject.comparisons,
    "Input": lambda subject: tables.inputs(subject.result),
    "Proof": lambda subject: [subject.proof, tables.claims(subject.result, subject.run)],
    "Provenance": lambda subject: [tables.provenance(subject.result)],
}
