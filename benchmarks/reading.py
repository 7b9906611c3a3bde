"""Opening a table of fixes, beside a bare `pandas.read_csv` of the same file.

Without a file, it uses the Danish ships under OPTRAN_DATA, or else generates a table like theirs.
"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import optran_xr as ox

DANISH_SHIPS = "traces/danish-ships-2017-06-23.csv.gz"


def generate(path: Path, ships: int = 1000, fixes: int = 330) -> Path:
    """An hour of ships that report about every 10 s, with day-first dates."""
    random = np.random.default_rng(0)
    seconds = random.integers(8, 14, (fixes, ships)).cumsum(axis=0)
    home = random.uniform([8, 54], [14, 58], (ships, 2))
    lon, lat = (home + random.normal(0, 3e-4, (fixes, ships, 2)).cumsum(axis=0)).reshape(-1, 2).T
    times = pd.to_datetime(seconds.ravel(), unit="s", origin="2017-06-23")
    vessels = np.tile(np.arange(ships), fixes)
    table = pd.DataFrame({"Timestamp": times, "Vessel": vessels, "Latitude": lat, "Longitude": lon})
    table.sort_values("Timestamp").to_csv(
        path, index=False, date_format="%d/%m/%Y %H:%M:%S", float_format="%.6f"
    )
    return path


def measure(path: Path, repeats: int) -> None:
    """Print the medians of alternating runs, after one of each to warm up."""
    runs = {"`pandas.read_csv`": pd.read_csv, "`open_trace`": ox.open_trace}
    timings: dict[str, list[tuple[float, float]]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, read in runs.items():
            wall, cpu = time.perf_counter(), time.process_time()
            read(path)
            timings[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    medians = {name: np.median(times[1:], axis=0) for name, times in timings.items()}
    print(f"| {path.name} | elapsed, ms | ratio | processor, ms | ratio |")
    print("|---|--:|--:|--:|--:|")
    for name, (wall, cpu) in medians.items():
        ratios = medians[name] / medians["`pandas.read_csv`"]
        print(
            f"| {name} | {wall * 1e3:.0f} | {ratios[0]:.1f} | {cpu * 1e3:.0f} | {ratios[1]:.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=15)
    args = parser.parse_args()
    logging.getLogger("optran_xr").setLevel(logging.ERROR)
    if args.file is None and "OPTRAN_DATA" in os.environ:
        args.file = Path(os.environ["OPTRAN_DATA"]) / DANISH_SHIPS
    with tempfile.TemporaryDirectory() as folder:
        measure(args.file or generate(Path(folder) / "generated-ships.csv.gz"), args.repeats)


if __name__ == "__main__":
    main()
