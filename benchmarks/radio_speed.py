"""`fair` with its radio beside a NumPy table and OR-Tools, and its memory on a large network.

Run as `python -m benchmarks.radio_speed`.
"""

from functools import partial

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import optran_xr as ox
from benchmarks import radio_peer
from benchmarks.timing import peak_memory, print_table, significant, timed

_SNAPSHOTS = 50
_LARGE = """
import optran_xr as ox
trace, stations = ox.scenarios.hetnet(100_000, 1000, snapshots=3, step=1, radius=3160)
radio = ox.Radio(shadowing=8)
result = ox.assign(trace, stations, radio=radio, solvers=["fair", "a3", "strongest"])
ox.verify(result), ox.metrics(result)
"""


def race(name: str, min_sinr: float | None = -6.0, **layout: int) -> list[str]:
    """Ours is a whole call of `assign` over its snapshots, the cold first one included."""
    trace, stations = ox.scenarios.hetnet(
        10_000, 100, snapshots=_SNAPSHOTS, step=1, radius=1000, **layout
    )
    radio = ox.Radio(min_sinr=min_sinr)
    ox.assign(trace.isel(time=[0]), stations, radio=radio, solvers="fair")  # compile
    ours, result = timed(partial(ox.assign, trace, stations, radio=radio, solvers="fair"))
    x, y = trace.x.values[-1], trace.y.values[-1]
    table, cost = timed(partial(radio_peer.costs, x, y, stations, min_sinr))
    flow, chosen = timed(partial(radio_peer.fair_flow, cost))
    np.testing.assert_allclose(result.objective[0, -1], radio_peer.objective(cost, chosen), 1e-9)
    times = [significant(1e3 * seconds) for seconds in (ours / _SNAPSHOTS, table, flow)]
    return [name, *times, f"{significant((table + flow) * _SNAPSHOTS / ours)}×"]


def main() -> None:
    races = [
        partial(race, "One band"),
        partial(race, "Two bands", bands=2),
        partial(race, "One band, every link offered", None),
    ]
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        header = ["10,000 × 100", "`fair`, ms", "NumPy table, ms", "OR-Tools, ms", "Lead"]
        print_table(header, (each() for each in races))
    peak = peak_memory(_LARGE)
    print(
        f"\n100,000 × 1,000 by three methods, verified and measured: {peak / 1e9:.2f} GB at most."
    )


if __name__ == "__main__":
    main()
