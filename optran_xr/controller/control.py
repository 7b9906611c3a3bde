"""`Controller`, which assigns terminals step by step inside any simulator or live system."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.arrays import Flags, Floats
from optran_xr.controller import inputs, links
from optran_xr.controller.history import History
from optran_xr.controller.inputs import Time
from optran_xr.controller.method import MethodChoice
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
)
from optran_xr.labels import aligned_previous
from optran_xr.methods import DEFAULT_SOLVER, MethodLike, resolve_method
from optran_xr.options import Options
from optran_xr.radio import Radio
from optran_xr.radio.channel import Channel
from optran_xr.solvers.capacity import Peak, refuse_idle_headroom, rule_for
from optran_xr.solvers.chain import solve_chain
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.preparing import prepare, starting_state
from optran_xr.solvers.problem import ABSENT, Problem

if TYPE_CHECKING:
    from scipy.sparse import sparray


class Controller:
    """Assign terminals step by step. Each step starts from the weights of the one before.

    Terminals are known by their ids, so they may come, go and change order. A call that is refused
    leaves the controller as it was.

    Parameters
    ----------
    stations : (k, 2) array, DataFrame or Dataset
        The stations' positions, or a stations Dataset without a time dimension.
    capacity : number, (k,) array, "equal" or "peak", optional
        "equal" is an even share of each step's demand, and "peak" the highest such share so far.
        The default is the stations' own capacity. If they have none it is "equal", or no limit for
        a method with a load cost, such as `fair`.
    solver : str, mapping or function
        Any one method that `assign` takes, provided that it does not look ahead.
    weights, split, alpha, max_range, overflow, handover_cost, headroom, solver_options, load_cost
        As for `solve`. `weights` is the warm start of the first step.
    tolerance : float
        As for `assign`: keep the last weights until a load exceeds its capacity by this share.
    record : bool
        Whether to keep every step for `history`. Otherwise memory does not grow with the steps.
    radio : Radio, optional
        As for `assign`. If a step brings measured links, the radio supplies only the noise and the
        limits on SINR and rate.

    Notes
    -----
    Input that has labels, such as a Series or a DataArray, is matched by them to the ids and to the
    stations. Input that states a unit or a CRS is converted. Positions that state neither are taken
    to be in those of the stations.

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
        resolve = partial(
            resolve_method,
            solver,
            self._options,
            solver_options=solver_options,
            load_cost=load_cost,
        )
        constant = {"rate": radio, "weights": weights}
        kinds = frozenset(kind for kind in constant if constant[kind] is not None)
        choice = MethodChoice.first(resolve, kinds)
        method = choice.method
        sites = read_sites(stations, capacity if method.capacity is None else method.capacity)
        self._sites, self._choice = sites, choice.for_stations(sites.labels)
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
        """The stations' positions in metres, as a (k, 2) array. Change them with `update`."""
        return self._sites.positions

    @property
    def capacity(self) -> Floats | str:
        """Each station's capacity while it is on, or the rule for it. Change it with `update`."""
        return self._sites.capacity_for(self._choice.method)

    @property
    def on(self) -> Flags:
        """Whether each station is on. Switch them with `update`."""
        return self._sites.on

    @property
    def radio(self) -> Radio | None:
        """The radio that the controller was created with, or None."""
        return self._radio

    def reset(self) -> None:
        """Forget the terminals, the weights, the time and the history, but keep the stations.

        Examples
        --------
        >>> import optran_xr as ox
        >>> control = ox.Controller([[0, 0], [10, 0]], capacity=1)
        >>> _ = control.step(["ann"], [[1, 0]])
        >>> control.reset()
        >>> control.step(["ann"], [[9, 0]]).handovers  # ann is a newcomer again
        []
        """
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
        """Move stations, change their capacity, or switch them on or off, from the next step on.

        Parameters
        ----------
        station : int or str, optional
            The index or label of one station. Without it, the other arguments cover all stations.
        position : (2,) or (k, 2) array, optional
            The new position, in the units in which the stations were first given.
        capacity : number, (k,) array, "equal" or "peak", optional
            The new capacity. A rule can only be set for all stations at once.
        on : bool or (k,) bool array, optional
            A station that is off keeps its index, and gets its capacity back when switched on.

        Examples
        --------
        >>> import optran_xr as ox
        >>> control = ox.Controller([[0, 0], [10, 0]], capacity=2)
        >>> _ = control.step(["ann"], [[1, 0]])
        >>> control.update(0, on=False)
        >>> control.step(["ann"], [[1, 0]]).handovers
        [Handover(terminal='ann', source=0, target=1)]
        """
        sites = self._sites.changed(station, position, capacity, on, self._choice.method)
        refuse_idle_headroom(self._choice.method.options, sites.capacity_for(self._choice.method))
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
        """Assign the terminals that are present now.

        Parameters
        ----------
        ids : sequence of str or int
            One id for each terminal. A terminal that misses a step comes back as a newcomer.
        positions : (n, 2) array, DataFrame or Dataset
            NaN marks a terminal that is absent. A table may also have the columns `demand`,
            `height` and `penetration`.
        demand : (n,) array, optional
            The capacity that each terminal takes. The default is 1.
        previous : (n,) int array, optional
            The station that really serves each terminal now, or -1 for none. Give it if handovers
            can fail. By default the last step is assumed to have been carried out.
        time : float or datetime, optional
            The step's label in errors and in the history. The default is the last one plus 1.
        cost : (n, k) array, or scipy sparse array, optional
            Link costs to use in place of distance, as for `solve_table`.
        rx_power, peak_rate : (n, k) array, optional
            Measured links to use in place of the radio's model, with NaN for no link. `rx_power` is
            the power received over a station's whole bandwidth, in dBm. `peak_rate` is the rate
            that the terminal would get with the station to itself, in bit/s. Without `peak_rate`,
            rates follow from the powers, and stations on one carrier interfere.
        height, penetration : (n,) array, optional
            For the radio: each terminal's height in metres, and its penetration loss in dB.

        Returns
        -------
        Step
            A `Solution` in the order of `ids`, with the `handovers` to carry out.

        Raises
        ------
        InputError, InfeasibleError
            As `solve` does, and for repeated ids. The controller is then unchanged.

        Examples
        --------
        Two terminals hear the first station best, and proportional fairness moves one of them:

        >>> import optran_xr as ox
        >>> control = ox.Controller([[0, 0], [400, 0]], solver="fair")
        >>> rates = [[20e6, 2e6], [12e6, 10e6]]
        >>> control.step(["ann", "bob"], [[50, 0], [190, 0]], peak_rate=rates).assignment.tolist()
        [0, 1]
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
        optional = {"demand": demand, "height": height, "penetration": penetration}
        optional |= {"cost": cost, "rx_power": rx_power, "peak_rate": peak_rate}
        given = inputs.matched(optional, by_id, labels)
        choice = self._choice.for_step(given, sites.labels)
        method = choice.method
        radio = (self._radio or Radio()) if "rate" in choice.kinds else None
        fixed, variables = links.of_step(radio, self._radio_variables, sites, given, points, labels)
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
            # The proof needs the previous stations only if leaving them had a cost.
            priced = previous is not None and method.options.handover_cost > 0
            ran = replace(method, capacity_rule=rule)
            left = state.assignment if priced else None
            self._history.add(ran, problem, chain.arrays, variables, settings, left)
        self._terminals, self._state, self._time = terminals, chain.state, now
        self._choice, self._radio_variables = choice, fixed
        if rule == "peak":
            self._peak = float(problem.capacity.max(initial=self._peak))
        before = state.assignment
        if before is None:
            before = np.full(len(points), ABSENT, np.int32)
        return Step(**vars(chain.solution(0)), _ids=terminals.ids, previous=before)

    def history(self) -> xr.Dataset:
        """Every step so far, as a result. The controller must have been made with record=True.

        Returns
        -------
        xarray.Dataset
            A result like that of `assign`, which `verify`, `save` and the plots take.

        Examples
        --------
        >>> import optran_xr as ox
        >>> control = ox.Controller([[0, 0], [10, 0]], capacity=1, record=True)
        >>> for x in (1, 9):
        ...     _ = control.step(["ann"], [[x, 0]])
        >>> control.history().assignment.values.ravel().tolist()
        [0, 1]
        """
        if not self._record:
            raise InputError("This controller keeps no history. Create it with record=True.")
        if not self._history:
            raise InputError("This controller has made no step yet, so it has no history.")
        crs = {name: value for name, value in self._sites.described.attrs.items() if name == "crs"}
        return self._history.result(self._options, self._sites.labels.to_numpy(), crs)

    def _with_known_stations(self, problem: Problem) -> Problem:
        """Reuse the stations' part of the last step's channel, if no station has changed."""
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
