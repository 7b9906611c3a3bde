"""One episode of a stock mobile-env scenario, and what it measured."""

from typing import Any

import numpy as np
import xarray as xr

from optran_xr.plugins.simulators.measurements import label_run
from optran_xr.plugins.simulators.mobile_env_policy import MobileEnvPolicy, links
from optran_xr.plugins.simulators.policies import Policy
from optran_xr.solvers.problem import UNSERVED

SCENARIOS = ("small", "medium", "large")


def make(scenario: str, seed: int) -> Any:
    import gymnasium
    import mobile_env  # noqa: F401  (registers the environments)

    # reset(seed=...) does not reach the movement model; only the configuration does.
    return gymnasium.make(f"mobile-{scenario}-central-v0", config={"seed": seed}).unwrapped


def measure(scenario: str, shown_capacity: Any, policy: Policy, seed: int) -> xr.Dataset:
    """Run one episode, in which all users are active throughout.

    A baseline ignores capacity. Its measurements hold `shown_capacity`, for comparison.
    """
    env = make(scenario, seed)
    act = MobileEnvPolicy(env, policy.capacity, **policy.options)
    limits = shown_capacity if policy.is_baseline else np.floor(act.controller.capacity)
    env.reset()
    users = [env.users[user] for user in sorted(env.users)]
    stations = [env.stations[station] for station in sorted(env.stations)]
    everyone = np.arange(len(users))
    latest = np.full(len(users), UNSERVED)
    rows = []
    while not env.time_is_up:
        before = links(env, users)
        toggled = np.asarray(act()) - 1
        reward = env.step(toggled + 1)[1]
        after = np.array([[user in env.connections[each] for each in stations] for user in users])
        asked = (toggled >= 0) & ~before[everyone, toggled]
        made = asked & after[everyone, toggled]
        handovers = made & (latest >= 0) & (latest != toggled)
        latest = np.where(made, toggled, latest)
        serving = np.where(after[everyone, latest] & (latest >= 0), latest, after.argmax(axis=1))
        row = {
            "throughput": [env.macro[user] for user in users],
            "serving": np.where(after.any(axis=1), serving, UNSERVED),
            "load": after.sum(axis=0),
            "capacity": limits,
            "handovers": handovers.sum(),
            "failed_handovers": (asked & ~made).sum(),
            "reward": reward,
        }
        if not policy.is_baseline and act.plan is not None:
            row["assignment"] = act.plan.assignment
        rows.append(row)
    time = np.arange(len(rows), dtype=float)
    return label_run(rows, time, sorted(env.users), sorted(env.stations), "step")
