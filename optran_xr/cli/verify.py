"""Prove every snapshot of a stored result again, and name the first that fails."""

import argparse
from math import prod
from typing import TYPE_CHECKING

from optran_xr.cli.running import add_cluster_arguments, progress_bar
from optran_xr.schema import sweep_dims

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="DIR", help="a run's folder, or a stored result")
    add_cluster_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from optran_xr.runs.cluster import cluster
    from optran_xr.storage.store import open_result

    result = open_result(args.result)
    with cluster(args.workers, args.scheduler):
        print(prove(result, args))
    return 0


def prove(result: "xr.Dataset", args: argparse.Namespace) -> str:
    """Verify the result with a progress bar, and return the verdict as a sentence."""
    from optran_xr.proof import verify

    total = prod(result.sizes.get(dim, 1) for dim in ("time", *sweep_dims(result)))
    with progress_bar("Proving", total, args) as advance:
        return str(verify(result, progress=advance))
