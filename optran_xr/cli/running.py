"""What the long-running commands share: the flags for a cluster, and a progress bar."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def add_cluster_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the flags, and return their group."""
    group = parser.add_argument_group("where it runs (default: this machine's threads)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start a dask cluster on this machine")
    add("--scheduler", metavar="ADDRESS", help="join a dask cluster that shares this storage")
    group.add_argument("--quiet", action="store_true", help="show no progress bar")
    return group


@contextmanager
def progress_bar(
    title: str, total: int, args: argparse.Namespace, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Show a progress bar, and yield the function that advances it by a number of snapshots."""
    from tqdm import tqdm

    with tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=" snapshots",
        disable=args.quiet,
        smoothing=0,
        # A log file keeps every redraw, so redraw it rarely.
        mininterval=0.1 if sys.stderr.isatty() else 10,
    ) as bar:
        yield bar.update
