"""Compile all solvers now and keep them on disk, as for a container image or a cluster."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Set NUMBA_CACHE_DIR to choose where the compiled code is kept."


def main(args: argparse.Namespace) -> int:
    from optran_xr.compiling.notices import LISTENER

    LISTENER.explains = False
    _use_every_part()
    print("All parts are compiled." if LISTENER.announced else "All parts were compiled before.")
    return 0


def _use_every_part() -> None:
    import numpy as np

    import optran_xr as ox

    trace, stations = ox.scenarios.hetnet(12, 7, snapshots=3)
    plane = trace[["x", "y"]], stations[["x", "y"]]
    ox.verify(ox.assign(*plane))
    ox.verify(ox.assign(*plane, alpha=3))
    ox.verify(ox.assign(*plane, cost=np.ones((12, 7))))
    ox.verify(ox.assign(*plane, 4, demand=1.5, split=False))
    on_radio = ox.assign(trace, stations, radio=ox.Radio(), solvers=["fair", "a3", "strongest"])
    ox.verify(on_radio)
    ox.metrics(on_radio)
    walks = ox.scenarios.linear_motion(12, 3, snapshots=6)
    ox.assign(*walks, solvers="foresight", handover_cost=1e6)
    ox.track(*ox.scenarios.linear_motion(600, 3, snapshots=3))
