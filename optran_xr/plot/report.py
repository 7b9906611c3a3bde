"""The report of a run: a map, key figures and one comparison first, and the details in tabs."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import VerificationError
from optran_xr.plot.backdrop import Backdrop
from optran_xr.plot.clock import Zone
from optran_xr.plot.curves import distribution, time_panels
from optran_xr.plot.findings import key_figures, scope, verdict
from optran_xr.plot.map_tables import MOST_STATIONS
from optran_xr.plot.page import Overview, render_page, write_html
from optran_xr.plot.player import player
from optran_xr.plot.sections import (
    DIFFERENCE_KEY,
    MOST_RUNS,
    SECTIONS,
    UNCHECKED,
    Subject,
    map_key,
    views,
)
from optran_xr.plot.selection import for_many_plots, own_zone, sweep_runs
from optran_xr.plot.text import Caution, listed, shorten
from optran_xr.schema import sweep_dims

LARGEST_REPORT = 20_000_000
MOST_FRAMES = 60
MOST_TERMINALS = 2500
# Terminals drawn over all frames of the first map; a station with its cell counts as five.
_MARKS = 60_000
_MOST_BANDS = 8


def _proof_of(result: xr.Dataset) -> str:
    """`verify` leaves a mark. The result may have changed since, so it is proved anew."""
    if not result.encoding.get("verified"):
        return UNCHECKED
    from optran_xr.proof import verify

    try:
        return str(verify(result))
    except (VerificationError, ValueError) as error:
        return Caution(f"This result was verified once, but does not pass as it is now. {error}")


def _deciding_plot(subject: Subject) -> Any:
    """The one comparison that says most about this result."""
    run = subject.run
    if len(subject.runs) > 1 and subject.comparisons:
        return subject.comparisons[0]
    if run.has_radio:
        return distribution(run, "rate")
    failing = (name for name in ("unserved", "overload") if run.totals[name].any())
    return time_panels(run, next(failing, "energy"))[0].opts(backend="bokeh", frame_height=260)


def _comparison(subject: Subject) -> list[Any]:
    """The deciding plot, what it says, and all that the reader must be warned of."""
    study = subject.study
    sentences = study.verdicts() if study.pooled else verdict(subject.run)
    warnings = study.warnings(subject.name)
    warnings = [each for each in warnings if not each.endswith(tuple(sentences))]
    return [_deciding_plot(subject), *dict.fromkeys([*sentences, *warnings])]


def _introduction(subject: Subject) -> list[Any]:
    text, count = scope(subject.run), len(subject.runs)
    failed = [subject.proof] if isinstance(subject.proof, Caution) else []
    if subject.name:
        text += f" This is a sweep over {listed(sweep_dims(subject.result))}, of {count:,} runs. "
    if subject.study.pooled:
        text += (
            "The tables of figures and the comparisons are over all seeds. The maps, the curves "
            f"and the cells are of the run with {subject.name}; “optran view” shows any."
        )
        return [text, *failed]
    if subject.name:
        text += (
            f"The table lists {'all' if count <= MOST_RUNS else f'the first {MOST_RUNS}'}. The "
            f"figures, sentences, maps and curves are of the run with {subject.name}; "
            "“optran view” shows any."
        )
    return [text, *failed, key_figures(subject.run)]


def _first_map(subject: Subject, backdrop: Backdrop, frames: int) -> list[Any]:
    """The main method's map. With several bands, the reader chooses among them."""
    run, label = subject.run, subject.run.pick(None)
    choices = {"All bands": views(run, backdrop, label)}
    for band in backdrop.band_names[:_MOST_BANDS]:
        choices[f"Band {shorten(band, 20)}"] = views(run, backdrop, label, band=band)
    return [player(choices, frames), map_key(choices["All bands"][0])]


def _side_by_side(subject: Subject, backdrop: Backdrop, frames: int) -> list[Any]:
    if len(subject.run.methods) == 1:
        return []
    pair = views(subject.run, backdrop, *subject.run.pick_pair(None, None))
    return [player({"": pair}, max(frames // 2, 1)), DIFFERENCE_KEY]


def _page(subject: Subject, frames: int) -> str:
    first, *others = ((heading, write(subject)) for heading, write in SECTIONS.items())
    columns, pair = [_comparison(subject)], []
    if backdrop := subject.backdrop:
        columns.insert(0, _first_map(subject, backdrop, frames))
        pair = _side_by_side(subject, backdrop, frames)
    tabs = {heading: items for heading, items in (first, ("Side by side", pair), *others) if items}
    return render_page("Assignment report", tabs, Overview(_introduction(subject), columns))


def write_report(
    result: xr.Dataset,
    path: str | PathLike[str],
    *,
    proof: Any = None,
    tiles: bool = False,
    tz: Zone = None,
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
    tz : str or tzinfo, optional
        Show times in this zone, such as "America/Chicago". By default the trace's own, or else UTC.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(50, 3, snapshots=3))
    >>> ox.plot.write_report(result, "report.html").name
    'report.html'
    """
    proved = str(proof) if proof else _proof_of(result)
    result = for_many_plots(result)
    runs = sweep_runs(result, tz or own_zone(result))
    feasible = (name for name, run in runs.items() if np.all(run.totals["status"] != "infeasible"))
    name = next(feasible, next(iter(runs)))
    backdrop = Backdrop.of(runs[name], MOST_TERMINALS, tiles) if runs[name].has_positions else None
    subject = Subject(result, runs, name, runs[name].pick(None), backdrop, proved)
    marks = min(result.sizes["terminal"], MOST_TERMINALS)
    marks += 5 * min(result.sizes["station"], MOST_STATIONS)
    frames = max(min(MOST_FRAMES, _MARKS // marks), 2)
    # Only long labels make the estimate too low.
    while len((html := _page(subject, frames)).encode(errors="replace")) >= LARGEST_REPORT:
        if (frames := frames // 2) == 0:
            break
    return write_html(path, html)
