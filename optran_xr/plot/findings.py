"""What a result says, in sentences and tables. Only numbers per snapshot or station are loaded."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.plot.curves import optimal_energy, percent_above
from optran_xr.plot.planning import mean_prices, prices_are_savings
from optran_xr.plot.selection import (
    checked,
    option,
    pick_solver,
    solver_names,
    sweep_points,
    time_labels,
    with_totals,
)
from optran_xr.plot.style import ignores_capacity, shorten, solver_label
from optran_xr.plot.units import amount, counted, energy_unit, number, path_loss_unit
from optran_xr.traces.fixes import COUNTS

LONGEST_ATTRIBUTE = 5000
MOST_ATTRIBUTES = 200
MOST_LISTED_STATIONS = 20


def _excess(run: xr.Dataset) -> xr.DataArray:
    """Each solver's energy above the optimum in percent, over the snapshots that have one."""
    optimum = optimal_energy(run)
    return percent_above(run["energy"].where(optimum.notnull()).sum("time"), optimum.sum("time"))


def _statuses(status: xr.DataArray) -> str:
    counts = pd.Series(status.values.ravel()).value_counts()
    if len(counts) == 1:
        return str(counts.index[0])
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def summary_table(runs: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """One row per run and solver."""
    rows = []
    for name, run in runs.items():
        unit = energy_unit(run, run["energy"])
        excess = _excess(run)
        for solver in solver_names(run):
            mine = run.sel(solver=solver)
            rows.append(
                {
                    "Run": name or None,
                    "Solver": solver_label(solver),
                    "Mean energy": mine["energy"].mean().item() / unit.size,
                    "Unit": unit.name,
                    "Above optimum (%)": excess.sel(solver=solver).item(),
                    "Mean overload": mine["overload"].mean().item(),
                    "Mean unserved": mine["unserved"].mean().item(),
                    "Handovers": mine["handovers"].sum().item(),
                    "Median time (ms)": 1000 * mine["seconds"].median().item(),
                    "Status": _statuses(mine["status"]),
                }
            )
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    if not table["Mean unserved"].any():
        del table["Mean unserved"]
    if table["Unit"].nunique() == 1:
        table = table.rename(columns={"Mean energy": f"Mean energy ({table.pop('Unit')[0]})"})
    return table


def summary(result: xr.Dataset) -> pd.DataFrame:
    """The report's table: each solver's energy, overload, handovers, time and status.

    Parameters
    ----------
    result : xarray.Dataset
        A run, or a sweep, which gives a row for each run and solver.
    """
    table = summary_table(sweep_points(with_totals(checked(result))))
    return table.set_index([name for name in ("Run", "Solver") if name in table])


def scope(run: xr.Dataset) -> str:
    """How large the run is, and what time it covers."""
    first, last = time_labels(run["time"].values[[0, -1]])
    if first.endswith("UTC") and first[:10] == last[:10] and run.sizes["time"] > 1:
        first, last = first.removesuffix(" UTC"), last[11:]
    span = f"at {first}" if run.sizes["time"] == 1 else f"from {first} to {last}"
    stations = option(run, "station_count", run.sizes["station"])
    sizes = counted(run.sizes["terminal"], "terminal"), counted(stations, "station")
    return f"{sizes[0]} and {sizes[1]}, in {counted(run.sizes['time'], 'snapshot')} {span}."


def _overload(run: xr.Dataset, solver: str) -> str:
    overload = run["overload"].sel(solver=solver)
    if not (count := int((overload > 0).sum())):
        return "keeps every station within capacity"
    return (
        f"overloads stations in {count:,} of {counted(run.sizes['time'], 'snapshot')}, "
        f"with up to {amount(run, overload.max().item())} too many at once"
    )


def _main_solver(run: xr.Dataset, solver: str) -> str:
    mine = run.sel(solver=solver)
    text = f"{solver_label(solver)} {_overload(run, solver)}."
    if optimal := int((mine["status"] == "optimal").sum()):
        share = "every snapshot" if optimal == run.sizes["time"] else counted(optimal, "snapshot")
        costs = " plus handover costs" if option(run, "handover_cost", 0) else ""
        text += f" It finds the least possible energy{costs} in {share}."
    if optimal < run.sizes["time"] and not ignores_capacity(solver):
        text += f" Not every answer is claimed optimal: {_statuses(mine['status'])}."
    if mine["unserved"].any():
        text += f" It leaves {amount(run, mine['unserved'].mean().item())} unserved on average."
    return f"{text} It makes {counted(mine['handovers'].sum().item(), 'handover')}."


def _other_solver(run: xr.Dataset, solver: str, main: str) -> str:
    mine, theirs = (run.sel(solver=name) for name in (solver, main))
    excess = percent_above(mine["energy"].sum(), theirs["energy"].sum()).item()
    if np.isnan(excess) or abs(excess) < 1e-5:
        energy = f"has the same energy as {main}" if mine["energy"].any() else "spends no energy"
    else:
        energy = f"spends {abs(excess):.3g}% {'more' if excess > 0 else 'less'} energy than {main}"
    if ignores_capacity(solver) and mine["overload"].any():
        return f"{solver} {energy} only because it ignores capacity: it {_overload(run, solver)}."
    text = f"{solver} {energy}"
    if mine["overload"].any():
        text += f" and {_overload(run, solver)}"
    if stalled := int((mine["status"] == "not_converged").sum()):
        text += f"; it did not converge in {counted(stalled, 'snapshot')}"
    seconds, base = (each["seconds"].median().item() for each in (mine, theirs))
    if base > 0 and seconds > 0:
        ratio = number(float(f"{seconds / base:.2g}"))
        text += f". In this run its median snapshot took {ratio}× as long"
    return text + "."


def _best_buy(run: xr.Dataset) -> str:
    ranked = mean_prices(run, "optran")
    price = ranked["price"].iloc[0]
    if not price > 0:
        return "No station lacks capacity: adding more would save no energy."
    unit = path_loss_unit(run, price)
    saving = f"{'up to ' if 'demand' in run else ''}{number(price / unit.size)} {unit.name}"
    return (
        f"Capacity is worth most at station {shorten(ranked.index[0])}: one more unit there would "
        f"save {saving} per snapshot on average."
    )


def findings(run: xr.Dataset) -> list[str]:
    """A few plain sentences about one run."""
    main = pick_solver(run, None)
    others = [name for name in solver_names(run) if name != main]
    others.sort(key=lambda name: not ignores_capacity(name))
    sentences = [scope(run), _main_solver(run, main)]
    sentences += [_other_solver(run, solver, main) for solver in others]
    if prices_are_savings(run, main):
        sentences.append(_best_buy(run))
    return sentences


def station_table(run: xr.Dataset, solver: str) -> pd.DataFrame:
    """The stations where capacity is dearest, or else the busiest, with their loads."""
    load = run["load"].sel(solver=solver)
    means = {"Mean load": load.mean("time"), "Peak load": load.max("time")}
    means["Mean capacity"] = run["capacity"].mean("time")
    table = xr.Dataset(means).reset_coords(drop=True).compute().to_dataframe()
    table = table.sort_values("Mean load", ascending=False, kind="stable")
    if not ignores_capacity(solver):
        price = mean_prices(run, solver)["price"]
        unit = path_loss_unit(run, price)
        table = table.loc[price.index].assign(**{f"Mean price ({unit.name})": price / unit.size})
    return table.head(MOST_LISTED_STATIONS).rename(index=shorten).rename_axis("Station")


def proof_status(result: xr.Dataset, verdict: str | None) -> list[Any]:
    """The verdict of `verify`, and what each solver claims."""
    claims = pd.DataFrame(
        {
            "Solver": solver_label(solver),
            "Status of its snapshots": _statuses(result["status"].sel(solver=solver)),
            "Largest gap that it reports": pd.Series(
                result["gap"].sel(solver=solver).values.ravel()
            ).max(),
        }
        for solver in solver_names(result)
    )
    unchecked = (
        "The stored numbers were not proved again for this page. “optran verify DIR” does that, "
        "with code that the solvers do not share."
    )
    return [verdict or unchecked, claims]


def input_losses(result: xr.Dataset) -> list[Any]:
    """What reading the trace dropped or merged."""
    lost = {phrase: result.attrs[name] for name, phrase in COUNTS.items() if name in result.attrs}
    if not lost:
        return ["The trace records nothing as dropped or merged."]
    return [pd.DataFrame({"While reading the trace": list(lost), "Count": list(lost.values())})]


def _readable(value: Any) -> str:
    text = str(value).strip()
    if text.startswith("{"):
        try:
            text = "\n".join(f"{name}: {each}" for name, each in json.loads(text).items())
        except ValueError:
            return shorten(text, LONGEST_ATTRIBUTE)
    return shorten(text, LONGEST_ATTRIBUTE)


def provenance(result: xr.Dataset) -> pd.DataFrame:
    """The result's other attributes: options, inputs, checksums and versions."""
    rows = [
        (shorten(name), _readable(value))
        for name, value in result.attrs.items()
        if name not in COUNTS
    ]
    return pd.DataFrame(rows[:MOST_ATTRIBUTES], columns=["Attribute", "Value"])
