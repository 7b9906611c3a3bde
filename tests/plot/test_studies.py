"""Seeds as replications, and networks before and after, in tables, plots and the report."""

from functools import cache, partial

import holoviews as hv
import numpy as np
import pytest
from bs4 import BeautifulSoup
from scipy import stats

import optran_xr as ox
from optran_xr.plot.summaries import console_summary

HETNET = partial(ox.scenarios.hetnet, n=30, k=7, snapshots=3, step=60)
ON_RATES = {"radio": ox.Radio(shadowing=6), "solvers": ["fair", "strongest"]}
MEDIAN = "Median rate (Mbit/s)"


@cache
def study():
    return ox.sweep(HETNET, over={"replication": range(4), "n": [20, 40]}, **ON_RATES)


@cache
def medians():
    """In Mbit/s, over (replication, n, solver)."""
    return ox.metrics(study()).rate.median(["time", "terminal"]) / 1e6


def test_the_pooled_summary_has_scipys_intervals():
    table = ox.plot.summary(study(), pool="seed")
    assert len(ox.plot.summary(study())) == 16
    assert table.index[1] == ("n = 20", "strongest")
    assert table["Replications"].tolist() == [4] * 4
    assert table["Status"].tolist() == ["optimal", "unconstrained"] * 2
    low, high = stats.ttest_1samp(medians(), 0).confidence_interval()
    np.testing.assert_allclose(table[MEDIAN], medians().mean("replication").values.ravel())
    np.testing.assert_allclose(table[f"{MEDIAN} low"], low.ravel())
    np.testing.assert_allclose(table[f"{MEDIAN} high"], high.ravel())


def test_differences_are_paired_by_seed():
    table = ox.plot.summary(study(), pool="seed", baseline="strongest")
    expected = stats.ttest_rel(medians()[..., 0], medians()[..., 1]).confidence_interval()
    np.testing.assert_allclose(table[[f"{MEDIAN} low", f"{MEDIAN} high"]].T, expected)
    with pytest.raises(ox.InputError, match="Did you mean 'strongest'"):
        ox.plot.summary(study(), pool="seed", baseline="strong")


def test_the_console_speaks_of_all_seeds():
    _, means, _, differences, verdict, *_ = console_summary(study())
    mean, margin = map(float, means[MEDIAN][0].split(" ± "))
    low, high = stats.ttest_1samp(medians()[:, 0, 0], 0).confidence_interval()
    assert (mean, margin) == pytest.approx(((high + low) / 2, (high - low) / 2), rel=0.05)
    assert differences["Solver"].tolist() == ["fair", "fair"]
    assert "seeds" in verdict


def test_seeds_that_change_nothing_are_pointed_out():
    swept = ox.sweep(*HETNET(), over={"replication": [0, 1]}, radio=ox.Radio(), solvers="fair")
    assert "Every seed gives the same figures" in console_summary(swept)[2]


def test_plots_give_intervals_and_never_join_seeds(tmp_path):
    above, _ = ox.plot.against(study(), "rate_median")
    bars = [layer for layer in above if isinstance(layer, hv.ErrorBars)]
    low, high = stats.ttest_1samp(medians().sel(solver="fair"), 0).confidence_interval()
    np.testing.assert_allclose(bars[0]["margin"], (high - low) / 2)
    ox.plot.save(above, tmp_path / "study.svg")
    one_load = study().sel(n=20)
    for plot in (ox.plot.tradeoff(one_load), ox.plot.against(one_load, "rate_median")[0]):
        assert not [layer for layer in plot if isinstance(layer, hv.Curve)]
    dots = [layer for layer in ox.plot.tradeoff(one_load) if isinstance(layer, hv.Scatter)]
    assert [len(layer) for layer in dots] == [1, 1]


def test_against_averages_the_radios_seeds():
    swept = ox.sweep(*HETNET(), over={"radio_seed": [0, 1], "shadowing": [4, 8]}, **ON_RATES)
    (dots,) = [layer for layer in ox.plot.against(swept, "handovers")[0] if layer.label == "fair"]
    expected = swept.handovers.sel(solver="fair").mean(["radio_seed", "time"])
    np.testing.assert_allclose(dots["handovers"], expected)


@pytest.mark.usefixtures("undrawn")
def test_the_report_says_what_changed_and_who_lost(tmp_path):
    networks = {"today": lambda own: own, "<b>failed": lambda own: own.drop_sel(station="s0")}
    swept = ox.sweep(HETNET, over={"network": networks, "seed": [0, 1]}, **ON_RATES)
    swept = swept.assign(traffic=8e6)
    page = ox.plot.write_report(swept, tmp_path / "report.html").read_text("utf-8")
    text = BeautifulSoup(page, "html.parser").get_text()
    before, after = ox.metrics(swept).throughput.sel(seed=0, solver="fair").mean("time")
    lost = int((after < 0.95 * before).sum())
    assert lost > 0
    assert "What changes in “<b>failed”. s0: off." in text
    assert f"Under fair, {lost} of 30 terminals lose over 5% in throughput" in text
    for words in ("Each network less “today”, paired by seed", "Satisfied (%)", "Handovers out"):
        assert words in text
