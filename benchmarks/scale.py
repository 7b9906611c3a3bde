"""Time against n and k, a million terminals, and start-up."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from scipy.spatial import cKDTree

import optran_xr as ox
from benchmarks import peers, workloads
from benchmarks.command import IMPORT
from benchmarks.race import datasets
from benchmarks.timing import peak_memory, print_table, significant, timed

CHART = Path("docs/images/speed.png")
_FIRST_SOLVE = "import optran_xr as ox; ox.solve([[0, 0], [1, 1]], [[0, 1], [1, 0]])"
_MILLION = """
import optran_xr as ox
from benchmarks import workloads
from benchmarks.race import datasets
ox.assign(*datasets(workloads.synthetic(workloads.disk, 10**6, 1000, 3, 0)))
"""
_COLOURS = {
    "optran, warm": "#0072B2",
    "optran, cold": "#56B4E9",
    "POT, warm": "#D55E00",
    "OR-Tools": "#E69F00",
}


def _python(code: str, **environment: str) -> str:
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def _seconds(terminals: int, stations: int, seed: int) -> dict[str, float]:
    workload = workloads.synthetic(
        workloads.disk, terminals, stations, 40 if terminals < 10**6 else 10, seed
    )
    warm, result = timed(partial(ox.assign, *datasets(workload)), repeats=3)
    question = workload.terminals(1), workload.stations, result.capacity.values[1]
    seconds = {
        "optran, warm": warm / len(workload.x),
        "optran, cold": timed(partial(ox.solve, *question))[0],
    }
    if terminals * stations <= 3_000_000 and terminals <= 100_000:
        duals = result.weight.values[0, 0]
        seconds["POT, warm"] = timed(lambda: peers.pot(peers.pose(*question), duals), 3)[0]
        seconds["OR-Tools"] = timed(lambda: peers.or_tools(peers.pose(*question)), 3)[0]
    return seconds


def _draw(
    by_terminals: dict[int, dict[str, float]], by_stations: dict[int, dict[str, float]]
) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    labels = ("terminals (8 stations)", "stations (10,000 terminals)")
    for axis, sweep, label in zip(axes, (by_terminals, by_stations), labels, strict=True):
        for name, colour in _COLOURS.items():
            points = {size: 1e3 * times[name] for size, times in sweep.items() if name in times}
            axis.loglog(
                points.keys(), points.values(), "o-", color=colour, label=name, markersize=4
            )
        axis.set_xlabel(label)
        axis.grid(alpha=0.25)
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("milliseconds per snapshot")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(CHART, dpi=110)


def main(seed: int) -> None:
    ox.solve([[0, 0]], [[0, 0]])
    sizes = (1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
    by_terminals = {size: _seconds(size, 8, seed) for size in sizes}
    by_stations = {size: _seconds(10_000, size, seed) for size in (4, 10, 30, 100, 300, 1000, 3000)}
    _draw(by_terminals, by_stations)
    rows = []
    hundred = {size: _seconds(size, 100, seed) for size in (100_000, 1_000_000)} | {
        10_000: by_stations[100]
    }
    for stations, sweep in ((8, by_terminals), (100, hundred)):
        for name in ("optran, cold", "optran, warm"):
            growth = (sweep[10 * size][name] / sweep[size][name] for size in (10_000, 100_000))
            rows.append([
                f"10,000 to 100,000 to 1,000,000 terminals, {stations} stations, {name[-4:]}",
                ", then ".join(f"{significant(each)}×" for each in growth),
            ])  # fmt: skip

    million = workloads.synthetic(workloads.disk, 10**6, 1000, 10, seed)
    warm = timed(partial(ox.assign, *datasets(million)), 1)[0] / len(million.x)
    points = million.terminals(1)
    query = timed(lambda: cKDTree(million.stations).query(points), 3)[0]
    rows.append(
        [
            "1,000,000 × 1,000, warm",
            f"{significant(1e3 * warm)} ms, {warm / query:.2f}× a `cKDTree` query",
        ]
    )
    rows.append(["Its peak memory, all included", f"{peak_memory(_MILLION) / 1e6:.0f} MB"])

    with tempfile.TemporaryDirectory() as cache:
        first = timed(partial(_python, _FIRST_SOLVE, NUMBA_CACHE_DIR=cache), 1)[0]
    later, libraries = (
        timed(partial(_python, code), budget=6)[0] for code in (_FIRST_SOLVE, IMPORT)
    )
    rows.append(
        ["First solve ever", f"{first:.0f} s, {significant(first / libraries)}× the import"]
    )
    rows.append(["Start Python, import and solve, from then on", f"{later:.2f} s"])
    asking = partial(subprocess.check_output, [Path(sys.executable).with_name("optran"), "--help"])
    rows.append(["`optran --help`", f"{timed(asking)[0]:.2f} s"])
    print_table(["Measure", "Result"], rows)
