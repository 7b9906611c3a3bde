"""What a result says, in sentences."""

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.plot.quantities import (
    Quantity,
    comparable,
    is_proportional_fair,
    mean_prices,
    percent_above,
    prices_are_savings,
)
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.tables import RATES, statuses
from optran_xr.plot.text import Caution, KeyFigures, counted, listed, number, shorten
from optran_xr.plot.units import amount, cost_unit, measured, rate_unit

# A rate within this share of the baseline's is called the same.
_SAME_RATE = 0.01
_MOST_NAMED_OUTAGES = 5
_RULES = {
    "equal": "Capacity is “equal”: the demand of each snapshot, shared out evenly{}",
    "peak": "Capacity is “peak”: the demand of the busiest snapshot, shared out evenly{}",
    "given": "Capacity is as given",
}


def scope(run: PlottedRun) -> str:
    """How large the run is, and what time it covers."""
    data, count = run.data, len(run.times)
    span = run.clock.span(run.times)
    terminals, stations = data.sizes["terminal"], data.sizes["station"]
    if any(not coord.dims for coord in data.coords.values()):
        # A case of a sweep also holds the terminals and the stations of the other cases.
        terminals = int((data["assignment"][0] != -1).any("time").sum())
        placed = data["station_x"].notnull().values.reshape(-1, stations).any(axis=0)
        stations = int(placed.sum()) or stations
    sizes = counted(terminals, "terminal"), counted(stations, "station")
    return f"{sizes[0]} and {sizes[1]}, in {counted(count, 'snapshot')} {span}."


def _capacity(run: PlottedRun, labels: list[str]) -> list[str]:
    """The rule of methods that share it, and a warning if it makes capacity follow the demand."""
    method, mine = run.methods[labels[0]], run.of(labels[0])
    whose = "" if len(labels) == len(run.methods) else f" for {', '.join(map(shorten, labels))}"
    if method.capacity_rule == "none":
        return [f"There is no limit on a station's load{whose}."]
    busy = (mine["load"].sum("station") > 0).broadcast_like(mine["capacity"])
    on = mine["capacity"].where((mine["capacity"] > 0) & busy).variable
    ends = xr.Dataset({"low": on.min(), "high": on.max()}).compute()
    low, high = ends["low"].item(), ends["high"].item()
    headroom = f", plus {100 * method.options.headroom:.3g}%" * bool(method.options.headroom)
    text = _RULES.get(str(method.capacity_rule), "Capacity is as stored").format(headroom)
    text = text.replace("Capacity", f"Capacity{whose}")
    if not np.isnan(high):
        text += f". A station holds {f'{number(low)} to ' * (low < high)}{amount(run, high)}"
    if method.capacity_rule != "equal" or not high > 2 * low:
        return [text + "."]
    warning = (
        f"Under “equal”, capacity varies {high / low:.3g}-fold in this run, as no real station's "
        "does. A few terminals in a quiet snapshot are then sent far, or count as an overload. "
        "Use capacity “peak”, or give the real capacities."
    )
    return [text + ".", Caution(warning)]


def _capacities(run: PlottedRun) -> list[str]:
    alike: dict[object, list[str]] = {}
    for label in run.labels:
        method = run.methods[label]
        same = None
        if method.capacity_rule == "given" and "solver" in run.data["capacity"].dims:
            same = float(run.of(label)["capacity"].sum())
        headroom = method.options.headroom * (method.capacity_rule != "none")
        alike.setdefault((method.capacity_rule, headroom, same), []).append(label)
    return [sentence for labels in alike.values() for sentence in _capacity(run, labels)]


def _energy_in_words(run: PlottedRun) -> list[str]:
    meanings: dict[str, None] = {}
    for method in run.methods.values():
        alpha = method.options.alpha
        distance = (
            "the squared distance" if alpha == 2 else f"the distance, to the power {alpha:g},"
        )
        if method.cost != "rate":
            meanings[f"{distance} to" if method.cost == "distance" else "the given cost of"] = None
    weighted = ", each times its demand" * ("demand" in run.data)
    text = f"Energy is the sum, over the terminals that are served, of {' or '.join(meanings)}"
    return [f"{text} their station{weighted}. Less is better."] * bool(meanings)


def _overload(run: PlottedRun, label: str) -> str:
    overload = run.totals["overload"].sel(solver=label)
    if not (count := int((overload > 0).sum())):
        return "keeps every station within capacity"
    return (
        f"overloads stations in {count:,} of {counted(len(run.times), 'snapshot')}, "
        f"with up to {amount(run, overload.max().item())} too many at once"
    )


def _main_method(run: PlottedRun, label: str) -> str:
    mine, method, count = run.totals.sel(solver=label), run.methods[label], len(run.times)
    said = [_overload(run, label)] * run.has_capacity(label)
    if optimal := int((mine["status"] == "optimal").sum()):
        costs = method.also_priced
        goal = "least possible energy" + f" plus {' and '.join(costs)} costs" * bool(costs)
        if is_proportional_fair(method):
            goal = "largest possible sum of log rates" + ", less handover costs," * (len(costs) > 1)
            goal += " among the links that it is offered"
        when = "every snapshot" if optimal == count else counted(optimal, "snapshot")
        said.append(f"finds the {goal} in {when}")
    if (mine["unserved"] > 0).any():
        said.append(f"leaves {amount(run, mine['unserved'].mean().item())} unserved on average")
    said.append(f"makes {counted(mine['handovers'].sum().item(), 'handover')}")
    text = f"{run.caption(label)} {'. It '.join(said)}."
    if method.solver.claims == "bound":
        text += " It knows the whole trace in advance, so it is a yardstick for the others."
    elif optimal < count and not method.solver.ignores_capacity:
        text += f" Not every answer is claimed optimal: {statuses(mine['status'].values)}."
    return text


def _other_method(run: PlottedRun, label: str, main: str) -> str:
    mine, theirs = (run.totals.sel(solver=name) for name in (label, main))
    name, other = shorten(label, 40), shorten(main, 40)
    excess = float(percent_above(mine["energy"].sum().item(), theirs["energy"].sum().item()))
    if cost_unit(run, label) != cost_unit(run, main):
        text = f"{name} runs on another cost than {other}, so their energies do not compare"
    elif np.isnan(excess) or abs(excess) < 1e-5:
        same = np.isfinite(excess) or not mine["energy"].any()
        text = f"{name} has the same energy as {other}" if same else f"{name} spends some energy"
    else:
        side = "more" if excess > 0 else "less"
        text = f"{name} spends {abs(excess):.3g}% {side} energy than {other}"
    overloads = (mine["overload"] > 0).any()
    if (
        overloads
        and excess < 0
        and run.methods[label].solver.baseline
        and comparable(run, label, main)
    ):
        return Caution(f"{text} only because it ignores capacity: it {_overload(run, label)}.")
    text += f" and {_overload(run, label)}" * bool(overloads)
    if stalled := int((mine["status"] == "not_converged").sum()):
        text += f"; it did not converge in {counted(stalled, 'snapshot')}"
    if (mine["unserved"] != theirs["unserved"]).any():
        text += f". It leaves {amount(run, mine['unserved'].mean().item())} unserved on average"
    if (count := mine["handovers"].sum().item()) != theirs["handovers"].sum():
        text += f". It makes {counted(count, 'handover')}"
    seconds, base = (each["seconds"].median().item() for each in (mine, theirs))
    if base > 0 and seconds > 0:
        ratio = number(float(f"{seconds / base:.2g}"))
        text += f". In this run its median snapshot took {ratio}× as long"
    return text + "."


def _ratio(run: PlottedRun, mine: float, theirs: float) -> str:
    if not theirs > 0:
        return f"{measured(mine, rate_unit(run))} against {measured(theirs, rate_unit(run))}"
    return f"{mine / theirs:.3g}×"


def _against_baseline(run: PlottedRun, label: str, baseline: str, rates: pd.DataFrame) -> str:
    """Where a method is better than the stock rule, and where worse. A Caution if most lose."""
    mine, theirs = rates.loc[label], rates.loc[baseline]
    told = {
        name: f"{words} ({_ratio(run, mine[name], theirs[name])})" for name, words in RATES.items()
    }
    better = [told[name] for name in RATES if mine[name] > theirs[name] * (1 + _SAME_RATE)]
    worse = [name for name in RATES if mine[name] < theirs[name] * (1 - _SAME_RATE)]
    losses = [told[name] for name in worse]
    for name, words in (("unserved", "unserved terminals"), ("handovers", "handovers")):
        own, stock = run.totals[name].sel(solver=[label, baseline]).sum("time").values
        if abs(own - stock) > _SAME_RATE * stock:
            (losses if own > stock else better).append(
                f"{words} ({number(own)} against {number(stock)})"
            )
    rule = shorten(baseline, 40)
    sides = [f"worse than {rule} in {listed(losses)}"] * bool(losses)
    sides += [f"better{f' than {rule}' * (not losses)} in {listed(better)}"] * bool(better)
    text = f"{shorten(label, 40)} is {'. It is '.join(sides) or f'within 1% of {rule} in rates'}."
    return Caution(text) if set(worse) - {"rate_mean"} else text


def _rate_table(run: PlottedRun) -> pd.DataFrame:
    columns = {name: Quantity.named(run, name).overall(run) for name in RATES}
    return pd.DataFrame(columns, list(run.methods)).dropna()


def rates_in_words(run: PlottedRun) -> list[str]:
    """What terminals get under each method, and how that compares with the stock rule."""
    rates, baseline, sentences = _rate_table(run), run.baseline(), []
    for label in (each for each in run.labels if each in rates.index):
        low, median = (measured(rates.at[label, name], rate_unit(run)) for name in list(RATES)[:2])
        if label in (run.labels[0], baseline) or baseline not in rates.index:
            sentences.append(
                f"Under {shorten(label, 40)}, the median terminal gets {median}, and 95% get at "
                f"least {low}."
            )
        if label != baseline and baseline in rates.index:
            sentences.append(_against_baseline(run, label, str(baseline), rates))
    if sentences and baseline not in rates.index:
        advice = (
            "This run lacks the rule that networks use, so it cannot say whether these rates are a "
            "gain or a loss. Add “strongest” or “a3” to the solvers."
        )
        sentences.append(Caution(advice))
    return sentences


def _limits_of_a_log(run: PlottedRun) -> list[str]:
    """What measured levels cannot tell."""
    if "rsrp" not in run.data:
        return []
    text = "Cells that a terminal did not report do not interfere, so SINR and rates are too good."
    alone = " A log of one terminal says nothing about load." * (run.data.sizes["terminal"] == 1)
    return [Caution(text + alone)]


def _outages(run: PlottedRun) -> list[str]:
    """Which stations are off, and when. Those that are off together are named together."""
    told = []
    for (start, end), same in run.outages.groupby(["start", "end"])["station"]:
        names = [shorten(name, 24) for name in same]
        names[_MOST_NAMED_OUTAGES:] = [f"{len(names) - _MOST_NAMED_OUTAGES:,} more"] * (
            len(names) > _MOST_NAMED_OUTAGES
        )
        who = f"Station {names[0]} is" if len(names) == 1 else f"Stations {listed(names)} are"
        until_end = f"from {run.clock.labels(run.times[[start]])[0]} to the end"
        when = until_end if end == len(run.times) else run.clock.span(run.times[start : end + 1])
        told.append(f"{who} off {when}.")
    if (more := len(told) - _MOST_NAMED_OUTAGES) > 0:
        told[_MOST_NAMED_OUTAGES:] = [f"{counted(more, 'more outage')} follow{'s' * (more == 1)}."]
    return [" ".join(told)] if told else []


def _best_buy(run: PlottedRun, label: str) -> str:
    ranked = mean_prices(run, label)
    price = ranked["price"].iloc[0]
    if not price > 0:
        return "No station lacks capacity: adding more would save no energy."
    unit = cost_unit(run, label, price)
    saving = f"{'up to ' if 'demand' in run.data else ''}{number(price / unit.size)} {unit.name}"
    return (
        f"Capacity is worth most at station {shorten(ranked.index[0])}: one more unit there would "
        f"save {saving} per snapshot on average."
    )


def verdict(run: PlottedRun) -> list[str]:
    """The sentences that go with the report's first comparison: the main method and its rival."""
    main, baseline = run.labels[0], run.baseline()
    if not run.has_radio:
        rival = [_other_method(run, str(baseline), main)] if baseline not in (None, main) else []
        return [_main_method(run, main), *rival]
    sentences = rates_in_words(run)
    return sentences[:2] if baseline not in (None, main) else sentences[:1]


def findings(run: PlottedRun) -> list[str]:
    """A few plain sentences about one run, in which every method appears."""
    main, *others = run.labels
    setting = [*_capacities(run), *_outages(run), *_limits_of_a_log(run)]
    if failed := int((run.totals["status"] == "infeasible").any("solver").sum()):
        when = counted(failed, "snapshot")
        setting.append(Caution(f"This case is infeasible: in {when}, not all can be served."))
    if run.has_radio:
        return [*rates_in_words(run), *setting, _main_method(run, main), *_energy_in_words(run)]
    others.sort(key=lambda label: label != run.baseline())
    sentences = [*setting, *_energy_in_words(run), _main_method(run, main)]
    sentences += [_other_method(run, label, main) for label in others]
    return sentences + ([_best_buy(run, main)] if prices_are_savings(run, main) else [])


def key_figures(run: PlottedRun) -> KeyFigures:
    """The few figures that matter for this run: the main method's, beside its rival's."""

    def overall(name: str, unit: str) -> list[str]:
        values = Quantity.named(run, name).overall(run)
        return [measured(value, unit) if np.isfinite(value) else "–" for value in values]

    def loads(name: str) -> list[str]:
        return [amount(run, load) for load in run.totals[name].values.max(1)]

    main, rival = run.pick_pair(None, None) if len(run.methods) > 1 else (run.labels[0], None)
    figures = {}
    if run.has_radio:
        figures["5th-percentile rate"] = overall("rate_p5", rate_unit(run))
        figures["Median rate"] = overall("rate_median", rate_unit(run))
    elif run.has_positions:
        figures["Mean link distance"] = overall("distance_mean", "m")
    if run.has_capacity(main) or (rival and run.has_capacity(rival)):
        figures["Most above capacity"] = loads("overload")
    if run.totals["unserved"].any():
        figures["Most unserved"] = loads("unserved")
    figures["Handovers"] = [number(count) for count in run.totals["handovers"].values.sum(1)]
    if len(figures) < 4 and run.has_radio:
        figures["Fairness (Jain's index)"] = overall("fairness", "")
    elif len(figures) < 4:
        optimal = (run.totals["status"] == "optimal").values.sum(1)
        figures["Snapshots solved optimally"] = [f"{n:,} of {len(run.times):,}" for n in optimal]
    tiles = KeyFigures()
    for name, values in figures.items():
        of = dict(zip(run.methods, values, strict=True))
        beside = f"{shorten(rival, 24)}: {of[rival]}" if rival else ""
        tiles.append((f"{name}, {shorten(main, 24)}", of[main], beside))
    return tiles
