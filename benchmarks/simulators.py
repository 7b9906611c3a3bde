"""The tables and the figure of docs/simulators.md.

Run as `python -m benchmarks.simulators [tune] [mobile-env] [ns3]`. ns-3 takes about 40 minutes of
one core; finished runs are kept under runs/simulators, and are not repeated.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import optran_xr as ox
from optran_xr.plugins import simulators
from optran_xr.plugins.simulators.ns3_cells import BLOCK
from optran_xr.plugins.simulators.ns3_controller import MAX_EFFICIENCY, MIN_SINR
from optran_xr.plugins.simulators.ns3_network import LteSettings

OUT = Path("runs", "simulators")
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "predicted.png"
SCENES = {"hotspot": simulators.hotspot, "small cells": simulators.small_cells}
BANDS = {4: "A band for each cell", 1: "One band"}
OFFERED = 1e6
HYSTERESES = (0, 1, 3, 6, 12)
HANDOVER_COSTS = (0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
TUNING_SEEDS = range(100, 108)


def modelled(scene: str, bands: int, seed: int, solvers: Any, **radio: Any) -> xr.Dataset:
    """The ready scenario by `Radio`, in the middle of each step."""
    trace, stations = SCENES[scene](seed=seed)
    blocks = LteSettings(OFFERED, bands, 25).band_width if bands > 1 else 25
    stations = stations.assign(
        power=stations.get("power", 46 + 0 * stations["x"]).drop_attrs()
        + 10 * np.log10(blocks / 25),
        height=stations.get("height", 30 + 0 * stations["x"]),
        band=("station", np.arange(4) % bands),
    )
    trace = trace.interp(time=np.arange(0.25, 10, 0.5))
    model = ox.Radio("macro", bandwidth=blocks * BLOCK, **radio)
    return ox.assign(trace, stations, radio=model, solvers=solvers)


def predicted(*scene: Any, **radio: Any) -> xr.DataArray:
    return ox.metrics(modelled(*scene, **radio))["rate"].mean("time")


def tune() -> None:
    """What each handover cost does, on seeds that are not reported; for ns-3, in the fast model."""
    costs = {f"fair {each}": {"solver": "fair", "handover_cost": each} for each in HANDOVER_COSTS}
    for scenario in ("medium", "large"):
        policies, out = {"strongest": "strongest", **costs}, OUT / f"tuning-{scenario}"
        runs = simulators.simulate_mobile_env(
            scenario, policies=policies, seeds=TUNING_SEEDS, out=out
        )
        show(scenario, runs)
    radio = {"max_efficiency": MAX_EFFICIENCY, "min_sinr": MIN_SINR}
    for bands, scene in product(BANDS, SCENES):
        figures = []
        for seed in TUNING_SEEDS:
            result = modelled(scene, bands, seed, {"a3": "a3", **costs}, **radio)
            edge = ox.metrics(result)["rate"].mean("time").quantile(0.05, "terminal")
            figures.append(xr.Dataset({"p5": edge, "handovers": result["handovers"].sum("time")}))
        means = xr.concat(figures, "seed").mean("seed").to_pandas()[["p5", "handovers"]]
        print(f"\n## {scene}: {BANDS[bands]}\n\n{means.T.round(1).to_string()}")


def best_hysteresis(scene: str, bands: int) -> int:
    """The one with the highest 5th percentile in the fast model, on seeds that are not reported."""
    rules = {str(each): {"solver": "a3", "hysteresis": each} for each in HYSTERESES}
    runs = [
        predicted(scene, bands, seed, rules, max_efficiency=MAX_EFFICIENCY) for seed in TUNING_SEEDS
    ]
    return int(xr.concat(runs, "seed").quantile(0.05, "terminal").mean("seed").idxmax().item())


def as_served(serving: xr.DataArray, snapshot: Any) -> Any:
    return serving[int(snapshot.seconds / 0.5)].to_numpy()


def against_prediction(scene: str, bands: int, measurements: xr.Dataset) -> pd.DataFrame:
    """A row for each terminal of each run of fair and A3, in the cells that ns-3 reported."""
    tables, runs = [], measurements.sel(policy=["fair", "a3"])
    for seed in runs["seed"].to_numpy().tolist():
        run = runs.sel(seed=seed).rename(policy="solver")
        rules = {
            each.item(): partial(as_served, run["serving"].sel(solver=each))
            for each in run["solver"]
        }
        columns = {
            "delivered": run["throughput"].mean("time"),
            "shannon": predicted(scene, bands, seed, rules),
            "capped": predicted(scene, bands, seed, rules, max_efficiency=MAX_EFFICIENCY),
        }
        tables.append(xr.Dataset(columns).to_dataframe().reset_index())
    return pd.concat(tables).assign(scene=scene, bands=bands)


def draw(rates: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 3.9), layout="constrained")
    for axes, (bands, title) in zip(figure.subplots(1, 2, sharey=True), BANDS.items(), strict=True):
        for (scene, own), colour, marker in zip(
            rates[rates["bands"] == bands].groupby("scene"),
            ("#0072B2", "#D55E00"),
            "o^",
            strict=True,
        ):
            axes.scatter(
                own["capped"] / 1e3,
                own["delivered"] / 1e3,
                9,
                colour,
                marker=marker,
                alpha=0.5,
                lw=0,
                label=scene,
            )
        span = np.array([50, 2e4])
        axes.plot(span, span, color="#222222", lw=1, label="as predicted")
        axes.plot(span, span / 2, color="#222222", lw=1, ls="--", label="half of that")
        axes.axhline(OFFERED / 1e3, color="#888888", lw=1, ls=":", label="traffic offered")
        axes.set(xscale="log", yscale="log", xlim=(150, 1.2e4), ylim=(50, 1500), title=title)
        axes.set_xlabel("Predicted by Radio (kbit/s)")
        axes.set_xticks(ticks := [200, 500, 1000, 2000, 5000], map(str, ticks))
        axes.set_yticks(ticks := [50, 100, 200, 500, 1000], map(str, ticks))
        axes.minorticks_off()
    figure.axes[0].set_ylabel("Delivered by ns-3 (kbit/s)")
    figure.axes[0].legend(frameon=False, loc="lower right", markerscale=2)
    figure.savefig(FIGURE, dpi=110)


def show(title: str, measurements: xr.Dataset) -> None:
    print(f"\n## {title}\n\n{simulators.summary_table(measurements).T.to_string()}", flush=True)


def mobile_env() -> None:
    for scenario in ("medium", "large"):
        policies, out = ["fair", "strongest", "optran"], OUT / scenario
        show(scenario, simulators.simulate_mobile_env(scenario, policies=policies, out=out))


def ns3(jobs: int) -> None:
    tables = []
    for bands in BANDS:
        for name, scene in SCENES.items():
            best = best_hysteresis(name, bands)
            policies = {
                "fair": "fair",
                "foresight": "foresight",
                "a3": "a3",
                f"a3 at {best} dB": {"solver": "a3", "hysteresis": best},
                "optran": "optran",
            }
            out = OUT / f"{scene.__name__}-{bands}"
            measurements = simulators.simulate_ns3(
                scene, policies=policies, bands=bands, headroom=0.25, jobs=jobs, out=out
            )
            show(f"{name}: {BANDS[bands]}", measurements)
            tables.append(against_prediction(name, bands, measurements))
    draw(rates := pd.concat(tables))
    # A terminal that gets all of its traffic says nothing of what more it could have had.
    wanting = rates[rates["delivered"] < 0.9 * OFFERED]
    ratios = wanting[["shannon", "capped"]].rdiv(wanting["delivered"], axis=0)
    print("\n## Delivered over predicted\n")
    print(ratios.groupby([wanting["bands"], wanting["scene"]]).quantile([0.1, 0.5, 0.9]).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulators", nargs="*", default=["mobile-env", "ns3"])
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if "tune" in args.simulators:
        tune()
    if "mobile-env" in args.simulators:
        mobile_env()
    if "ns3" in args.simulators:
        ns3(args.jobs)
