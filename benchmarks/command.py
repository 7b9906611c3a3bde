"""`optran run` on the Austin buses beside the import of the libraries that it stands on.

python -m benchmarks.command
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.timing import print_table

IMPORT = "import xarray, dask.array, numba, zarr, hvplot.pandas, panel"
BUSES = "traces/austin-buses-2017-03-21.csv"
ROUNDS = 5


def seconds(words: list[str]) -> float:
    started = perf_counter()
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
    return perf_counter() - started


def main() -> None:
    buses = Path(os.environ.get("OPTRAN_DATA", ""), BUSES)
    if not buses.is_file():
        print("The Austin buses are left out: OPTRAN_DATA does not lead to them.", file=sys.stderr)
        return
    run = ["-m", "optran_xr", "run", str(buses), "--stations", "12", "--quiet"]
    commands = {
        "With its report": run,
        "With `--no-report`": [*run, "--no-report"],
        'With its report, `"peak"` and placement for it': [*run, "--capacity", "peak"],
    }
    imports, times = [], {name: [] for name in commands}
    # They take turns, so that a change in the machine's speed meets all alike.
    for _ in range(1 + ROUNDS):
        imports.append(seconds(["-c", IMPORT]))
        for name, words in commands.items():
            with TemporaryDirectory() as out:
                times[name].append(seconds([*words, "--out", out]))
    # The first round fills numba's cache and the disk's.
    yardstick, medians = median(imports[1:]), {name: median(times[name][1:]) for name in times}
    print_table(
        ["`optran run` on Austin", "Seconds", f"Against the import, {yardstick:.2f} s"],
        ([name, f"{each:.2f}", f"{each / yardstick:.2f}×"] for name, each in medians.items()),
    )


if __name__ == "__main__":
    main()
