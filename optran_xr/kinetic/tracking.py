"""`track`, which cuts a trace into intervals of straight motion and reports their handovers."""

from collections.abc import Iterator, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.kinetic.structure import LockedConfiguration, Move
from optran_xr.labelled.alignment import Inputs
from optran_xr.labelled.jobs import Job, plan_job
from optran_xr.labelled.single_snapshot import solve
from optran_xr.options import OPTIONS, Options
from optran_xr.solvers.problem import ABSENT
from optran_xr.solvers.shortage import check_total_capacity

# There is a certificate for each pair of stations, and they take 32 bytes each.
MOST_STATIONS = 5000
_POSITIONS_READ_AT_ONCE = 2_000_000


class _Keyframe(NamedTuple):
    terminals: Floats
    stations: Floats
    capacity: Integers


def track(
    trace: xr.Dataset,
    stations: xr.Dataset | ArrayLike,
    capacity: ArrayLike | Mapping[Any, float] | str | None = None,
    *,
    headroom: float = 0.0,
    **options: Any,
) -> xr.Dataset:
    """Find every change of the optimal assignment, at the exact moment when it happens.

    Terminals and stations move in straight lines from each snapshot to the next. Arrivals,
    departures and changes of capacity happen at the first snapshot that shows them. A terminal or
    station with no position in the next snapshot stands still until then.

    Parameters
    ----------
    trace, stations, capacity, headroom
        As for `assign`. Every terminal counts 1.
    **options
        The other options of `assign` are refused, unless they have their default values.

    Returns
    -------
    Dataset
        One entry along `event` for each move, in order of `time`, with the labels `terminal`,
        `source` and `target`. `kind` is "handover", "arrival" (the source is "") or "departure"
        (the target is ""). The moves of one exchange share a time. `start_assignment` has each
        terminal's station in the first snapshot, and `internal_events` counts the repairs in which
        no terminal moved.

    Raises
    ------
    InputError
        If an argument is invalid, or is an option that tracking cannot honour.
    InfeasibleError
        If in some snapshot the stations cannot serve every terminal.

    References
    ----------
    C.-C. Ni, Z. Su, J. Gao and X. D. Gu, "Capacitated Kinetic Clustering in Mobile Networks by
    Optimal Transportation Theory", IEEE INFOCOM 2016, section VI.

    Examples
    --------
    Two terminals pass each other after 7.5 seconds, and swap stations:

    >>> import optran_xr as ox, xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset(
    ...     {"x": (dims, [[0, 3], [4, 3]]), "y": (dims, [[0, 0], [0, 0]])},
    ...     coords={"time": [0.0, 10.0], "terminal": ["bus", "kiosk"]},
    ... )
    >>> events = ox.track(trace, [[0, 0], [10, 0]], capacity=1)
    >>> events[["time", "terminal", "source", "target"]].to_pandas().round(9).values.tolist()
    [[7.5, 'bus', 0, 1], [7.5, 'kiosk', 1, 0]]
    """
    _refuse(options)
    job = plan_job(trace, stations, capacity, headroom=headroom)
    scene = job.scene
    if (count := len(scene.labels.station)) > MOST_STATIONS:
        raise InputError(
            f"track takes at most {MOST_STATIONS:,} stations, not {count:,}. "
            "Select those near the trace, or use assign."
        )
    times = _times(scene.labels.time)
    snapshots = _snapshots(job)
    first = next(snapshots)
    start = solve(*first).assignment.astype(np.int64)
    structure = LockedConfiguration(start, count)
    found = []
    # The last snapshot starts an interval without motion, for its arrivals and departures.
    for index, (now, following) in enumerate(pairwise(chain([first], snapshots, [None]))):
        assert now is not None
        moves = structure.advance(*_motions(now, following or now), now.capacity)
        found.append(_dated(moves, times[index], times[min(index + 1, len(times) - 1)]))
    return _dataset(_net_moves(pd.concat(found)), start, structure.internal_events, scene)


def _refuse(options: Mapping[str, Any]) -> None:
    asked = Options.among(options).asked(False)
    optional = {"demand", "weights", "previous", "solver_options", "cost", "load_cost", "radio"}
    asked |= {name for name in optional & options.keys() if options[name] is not None}
    if refused := asked | (options.keys() - OPTIONS.keys() - optional):
        raise InputError(
            f"track cannot honour {', '.join(sorted(refused))}: it follows the least total squared "
            "distance, with every terminal served and counting 1. Leave that out, or use assign."
        )


def _times(index: pd.Index) -> NDArray[Any]:
    times = index.to_numpy()
    if times.dtype.kind in "mM":
        return index.as_unit("ns").to_numpy()
    if not np.isfinite(times).all():
        raise InputError("trace: time must be dates or finite seconds. Give it such a coordinate.")
    return times.astype(np.float64)


def _snapshots(job: Job) -> Iterator[_Keyframe]:
    """The checked snapshots in order. A lazy trace is read a block at a time."""
    scene = job.scene
    length = max(1, _POSITIONS_READ_AT_ONCE // (scene.x.shape[1] + len(scene.labels.station)))
    for begin in range(0, len(scene.x), length):
        during = job.during(slice(begin, begin + length))
        part, (method,) = during.scene, during.methods.values()
        x, y = np.asarray(part.x), np.asarray(part.y)
        if part.demand is not None and (np.asarray(part.demand) != 1)[~np.isnan(x + y)].any():
            raise InputError(
                "track cannot honour demand: every terminal counts 1. "
                "Pass trace.drop_vars('demand'), or use assign."
            )
        block = part._replace(x=x, y=y, demand=None).problem_for(method, method.capacity)
        check_total_capacity(block)
        # A capacity of one more than all terminals stands for no limit: such a station is never
        # full.
        capacity = np.minimum(block.capacity, x.shape[1] + 1).astype(np.int64)
        terminals = np.stack([block.x, block.y], axis=-1)
        stations = np.stack([block.station_x, block.station_y], axis=-1)
        yield from map(_Keyframe, terminals, stations, capacity)


def _motions(now: _Keyframe, following: _Keyframe) -> tuple[Floats, Floats]:
    """Rows (x, y, dx, dy) of the terminals and the stations."""
    terminals, stations = (
        np.hstack([start, np.where(np.isnan(end).any(axis=1, keepdims=True), 0, end - start)])
        for start, end in ((now.terminals, following.terminals), (now.stations, following.stations))
    )
    terminals[np.isnan(terminals[:, :2]).any(axis=1)] = np.nan
    stations[now.capacity == 0] = 0
    return terminals, stations


def _dated(moves: list[Move], begin: Any, end: Any) -> pd.DataFrame:
    when, *indices = np.array(moves, np.float64).reshape(-1, 4).T
    columns = dict(zip(Move._fields[1:], np.array(indices, np.int64), strict=True))
    return pd.DataFrame({"time": np.minimum(begin + when * (end - begin), end), **columns})


def _net_moves(moves: pd.DataFrame) -> pd.DataFrame:
    """Merge a terminal's moves within one instant, and drop them if it ends where it was."""
    by_instant = moves.groupby(["time", "terminal"], sort=False, as_index=False)
    net = by_instant.agg(source=("source", "first"), target=("target", "last"))
    return net[net["source"] != net["target"]]


def _dataset(moves: pd.DataFrame, start: Integers, internal: int, scene: Inputs) -> xr.Dataset:
    terminals, stations = scene.labels.terminal.to_numpy(), scene.labels.station.to_numpy()
    # The code for absent, -1, picks the last entry.
    station_label = np.append(stations.astype(object), "")
    source, target = moves["source"].to_numpy(), moves["target"].to_numpy()
    kind = np.select([source == ABSENT, target == ABSENT], ["arrival", "departure"], "handover")

    def described(dim: str | tuple[()], values: ArrayLike, text: str) -> xr.Variable:
        return xr.Variable(dim, values, {"description": text})

    return xr.Dataset(
        {
            "time": described("event", moves["time"].to_numpy(), "when the terminal moves"),
            "terminal": described("event", terminals[moves["terminal"]], "who moves"),
            "source": described("event", station_label[source], "the station left; '' for none"),
            "target": described("event", station_label[target], "the station joined; '' for none"),
            "kind": described("event", kind.astype(object), "handover, arrival or departure"),
            "start_assignment": described(
                "start_terminal", station_label[start], "the station at the start; '' if absent"
            ),
            "internal_events": described((), internal, "repairs in which nobody moved"),
        },
        coords={"start_terminal": terminals, "station": stations},
        attrs=scene.attrs,
    )
