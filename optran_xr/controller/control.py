"""The controller. It knows no simulator."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optran_xr.controller.history import History
from optran_xr.controller.stations import read_sites
from optran_xr.controller.step import Step
from optran_xr.controller.terminal_ids import Id, Terminals
from optran_xr.errors import InputError
from optran_xr.solvers.chain import Labels, State, prepare, solve_chain
from optran_xr.solvers.problem import ABSENT, Floats, Options
from optran_xr.solvers.registry import find_solver
from optran_xr.solvers.single_snapshot import starting_state
from optran_xr.solvers.snapshots import as_floats

if TYPE_CHECKING:
    import xarray as xr

Time = float | np.datetime64


class Controller:
    """Assign terminals step by step, each step warm from the one before.

    Terminals are known by their ids, so they may come, go and change order. A call that is
    refused leaves the controller as it was.

    Parameters
    ----------
    stations : (k, 2) array or xarray.Dataset
        Positions, or stations without a time dimension.
    capacity : number, (k,) array or "equal", optional
        By default the stations' own, else "equal": an even share of each step's demand.
    solver, weights, split, alpha, max_range, overflow, handover_cost, headroom, solver_options
        As for `solve`. `weights` is the warm start of the first step.
    tolerance : float
        As for `assign`: keep the last weights until a load exceeds its capacity by this share.
    record : bool
        Whether to keep every step for `history`. Otherwise only the last one is held.

    Examples
    --------
    >>> import optran_xr as ox
    >>> control = ox.Controller([[0, 0], [10, 0]], capacity=2)
    >>> control.step(["ann", "bob"], [[1, 0], [3, 0]]).assignment.tolist()
    [0, 0]

    A newcomer fills the first station, and the terminal that loses least makes room:

    >>> control.step(["cy", "bob", "ann"], [[0, 0], [3, 0], [1, 0]]).handovers
    [Handover(terminal='bob', source=0, target=1)]
    """

    def __init__(
        self,
        stations: "ArrayLike | xr.Dataset",
        capacity: ArrayLike | str | None = None,
        *,
        solver: str = "optran",
        weights: ArrayLike | None = None,
        split: bool = True,
        alpha: float = 2.0,
        max_range: float | None = None,
        overflow: str = "raise",
        handover_cost: float = 0.0,
        tolerance: float = 0.0,
        headroom: float = 0.0,
        solver_options: Mapping[str, Any] | None = None,
        record: bool = False,
    ) -> None:
        options = Options(split, alpha, max_range, overflow, handover_cost, tolerance, headroom)
        if solver_options is not None and not isinstance(solver_options, Mapping):
            raise InputError(f"solver_options must be a dict, not {solver_options!r}.")
        asked = options.asked(has_demand=False) | (set() if weights is None else {"weights"})
        find_solver(solver).check(asked, solver_options)
        self._solver, self._settings = solver, dict(solver_options or {})
        self._options, self._record = options, record
        self._sites = read_sites(stations, capacity, options)
        self._first_weights = starting_state(weights, None, 0, len(self.stations)).weights
        self.reset()

    @property
    def stations(self) -> Floats:
        """The stations' positions, (k, 2). Read-only: see `update`."""
        return self._sites.positions

    @property
    def capacity(self) -> Floats | str:
        """Each station's capacity while it is on, or "equal". Read-only: see `update`."""
        return self._sites.capacity

    @property
    def on(self) -> NDArray[np.bool_]:
        """False for the stations that `update` switched off."""
        return self._sites.on

    def reset(self) -> None:
        """Forget the terminals, the weights, the time and the history; keep the stations."""
        self._terminals = Terminals([], {})
        self._state = State(self._first_weights)
        self._time: Time | None = None
        self._history = History()

    def update(
        self,
        station: int | str | None = None,
        *,
        position: ArrayLike | None = None,
        capacity: ArrayLike | str | None = None,
        on: ArrayLike | None = None,
    ) -> None:
        """Move, resize or switch stations, from the next step on.

        Parameters
        ----------
        station : int or str, optional
            An index or a label. Without it, the other arguments are for all stations.
        position : (2,) or (k, 2) array, optional
        capacity : number, (k,) array or "equal", optional
        on : bool or (k,) bool array, optional
            A station that is off keeps its index, and gets its capacity back when switched on.
        """
        self._sites = self._sites.changed(station, position, capacity, on)

    def step(
        self,
        ids: Iterable[Id],
        positions: ArrayLike,
        *,
        demand: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        time: Time | datetime | None = None,
    ) -> Step:
        """Assign the terminals that are there now.

        Parameters
        ----------
        ids : sequence of str or int
            One for each terminal. A terminal that misses a step comes back as a newcomer.
        positions : (n, 2) array
            NaN marks a terminal that is absent.
        demand : (n,) array, optional
        previous : (n,) int array, optional
            The station that each terminal is really at, or -1, for a network in which handovers
            can fail. By default the last step is taken as carried out.
        time : float or datetime, optional
            The step's label in errors and in the history; by default one more than the last.

        Returns
        -------
        Step
            A `Solution` in the order of `ids`, with the `handovers` to carry out.

        Raises
        ------
        InputError, InfeasibleError
            As `solve` does, and for repeated ids. The controller is then unchanged.
        """
        terminals, rows = self._terminals.follow(ids)
        points = _positions(positions, len(terminals.ids))
        now = self._next_time(time)
        labels = Labels(None if time is None else [now], terminals.ids, self._sites.labels)
        snapshot = prepare(
            points[None, :, 0],
            points[None, :, 1],
            *self._sites.in_service(),
            demand,
            self._options,
            labels,
        )
        before = None
        if previous is not None:
            before = starting_state(None, previous, len(points), len(self.stations)).assignment
        elif (last := self._state.assignment) is not None:
            before = np.append(last, np.int32(ABSENT))[rows]
        state = self._state._replace(assignment=before)
        chain = solve_chain(snapshot, self._solver, state, self._settings)

        self._terminals, self._state, self._time = terminals, chain.state, now
        if self._record:
            # The proof needs to know a station only where leaving it had a price.
            priced = previous is not None and self._options.handover_cost > 0
            self._history.add(now, terminals.ids, snapshot, chain.arrays, before if priced else None)
        if before is None:
            before = np.full(len(points), ABSENT, np.int32)
        return Step(**vars(chain.solution(0)), _ids=terminals.ids, previous=before)

    def history(self) -> "xr.Dataset":
        """Every step so far as a result, for `verify`, `save` and the plots."""
        if not self._record:
            raise InputError("This controller keeps no history. Create it with record=True.")
        if not self._history:
            raise InputError("This controller has made no step yet, so it has no history.")
        sites = self._sites
        return self._history.result(self._solver, self._options, sites.labels, sites.attrs)

    def _next_time(self, time: Any) -> Time:
        last = self._time
        if time is None:
            time = 0.0 if last is None else last + 1 if isinstance(last, float) else None
        now = _as_time(time)
        if self._record and last is not None and (type(now) is not type(last) or now <= last):
            raise InputError(f"time must increase from step to step, but {now} follows {last}.")
        return now


def _as_time(time: Any) -> Time:
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    if isinstance(time, datetime | np.datetime64) and time == time:
        return np.datetime64(time).astype("datetime64[us]")
    if isinstance(time, Real) and isfinite(time):
        return float(time)
    raise InputError(f"time must be a number of seconds or a date and time, not {time!r:.60}.")


def _positions(positions: ArrayLike, count: int) -> Floats:
    points = as_floats(positions, "positions")
    if points.size == count == 0:
        return points.reshape(0, 2)
    if points.shape != (count, 2):
        raise InputError(
            f"positions has shape {points.shape}, but needs one (x, y) row for each of the "
            f"{count} ids."
        )
    return points
