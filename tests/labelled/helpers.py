"""Small seeded scenes, and the comparison of two runs."""

import numpy as np
import pandas as pd
import xarray as xr

DIMS = ("time", "terminal")


def walk(snapshots=12, terminals=40, seed=0, absent=0.1, demand=False):
    """Terminals that drift about a square of 1 km, each absent now and then."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 40, (2, snapshots, terminals))
    x, y = random.uniform(0, 1000, (2, 1, terminals)) + steps.cumsum(axis=1)
    x[random.random(x.shape) < absent] = np.nan
    trace = xr.Dataset(
        {"x": (DIMS, x), "y": (DIMS, np.where(np.isnan(x), np.nan, y))},
        {
            "time": pd.date_range("2020-06-30", periods=snapshots, freq="min"),
            "terminal": np.array([f"t{number}" for number in range(terminals)], object),
        },
    )
    return trace.assign(demand=(DIMS, random.uniform(0.2, 2, x.shape))) if demand else trace


def sites(count=4, seed=0):
    x, y = np.random.default_rng(seed + 1000).uniform(100, 900, (2, count))
    labels = np.array([f"s{number}" for number in range(count)], object)
    return xr.Dataset({"x": ("station", x), "y": ("station", y)}, {"station": labels})


def write_fixes(trace, file):
    table = trace.to_dataframe().dropna().reset_index().rename(columns={"terminal": "id"})
    table.to_csv(file, index=False)
    return file


def assert_same_numbers(first, second):
    """Equal but for timings and effort: whole numbers exactly, and the rest up to rounding."""
    apart = ["seconds", "iterations", "run_signature", "station_index", "terminal_index"]
    first, second = (run.drop_vars(apart, errors="ignore").compute() for run in (first, second))
    assert set(first.variables) == set(second.variables)
    for name, variable in first.variables.items():
        other = second.variables[name]
        assert variable.dims == other.dims, name
        if variable.dtype.kind == "f":
            scale = max(np.abs(np.nan_to_num(variable.values, posinf=0)).max(initial=0), 1)
            np.testing.assert_allclose(variable, other, 0, 1e-9 * scale, err_msg=name)
        else:
            np.testing.assert_array_equal(variable, other, err_msg=name)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("something was computed")
