import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bs4 import BeautifulSoup

import optran_xr as ox
from optran_xr.plot.findings import findings
from optran_xr.plot.page import write_page
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.summaries import console_summary
from optran_xr.plot.text import Caution
from optran_xr.traces import open_measurements
from tests.plot.helpers import (
    MARKUP,
    crowd_result,
    handover_sweep,
    option,
    outage_result,
    radio_result,
    two_band_result,
    with_markup,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sections(path):
    page = BeautifulSoup(path.read_text("utf-8"), "html.parser")
    assert not page.select("script[src], link[href^=http], b")
    first = {"First screen": page.header.get_text(" ")} if page.header else {}
    return first | {part.h2.text: part.get_text(" ") for part in page.select("section")}


def test_the_report_leads_with_figures_and_tells_input_proof_and_provenance(tmp_path):
    result = with_markup(crowd_result(dated=True)).assign_attrs(dropped_at_zero=3)
    ox.save(result, tmp_path / "run.zarr")
    stored = ox.open_result(tmp_path / "run.zarr")
    told = sections(ox.plot.write_report(stored, tmp_path / "report.html", proof="All proved."))
    assert list(told)[:2] == ["First screen", "Findings"]
    assert f"Handovers, optran {result.handovers[0].sum().item()} nearest:" in told["First screen"]
    assert "only because it ignores capacity" in told["Findings"]
    assert "positions at (0, 0) 3" in told["Input"]
    assert "All proved." in told["Proof"]
    assert MARKUP in told["Provenance"]


@pytest.mark.usefixtures("undrawn")
def test_the_report_of_a_sweep_lists_every_run_and_claims_no_proof(tmp_path):
    told = sections(ox.plot.write_report(handover_sweep(), tmp_path / "report.html"))
    assert "handover_cost = 10000000" in told["Findings"]
    assert "not proved again" in told["Proof"]


def test_a_run_with_nobody_in_it_has_a_report(tmp_path):
    trace, stations = ox.scenarios.uniform_disk(5, 2)
    result = ox.assign(trace * np.nan, stations, solvers=["optran", "nearest"])
    told = sections(ox.plot.write_report(result, tmp_path / "report.html"))
    assert "nan" not in told["Findings"].lower().split()


def test_the_findings_have_the_results_numbers():
    result = crowd_result()
    totals = result[["energy", "handovers"]].sum("time").to_dataframe()
    saving = 100 * (1 - totals.energy["nearest"] / totals.energy["optran"])
    text = " ".join(findings(PlottedRun(result)))
    assert f"nearest spends {saving:.3g}% less energy than optran" in text
    assert "lp has the same energy as optran" in text
    assert f"makes {totals.handovers['optran']} handovers" in text
    dearest = result.weight.sel(solver="optran").where(result.capacity > 0).sum("time").idxmin()
    assert f"worth most at station {dearest.item()}" in text
    table = ox.plot.summary(result)
    np.testing.assert_allclose(table["Mean energy (km²)"], result.energy.mean("time") / 1e6)
    np.testing.assert_allclose(table["Above optimum (%)"], [0, 0, -saving], atol=1e-6)


def test_kept_snapshots_are_not_called_optimal():
    result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=30), tolerance=0.2)
    text = " ".join(findings(PlottedRun(result)))
    assert f"{(result.status == 'kept').sum().item()} kept" in text
    assert "every snapshot" not in text


@pytest.mark.usefixtures("undrawn")
def test_a_report_after_verify_proves_the_result_as_it_is_now(tmp_path):
    result, path = crowd_result().copy(deep=True), tmp_path / "report.html"
    result.encoding = {}
    verdict = ox.verify(result)
    assert str(verdict) in sections(ox.plot.write_report(result, path))["Proof"]
    result["energy"][0, 2] *= 0.9
    told = sections(ox.plot.write_report(result, path))
    assert "does not pass" in told["First screen"]
    assert str(verdict) not in told["Proof"]


@pytest.mark.parametrize(("rule", "warned"), [("equal", True), ("peak", False), (40, False)])
def test_the_first_lines_give_the_capacity_rule_and_warn_if_it_swings(rule, warned):
    trace, stations = ox.scenarios.linear_motion(120, 4, snapshots=3)
    quiet = trace.where((trace.time > 0) | (trace.terminal.isin(trace.terminal[:20])))
    first, second, *_ = findings(PlottedRun(ox.assign(quiet, stations, rule)))
    assert {"equal": "5 to 30 terminals", "peak": "“peak”", 40: "holds 40"}[rule] in first
    assert isinstance(second, Caution) == ("6-fold" in second) == warned


@pytest.mark.usefixtures("undrawn")
def test_with_a_radio_it_opens_with_rates_and_says_who_loses_to_strongest(tmp_path):
    result = radio_result()
    rates = ox.metrics(result).rate.quantile([0.05, 0.5], ["time", "terminal"]).to_pandas()
    told = sections(ox.plot.write_report(result, tmp_path / "report.html"))
    assert "Distribution of rate" in told["First screen"]
    assert "Under fair, the median" in told["First screen"]
    share = rates.loc[0.05, "optran"] / rates.loc[0.05, "strongest"]
    warned = " ".join(console_summary(result)[1:])
    assert f"optran is worse than strongest in 5th-percentile rate ({share:.3g}×)" in warned
    assert "fair is" not in warned
    table = ox.plot.summary(result)
    np.testing.assert_allclose(table["Median rate (Mbit/s)"], rates.loc[0.5] / 1e6)
    assert table.filter(like="energy").notna().squeeze().tolist() == [False, False, True, False]
    assert "Add “strongest”" in " ".join(console_summary(result.sel(solver=["optran"]))[1:])


@pytest.mark.parametrize("without", [[], ["strongest"]])
def test_every_method_appears_in_the_findings(without):
    result = radio_result().drop_sel(solver=without)
    sentences = findings(PlottedRun(result))
    for label in result.solver.values:
        assert any(each.startswith((f"{label} is", f"Under {label},")) for each in sentences)


def test_a3_counts_as_the_rule_that_networks_use():
    text = " ".join(findings(PlottedRun(two_band_result())))
    assert "than a3" in text
    assert "lacks the rule" not in text


def test_fair_is_called_best_only_among_the_links_that_it_is_offered():
    text = " ".join(findings(PlottedRun(two_band_result())))
    assert "largest possible sum of log rates among the links that it is offered" in text


def test_a_rate_per_unit_of_demand_says_so():
    trace, stations = ox.scenarios.linear_motion(2, 2, snapshots=1)
    result = ox.assign(trace, stations, radio=ox.Radio(), demand=[0.01] * 2, solvers="strongest")
    assert "Mbit/s per unit of demand, and 95%" in findings(PlottedRun(result))[0]
    assert "Median rate (Mbit/s per unit of demand)" in ox.plot.summary(result)
    assert option(ox.plot.cdf(result), "xlabel") == "Rate (Mbit/s per unit of demand)"


@pytest.mark.usefixtures("undrawn")
def test_an_outage_is_named_in_the_traces_own_zone(tmp_path):
    result = outage_result().assign_attrs(time_zone="+02:00")
    told = sections(ox.plot.write_report(result, tmp_path / "report.html"))
    assert "Station s1 is off from 2020-06-30 02:02:00 to 02:04:00 UTC+02:00." in told["Findings"]


@pytest.mark.usefixtures("undrawn")
def test_a_log_without_positions_has_a_report_but_no_map(tmp_path):
    log = pd.DataFrame(
        {"id": "u", "time": [0, 0, 1, 1], "cell": [*"abab"], "rsrp": [-80, -90, -95, -85]}
    )
    trace, cells = open_measurements(log)
    result = ox.assign(trace, cells, radio=ox.Radio(rsrp=trace.rsrp), solvers=["strongest", "fair"])
    told = sections(ox.plot.write_report(result, tmp_path / "report.html"))
    assert "Side by side" not in told
    assert "rates are too good. A log of one terminal" in told["First screen"]
    with pytest.raises(ox.InputError, match="needs positions"):
        ox.plot.assignment_map(result)


def test_the_table_and_warnings_of_a_run_import_no_plotting_library(tmp_path):
    ox.save(crowd_result(), tmp_path / "run.zarr")
    code = "import sys, optran_xr as ox; ox.plot.summary(ox.open_result('run.zarr'))"
    code += "; print({'bokeh', 'holoviews', 'matplotlib', 'panel'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"set()"


def test_a_page_keeps_text_as_text(tmp_path):
    table = pd.DataFrame({MARKUP: [MARKUP], "load": [1234.5678]})
    told = sections(write_page(tmp_path / "page.html", MARKUP, {MARKUP: [MARKUP, table]}))
    assert told[MARKUP].split() == [MARKUP, MARKUP, MARKUP, "load", MARKUP, "1,235"]


@pytest.mark.slow
def test_the_report_of_a_huge_lazy_result_is_under_20_mb(tmp_path):
    """20,000 terminals and 500 stations, with long labels, over 20,000 snapshots: 10 GB."""
    one = ox.assign(*ox.scenarios.uniform_disk(20_000, 500), solvers=["optran", "nearest"])
    names = {
        dim: [f"{name:->200}"[::-1] for name in one[dim].values] for dim in ("terminal", "station")
    }
    one = one.assign_coords(names)
    timed = [name for name in one.data_vars if "time" in one[name].dims]
    ticks = xr.DataArray(np.arange(20_000.0), dims="time").chunk(100)
    result = one.drop_dims("time").assign_coords(time=ticks.values)
    for name in timed:
        result[name] = (
            one[name].isel(time=0, drop=True).chunk().broadcast_like(ticks).chunk(time=100)
        )
    path = ox.plot.write_report(result.transpose("solver", "time", ...), tmp_path / "report.html")
    assert path.stat().st_size < 20e6
    assert "of 20,000 snapshots" in path.read_text("utf-8")
