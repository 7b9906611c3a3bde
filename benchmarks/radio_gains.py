"""What `fair` and its offsets do for rates, beside the rules of today's networks.

Run as `python -m benchmarks.radio_gains`. Austin and Munich need the folder OPTRAN_DATA names.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import optran_xr as ox
from benchmarks import calibration, radio_peer
from benchmarks.timing import print_table

SEEDS = range(5)
Scene = tuple[xr.Dataset, xr.Dataset, ox.Radio]

# Loss at 5 GHz and 10, 100 and 1,000 m on the ground, from ns-3's tests; and the mast's height.
_VECTORS = {
    "uma-los": ([72.9380, 86.2362, 109.7252], 25),
    "uma-nlos": ([82.5131, 106.1356, 144.7641], 25),
    "umi-los": ([69.8591, 88.4122, 119.3114], 10),
    "umi-nlos": ([76.7563, 107.9432, 143.1886], 10),
}
_METHODS = {
    "strongest": "strongest",
    "fair": "fair",
    "a3": "a3",
    "optran": {"solver": "optran", "capacity": "peak", "headroom": 0.1},
}
_POOLED = ["time", "terminal"]
_EXPANSIONS = (0, 2, 4, 6, 8, 12, 16, 20, 24)  # dB for every small cell
_HANDOVER_COSTS = (0, 0.1, 0.3, 1, 3)  # in log rate
_TWO_BANDS = "Austin's buses, 72 sectors on two bands"


def _hetnets(radio: ox.Radio = ox.Radio(), **layout: Any) -> list[Scene]:  # noqa: B008
    return [(*ox.scenarios.hetnet(seed=seed, **layout), radio) for seed in SEEDS]


def _munich(path: Path, seed: int) -> Scene:
    """300 terminals on covered cells, drawn anew in each snapshot, half of them round one spot."""
    city, random = xr.load_dataset(path), np.random.default_rng(seed)
    y, x = (
        city[axis].values[cells]
        for axis, cells in zip(
            "yx", np.nonzero(city.path_loss.min("station").values < 130), strict=True
        )
    )
    spot = random.integers(len(x))
    near = np.exp(-((x - x[spot]) ** 2 + (y - y[spot]) ** 2) / (2 * 60**2))
    drawn = random.choice(len(x), (20, 300), p=(near / near.sum() + 1 / len(x)) / 2)
    dims = ("time", "terminal")
    trace = xr.Dataset({"x": (dims, x[drawn]), "y": (dims, y[drawn])})
    stations = xr.Dataset({"x": city.station_x, "y": city.station_y, "power": city.attrs["power"]})
    radio = ox.Radio(city.path_loss, bandwidth=city.attrs["bandwidth"], outage_sinr=-8)
    return trace, stations, radio


def _calibrated(seed: int) -> Scene:
    """TR 38.901's UMa network at 6 GHz, with ten walkers for each cell, most of them indoors."""
    trace, _ = ox.scenarios.hetnet(570, clustered=0, radius=1100, seed=seed)
    trace = trace.assign(calibration.indoors(570, np.random.default_rng(seed)))
    return trace, calibration.stations("uma"), calibration.radio("uma", seed=seed)


def scenes() -> Iterator[tuple[str, list[Scene]]]:
    omni = {"k": 35, "sectors": 1}
    yield "7 macro and 28 small cells, one band", _hetnets(**omni)
    yield "The same, a band for each tier", _hetnets(bands=2, **omni)
    one_law = [(t, s.drop_vars("model"), radio) for t, s, radio in _hetnets(bands=2, **omni)]
    yield "The same, both tiers under the `macro` model", one_law
    yield "`hetnet()`: three sectors, one band", _hetnets()
    even = _hetnets(n=4200, clustered=0, snapshots=4, **omni)
    yield "7 macro cells, even load", [(t, s.isel(station=slice(7)), radio) for t, s, radio in even]
    yield "TR 38.901's calibrated UMa scene", [_calibrated(seed) for seed in SEEDS]
    data = Path(os.environ.get("OPTRAN_DATA", ""))
    if (path := data / "traces/austin-buses-2017-03-21.csv").exists():
        buses = ox.open_trace(path)
        placed = [ox.place_stations(buses, 24, seed=seed) for seed in SEEDS]
        yield (
            "Austin's buses, 24 cells",
            [(buses, each, ox.Radio(outage_sinr=-8)) for each in placed],
        )
        sheet = ox.open_stations(data / "stations/austin-sectors.csv", like=buses)
        radios = (ox.Radio("uma", shadowing=7, outage_sinr=-8, seed=seed) for seed in SEEDS)
        yield _TWO_BANDS, [(buses, sheet, radio) for radio in radios]
        yield (
            "The same under `macro`, without shadowing",
            [(buses, sheet, ox.Radio(outage_sinr=-8))],
        )
    if (path := data / "radio/munich.nc").exists():
        yield "Munich, ray-traced, one hot spot", [_munich(path, seed) for seed in SEEDS]


def _figures(result: xr.Dataset) -> xr.Dataset:
    """Over all terminals and snapshots of a run. Rates are of the terminals that have a link."""
    rate = ox.metrics(result).rate
    linked = rate.sel(solver="strongest", drop=True) > 0
    present, rate = rate.count(_POOLED), rate.where(linked)
    figures = {"p5": rate.quantile(0.05, _POOLED).drop_vars("quantile")}
    figures |= {"median": rate.median(_POOLED), "mean": rate.mean(_POOLED)}
    ratios = xr.Dataset(figures | {"handovers": result.handovers.sum("time")})
    return (ratios / ratios.sel(solver="strongest")).assign(covered=linked.sum() / present)


def _mean_figures(runs: list[Scene], methods: dict[str, Any]) -> pd.DataFrame:
    """Ratios to `strongest`, by method, as means over the seeds."""
    by_seed = []
    for trace, stations, radio in runs:
        result = ox.assign(trace, stations, radio=radio, solvers=methods)
        ox.verify(result)
        by_seed.append(_figures(result).reset_coords(drop=True).to_pandas())
    return sum(by_seed) / len(by_seed)


def gains(name: str, runs: list[Scene]) -> list[str]:
    mean = _mean_figures(runs, _METHODS)
    ratios = [*mean.loc["fair", :"handovers"], *mean["p5"][["a3", "optran"]]]
    return [name, *(f"{ratio:.2f}" for ratio in ratios), f"{mean['covered']['fair']:.1%}"]


def trade_of_handovers(runs: list[Scene]) -> Iterator[list[str]]:
    methods: dict[str, Any] = {"strongest": "strongest", "`a3`": "a3"}
    for cost in _HANDOVER_COSTS:
        methods[f"`fair`, `handover_cost={cost}`"] = {"solver": "fair", "handover_cost": cost}
    for label, figures in _mean_figures(runs, methods).iloc[1:].iterrows():
        yield [str(label), *(f"{ratio:.2f}" for ratio in figures[:"handovers"])]


def kept(name: str, runs: list[Scene]) -> list[str]:
    """Rates in the second half of the trace, with offsets that were chosen on the first."""
    by_seed = []
    for trace, stations, radio in runs:
        early = (trace.x.count("terminal").cumsum() <= trace.x.count() / 2).values
        first = ox.assign(trace.isel(time=early), stations, radio=radio, solvers="strongest")
        small = stations.get("power", xr.full_like(stations.x, 46)) < 40
        methods: dict[str, Any] = {each: each for each in ("strongest", "fair", "a3")}
        methods |= {"fitted": {"solver": "a3", "offsets": ox.cell_offsets(first)}}
        methods |= {f"{dB} dB": {"solver": "a3", "offsets": dB * small} for dB in _EXPANSIONS}
        found = ox.metrics(ox.assign(trace, stations, radio=radio, solvers=methods))
        found["rate"] = found.rate.where(found.rate > 0)
        before, later = found.isel(time=early), found.isel(time=~early)
        figures = {
            "before": np.log(before.rate).mean(_POOLED),
            "later": np.log(later.rate).mean(_POOLED),
            "weak": (later.sinr < radio.min_sinr).sum(_POOLED) / later.rate.count(_POOLED),
        }
        by_seed.append(xr.Dataset(figures).to_pandas()[list(figures)])
    mean = sum(by_seed) / len(by_seed)
    gain = mean - mean.loc["strongest"]
    expansion = gain.filter(like="dB", axis=0)["before"].idxmax()
    ratios = [f"{np.exp(gain.later[each]):.2f}" for each in ("fair", "a3", "fitted", expansion)]
    share = f"{gain.later['fitted'] / gain.later['fair']:.0%}" if gain.later["fair"] > 0.05 else ""
    return [name, *ratios, share, f"{mean.weak['fitted']:.1%}"]


def price_of_min_sinr() -> list[list[str]]:
    """Geometric mean rates on `hetnet()`, over that of `fair` under the default `min_sinr`."""
    by_seed = []
    for trace, stations, radio in _hetnets():
        fair = ox.assign(trace, stations, radio=radio, solvers="fair")
        tuned = {"solver": "a3", "offsets": ox.cell_offsets(fair), "hysteresis": 0}
        rival = ox.assign(trace, stations, radio=radio, solvers=tuned)
        free = ox.assign(trace, stations, radio=replace(radio, min_sinr=None), solvers="fair")
        logs = [np.log(ox.metrics(each).rate).mean().item() for each in (fair, rival, free)]
        by_seed.append(np.exp(np.subtract(logs[1:], logs[0])))
    names = ["`a3` with fitted offsets and no hysteresis", "`fair` with `min_sinr=None`"]
    return [
        [name, f"{ratios.min():.3f}", f"{ratios.max():.3f}"]
        for name, ratios in zip(names, np.transpose(by_seed), strict=True)
    ]


def exactness() -> None:
    trace = xr.Dataset({"x": (("time", "terminal"), [[10.0, 100, 1000]])})
    trace["y"], errors = 0 * trace.x, []
    for model, (losses, height) in _VECTORS.items():
        site = xr.Dataset({"x": ("station", [0]), "y": ("station", [0]), "height": height})
        power = ox.Radio(model, frequency=5e9).links(trace, site).rx_power
        errors.append(abs(46 - power.values.ravel() - losses).max())
    print(f"The models are within {max(errors):.4f} dB of ns-3's test vectors.")
    errors = []
    for trace, stations, radio in _hetnets(snapshots=4) + _hetnets(snapshots=4, bands=2):
        ours = ox.assign(trace, stations, radio=radio, solvers="fair").objective.values[0]
        for x, y, found in zip(trace.x.values, trace.y.values, ours, strict=True):
            cost = radio_peer.costs(x, y, stations)
            errors.append(abs(found / radio_peer.objective(cost, radio_peer.fair_flow(cost)) - 1))
    print(
        f"`fair` is within {max(errors):.0e} of OR-Tools' objective in {len(errors)} snapshots.\n"
    )


def main() -> None:
    exactness()
    runs = dict(scenes())
    figures = ["5th percentile", "Median", "Mean", "Handovers"]
    others = ["`a3`: 5th percentile", "`optran`: 5th percentile", "Terminals with a link"]
    print_table(["Scene", *figures, *others], (gains(*each) for each in runs.items()))
    if _TWO_BANDS in runs:
        print(f"\n{_TWO_BANDS}:\n")
        print_table(["Method", *figures], trade_of_handovers(runs[_TWO_BANDS]))
    print()
    print_table(["On `hetnet()`", "Least of the seeds", "Most"], price_of_min_sinr())
    print("\nThe geometric mean rate over that of `strongest`:\n")
    header = ["Scene", "`fair`", "`a3`", "`a3` with offsets", "`a3` with range expansion"]
    header += ["Gain kept by the offsets", "Their links under `min_sinr`"]
    print_table(header, (kept(*each) for each in runs.items()))


if __name__ == "__main__":
    main()
