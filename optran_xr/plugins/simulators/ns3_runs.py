"""Policies compared in the ready ns-3 scenario."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
from optran_xr.plugins.simulators import study
from optran_xr.plugins.simulators.extras import require
from optran_xr.plugins.simulators.ns3_network import LteSettings, measure
from optran_xr.plugins.simulators.ns3_processes import run_apart
from optran_xr.plugins.simulators.ns3_replay import Replay, hotspot, make_replay
from optran_xr.solvers.problem import Options

Scene = tuple[xr.Dataset, Any]
BASELINES = ("strongest", "a3")


def simulate_ns3(
    scene: Scene | Callable[..., Scene] = hotspot,
    capacity: ArrayLike | str | None = None,
    *,
    out: str | PathLike[str],
    policies: Sequence[str] = ("optran", *BASELINES),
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

    Each run has its own process, and takes about 3 s for each simulated second of 32 UEs.

    Parameters
    ----------
    scene : (trace, stations), or a function of `seed=` that returns them
        At most 300 terminals and 64 stations, in metres.
    capacity : number, (k,) array or "equal", optional
        As for `assign`.
    out, seeds, overwrite, progress
        As for `simulate_mobile_env`. A seed sets ns-3's random numbers, and the scene's.
    policies : sequence of str
        Solvers, "strongest" (the strongest cell at every step) and "a3" (ns-3's own
        `A3RsrpHandoverAlgorithm`).
    duration : float, optional
        The simulated seconds in which the whole trace is played, rounded to whole periods.
        By default its own length, if that is at most 300 s.
    period : float
        The simulated seconds between two decisions, and between two measurements.
    rate : float
        The downlink UDP traffic offered to a terminal of average demand, in bit/s.
    bands : int
        1 lets all cells share the band. More gives each cell one of that many sub-bands.
    resource_blocks : {6, 15, 25, 50, 75, 100}
        The whole band; 25 is 5 MHz.
    attributes : mapping, optional
        Defaults of ns-3 attributes, such as {"ns3::A3RsrpHandoverAlgorithm::Hysteresis": 1}.
    jobs : int
        How many runs at a time.
    **options
        Those of `Controller`, for the solvers.

    Returns
    -------
    xarray.Dataset
        The measurements over (policy, seed, time, ...). See `summarise`.

    Raises
    ------
    SimulatorError
        A run crashed. The others have been stored.
    """
    require("ns3")
    policies = study.check_policies(policies, BASELINES, options)
    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
    radio = LteSettings(rate, bands, resource_blocks, dict(attributes or {}))
    settings = {"version": version("ns3"), "duration": duration, "period": period}
    settings |= {"capacity": capacity} if isinstance(capacity, str | int | float) else {}
    settings |= vars(radio) | options
    # The replay holds the capacities that "equal" and its headroom come to.
    shares = Options(split=False, headroom=options.pop("headroom", 0.0))
    replays = {
        seed: make_replay(*_scene_of(scene, seed), capacity, duration, period, shares)
        for seed in study.check_seeds(seeds)
    }
    _check_alike(list(replays.values()))
    for solver in set(policies) - set(BASELINES):
        for replay in replays.values():
            _rehearse(replay, solver, options)

    def execute(runs: list[study.Run]) -> Iterator[tuple[study.Run, str | None]]:
        tasks = {
            key: (run, partial(measure, replays[run.seed], radio, run.policy, run.seed, options))
            for key, run in enumerate(runs)
        }
        return run_apart(tasks, jobs, runs[0].path.with_name("ns3.log"))

    checksums = {seed: replay.checksum() for seed, replay in replays.items()}
    runs = study.plan(out, "ns-3", policies, list(replays), settings, checksums)
    return study.conduct(runs, execute, overwrite, progress)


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


def _rehearse(replay: Replay, solver: str, options: Mapping[str, Any]) -> None:
    """Meet bad options and too little capacity now, and not minutes into a run."""
    control = Controller(replay.stations[0], solver=solver, **{"split": False, **options})
    for index, present in enumerate(replay.present):
        control.update(position=replay.stations[index], capacity=replay.capacity[index])
        control.step(
            replay.terminal_labels.astype(str),
            np.where(present[:, None], replay.terminals[index], np.nan),
            demand=None if replay.demand is None else replay.demand[index],
            time=index * replay.period,
        )
