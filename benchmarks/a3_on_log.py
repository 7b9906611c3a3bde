"""How close `a3` comes to a real network, at its default and its best setting.

Usage: python benchmarks/a3_on_log.py LOG. It prints the table of docs/measurements.md.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import optran_xr as ox

HYSTERESES, TIMERS, FILTERS = (1, 3, 6, 10), (0.256, 1.28, 5.12), (0, 4, 13)


def main(path):
    trace, cells = ox.open_measurements(path)
    settings = {
        f"a3: {db} dB, {seconds} s, k={k}": {
            "solver": "a3",
            "hysteresis": db,
            "time_to_trigger": seconds,
            "filter_coefficient": k,
        }
        for db, seconds, k in product(HYSTERESES, TIMERS, FILTERS)
    }
    methods = {name: name for name in ("recorded", "strongest", "a3")} | settings
    result = ox.assign(trace, cells, radio=ox.Radio(rsrp=trace.rsrp), solvers=methods).compute()
    real = result.assignment.sel(solver="recorded")
    agreement = (result.assignment == real).where(real >= 0).mean(["time", "terminal"]).to_series()
    shown = result.sel(solver=["recorded", agreement[list(settings)].idxmax(), "a3", "strongest"])
    metrics, before = ox.metrics(shown), shown.assignment.shift(time=1, fill_value=-1)
    vanished = (before >= 0) & (shown.assignment >= 0) & trace.rsrp.isel(station=before).isnull()
    columns = {
        "handovers": shown.handovers.sum("time"),
        "from a cell no longer reported": vanished.sum(["time", "terminal"]),
        "ping-pongs": metrics.ping_pongs.sum("time"),
        "median SINR (dB)": metrics.sinr.median(["time", "terminal"]),
    }
    table = pd.DataFrame({name: values.to_series() for name, values in columns.items()})
    table["on the recorded cell (%)"] = 100 * agreement
    print(np.round(table, 1).to_string())
    print("Fewest handovers of any setting:", int(result.handovers[3:].sum("time").min()))


if __name__ == "__main__":
    main(sys.argv[1])
