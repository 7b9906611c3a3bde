"""A policy for mobile-env, whose actions toggle one link per user and step."""

from collections.abc import Sequence
from math import hypot, inf, log10
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from shapely import Point

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.controller import Controller, Step
from optran_xr.controller.links import MOST_DBM
from optran_xr.errors import InputError
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.plugins.simulators.extras import require
from optran_xr.plugins.simulators.policies import DEFAULT_CAPACITY, Policy
from optran_xr.radio import Radio
from optran_xr.solvers.preparing import prepare

if TYPE_CHECKING:
    from gymnasium import Env
    from mobile_env.core.base import MComCore
    from mobile_env.core.entities import BaseStation, UserEquipment

Action = Integers | dict[int, int]
NO_TOGGLE = -1
HANDOVER_COST = 0.7


class MobileEnvPolicy:
    """A policy for a central or multi-agent mobile-env environment: `env.step(policy())`.

    An action in mobile-env toggles one link per user, so a handover takes two steps. The new link
    is made first if the target has room. Otherwise the old link is released first, if another user
    needs its place. So no station ever holds more links than its capacity. Users that are out of
    every station's range stay unserved, and take no capacity.

    The policy reads positions and links from the environment itself, not from its observations, and
    starts afresh when the environment is reset. "fair", "a3", "strongest" and your own functions
    decide from the powers and rates of the environment's channel.

    Parameters
    ----------
    env : gymnasium.Env
        Any `mobile_env` environment, wrapped or not.
    capacity : number, (k,) array, "equal" or "peak"
        The most links per station. Both rules give an even share of all the environment's users.
        The default is "equal" for a method on distance, and no limit for one on rates.
    **options
        The options of `Controller`. `overflow` defaults to "drop". For a method on distance,
        `max_range` defaults to the distance within which every user can link to every station. For
        "fair", `handover_cost` defaults to 0.7. If you give a `radio`, its model replaces the
        environment's channel in the decisions.

    Attributes
    ----------
    controller : Controller
        The controller that makes the decisions.
    plan : Step or None
        The assignment of the active users that the last action worked towards.

    References
    ----------
    S. Schneider, S. Werner, R. Khalili, A. Hecker and H. Karl, "mobile-env: An Open Platform for
    Reinforcement Learning in Wireless Mobile Networks", IEEE/IFIP NOMS 2022.

    Examples
    --------
    >>> import gymnasium, mobile_env
    >>> env = gymnasium.make("mobile-small-central-v0", config={"seed": 1})
    >>> policy = MobileEnvPolicy(env, solver="fair")
    >>> _ = env.reset()
    >>> observation, reward, terminated, truncated, info = env.step(policy())
    >>> len(policy.plan.assignment)
    5
    """

    def __init__(
        self,
        env: "Env[Any, Any]",
        capacity: ArrayLike | str | None = DEFAULT_CAPACITY,
        **options: Any,
    ) -> None:
        self._env = core = _core(env)
        policy = Policy.of(capacity, {"overflow": "drop", **options}, HANDOVER_COST)
        self._method, capacity, options = policy.method, policy.capacity, dict(policy.options)
        masts = [core.stations[index] for index in range(len(core.stations))]
        x, y = _places(masts).T
        stations = xr.Dataset({"x": ("station", x), "y": ("station", y)})
        if isinstance(capacity, str) or (capacity is None and self._method.limited_by_default):
            # The capacity is fixed once. If it shrank as users left, it could fall below the links
            # that a station holds.
            shares = Method(options=Options(headroom=self._method.options.headroom))
            users = np.zeros((1, len(core.users)))
            capacity = prepare(users, users, x, y, capacity or "equal", None, shares).capacity[0]
            options = policy.with_fixed_capacity()
        if self._method.cost == "distance":
            options.setdefault("max_range", link_range(core))
        self._from_channel = policy.on_rates and options.get("radio") is None
        if self._from_channel:
            stations["band"] = "station", np.arange(len(masts))  # nothing interferes
            options["radio"] = _radio_with_noise(next(iter(core.users.values())).noise)
        self.controller = Controller(stations, capacity, **options)
        self._time = inf
        self.plan: Step | None = None

    def __call__(self, observation: object = None) -> Action:
        """The action for the environment's next step. The observation is not needed."""
        env = self._env
        users = _active_users(env)
        if env.time == 0 or env.time < self._time:
            self.controller.reset()
        self._time = env.time
        ids = [user.ue_id for user in users]
        measured = _channel(env, users) if self._from_channel else {}
        self.plan = plan = self.controller.step(ids, _places(users), time=env.time, **measured)
        limits = np.floor(plan.capacity * (1 + self._method.options.tolerance) + 1e-9)
        if self._method.solver.ignores_capacity:
            limits[:] = inf
        return _action(env, users, toggles(links(env, users), plan.assignment, limits))


def _channel(env: "MComCore", users: Sequence["UserEquipment"]) -> dict[str, Any]:
    """The power and the rate of every link that the environment would make."""
    power, rate = np.full((2, len(users), len(env.stations)), np.nan)
    for row, user in enumerate(users):
        for column, station in env.stations.items():
            snr = env.channel.snr(station, user)
            if (peak := env.channel.datarate(station, user, snr)) > 0:
                # The channel has no minimum distance, so a user at a mast would get hundreds of
                # dBm.
                power[row, column] = min(10 * log10(snr * user.noise), station.tx_power, MOST_DBM)
                rate[row, column] = peak
    return {"rx_power": power, "peak_rate": rate}


def _radio_with_noise(milliwatts: float) -> Radio:
    """A radio whose SINR equals the channel's SNR, and which offers every link."""
    thermal = -174 + 10 * log10(Radio.bandwidth)
    return Radio(noise_figure=np.clip(10 * log10(milliwatts) - thermal, -100, 200), min_sinr=None)


def toggles(linked: Flags, targets: NDArray[Any], limits: NDArray[Any]) -> NDArray[Any]:
    """For each user, the station whose link to toggle on the way to its target, or NO_TOGGLE.

    mobile-env applies the toggles user by user. Room is counted in the same order, so the limits
    also hold within a step. `linked` is over (user, station), and a negative target means no link.
    """
    wanted = targets[:, None] == np.arange(len(limits))
    load = linked.sum(axis=0)
    excess = (linked | wanted).sum(axis=0) - limits
    chosen = np.full(len(targets), NO_TOGGLE)
    for user, target in enumerate(targets):
        waiting = target >= 0 and not linked[user, target]
        if waiting and load[target] < limits[target]:
            chosen[user] = target
            load[target] += 1
            continue
        stale = np.flatnonzero(linked[user] & ~wanted[user])
        if not len(stale):
            continue
        station = stale[excess[stale].argmax()]
        # A user that must wait keeps its old link, unless that blocks somebody else.
        if not waiting or excess[station] > 0:
            chosen[user] = station
            load[station] -= 1
            excess[station] -= 1
    return chosen


def links(env: "MComCore", users: Sequence["UserEquipment"]) -> Flags:
    """The (user, station) links that the next step starts from, without those now out of range."""
    linked = np.zeros((len(users), len(env.stations)), bool)
    row_of = {user: row for row, user in enumerate(users)}
    for station, held in env.connections.items():
        for user in row_of.keys() & held:
            linked[row_of[user], station.bs_id] = env.check_connectivity(station, user)
    return linked


def link_range(env: "MComCore") -> float:
    """The distance within which every user can link to every station, by the channel's model."""
    radios = {
        (user.snr_threshold, user.noise, user.height): user for user in env.users.values()
    }.values()
    return min(_reach(env, station, user) for station in env.stations.values() for user in radios)


def _reach(env: "MComCore", station: "BaseStation", user: "UserEquipment") -> float:
    def reaches(distance: float) -> bool:
        x, y = station.point.x + distance, station.point.y
        probe = SimpleNamespace(**vars(user) | {"x": x, "y": y, "point": Point(x, y)})
        return env.check_connectivity(station, probe)

    near, far = 0.0, 10 * hypot(env.width, env.height)
    if reaches(far):
        return inf
    for _ in range(45):
        middle = (near + far) / 2
        near, far = (middle, far) if reaches(middle) else (near, middle)
    return near


def _core(env: "Env[Any, Any]") -> Any:
    require("mobile-env")
    from mobile_env.core.base import MComCore

    core = getattr(env, "unwrapped", env)
    if not isinstance(core, MComCore):
        raise InputError(
            f"env must be a mobile-env environment, not {env!r:.60}. "
            "Make one with gymnasium.make('mobile-small-central-v0')."
        )
    return core


def _active_users(env: "MComCore") -> list[Any]:
    if env.active is None:
        raise InputError("The environment has not started. Call env.reset() first.")
    return sorted(env.active, key=lambda user: user.ue_id)


def _places(entities: Sequence[Any]) -> Floats:
    """The positions as the channel sees them, which is truncated to whole numbers."""
    return np.array([entity.point.coords[0] for entity in entities]).reshape(-1, 2)


def _action(env: "MComCore", users: Sequence["UserEquipment"], toggled: NDArray[Any]) -> Action:
    actions = {user.ue_id: int(station) + 1 for user, station in zip(users, toggled, strict=True)}
    if hasattr(env.action_space, "nvec"):
        return np.array([actions.get(user, env.NOOP_ACTION) for user in sorted(env.users)])
    return actions
