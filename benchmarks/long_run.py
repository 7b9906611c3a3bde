"""Memory and time of whole `optran run` commands on a stored trace: python -m benchmarks.long_run

Each row is one process tree from start to exit: checksums, solving, writing, proof and report.
"""

import argparse
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from shutil import rmtree
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import psutil
import xarray as xr

import optran_xr as ox
from optran_xr.time_chunks import chunk_length

RADIUS = 1000.0
# Of the radius, in each snapshot.
STRIDE = 0.003
ON_DISTANCE = ["trace.zarr", "--stations", "sites.csv", "--solver", "optran"]


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


def write_scene(folder: Path, terminals: int, stations: int, snapshots: int) -> None:
    """Terminals spread over a disk, each on a small circle of its own."""
    disk, sites = ox.scenarios.uniform_disk(terminals, stations, radius=RADIUS)
    random = np.random.default_rng(0)
    phase, sense = random.uniform(0, 2 * np.pi, terminals), random.choice([-1, 1], terminals)
    circle = 0.1 * RADIUS
    steps = da.arange(snapshots, chunks=chunk_length(snapshots, terminals, stations))[:, None]
    angle = phase + sense * steps * (STRIDE * RADIUS / circle)
    dims = ("time", "terminal")
    trace = xr.Dataset(
        {
            "x": (dims, disk.x.values + circle * da.cos(angle)),
            "y": (dims, disk.y.values + circle * da.sin(angle)),
        },
        {"time": np.arange(snapshots, dtype=float), "terminal": disk.terminal},
    )
    trace.to_zarr(folder / "trace.zarr", mode="w", consolidated=False)
    sites.to_dataframe().rename_axis("id").to_csv(folder / "sites.csv")


def write_log(folder: Path, snapshots: int) -> None:
    """One phone that passes 305 cells, and reports its serving cell and five neighbours."""
    random, seconds = np.random.default_rng(0), np.arange(snapshots)
    log = {"time": seconds}
    for rank, prefix in enumerate(["", "N1 ", "N2 ", "N3 ", "N4 ", "N5 "]):
        log[f"{prefix}PCI"] = seconds // 200 % 300 + rank
        log[f"{prefix}RSRP"] = random.normal(-85 - 3 * rank, 4, snapshots).round(1)
    pd.DataFrame(log).to_csv(folder / "log.csv", index=False)


def run(folder: Path, *words: str) -> Usage:
    """Memory is the largest sum of the resident sizes of the command and all its workers."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "optran_xr", "run", *words, "--out", "out", "--quiet"]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    seconds = time.perf_counter() - started
    rmtree(folder / "out")
    return Usage(seconds, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terminals", type=int, default=100_000)
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--snapshots", type=int, nargs=2, default=[100, 500])
    parser.add_argument("--reports", type=int, nargs="*", default=[100_000, 300_000])
    args = parser.parse_args()
    short, long = args.snapshots
    ways = {"threads": [], "1 worker": ["--workers", "1"], "2 workers": ["--workers", "2"]}
    usage = {}
    with TemporaryDirectory() as name:
        write_scene(Path(name), 100, 4, 2)
        run(Path(name), *ON_DISTANCE)  # fills numba's cache
        for snapshots in args.snapshots:
            write_scene(Path(name), args.terminals, args.stations, snapshots)
            for way, flags in ways.items():
                usage[way, snapshots] = run(Path(name), *ON_DISTANCE, *flags)
        for reports in args.reports:
            write_log(Path(name), reports)
            usage["log", reports] = run(Path(name), "log.csv", "--radio", "measured")

    def each_further(way: str) -> float:
        return (usage[way, long].seconds - usage[way, short].seconds) / (long - short)

    print(f"{args.terminals:,} terminals × {args.stations:,} stations:\n")
    print(
        f"| | {short:,} snapshots | {long:,} snapshots | each further snapshot "
        f"| peak memory, {short:,} | peak memory, {long:,} | growth |\n|---{'|--:' * 6}|"
    )
    for way in ways:
        few, many = usage[way, short], usage[way, long]
        print(
            f"| {way} | {few.seconds:.1f} s | {many.seconds:.1f} s "
            f"| {1e3 * each_further(way):.1f} ms "
            f"| {few.peak_bytes / 1e9:.2f} GB | {many.peak_bytes / 1e9:.2f} GB "
            f"| {many.peak_bytes / few.peak_bytes - 1:+.0%} |"
        )
    speedup = usage["1 worker", long].seconds / usage["2 workers", long].seconds
    print(f"\nTwo workers are {speedup:.2f}× as fast as one over {long:,} snapshots.")
    for reports in args.reports:
        seconds, peak = usage["log", reports]
        print(f"A log of {reports:,} reports and 305 cells: {seconds:.0f} s, {peak / 1e9:.2f} GB.")


if __name__ == "__main__":
    main()
