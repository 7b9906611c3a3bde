"""The controller. It knows no simulator."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.controller import inputs, links
from optran_xr.controller.history import History
from optran_xr.controller.inputs import Time
from optran_xr.controller.stations import read_sites
from optran_xr.controller.step import Step
from optran_xr.controller.terminal_ids import Id, Terminals
from optran_xr.errors import InputError
from optran_xr.labelled.given import (
    check_radio,
    column_of,
    in_order,
    warn_of_idle_radio,
    warn_of_unused,
    with_load_cost_in_order,
)
from optran_xr.labels import aligned_previous
from optran_xr.methods import DEFAULT_SOLVER, Method, MethodLike, resolve_method
from optran_xr.options import Options
from optran_xr.radio import Radio
from optran_xr.radio.channel import Channel
from optran_xr.radio_settings import TERMINAL_SETTINGS
from optran_xr.solvers.capacity import Peak, refuse_idle_headroom, rule_for
from optran_xr.solvers.chain import solve_chain
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.preparing import prepare, starting_state
from optran_xr.solvers.problem import ABSENT, Problem

if TYPE_CHECKING:
    from scipy.sparse import sparray

_KINDS = {"demand": "demand", "cost": "table", "rx_power": "rate", "peak_rate": "rate"}


class Controller:
    """Assign terminals step by step, each step warm from the one before.

    Terminals are known by their ids, so they may come, go and change order. A call that is
    refused leaves the controller as it was.

    Parameters
    ----------
    stations : (k, 2) array, DataFrame or Dataset
        Positions, or stations without a time dimension.
    capacity : number, (k,) array, "equal" or "peak", optional
        By default the stations' own; without those "equal", an even share of each step's demand,
        or no limit for a method that has a load cost. "peak" is the highest such share so far.
    solver : str, mapping or function
        Any one method that `assign` takes.
    weights, split, alpha, max_range, overflow, handover_cost, headroom, solver_options, load_cost
        As for `solve`. `weights` is the warm start of the first step.
    tolerance : float
        As for `assign`: keep the last weights until a load exceeds its capacity by this share.
    record : bool
        Whether to keep every step for `history`. Otherwise only the last one is held.
    radio : Radio, optional
        As for `assign`. Where a step brings measurements, it gives only the noise and the limits.

    Notes
    -----
    Whatever has labels is matched by them, to the ids and the stations. Whatever states a unit or
    a CRS is converted; positions that state none have the stations'.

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
        stations: ArrayLike | xr.Dataset,
        capacity: ArrayLike | str | None = None,
        *,
        solver: MethodLike = DEFAULT_SOLVER,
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
        load_cost: ArrayLike | str | None = None,
        radio: Radio | None = None,
    ) -> None:
        self._options = Options(
            split=split,
            alpha=alpha,
            max_range=max_range,
            overflow=overflow,
            handover_cost=handover_cost,
            tolerance=tolerance,
            headroom=headroom,
        )
        self._record, self._radio = record, radio
        self._call = {"solver": solver, "solver_options": solver_options, "load_cost": load_cost}
        self._always = frozenset({"rate"} if radio is not None else ()) | frozenset(
            {"weights"} if weights is not None else ()
        )
        self._given, method = self._first_method()
        sites = read_sites(stations, capacity if method.capacity is None else method.capacity)
        self._sites, self._method = (
            sites,
            with_load_cost_in_order(method, sites.labels, len(sites.on)),
        )
        refuse_idle_headroom(method.options, self.capacity)
        self._radio_variables = None
        self._channel: Channel | None = None
        if radio is not None:
            check_radio(radio)
            warn_of_idle_radio(solver, method)
            self._radio_variables = links.before_any_step(radio, sites)
        warn_of_unused(None, sites.given, radio is not None)
        weights = in_order(weights, "weights", station=sites.labels)
        self._first_weights = starting_state(weights, None, 0, len(sites.labels)).weights
        self.reset()

    @property
    def stations(self) -> Floats:
        """The stations' positions in metres, (k, 2). Read-only: see `update`."""
        return self._sites.positions

    @property
    def capacity(self) -> Floats | str:
        """Each station's capacity while it is on, or its rule. Read-only: see `update`."""
        return self._sites.capacity_for(self._method)

    @property
    def on(self) -> Flags:
        """False for the stations that `update` switched off."""
        return self._sites.on

    @property
    def radio(self) -> Radio | None:
        """The radio that it was given."""
        return self._radio

    def reset(self) -> None:
        """Forget the terminals, the weights, the time and the history; keep the stations."""
        self._terminals = Terminals()
        self._state = State(self._first_weights)
        self._time: Time | None = None
        self._peak = 0.0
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
        capacity : number, (k,) array, "equal" or "peak", optional
        on : bool or (k,) bool array, optional
            A station that is off keeps its index, and gets its capacity back when switched on.
        """
        sites = self._sites.changed(station, position, capacity, on, self._method)
        refuse_idle_headroom(self._method.options, sites.capacity_for(self._method))
        self._sites, self._channel = sites, None

    def step(
        self,
        ids: Iterable[Id],
        positions: ArrayLike,
        *,
        demand: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        time: Time | datetime | timedelta | None = None,
        cost: "ArrayLike | sparray | None" = None,
        rx_power: ArrayLike | None = None,
        peak_rate: ArrayLike | None = None,
        height: ArrayLike | None = None,
        penetration: ArrayLike | None = None,
    ) -> Step:
        """Assign the terminals that are there now.

        Parameters
        ----------
        ids : sequence of str or int
            One for each terminal. A terminal that misses a step comes back as a newcomer.
        positions : (n, 2) array, DataFrame or Dataset
            NaN marks a terminal that is absent. A table may also have `demand`, `height` and
            `penetration`.
        demand : (n,) array, optional
        previous : (n,) int array, optional
            The station that each terminal is really at, or -1, for a network in which handovers
            can fail. By default the last step is taken as carried out.
        time : float or datetime, optional
            The step's label in errors and in the history; by default one more than the last.
        cost : (n, k) array, or scipy sparse array, optional
            In place of distance, as for `solve_table`.
        rx_power, peak_rate : (n, k) array, optional
            Measured links in place of the radio's model: the power received over each station's
            band in dBm, or the rate with the station to itself in bit/s. NaN is no link. Stations
            interfere within their `band`, if only the powers are given.
        height, penetration : (n,) array, optional
            For the radio: each terminal's height in metres, and the loss of its walls in dB.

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
        sites, now = self._sites, self._next_time(time)
        labels = Labels(np.array([now]), terminals.ids, sites.labels)
        by_id = inputs.relabeller(ids, terminals.ids)
        points = inputs.points_in_metres(
            by_id(positions), "positions", "terminal", terminals.ids, sites.given
        )
        if not isinstance(positions, np.ndarray):
            warn_of_unused(positions, None, self._radio is not None)
            demand = column_of(positions, "demand") if demand is None else demand
            if self._radio is not None:
                height = column_of(positions, "height") if height is None else height
                penetration = (
                    column_of(positions, "penetration") if penetration is None else penetration
                )
        each, pair = (
            {"terminal": terminals.ids},
            {"terminal": terminals.ids, "station": sites.labels},
        )
        given = {
            name: in_order(by_id(values), name, **axes)
            for name, values, axes in (
                ("demand", demand, each),
                ("height", height, each),
                ("penetration", penetration, each),
                ("cost", cost, pair),
                ("rx_power", rx_power, pair),
                ("peak_rate", peak_rate, pair),
            )
            if values is not None
        }
        kinds, method = self._method_for(given)
        radio, fixed, variables = self._links(given, "rate" in kinds, points, labels)
        station_x, station_y, capacity = sites.in_service(method)
        rule, settings = rule_for(method, sites.capacity), radio.to_json() if radio else None
        problem = prepare(
            *(points[None, :, 0], points[None, :, 1], station_x, station_y),
            Peak(self._peak) if rule == "peak" else capacity,
            given.get("demand"),
            method,
            labels,
            links=given | {name: each.data for name, each in variables.items()},
            radio=settings,
        )
        problem = self._with_known_stations(problem)
        state = self._state if isinstance(rows, slice) else self._state.following(rows)
        if previous is not None:
            if not isinstance(previous, np.ndarray) or previous.dtype.kind not in "iuf":
                previous = aligned_previous(by_id(previous), terminals.ids, sites.labels)
            before = starting_state(None, previous, len(points), len(sites.labels)).assignment
            state = state._replace(assignment=before)
        chain = solve_chain(problem, method, state)

        if self._record:
            # The proof needs to know a station only where leaving it had a price.
            priced = previous is not None and method.options.handover_cost > 0
            ran = replace(method, capacity_rule=rule)
            left = state.assignment if priced else None
            self._history.add(ran, problem, chain.arrays, variables, settings, left)
        self._terminals, self._state, self._time = terminals, chain.state, now
        self._given, self._method, self._radio_variables = kinds, method, fixed
        if rule == "peak":
            self._peak = float(problem.capacity.max(initial=self._peak))
        before = state.assignment
        if before is None:
            before = np.full(len(points), ABSENT, np.int32)
        return Step(**vars(chain.solution(0)), _ids=terminals.ids, previous=before)

    def history(self) -> xr.Dataset:
        """Every step so far as a result, for `verify`, `save` and the plots."""
        if not self._record:
            raise InputError("This controller keeps no history. Create it with record=True.")
        if not self._history:
            raise InputError("This controller has made no step yet, so it has no history.")
        crs = {name: value for name, value in self._sites.described.attrs.items() if name == "crs"}
        return self._history.result(self._options, self._sites.labels.to_numpy(), crs)

    def _resolved(self, given: frozenset[str]) -> Method:
        call = dict(self._call)
        return resolve_method(call.pop("solver"), self._options, **call, given=given)

    def _first_method(self) -> tuple[frozenset[str], Method]:
        """Steps may yet bring rates or a table, so refuse only what could not run with those."""
        errors = []
        for later in ((), ("rate",), ("table",)):
            try:
                return self._always.union(later), self._resolved(self._always.union(later))
            except InputError as error:
                errors.append(error)
        raise errors[1]

    def _method_for(self, given: Mapping[str, Any]) -> tuple[frozenset[str], Method]:
        """What kinds of input a step has, and the method that they make of the call."""
        kinds = self._always.union(_KINDS[name] for name in given if name in _KINDS)
        if kinds == self._given:
            return kinds, self._method
        names = self._sites.labels
        return kinds, with_load_cost_in_order(self._resolved(kinds), names, len(names))

    def _links(
        self, given: Mapping[str, Any], has_radio: bool, points: Floats, labels: Labels
    ) -> tuple[Radio | None, links.Variables | None, links.Variables]:
        """The step's radio, those of its variables that hold for later steps, and all of them."""
        fixed = self._radio_variables
        if not has_radio:
            for name in given.keys() & TERMINAL_SETTINGS:
                raise InputError(f"{name} is for a radio. Create the controller with radio=.")
            return None, fixed, {}
        radio = self._radio or Radio()
        described = fixed or links.describe(
            radio, self._sites, labels.terminal, points, labels.time[0]
        )
        fixed = None if radio.source in links.MEASURED_SOURCES else described
        return radio, fixed, {**described, **links.of_terminals(given, labels)}

    def _with_known_stations(self, problem: Problem) -> Problem:
        """Reuse what the last step's channel worked out of the stations, if none has changed."""
        channel, known = problem.channel, self._channel
        if channel is None:
            return problem
        if known is None or not np.array_equal(known.on, channel.on):
            known = self._channel = channel
        return problem.with_channel(known.with_terminals(channel.arrays))

    def _next_time(self, time: object) -> Time:
        last = self._time
        if time is None:
            time = 0.0 if last is None else last + 1 if isinstance(last, float) else None
        now = inputs.as_time(time)
        if self._record and last is not None and (type(now) is not type(last) or now <= last):
            raise InputError(f"time must increase from step to step, but {now} follows {last}.")
        return now
