"""The models `uma` and `umi` in the calibration scenes of 3GPP TR 38.901, section 7.8.1.

Run as `python -m benchmarks.calibration`. It redraws docs/images/calibration.png.
"""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import optran_xr as ox
from benchmarks.calibration_figures import COMPANIES
from benchmarks.timing import print_table
from optran_xr.arrays import Floats

PERCENTILES = np.arange(5, 100, 5)
# Metres between sites, the masts' height, their dBm at 6 GHz, and the nearest terminal in metres.
_LAYOUTS = {"uma": (500.0, 25.0, 49.0, 35.0), "umi": (200.0, 10.0, 44.0, 10.0)}
_LABELS = {"coupling_gain": "Coupling gain (dB)", "sinr": "SINR (dB)"}
_DIMS = ("time", "terminal")


def radio(model: str, ghz: int = 6, **settings: Any) -> ox.Radio:
    bandwidth = 20e6 if ghz == 6 else 100e6
    return ox.Radio(model, frequency=ghz * 1e9, bandwidth=bandwidth, shadowing=7, **settings)


def stations(model: str, ghz: int = 6) -> xr.Dataset:
    """19 sites of three sectors each. The first stands at the origin."""
    spacing, height, power, _ = _LAYOUTS[model]
    across, slanted = np.mgrid[-2:3, -2:3].reshape(2, -1)
    grid = (across + slanted * np.exp(1j * np.pi / 3)) * np.exp(1j * np.pi / 6)
    masts = np.repeat(spacing * grid[np.argsort(abs(grid).round(6), kind="stable")[:19]], 3)
    own = {"x": masts.real, "y": masts.imag, "azimuth": np.tile([60.0, 300.0, 180.0], 19)}
    shared = {
        "height": height,
        "power": power if ghz == 6 else 35.0,
        "tilt": 12.0,
        "antenna": "38.901",
    }
    return xr.Dataset({name: ("station", values) for name, values in own.items()} | shared)


def indoors(count: int, random: np.random.Generator, ghz: int = 6) -> xr.Dataset:
    """`height` and `penetration` of terminals of which 80% are in buildings (section 7.4.3.1)."""
    glass, coated_glass, concrete = (
        10 ** (-loss / 10) for loss in (2 + 0.2 * ghz, 23 + 0.3 * ghz, 5 + 4 * ghz)
    )
    low_loss = 5 - 10 * np.log10(0.3 * glass + 0.7 * concrete) + random.normal(0, 4.4, count)
    high_loss = (
        5 - 10 * np.log10(0.7 * coated_glass + 0.3 * concrete) + random.normal(0, 6.5, count)
    )
    depth = random.uniform(0, 25, (2, count)).min(axis=0)
    loss = np.where(random.random(count) < 0.5, low_loss, high_loss) + 0.5 * depth
    floor = random.integers(0, random.integers(4, 9, count))
    inside = random.random(count) < 0.8
    return xr.Dataset(
        {
            "height": ("terminal", 1.5 + 3 * floor * inside),
            "penetration": ("terminal", loss * inside),
        }
    )


def drop(model: str, ghz: int, count: int, seed: int) -> xr.Dataset:
    """One snapshot of terminals in the central site's hexagon, which stands in for wrap-around."""
    spacing, *_, nearest = _LAYOUTS[model]
    random = np.random.default_rng(seed)
    x, y = random.uniform(-spacing, spacing, (2, 10 * count))
    to_neighbours = np.radians([[30], [90], [150]])
    inside = (abs(x * np.cos(to_neighbours) + y * np.sin(to_neighbours)) <= spacing / 2).all(axis=0)
    kept = np.flatnonzero(inside & (np.hypot(x, y) >= nearest))[:count]
    return indoors(len(kept), random, ghz).assign(x=(_DIMS, [x[kept]]), y=(_DIMS, [y[kept]]))


def served(model: str, ghz: int, drops: int = 400, count: int = 200) -> dict[str, Floats]:
    """Coupling gain and SINR at the strongest cell. Each drop has new shadowing and sight."""
    cells, gains, sinrs = stations(model, ghz), [], []
    for seed in range(drops):
        links = radio(model, ghz, seed=seed).links(drop(model, ghz, count, seed), cells)
        gains.append(links.rx_power.values[0].max(axis=1) - cells.power.item())
        sinrs.append(links.sinr.values[0].max(axis=1))
    return {"coupling_gain": np.concatenate(gains), "sinr": np.concatenate(sinrs)}


def worst_error(model: str, ghz: int, quantity: str, values: Floats) -> float:
    """The greatest distance in dB from the companies' mean, over all percentiles."""
    mean = COMPANIES[model, ghz, quantity, "mean"]
    return float(abs(np.percentile(values, PERCENTILES) - mean).max())


def draw(found: dict[str, dict[str, Floats]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    fine = np.linspace(1, 99, 197)
    for axes, (quantity, label) in zip(figure.subplots(1, 2), _LABELS.items(), strict=True):
        for model, colour in zip(found, ("#0072B2", "#D55E00"), strict=True):
            mean, least, most = (COMPANIES[model, 6, quantity, s] for s in ("mean", "min", "max"))
            shaded = {"color": colour, "alpha": 0.2, "lw": 0}
            axes.fill_betweenx(PERCENTILES, least, most, **shaded, label="companies' range")
            axes.plot(mean, PERCENTILES, ".", color=colour, label="companies' mean")
            axes.plot(np.percentile(found[model][quantity], fine), fine, color=colour, label=model)
        axes.set(xlabel=label, ylabel="Terminals at or below (%)", ylim=(0, 100))
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right", fontsize="small")
    figure.savefig(path, dpi=110)


def main() -> None:
    found = {(model, ghz): served(model, ghz) for model in _LAYOUTS for ghz in (6, 30, 70)}
    rows = (
        [f"`{case[0]}`", str(case[1]), *(f"{worst_error(*case, *q):.1f}" for q in both.items())]
        for case, both in found.items()
    )
    print_table(["Model", "GHz", "Worst error in coupling gain, dB", "In SINR, dB"], rows)
    picture = Path(__file__).parents[1] / "docs/images/calibration.png"
    draw({model: found[model, 6] for model in _LAYOUTS}, picture)


if __name__ == "__main__":
    main()
