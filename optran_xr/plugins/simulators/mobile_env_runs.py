"""Policies compared in mobile-env's stock scenarios."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from os import PathLike
from traceback import format_exc
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.errors import InfeasibleError, InputError
from optran_xr.plugins.simulators import study
from optran_xr.plugins.simulators.extras import require
from optran_xr.plugins.simulators.measurements import label_run
from optran_xr.plugins.simulators.mobile_env_policy import (
    MobileEnvPolicy,
    StrongestSignal,
    links,
)
from optran_xr.solvers.problem import UNSERVED

SCENARIOS = ("small", "medium", "large")


def simulate_mobile_env(
    scenario: str = "medium",
    capacity: ArrayLike | str = "equal",
    *,
    out: str | PathLike[str],
    policies: Sequence[str] = ("optran", "strongest"),
    seeds: int | Iterable[int] = 5,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run one episode of mobile-env for each policy and seed, and store what it measured.

    Parameters
    ----------
    scenario : {"small", "medium", "large"}
    capacity : number, (k,) array or "equal"
        The most links per station.
    out : path-like
        The folder for `measurements.nc`, `report.html` and `runs/`. Runs that it already holds
        with the same settings are not repeated.
    policies : sequence of str
        Solvers, and "strongest": the station of the highest SNR, whatever its load.
    seeds : int or iterable of int
        How many seeds, or which. All policies see the same movement under one seed.
    overwrite : bool
        Whether to replace runs in `out`.
    progress : callable, optional
        Gets a line of text as each run ends.
    **options
        Those of `MobileEnvPolicy`, for the solvers.

    Returns
    -------
    xarray.Dataset
        The measurements over (policy, seed, time, ...). See `summarise`.

    Raises
    ------
    SimulatorError
        A run crashed. The others have been stored.
    """
    require("mobile-env")
    if scenario not in SCENARIOS:
        raise InputError(f"scenario must be one of {', '.join(SCENARIOS)}, not {scenario!r}.")
    policies = study.check_policies(policies, ("strongest",), options)
    env = _make(scenario, 0)
    for solver in set(policies) - {"strongest"}:
        MobileEnvPolicy(env, capacity, solver=solver, **options)
    # Baselines are measured against the capacity that they ignore.
    headroom = options.get("headroom", 0.0)
    limits = np.floor(MobileEnvPolicy(env, capacity, headroom=headroom).controller.capacity)

    def execute(runs: list[study.Run]) -> Iterator[tuple[study.Run, str | None]]:
        for run in runs:
            env = _make(scenario, run.seed)
            try:
                if run.policy == "strongest":
                    run.store(_episode(env, StrongestSignal(env), limits))
                else:
                    policy = MobileEnvPolicy(env, capacity, solver=run.policy, **options)
                    run.store(_episode(env, policy, limits))
            except (InputError, InfeasibleError, OSError):
                raise
            except Exception as error:
                run.log.write_text(format_exc(), "utf-8")
                yield run, f"{type(error).__name__}: {error}"
            else:
                yield run, None

    settings = {"version": version("mobile-env"), "scenario": scenario, "capacity": capacity}
    runs = study.plan(out, "mobile-env", policies, study.check_seeds(seeds), settings | options)
    return study.conduct(runs, execute, overwrite, progress)


def _make(scenario: str, seed: int) -> Any:
    import gymnasium
    import mobile_env  # noqa: F401  (registers the environments)

    # reset(seed=...) does not reach the movement model; only the configuration does.
    return gymnasium.make(f"mobile-{scenario}-central-v0", config={"seed": seed}).unwrapped


def _episode(env: Any, policy: MobileEnvPolicy | StrongestSignal, limits: Any) -> xr.Dataset:
    """One episode of a stock scenario, in which every user is active throughout."""
    env.reset()
    users = [env.users[user] for user in sorted(env.users)]
    stations = [env.stations[station] for station in sorted(env.stations)]
    everyone = np.arange(len(users))
    latest = np.full(len(users), UNSERVED)
    rows = []
    while not env.time_is_up:
        before = links(env, users)
        toggled = np.asarray(policy()) - 1
        env.step(toggled + 1)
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
        }
        if isinstance(policy, MobileEnvPolicy) and policy.plan is not None:
            row["assignment"] = policy.plan.assignment
        rows.append(row)
    time = np.arange(len(rows), dtype=float)
    return label_run(rows, time, sorted(env.users), sorted(env.stations), "step")
