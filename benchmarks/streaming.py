"""Time and peak memory of `optran convert` on generated SUMO files, the second ten times larger.

Vehicles come and go, so snapshots × all terminals grows a hundredfold.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import optran_xr as ox

TRIP_SECONDS = 200


def generate(path: Path, size: float) -> int:
    """One vehicle sets out each second. Returns the number of fixes."""
    fixes = second = 0
    with path.open("w") as stream:
        stream.write('<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n')
        while stream.tell() < size:
            about = range(max(0, second - TRIP_SECONDS + 1), second + 1)
            stream.write(f'    <timestep time="{second}.00">\n')
            stream.writelines(
                f'        <vehicle id="flow.{car}" x="{(second - car) * 13.89 + car % 977:.2f}" '
                f'y="{car * 37 % 5000:.2f}" angle="90.00" type="DEFAULT_VEHTYPE" speed="13.89" '
                'pos="5.10" lane="A3B3_1" slope="0.00"/>\n'
                for car in about
            )
            stream.write("    </timestep>\n")
            fixes, second = fixes + len(about), second + 1
        stream.write("</fcd-export>\n")
    return fixes


def convert(source: Path, target: Path) -> tuple[float, float, float]:
    """Elapsed seconds, processor seconds and peak bytes of the command, start-up included."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "optran_xr", "convert", str(source), str(target)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=300, help="size of the larger file")
    parser.add_argument("--to", choices=("zarr", "nc", "csv"), default="zarr")
    args = parser.parse_args()
    print(
        "| XML, MB | fixes | snapshots × terminals | elapsed, s | processor, s | peak memory, MB |"
    )
    print("|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        source, rows = Path(folder) / "fcd.xml", []
        for megabytes in (args.megabytes / 10, args.megabytes):
            target = Path(folder) / f"{megabytes}.{args.to}"
            rows.append(
                (megabytes, generate(source, megabytes * 1e6), target, *convert(source, target))
            )
        # Opened only now: a child process starts with its parent's peak memory.
        for megabytes, fixes, target, wall, cpu, peak in rows:
            trace = ox.open_trace(target, chunks="auto")
            if trace.x[-1].notnull().sum() != min(TRIP_SECONDS, trace.sizes["time"]):
                raise RuntimeError(f"{target} lacks vehicles in its last snapshot")
            print(
                f"| {megabytes:,.0f} | {fixes:,} | {' × '.join(f'{n:,}' for n in trace.x.shape)} "
                f"| {wall:.1f} | {cpu:.1f} | {peak / 1e6:.0f} |"
            )


if __name__ == "__main__":
    main()
