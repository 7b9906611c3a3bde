"""What `fair` and its offsets do for rates, beside the rules of today's networks.

Run as `python -m benchmarks.radio_gains`. Austin and Munich need the folder OPTRAN_DATA names.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import optran_xr as ox
from benchmarks import radio_peer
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
    return trace, stations, ox.Radio(city.path_loss, bandwidth=city.attrs["bandwidth"])


def scenes() -> Iterator[tuple[str, list[Scene]]]:
    omni = {"k": 35, "sectors": 1}
    yield "7 macro and 28 small cells, one band", _hetnets(**omni)
    yield "The same, a band for each tier", _hetnets(bands=2, **omni)
    one_law = [(t, s.drop_vars("model"), radio) for t, s, radio in _hetnets(bands=2, **omni)]
    yield "The same, both tiers under the `macro` model", one_law
    yield "`hetnet()`: three sectors, one band", _hetnets()
    even = _hetnets(n=4200, clustered=0, snapshots=4, **omni)
    yield "7 macro cells, even load", [(t, s.isel(station=slice(7)), radio) for t, s, radio in even]
    data = Path(os.environ.get("OPTRAN_DATA", ""))
    if (path := data / "traces/austin-buses-2017-03-21.csv").exists():
        buses = ox.open_trace(path)
        placed = [ox.place_stations(buses, 24, seed=seed) for seed in SEEDS]
        yield "Austin's buses, 24 cells", [(buses, sites, ox.Radio()) for sites in placed]
    if (path := data / "radio/munich.nc").exists():
        yield "Munich, ray-traced, one hot spot", [_munich(path, seed) for seed in SEEDS]


def _figures(rate: xr.DataArray) -> xr.DataArray:
    """Over all terminals and snapshots of a run."""
    figures = [rate.quantile(share, _POOLED).drop_vars("quantile") for share in (0.05, 0.5)]
    return xr.concat([*figures, rate.mean(_POOLED)], "figure")


def gains(name: str, runs: list[Scene]) -> list[str]:
    ratios = []
    for trace, stations, radio in runs:
        result = ox.assign(trace, stations, radio=radio, solvers=_METHODS)
        ox.verify(result)
        figures = _figures(ox.metrics(result).rate)
        figures = xr.concat([figures, result.handovers.sum("time")], "figure")
        ratios.append(figures / figures.sel(solver="strongest"))
    by_seed = xr.concat(ratios, "seed")
    mean, worst = by_seed.mean("seed"), by_seed.sel(solver="fair", figure=0).min().item()
    cells = [f"{value:.2f}" for value in mean.sel(solver="fair").values]
    others = [", ".join(f"{v:.2f}" for v in mean.sel(solver=each)[:2]) for each in ("a3", "optran")]
    return [name, f"{cells[0]} ({worst:.2f})", *cells[1:], *others]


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
        before, later = found.isel(time=early), found.isel(time=~early)
        figures = {
            "before": np.log(before.rate).mean(_POOLED),
            "later": np.log(later.rate).mean(_POOLED),
            "p5": np.log(later.rate.quantile(0.05, _POOLED)),
            "weak": (later.sinr < radio.min_sinr).sum(_POOLED) / later.rate.count(_POOLED),
        }
        by_seed.append(xr.Dataset(figures).to_pandas()[list(figures)])
    mean = sum(by_seed) / len(by_seed)
    gain = mean - mean.loc["strongest"]
    expansion = gain.filter(like="dB", axis=0)["before"].idxmax()
    share = gain.loc["fitted"] / gain.loc["fair"]
    cells = [
        f"{np.exp(gain.later[each]):.2f}, {np.exp(gain.p5[each]):.2f}, {mean.weak[each]:.1%}"
        for each in ("fair", "a3", "fitted", expansion)
    ]
    shares = f"{share.before:.0%}, {share.later:.0%}" if gain.later["fair"] > 0.05 else ""
    return [name, *cells[:3], f"{cells[3]} at {expansion}", shares]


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
    header = ["Scene", "`fair`: 5th percentile (worst seed)", "Median", "Mean", "Handovers"]
    print_table([*header, "`a3`", "`optran`"], (gains(*each) for each in runs.items()))
    print("\nGeometric mean and 5th percentile over `strongest`'s, and links under `min_sinr`:\n")
    header = ["Scene", "`fair`", "`a3`", "With fitted offsets", "With range expansion"]
    print_table([*header, "Gain kept: as fitted, later"], (kept(*each) for each in runs.items()))


if __name__ == "__main__":
    main()
