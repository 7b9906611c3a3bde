"""Compare policies in mobile-env's own scenarios, or in our built-in ns-3 scenario."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from optran_xr.controller import Controller
from optran_xr.errors import InputError
from optran_xr.methods import MethodLike
from optran_xr.options import Options
from optran_xr.plugins.simulators import (
    mobile_env_episode,
    mobile_env_policy,
    ns3_controller,
    ns3_network,
    study,
)
from optran_xr.plugins.simulators.extras import require
from optran_xr.plugins.simulators.mobile_env_episode import SCENARIOS
from optran_xr.plugins.simulators.mobile_env_policy import MobileEnvPolicy
from optran_xr.plugins.simulators.ns3_network import LteSettings
from optran_xr.plugins.simulators.ns3_processes import run_apart
from optran_xr.plugins.simulators.ns3_replay import Replay, make_replay
from optran_xr.plugins.simulators.ns3_scenes import hotspot
from optran_xr.plugins.simulators.policies import DEFAULT_CAPACITY, Policy, resolve_policies
from optran_xr.radio import Radio

Scene = tuple[xr.Dataset, Any]
Methods = MethodLike | Iterable[MethodLike]


def simulate_mobile_env(
    scenario: str = "medium",
    capacity: ArrayLike | str | None = DEFAULT_CAPACITY,
    *,
    out: str | PathLike[str],
    policies: Methods = ("optran", "strongest"),
    seeds: int | Iterable[int] = 5,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run one episode of mobile-env for each policy and seed, and store what it measured.

    Parameters
    ----------
    scenario : {"small", "medium", "large"}
        One of mobile-env's own scenarios.
    capacity : number, (k,) array, "equal" or "peak"
        The most links per station. The default is "equal" for a method on distance, and no limit
        for one on rates.
    out : path-like
        The folder for `measurements.nc`, `report.html` and `runs/`. Runs that it already holds with
        the same settings are not repeated, except those of your own functions.
    policies : name, function, or a sequence or mapping of them
        The methods to compare, as for the `solvers` of `assign`: "fair", "optran", "strongest",
        "a3" or your own.
    seeds : int or iterable of int
        The number of seeds, or the seeds themselves. Under one seed all policies see the same
        movement.
    overwrite : bool
        Whether to replace the runs in `out`.
    progress : callable, optional
        Is called with a line of text when each run ends.
    **options
        The options of `MobileEnvPolicy`. They apply to all policies but "strongest" and "a3".

    Returns
    -------
    xarray.Dataset
        The measurements over (policy, seed, time, ...). See `summarise`.

    Raises
    ------
    SimulatorError
        If a run crashed. The other runs have been stored.

    Examples
    --------
    >>> from optran_xr.plugins.simulators import simulate_mobile_env
    >>> runs = simulate_mobile_env("small", policies="fair", seeds=1, out="small")
    >>> dict(runs.throughput.sizes)
    {'policy': 1, 'seed': 1, 'time': 100, 'terminal': 5}
    """
    require("mobile-env")
    if scenario not in SCENARIOS:
        raise InputError(f"scenario must be one of {', '.join(SCENARIOS)}, not {scenario!r}.")
    chosen = resolve_policies(policies, capacity, options, (), mobile_env_policy.HANDOVER_COST)
    env = mobile_env_episode.make(scenario, 0)
    for policy in chosen.values():
        MobileEnvPolicy(env, policy.capacity, **policy.options)
    usual = MobileEnvPolicy(env, capacity, headroom=options.get("headroom", 0.0))
    settings: dict[str, Any] = {"version": version("mobile-env"), "scenario": scenario}
    settings["capacity"] = None if capacity is DEFAULT_CAPACITY else capacity
    return study.compare(
        "mobile-env",
        settings | options,
        chosen,
        dict.fromkeys(study.check_seeds(seeds), scenario),
        partial(mobile_env_episode.measure, scenario, np.floor(usual.controller.capacity)),
        study.run_here,
        out=out,
        overwrite=overwrite,
        progress=progress,
    )


def simulate_ns3(
    scene: Scene | Callable[..., Scene] = hotspot,
    capacity: ArrayLike | str | None = None,
    *,
    out: str | PathLike[str],
    policies: Methods = ("optran", "strongest", "a3"),
    seeds: int | Iterable[int] = 5,
    duration: float | None = None,
    period: float = 0.5,
    rate: float = 1e6,
    bands: int = 1,
    resource_blocks: int = 25,
    attributes: Mapping[str, Any] | None = None,
    jobs: int = 1,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Play a trace in an ns-3 LTE network for each policy and seed, and store what it measured.

    Each run has its own process. With 32 UEs it takes about 2 s for each simulated second.

    Parameters
    ----------
    scene : (trace, stations), or a function of `seed=` that returns them
        At most 300 terminals and 64 stations. The stations' `power`, `gain`, `height`, `azimuth`
        and `band` are used.
    capacity : number, (k,) array, "equal" or "peak", optional
        As for `assign`.
    out, seeds, overwrite, progress
        As for `simulate_mobile_env`. A seed sets ns-3's random numbers, and the scene's.
    policies : name, function, or a sequence or mapping of them
        As for `simulate_mobile_env`. "a3" is ns-3's own `A3RsrpHandoverAlgorithm`, which takes
        `hysteresis`, `time_to_trigger` and `filter_coefficient` (4 by default). With `offsets`, our
        own A3 rule runs instead, with a warning. The coordinate `implementation` and the report
        tell the two apart. "foresight" plans the whole run beforehand and then plays its plan. It
        plans on a `Radio` that describes this network, unless you give the option `radio`.
    duration : float, optional
        The simulated seconds in which the whole trace is played, rounded to whole periods. The
        default is the trace's own length, if that is at most 300 s.
    period : float
        The simulated seconds between two decisions, and between two measurements.
    rate : float
        The downlink UDP traffic offered to a terminal of average demand, in bit/s.
    bands : int
        The number of sub-bands, of which each cell gets one. With 1, all cells share the band. If
        the stations name their `band`, there is a sub-band for each name.
    resource_blocks : {6, 15, 25, 50, 75, 100}
        The width of the whole band. 25 resource blocks are 5 MHz.
    attributes : mapping, optional
        Defaults for ns-3 attributes, such as {"ns3::A3RsrpHandoverAlgorithm::Hysteresis": 1}.
    jobs : int
        The number of runs that go in parallel.
    **options
        The options of `Ns3Controller`. They apply to all policies but "strongest" and "a3".

    Returns
    -------
    xarray.Dataset
        The measurements over (policy, seed, time, ...). See `summarise`.

    Raises
    ------
    SimulatorError
        If a run crashed. The other runs have been stored.

    Examples
    --------
    >>> from optran_xr.plugins.simulators import simulate_ns3, small_cells, summary_table
    >>> brief = {"policies": ["fair", "a3"], "seeds": 1, "duration": 1}
    >>> runs = simulate_ns3(small_cells(8), out="small", **brief)
    >>> summary_table(runs).index.tolist()
    ['fair', 'a3']
    """
    require("ns3")
    chosen = resolve_policies(
        policies, capacity, options, ("min_sinr",), ns3_controller.HANDOVER_COST
    )
    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
    lte = LteSettings(rate, bands, resource_blocks, dict(attributes or {}))
    settings = {"version": version("ns3"), "duration": duration, "period": period}
    settings |= {"capacity": capacity} if isinstance(capacity, str | int | float) else {}
    shared, replays = {}, {}
    for seed in study.check_seeds(seeds):
        # A replay holds capacities as numbers, so a policy with its own rule needs its own replay.
        play = partial(make_replay, *_scene_of(scene, seed), duration=duration, period=period)
        shares = Options(split=False, headroom=options.get("headroom", 0.0))
        shared[seed] = usual = play(capacity, options=shares)
        lte.for_stations(usual)
        for label, policy in chosen.items():
            replays[label, seed] = usual
            if policy.method.capacity is not None or "headroom" in policy.method.own:
                own = replace(shares, headroom=policy.method.options.headroom)
                replays[label, seed] = play(policy.capacity, options=own)
            _dry_run(replays[label, seed], lte.for_stations(usual), policy)
    _check_alike(list(shared.values()))
    whose = {label: ns3_network.implementation(each.method) for label, each in chosen.items()}
    if ours := [label for label, name in whose.items() if name == ns3_network.OUR_A3]:
        warnings.warn(
            f"The policy {ours[0]!r} runs optran_xr's a3, since ns-3's own A3 has no offsets and "
            f"only whole filter coefficients. Ours decides every {period:g} s, and by default "
            "without a filter. To see the effect of offsets alone, compare with a3 at offsets={}.",
            stacklevel=2,
        )
    return study.compare(
        "ns-3",
        settings | vars(lte) | options,
        chosen,
        {seed: replay.checksum() for seed, replay in shared.items()},
        partial(_measure_ns3, replays, lte),
        partial(run_apart, jobs=jobs),
        implementations=whose,
        out=out,
        overwrite=overwrite,
        progress=progress,
    )


def _measure_ns3(
    replays: Mapping[tuple[str, int], Replay], lte: LteSettings, policy: Policy, seed: int
) -> xr.Dataset:
    replay = replays[policy.method.label, seed]
    return ns3_network.measure(replay, lte.for_stations(replay), policy, seed)


def _scene_of(scene: Any, seed: int) -> Scene:
    pair = scene(seed=seed) if callable(scene) else scene
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            "scene must be the pair (trace, stations), or a function of seed= that returns it."
        )
    return pair[0], pair[1]


def _check_alike(replays: list[Replay]) -> None:
    def axes(replay: Replay) -> tuple[Any, ...]:
        return len(replay), replay.terminal_labels.tolist(), replay.station_labels.tolist()

    if any(axes(replay) != axes(replays[0]) for replay in replays):
        raise InputError("scene must give the same terminals, stations and length for every seed.")


def _dry_run(replay: Replay, lte: LteSettings, policy: Policy) -> None:
    """Run a policy without ns-3, so that bad options or too little capacity show at once."""
    if policy.method.solver.sees == "trace":
        ns3_network.plan_of(replay, lte, policy)
        return
    options: dict[str, Any] = {"split": False} | policy.with_fixed_capacity()
    radio = Radio(min_sinr=options.pop("min_sinr", ns3_controller.MIN_SINR))
    if policy.on_rates and options.get("radio") is None:
        # Only ns-3 knows which links are too weak, so here all are offered.
        options["radio"] = replace(radio, min_sinr=None)
    control = Controller(replay.stations[0], np.inf, **options)
    if policy.method.solver.function is not None:
        return  # a user's function is called only with real measurements
    for index, present in enumerate(replay.present):
        control.update(position=replay.stations[index], capacity=replay.limits(policy)[index])
        control.step(
            replay.terminal_labels.astype(str),
            np.where(present[:, None], replay.terminals[index], np.nan),
            demand=None if replay.demand is None else replay.demand[index],
            time=index * replay.period,
        )
