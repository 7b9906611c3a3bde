"""`place_stations`: where new stations serve a trace with the least energy."""

from collections.abc import Iterator, Mapping
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InfeasibleError, InputError
from optran_xr.labelled.jobs import Job, plan_job
from optran_xr.labels import in_utc
from optran_xr.options import Options
from optran_xr.planning.blocks import TraceBlock, TraceBlocks, sampled
from optran_xr.planning.equipment import checked_cell, equipped
from optran_xr.planning.layout import StationLayout, lay_out
from optran_xr.planning.search import PlacementSearch
from optran_xr.planning.service import Places, PlannedNetwork, side_by_side
from optran_xr.planning.starts import k_means
from optran_xr.schema import check_trace
from optran_xr.solvers.shortage import check_total_capacity
from optran_xr.traces import in_metres
from optran_xr.traces.column_use import as_attrs, column_uses
from optran_xr.traces.gate import frame_of
from optran_xr.traces.sampling import positions_of, sample_positions
from optran_xr.traces.snapshots import describe_positions

MAX_PLACED = 1_000_000
MOST_STARTS = 1000
_STARTS = 8
_SAMPLED_POSITIONS = 1 << 16
_FEWEST_SAMPLED = 4
_UNUSED = ("z", "height", "power")
_NOBODY = "trace has no terminal present at any time, so there is nothing to serve."


def place_stations(
    trace: xr.Dataset,
    k: int,
    *,
    seed: int = 0,
    capacity: ArrayLike | Mapping[Any, float] | str | None = None,
    headroom: float = 0.0,
    alpha: float = 2.0,
    existing: xr.Dataset | ArrayLike | None = None,
    candidates: xr.Dataset | ArrayLike | None = None,
    max_speed: float | None = None,
    starts: int | None = None,
    overflow: str = "raise",
    demand: ArrayLike | None = None,
    cell: Mapping[str, float | str] | None = None,
) -> xr.Dataset:
    """Put stations where they serve a trace with the least energy.

    With no option but `seed` they are the k-means centres of a sample of positions. Otherwise
    exact assignments of every snapshot alternate with moves of the stations, and the energy never
    rises. That ends in a local optimum: another seed may do better. A lazy trace is never loaded
    whole, and its chunks change nothing.

    Parameters
    ----------
    trace : Dataset
        `x` and `y` over (time, terminal), and optionally `demand`, which plain k-means ignores.
    k : int
        The number of new stations.
    seed : int
        Of the random first guesses.
    capacity : number, array, mapping, "equal" or "peak", optional
        As for `assign`, but stations that exist keep a capacity of their own unless this is a rule.
        By default the candidates' own, or no limit.
    headroom, alpha, overflow, demand
        As for `assign`. `headroom` without a capacity means "equal", as it does there.
    existing : Dataset or (m, 2) array, optional
        Stations that stay as they are, and serve beside the new ones.
    candidates : Dataset or (m, 2) array, optional
        The sites that may be chosen, each once. They keep their labels and variables.
    max_speed : float, optional
        In m/s. The new stations follow the terminals, and are over (time, station).
    starts : int, default 8
        How many first guesses are improved. The best is kept.
    cell : dict, optional
        The radio settings of the new stations, such as {"power": 30, "height": 10, "band": "n78"}.
        A setting that it leaves out is copied from the existing stations on the same carrier (by
        default the commonest one) if they all agree.
        A warning tells you if a power or a carrier was chosen for you.

    Returns
    -------
    Dataset
        `x` and `y` in the trace's CRS: the stations that exist, then the new ones, numbered on
        from west to east. It has `capacity` if that was given in numbers; pass a rule to `assign`
        again. The attribute `status` says "local optimum", `energy` is the sum over all snapshots,
        and `energies` has it for each round.

    Raises
    ------
    InputError
        There are fewer candidates than k, or the trace has no positions.
    InfeasibleError
        The capacity is too little for some snapshot, wherever the stations stand.

    Examples
    --------
    >>> import xarray as xr
    >>> dims = ("time", "terminal")
    >>> trace = xr.Dataset({"x": (dims, [[0.0, 2, 4, 100]]), "y": (dims, [[0.0, 0, 0, 0]])})
    >>> place_stations(trace, 2).x.values.tolist()
    [2.0, 100.0]
    >>> stations = place_stations(trace, 2, capacity=2)
    >>> stations.x.values.round(6).tolist(), stations.attrs["status"]
    ([1.0, 52.0], 'local optimum')
    """
    _require_whole("k", k, 1, MAX_PLACED)
    _require_whole("seed", seed, 0, inf)
    cell = checked_cell(cell)
    options = Options(headroom=headroom, alpha=alpha, overflow=overflow)
    if capacity is None and headroom:
        capacity = "equal"
    asked = (capacity, existing, candidates, max_speed, starts, demand)
    if all(each is None for each in asked) and alpha == 2:
        return equipped(_by_k_means(trace, k, seed), None, cell)
    _require_whole("starts", starts := _STARTS if starts is None else starts, 1, MOST_STARTS)
    check_trace(trace)
    if max_speed is not None and candidates is not None:
        raise InputError("candidates are fixed sites, and max_speed moves stations. Give one.")
    # Stations without a CRS or units share the trace's, so this comes before its conversion.
    layout = lay_out(trace, int(k), capacity, existing, candidates, cell)
    trace = in_metres(trace)
    reach = None if max_speed is None else _reach(trace, max_speed)
    offered = layout.stations.isel(station=slice(layout.existing, None))
    sizes = offered["capacity"].values if "capacity" in offered else None
    # If the k largest candidates cannot hold the demand, no choice can.
    chosen = np.arange(k) if sizes is None or candidates is None else np.argsort(-sizes)[:k]
    largest = _chosen(layout, chosen).assign_attrs(_frame(trace))
    limit = layout.rule or (None if "capacity" in largest else inf)
    # Heights and powers are handed on to `assign`, which says so if it has no use for them.
    crowd, largest = (each.drop_vars(_UNUSED, errors="ignore") for each in (trace, largest))
    job = plan_job(crowd, largest, limit, demand=demand, **vars(options))
    search, need = _checked_search(job, layout.existing, seed, starts)
    if candidates is not None:
        sites = offered["x"].values + 1j * offered["y"].values
        choice = search.among(sites, None if sizes is None else _usable(sizes, job), need)
        stations, energies, settled = _chosen(layout, np.sort(choice.sites)), choice.energies, True
    else:
        service, energies, settled = search.anywhere() if reach is None else search.following(reach)
        alike = sizes is None or (sizes == sizes[..., :1]).all()
        stations = _moved(layout, _west_to_east(service.places) if alike else service.places)
    if "time" in stations.dims and "time" in trace.coords:
        stations = stations.assign_coords(time=trace["time"].variable)
    stations.attrs = _frame(trace) | {
        "status": "local optimum" if settled else "still improving",
        "energy": energies[-1],
        "energies": energies,
    }
    lists = [each for each in (existing, candidates) if isinstance(each, xr.Dataset)]
    if uses := [use for each in lists for use in column_uses(each.attrs)]:
        stations.attrs |= as_attrs(uses)
    return describe_positions(stations)


def _require_whole(name: str, value: object, least: int, most: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = f"of {least} or more" if most == inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {limit}, not {value!r}.")


def _by_k_means(trace: xr.Dataset, k: int, seed: int) -> xr.Dataset:
    trace = in_metres(trace)
    points = sample_positions(positions_of(trace, "trace"), max(20_000, 4 * k), seed)
    if not len(points):
        raise InputError(_NOBODY)
    places = _west_to_east(k_means(points, k, seed))
    variables = {"x": ("station", places.real.copy()), "y": ("station", places.imag.copy())}
    labels = np.array([str(index) for index in range(k)], object)
    return describe_positions(xr.Dataset(variables, {"station": labels}, _frame(trace)))


def _frame(trace: xr.Dataset) -> dict[str, Any]:
    if frame_of(trace).crs is None:
        return {}
    from optran_xr.traces.projection import Plane, crs_of

    return Plane(target=crs_of(trace)).attrs


def _reach(trace: xr.Dataset, max_speed: float | None) -> Floats:
    """How far a station may go from each snapshot to the next."""
    if isinstance(max_speed, bool) or not isinstance(max_speed, Real) or not max_speed >= 0:
        raise InputError(f"max_speed must be in m/s and at least 0, not {max_speed!r}.")
    if "time" not in trace.coords or trace["time"].dtype.kind not in "fiuMm":
        raise InputError(
            "max_speed needs times. Give the trace a time coordinate: dates or seconds."
        )
    steps = np.diff(in_utc(pd.Index(trace["time"].to_index())).to_numpy())
    seconds = steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps.astype(float)
    return seconds * float(max_speed)


def _checked_search(
    job: Job, existing: int, seed: int, starts: int
) -> tuple[PlacementSearch, float]:
    """Check every snapshot, and set up the search.

    The second value is the largest demand that the new stations must hold together.
    """
    scene, (method,) = job.scene, job.methods.values()
    places = scene.station_x + 1j * scene.station_y
    network = PlannedNetwork(places[..., :existing], method.capacity, job.options)
    blocks, needs = TraceBlocks(scene.x, scene.y, scene.demand, places.shape[-1]), []

    def checked() -> Iterator[TraceBlock]:
        need, anybody = -inf, False
        for block in blocks.as_given():
            names = scene.labels._replace(time=scene.labels.time[block.at])
            snapshots = network.snapshots(block, places[..., existing:], names)
            try:
                check_total_capacity(snapshots)
            except InfeasibleError as error:
                raise InfeasibleError(f"{error} Or place more stations.") from None
            held = snapshots.capacity[:, :existing].sum(axis=1)
            need = max(need, (snapshots.total_demand - held).max())
            packed = TraceBlock(block.at, snapshots.x, snapshots.y, snapshots.demand).packed()
            anybody |= len(packed.at) > 0
            yield packed
        if not anybody:
            raise InputError(_NOBODY)
        needs.append(need)

    sample, is_all = sampled(checked(), places.shape[-1], _SAMPLED_POSITIONS, _FEWEST_SAMPLED)
    k = places.shape[-1] - existing
    return PlacementSearch(network, sample, None if is_all else blocks, k, seed, starts), needs[0]


def _usable(capacity: Floats, job: Job) -> Floats:
    """Without demands a station holds whole terminals."""
    return np.floor(capacity * (1 + 1e-12)) if job.scene.demand is None else capacity


def _chosen(layout: StationLayout, sites: Integers) -> xr.Dataset:
    return layout.stations.isel(station=np.r_[: layout.existing, layout.existing + sites])


def _moved(layout: StationLayout, places: Places) -> xr.Dataset:
    stations = layout.stations
    for axis, new in (("x", places.real), ("y", places.imag)):
        old = stations[axis].transpose(..., "station").values[..., : layout.existing]
        values = side_by_side(old, new)
        stations = stations.assign({axis: (("time", "station")[-values.ndim :], values)})
    return stations


def _west_to_east(places: Places) -> Places:
    return places[..., np.argsort(np.atleast_2d(places).mean(axis=0), kind="stable")]
