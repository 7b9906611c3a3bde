"""`foresight` in the built-in ns-3 scenario: planned on a `Radio`, then played step by step."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from optran_xr.arrays import Floats, Integers
from optran_xr.labelled.assignment import assign
from optran_xr.plugins.simulators.ns3_controller import MIN_SINR
from optran_xr.plugins.simulators.ns3_replay import Replay
from optran_xr.plugins.simulators.policies import Policy
from optran_xr.radio import Radio
from optran_xr.solvers.problem import UNSERVED
from optran_xr.solvers.snapshot import Snapshot

_DIMS = ("time", "terminal")


@dataclass
class Player:
    """A method that returns the plan's stations for the current `step`, which its caller sets."""

    plan: Integers
    step: int = 0

    def stations(self, snapshot: Snapshot) -> Integers:
        return self.plan[self.step, snapshot.ids]


def plan_replay(replay: Replay, masts: xr.Dataset, radio: Radio, policy: Policy) -> Integers:
    """Each terminal's station in each step, planned for the positions in the middle of the step.

    `masts` has the stations' radio variables, and `radio` is used unless the policy has its own.
    """
    options = policy.with_fixed_capacity()
    options["previous"] = _first_cells(replay, masts, radio)
    radio, min_sinr = options.pop("radio", None) or radio, options.pop("min_sinr", MIN_SINR)
    ((label, spec),) = options.pop("solver").items()
    trace = _midway(replay.terminals, "terminal").where(xr.Variable(_DIMS, replay.present))
    if replay.demand is not None:
        trace["demand"] = _DIMS, replay.demand
    stations = _midway(replay.stations, "station")
    stations["capacity"] = ("time", "station"), replay.limits(policy)
    if policy.on_rates:
        # LTE drops a weak link that the model would still use, so those are not offered.
        links = radio.links(trace, stations.assign(masts))
        rate = links["peak_rate"].fillna(0)
        strong = links["sinr"] >= (-np.inf if min_sinr is None else min_sinr)
        cost = -xr.ufuncs.log(rate.where((rate > 0) & (strong | (rate == rate.max("station")))))
        # A terminal without any link gets a row of NaN, which marks it as absent.
        options["cost"] = cost.fillna(np.inf).where(cost.notnull().any("station"))
        spec = {**spec, "cost": "table", "load_cost": policy.method.load_cost}
    plan = assign(trace, stations, solvers={label: spec}, **options)["assignment"][0].to_numpy()
    return np.where(plan < 0, UNSERVED, plan)


def _first_cells(replay: Replay, masts: xr.Dataset, radio: Radio) -> Integers:
    """ns-3 attaches each terminal to its strongest cell, so leaving that is a handover too."""
    trace = _labelled(replay.terminals[:1], "terminal")
    stations = _labelled(replay.stations[:1], "station").assign(masts)
    return radio.links(trace, stations)["rsrp"][0].fillna(-np.inf).to_numpy().argmax(axis=1)


def _midway(paths: Floats, dim: str) -> xr.Dataset:
    return _labelled((paths[:-1] + paths[1:]) / 2, dim)


def _labelled(positions: Floats, dim: str) -> xr.Dataset:
    variables = {axis: (("time", dim), positions[..., place]) for place, axis in enumerate("xy")}
    return xr.Dataset(variables, {"time": np.arange(len(positions), dtype=float)})
