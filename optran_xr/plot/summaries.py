"""A result's main table. Over seeds it gives means with intervals, and paired differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError, suggest
from optran_xr.measures.replications import interval, paired, pooled_dims, seed_dims
from optran_xr.plot.findings import findings, rates_in_words
from optran_xr.plot.selection import PlottedRun, for_many_plots, sweep_runs
from optran_xr.plot.tables import statuses, summary_table
from optran_xr.plot.text import Caution, Explanation, brief, listed, number, shorten
from optran_xr.schema import sweep_dims

_TIME = "Median time (ms)"
# The figures on which methods and networks are judged: their words, and 1 if more is better.
_JUDGED = {
    "Satisfied": ("the share satisfied", 1),
    "5th-percentile rate": ("5th-percentile rate", 1),
    "Median rate": ("median rate", 1),
    "Mean rate": ("mean rate", 1),
    "Mean energy": ("energy", -1),
    "Mean overload": ("overload", -1),
    "Mean unserved": ("unserved demand", -1),
    "Handovers": ("handovers", -1),
}
_GRAVE_LOSSES = ("Satisfied", "5th-percentile rate", "Median rate")


def summary(
    result: xr.Dataset, *, pool: str | Sequence[str] | None = None, baseline: str | None = None
) -> pd.DataFrame:
    """The report's table: each method's energy, overload, handovers, time and status.

    With a radio it begins with the rates, of all terminals at all times.

    Parameters
    ----------
    result : xarray.Dataset
        A run, or a sweep, which gives a row for each run and method.
    pool : str or list of str, optional
        The swept dimensions whose runs are replications. "seed" takes `seed`, `radio_seed` and
        `replication`, whichever the sweep has. Each figure is then a mean, and the columns
        "… low" and "… high" give its 95% confidence interval, by Student's t.
    baseline : str, optional
        The label of a method, or of a network of the sweep. Each figure is then the difference
        from it. With `pool`, the differences are paired by seed.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> ox.plot.summary(result)["Status"].tolist()
    ['optimal']
    >>> swept = ox.sweep(ox.scenarios.train, over={"n": [40], "seed": [0, 1, 2]})
    >>> [name for name in ox.plot.summary(swept, pool="seed") if name.startswith("Handovers")]
    ['Handovers', 'Handovers low', 'Handovers high']
    """
    result = for_many_plots(result)
    study = Study(result, sweep_runs(result), pooled_dims(result, pool))
    if baseline is not None:
        table = study.table(study.differences(baseline))
    elif study.pooled:
        table = study.table(study.means).join(study.remarks)
    else:
        table = study.by_run
    return table.set_index([name for name in ("Run", "Solver") if name in table])


def console_summary(result: xr.Dataset) -> list[str | pd.DataFrame]:
    """The tables and the warnings that `optran run` prints."""
    result = for_many_plots(result)
    study = Study(result, sweep_runs(result), seed_dims(result))
    return [*study.of_methods(), *study.of_networks(), *study.warnings(next(iter(study.runs)))]


@dataclass(frozen=True, eq=False)
class Study:
    """The runs of a result, and the dimensions along which they are replications."""

    result: xr.Dataset
    runs: Mapping[str, PlottedRun]
    pooled: Sequence[str]

    @property
    def first(self) -> PlottedRun:
        return next(iter(self.runs.values()))

    @property
    def stock_rule(self) -> str:
        """The method with which the others are compared."""
        return self.first.baseline() or self.first.labels[0]

    @cached_property
    def by_run(self) -> pd.DataFrame:
        return summary_table(self.runs)

    @cached_property
    def figures(self) -> xr.DataArray:
        """The numbers of `by_run`, over the swept dimensions, solver and figure."""
        numbers = self.by_run.select_dtypes("number")
        coords = {dim: self.result[dim].values for dim in (*sweep_dims(self.result), "solver")}
        shape = [*map(len, coords.values()), -1]
        return xr.DataArray(numbers.to_numpy(float).reshape(shape), coords | {"figure": [*numbers]})

    @property
    def means(self) -> xr.Dataset:
        return interval(self.figures, self.pooled)

    @property
    def remarks(self) -> pd.DataFrame:
        """The columns of `by_run` that are text, for the rows of `means`."""
        rows = self.figures.isel(figure=0, drop=True)
        columns = {}
        if "Unit" in self.by_run:
            units = rows.copy(data=self.by_run["Unit"].to_numpy(object).reshape(rows.shape))
            columns["Unit"] = units.isel(dict.fromkeys(self.pooled, 0)).values.ravel()
        status = self.result["status"].transpose(..., "solver", *self.pooled, "time")
        count = rows.size // np.prod([self.result.sizes[dim] for dim in self.pooled], dtype=int)
        columns["Status"] = np.array([statuses(row) for row in status.values.reshape(count, -1)])
        return pd.DataFrame(columns)

    def differences(self, baseline: str, along: str | None = None) -> xr.Dataset:
        """Every other method less this one, or every other network less this one."""
        axes = [dim for dim in ("solver", "network") if dim in self.figures.dims]
        labels = {label: dim for dim in reversed(axes) for label in self.result[dim].values}
        if not isinstance(baseline, str) or baseline not in labels:
            raise InputError(
                f"baseline must be one of {', '.join(labels)}, not {baseline!r:.60}."
                + suggest(baseline, labels)
            )
        along = along or labels[baseline]
        # Times are noise, and energies in different units have no difference.
        left_out = [_TIME, *["Mean energy"] * (along == "solver")]
        figures = self.figures.drop_sel(figure=left_out, errors="ignore")
        return paired(figures, self.pooled, along, baseline).drop_sel({along: baseline})

    def table(self, found: xr.Dataset, as_text: bool = False, signed: bool = False) -> pd.DataFrame:
        """A row for each case and method. As text, a mean and its margin share one column."""
        dims = [str(dim) for dim in found["mean"].dims if dim != "figure"]
        rows = found["mean"].isel(figure=0, drop=True).to_dataframe().index.to_frame(index=False)
        names = rows[dims[:-1]].to_dict("records") or [{}] * len(rows)
        columns: dict[str, object] = {}
        if dims[:-1]:
            columns["Run"] = [", ".join(f"{d} = {brief(v)}" for d, v in n.items()) for n in names]
        columns["Solver"] = [self.first.caption(label) for label in rows["solver"]]
        for figure in found["figure"].values.tolist():
            own = found.sel(figure=figure)
            mean, low, high = (own[name].values.ravel() for name in ("mean", "low", "high"))
            if np.isnan(mean).all():
                continue
            if as_text:
                columns[figure] = [_written(*each, signed) for each in zip(mean, high, strict=True)]
            else:
                bounds = {f"{figure} low": low, f"{figure} high": high} if self.pooled else {}
                columns |= {figure: mean, **bounds}
        if self.pooled and not as_text:
            columns["Replications"] = found["count"].max("figure").values.ravel()
        return pd.DataFrame(columns)

    def of_methods(self) -> list[str | pd.DataFrame]:
        """The main table. With seeds, also how each method differs from the stock rule."""
        if not self.pooled:
            return [self.by_run]
        means, count = self.means, self.result.sizes[self.pooled[0]]
        items: list[str | pd.DataFrame] = [
            Explanation(
                f"Means over {count} seeds ({listed(self.pooled)}), ± the margin of their 95% "
                "confidence interval."
            ),
            self.table(means, as_text=True).join(self.remarks),
        ]
        if not ((means["high"] - means["low"]).drop_sel(figure=_TIME) > 0).any():
            same = "Every seed gives the same figures, so the intervals say nothing about chance."
            return [*items, Caution(same)]
        if len(self.first.methods) == 1:
            return items
        found = self.differences(self.stock_rule, "solver")
        heading = Explanation(f"Each method less {shorten(self.stock_rule, 40)}, paired by seed.")
        return [*items, heading, self.table(found, as_text=True, signed=True), *self.verdicts()]

    def of_networks(self) -> list[str | pd.DataFrame]:
        """How the figures of each later network differ from those of the first."""
        if self.result.sizes.get("network", 1) == 1:
            return []
        first = str(self.result["network"].values[0])
        pairing = ", paired by seed" if self.pooled else ""
        table = self.table(self.differences(first, "network"), as_text=True, signed=True)
        return [Explanation(f"Each network less “{shorten(first, 40)}”{pairing}."), table]

    def warnings(self, name: str) -> list[Caution]:
        """Those of one run, each of which says which run that is."""
        run = self.runs[name]
        # Over seeds, `verdicts` compares the methods, and one seed's verdict would only mislead.
        left_out = rates_in_words(run) if self.pooled and run.baseline() else []
        found = [
            each for each in findings(run) if isinstance(each, Caution) and each not in left_out
        ]
        return [Caution(f"In the run with {name}: {each}") if name else each for each in found]

    def verdicts(self) -> list[str]:
        """For each method, where the seeds show it to be better or worse than the stock rule."""
        baseline = self.stock_rule
        found = self.differences(baseline, "solver")
        return [
            _verdict(shorten(label, 40), shorten(baseline, 40), found.sel(solver=label))
            for label in self.first.labels
            if label != baseline
        ]


def _written(mean: float, high: float, signed: bool) -> str:
    """Such as "1.53 ± 0.12": the margin has two digits, and the mean no finer ones."""
    margin, sign = high - mean, "+" if signed and mean > 0 else ""
    if not 0 < margin < np.inf or margin < 1e-9 * abs(mean):
        return sign + number(mean)
    decimals = 1 - int(np.floor(np.log10(margin)))
    mean, margin = round(mean, decimals) + 0.0, round(margin, decimals)
    return f"{sign}{mean:,.{max(decimals, 0)}f} ± {margin:,.{max(decimals, 0)}f}"


def _verdict(label: str, baseline: str, found: xr.Dataset) -> str:
    """A difference counts in a case if its 95% interval leaves out 0."""
    sides: dict[int, dict[str, str]] = {-1: {}, 1: {}}
    for figure in found["figure"].values.tolist():
        if (name := figure.partition(" (")[0]) not in _JUDGED:
            continue
        own, (words, better) = found.sel(figure=figure), _JUDGED[name]
        for sign, is_clear in ((1, own["low"] > 0), (-1, own["high"] < 0)):
            if count := int(is_clear.sum()):
                some = f" ({count} of {is_clear.size} cases)" if count < is_clear.size else ""
                sides[sign * better][name] = words + some
    told = [
        f"{side} than {baseline} in {listed([*sides[sign].values()])}"
        for sign, side in ((-1, "worse"), (1, "better"))
        if sides[sign]
    ]
    if not told:
        return f"These seeds show no clear difference between {label} and {baseline}."
    text = f"Over the seeds, {label} is {'. It is '.join(told)}."
    return Caution(text) if sides[-1].keys() & _GRAVE_LOSSES else text
