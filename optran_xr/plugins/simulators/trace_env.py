"""A trace as a Gymnasium environment, in which an agent assigns the terminals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import xarray as xr
from gymnasium import spaces
from numpy.typing import ArrayLike

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.labelled.jobs import plan_job
from optran_xr.labelled.windows import problem_during
from optran_xr.options import OPTIONS
from optran_xr.radio import Radio
from optran_xr.solvers.chain_arrays import State, count_handovers
from optran_xr.solvers.cost_tables import cost_of_load
from optran_xr.solvers.problem import ABSENT, UNSERVED
from optran_xr.solvers.snapshot import Snapshot

Observation = dict[str, np.ndarray]
Agent = Callable[[Observation], ArrayLike]

_LARGEST = float(np.finfo(np.float32).max)
_LINKS_AT_ONCE = 1 << 19
_LABEL = "foresight"  # the costs and default capacities are those that `score` bounds


class TraceEnv(gymnasium.Env):
    """A Gymnasium environment in which an agent assigns the terminals of a trace.

    An episode plays the trace once, and its rewards sum to minus the `total` of `ox.score`.

    An action is a station's index for each of the n terminals. It is ignored for a terminal that is
    absent or has no link at all. A terminal that is sent to a station that it has no link to is
    redirected to its cheapest link.

    An observation has `cost` (n, k), the links' costs; `linked` (n, k), 1 where a link exists;
    `serving` (n, k), 1 at each terminal's last station; and `capacity` (k), at most n. Where there
    is no link, `cost` is the highest of the snapshot. The last observation repeats the last
    snapshot. A step's `info` has the `assignment`, and counts `handovers`, the terminals that were
    `redirected`, and the `overload`.

    Parameters
    ----------
    trace, stations, capacity, radio, cost, load_cost, previous, alpha, max_range, headroom
        As for `assign` with the solver "foresight". Terminals have no demands.
    handover_cost : float
        Taken from the reward for every handover, in the units of a link's cost.
    overload_cost : float
        Taken from the reward for each terminal over a station's capacity. It is no part of `total`.
        Under hard capacities an agent needs it, since `score` gives no regret after an overload.

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.hetnet(20, 7, snapshots=5)
    >>> env = TraceEnv(trace, stations, radio=ox.Radio(), handover_cost=1.0)
    >>> def agent(observation):
    ...     return (observation["cost"] - 0.5 * observation["serving"]).argmin(axis=1)
    >>> (observation, _), reward = env.reset(), 0.0
    >>> for _ in range(5):
    ...     observation, earned, *_ = env.step(agent(observation))
    ...     reward += earned
    >>> result = ox.assign(trace, stations, radio=ox.Radio(), solvers=env.as_method(agent))
    >>> round(reward + ox.score(result, handover_cost=1.0).total.item(), 6) == 0
    True
    """

    def __init__(
        self,
        trace: xr.Dataset,
        stations: xr.Dataset | ArrayLike,
        capacity: ArrayLike | Mapping[Any, float] | str | None = None,
        *,
        handover_cost: float = 0.0,
        overload_cost: float = 0.0,
        radio: Radio | None = None,
        cost: ArrayLike | None = None,
        load_cost: ArrayLike | str | None = None,
        previous: ArrayLike | None = None,
        alpha: float = 2.0,
        max_range: float | None = None,
        headroom: float = 0.0,
    ) -> None:
        if "demand" in getattr(trace, "data_vars", ()):
            raise InputError("TraceEnv counts each terminal as 1. Pass trace.drop_vars('demand').")
        self._overload_cost = OPTIONS["handover_cost"].check("overload_cost", overload_cost)
        self._job = job = plan_job(
            trace,
            stations,
            capacity,
            solvers=_LABEL,
            handover_cost=handover_cost,
            radio=radio,
            cost=cost,
            load_cost=load_cost,
            previous=previous,
            alpha=alpha,
            max_range=max_range,
            headroom=headroom,
        )
        self._snapshots, terminals = job.scene.x.shape
        shape = terminals, job.scene.station_x.shape[-1]
        if not terminals:
            raise InputError("trace has no terminals, so there is nothing for an agent to do.")
        self._view = _View(job.methods[_LABEL].cost, *shape)
        self._span_length = max(1, _LINKS_AT_ONCE // (shape[0] * shape[1]))
        self._first, self._problem = 0, problem_during(job, _LABEL, slice(self._span_length))
        self._index = self._snapshots
        self.action_space = spaces.MultiDiscrete(np.full(terminals, shape[1]))
        self.observation_space = spaces.Dict(
            cost=spaces.Box(-_LARGEST, _LARGEST, shape),
            linked=spaces.MultiBinary(shape),
            serving=spaces.MultiBinary(shape),
            capacity=spaces.Box(0, terminals, shape[1:]),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Go back to the first snapshot. Nothing is random, so every episode has the same links."""
        super().reset(seed=seed)
        self._index, self._assignment = 0, self._job.start[_LABEL].assignment
        return self._observe(0), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Assign the terminals of this snapshot. The episode terminates after the last."""
        if self._index == self._snapshots:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset() first.")
        shown, costs = self._shown, self._costs
        chosen, redirected = self._view.stations(action, shown, costs)
        assignment = np.full(self._view.terminals, ABSENT, np.int32)
        assignment[shown.ids] = chosen
        served = np.flatnonzero(chosen >= 0)
        load = np.bincount(chosen[served], minlength=len(shown.capacity)).astype(float)
        handovers = int(count_handovers(self._assignment, assignment[None])[0])
        overload = int(np.maximum(load - shown.capacity, 0).sum())
        cost = costs[served, chosen[served]].sum()
        cost += shown.options.handover_cost * handovers + self._overload_cost * overload
        if shown.slot_costs is not None:
            cost += cost_of_load(shown.slot_costs, load)
        self._index, self._assignment = self._index + 1, assignment
        info = {"handovers": handovers, "redirected": redirected, "overload": overload}
        observation = self._observe(min(self._index, self._snapshots - 1))
        ended = self._index == self._snapshots
        return observation, -float(cost), ended, False, {"assignment": assignment.copy(), **info}

    def as_method(self, agent: Agent) -> Callable[[Snapshot], Integers]:
        """An agent as a function for `assign`'s `solvers`, where it acts as it does here.

        Parameters
        ----------
        agent : callable
            Takes an observation and returns an action.

        Returns
        -------
        callable
            For any trace with this kind of costs, as many stations and no more terminals.
        """
        view = self._view

        def method(snapshot: Snapshot) -> Integers:
            costs = view.costs(snapshot)
            return view.stations(agent(view.observation(snapshot, costs)), snapshot, costs)[0]

        method.__name__ = getattr(agent, "__name__", "agent")
        return method

    def _observe(self, index: int) -> Observation:
        first = index - index % self._span_length
        if first != self._first:
            span = slice(first, first + self._span_length)
            self._first, self._problem = first, problem_during(self._job, _LABEL, span)
        self._shown = Snapshot(self._problem, index - first, State(assignment=self._assignment))
        self._costs = self._view.costs(self._shown)
        return self._view.observation(self._shown, self._costs)


@dataclass(frozen=True)
class _View:
    """From a snapshot to an observation, and from an action back to the snapshot's terminals."""

    kind: str  # of the costs
    terminals: int
    station_count: int

    def costs(self, snapshot: Snapshot) -> Floats:
        """Over (present terminal, station), with inf for no link."""
        stations = len(snapshot.capacity)
        if stations != self.station_count or snapshot.ids.max(initial=0) >= self.terminals:
            raise InputError(
                f"the agent is for {self.station_count} stations and up to {self.terminals} "
                "terminals. Make a TraceEnv of this trace, and use its as_method."
            )
        if self.kind == "rate":
            rate = snapshot.peak_rate
            costs = -np.log(rate, out=np.full(rate.shape, -np.inf), where=rate > 0)
        else:
            costs = snapshot.link_costs(np.arange(len(snapshot.ids))[:, None], np.arange(stations))
        return np.where(snapshot.capacity > 0, costs, np.inf)

    def observation(self, snapshot: Snapshot, costs: Floats) -> Observation:
        shape, exists = (self.terminals, self.station_count), costs < np.inf
        highest = costs[exists].max() if exists.any() else 0.0
        cost, linked, serving = np.full(shape, highest), *np.zeros((2, *shape), np.int8)
        cost[snapshot.ids], linked[snapshot.ids] = np.minimum(costs, highest), exists
        serving[snapshot.ids] = snapshot.previous[:, None] == np.arange(self.station_count)
        return {
            "cost": cost.clip(-_LARGEST, _LARGEST).astype(np.float32),
            "linked": linked,
            "serving": serving,
            "capacity": np.minimum(snapshot.capacity, self.terminals).astype(np.float32),
        }

    def stations(
        self, action: ArrayLike, snapshot: Snapshot, costs: Floats
    ) -> tuple[Integers, int]:
        """The station of each present terminal, and how many had to be redirected."""
        wanted = np.asarray(action)
        is_index = wanted.dtype.kind in "iuf" and np.isin(wanted, range(self.station_count)).all()
        if wanted.shape != (self.terminals,) or not is_index:
            raise InputError(
                f"An action must have, for each of {self.terminals} terminals, a station's index "
                f"from 0 to {self.station_count - 1}, not {action!r:.60}."
            )
        chosen = wanted[snapshot.ids].astype(np.int32)
        has_link = (costs < np.inf).any(axis=1)
        redirected = has_link & np.isinf(costs[np.arange(len(chosen)), chosen])
        chosen[redirected], chosen[~has_link] = costs[redirected].argmin(axis=1), UNSERVED
        return chosen, int(redirected.sum())
