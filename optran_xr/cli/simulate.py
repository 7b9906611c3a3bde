"""Compare association policies inside mobile-env or ns-3, by what the simulator measures."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from optran_xr.cli.problem import (
    CAPACITY_HELP,
    METHODS_HELP,
    add_option_arguments,
    given,
    parse_capacity,
    parse_methods,
)
from optran_xr.cli.reading import add_reading_arguments, reading_options
from optran_xr.errors import InputError
from optran_xr.options import OPTIONS

_OWN_SCENES = ("hotspot", "small_cells")
_SCENES = (
    *_OWN_SCENES,
    "crowd",
    "train",
    "linear_motion",
    "uniform_disk",
    "perturbed_grid",
    "polygon_with_holes",
)
_SHARED = ("capacity", "seeds", *OPTIONS)
_NS3 = ("duration", "period", "rate", "bands", "resource_blocks", "jobs", "min_sinr")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    simulators = parser.add_subparsers(title="simulators", metavar="SIMULATOR", required=True)
    about = "One episode of a stock mobile-env scenario for each policy and seed."
    mobile = simulators.add_parser("mobile-env", help=about, description=about)
    mobile.set_defaults(simulate=_mobile_env)
    sizes = ("small", "medium", "large")
    mobile.add_argument("--scenario", choices=sizes, default="medium", help="default: medium")
    _add_shared_arguments(mobile, "optran,strongest")

    about = "An LTE network in ns-3 (GPL-2.0) that plays a trace, with downlink traffic."
    ns3 = simulators.add_parser("ns3", help=about, description=about)
    ns3.set_defaults(simulate=_ns3)
    add = ns3.add_mutually_exclusive_group().add_argument
    add("trace", metavar="TRACE", nargs="?", help="a trace or a catalog entry, for every seed")
    add("--scenario", choices=_SCENES, help="a scene, drawn anew for each seed (default: hotspot)")
    add = ns3.add_argument
    add("--stations", metavar="FILE|COUNT", default="4", help="a file, or a number (default: 4)")
    add(
        "--terminals",
        metavar="N",
        type=int,
        help="keep a trace's N most often seen terminals, or draw N (default for a scene: 32)",
    )
    _add_shared_arguments(ns3, "optran,strongest,a3")
    add = ns3.add_argument_group("the network").add_argument
    add("--duration", metavar="S", type=float, help="play the trace in S simulated seconds")
    add("--period", metavar="S", type=float, help="seconds between decisions (default: 0.5)")
    add("--rate", metavar="BIT/S", type=float, help="traffic offered per terminal (default: 1e6)")
    add("--bands", metavar="N", type=int, help="sub-bands to give the cells (default: 1, shared)")
    add("--resource-blocks", metavar="N", type=int, help="the bandwidth (default: 25, or 5 MHz)")
    add("--set", metavar="NAME=VALUE", action="append", help="an ns-3 attribute; repeatable")
    add("--min-sinr", metavar="DB", type=float, help="the weakest link for fair (default: -3)")
    add("--jobs", metavar="N", type=int, help="how many runs go in parallel (default: 1)")
    add_reading_arguments(ns3)


def _add_shared_arguments(parser: argparse.ArgumentParser, policies: str) -> None:
    parser.epilog = "After a crash or Ctrl-C, the same command does only the runs that are missing."
    add = parser.add_argument
    add("--out", metavar="DIR", required=True, help="the folder for measurements and report")
    add("--overwrite", action="store_true", help="repeat the runs that DIR already holds")
    add("--policy", dest="policies", metavar="A,B", help=f"{METHODS_HELP} (default: {policies})")
    add("--seeds", metavar="N|A,B", type=_seeds, help="how many seeds, or which (default: 5)")
    problem = parser.add_argument_group("the solvers' problem")
    usual = "default: equal on distance, no limit for fair"
    problem.add_argument(
        "--capacity", metavar="C", type=parse_capacity, help=f"{CAPACITY_HELP} ({usual})"
    )
    add_option_arguments(problem)


def main(args: argparse.Namespace) -> int:
    from optran_xr.plugins.simulators import SimulatorError, summary_table

    progress = partial(print, file=sys.stderr, flush=True)
    shared = {"out": args.out, "overwrite": args.overwrite, "progress": progress}
    if args.policies is not None:
        shared["policies"] = parse_methods(args.policies)
    try:
        measurements = args.simulate(args, shared | given(args, _SHARED))
    except (ModuleNotFoundError, SimulatorError) as error:
        print(f"optran: error: {error}", file=sys.stderr)
        return 1
    print(summary_table(measurements).T.to_string())
    print(f"\nMeasurements: {Path(args.out, 'measurements.nc')}")
    print(f"Report: {Path(args.out, 'report.html')}")
    return 0


def _mobile_env(args: argparse.Namespace, options: dict[str, Any]) -> Any:
    from optran_xr.plugins.simulators import simulate_mobile_env

    return simulate_mobile_env(args.scenario, **options)


def _ns3(args: argparse.Namespace, options: dict[str, Any]) -> Any:
    from optran_xr.plugins.simulators import simulate_ns3
    from optran_xr.plugins.simulators.extras import require

    require("ns3")
    attributes = {}
    for text in args.set or ():
        name, _, attributes[name] = text.partition("=")
        if not attributes[name]:
            raise InputError(f"--set takes NAME=VALUE, as in ns3::LteEnbPhy::TxPower=30: {text!r}.")
    scene = _scenario(args) if args.trace is None else _recorded(args)
    return simulate_ns3(scene, attributes=attributes, **options, **given(args, _NS3))


def _scenario(args: argparse.Namespace) -> Any:
    from optran_xr import scenarios
    from optran_xr.plugins import simulators

    if not args.stations.isdecimal() or reading_options(args):
        raise InputError(
            "A file of stations, and the options for reading, apply only to a TRACE. "
            "Give one, or leave them out."
        )
    name = args.scenario or "hotspot"
    make = getattr(simulators if name in _OWN_SCENES else scenarios, name)
    return partial(make, 32 if args.terminals is None else args.terminals, int(args.stations))


def _recorded(args: argparse.Namespace) -> Any:
    import numpy as np

    from optran_xr.planning.placement import place_stations
    from optran_xr.plugins.intake_catalog import catalog
    from optran_xr.traces import open_stations, open_trace

    if not Path(args.trace).exists() and args.trace in list(catalog):
        trace = catalog[args.trace].read(**reading_options(args))
    else:
        trace = open_trace(args.trace, **reading_options(args))
    if args.terminals is not None:
        if args.terminals < 1:
            raise InputError(f"--terminals must be at least 1, not {args.terminals}.")
        most_seen = np.argsort(-trace["x"].count("time").to_numpy(), kind="stable")
        trace = trace.isel(terminal=np.sort(most_seen[: args.terminals]))
    if args.stations.isdecimal():
        return trace, place_stations(trace, int(args.stations))
    return trace, open_stations(args.stations, like=trace)


def _seeds(text: str) -> int | list[int]:
    try:
        return [int(seed) for seed in text.split(",") if seed.strip()] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a count or a list like 3,7, not {text!r}") from None
