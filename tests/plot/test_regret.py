import numpy as np
import pytest

import optran_xr as ox
from optran_xr.plot import regret


@pytest.fixture(scope="module")
def scene():
    return ox.scenarios.hetnet(30, 7, snapshots=10, step=40.0)


def layers_of(plot):
    return {layer.label: layer.array([0, 1]).astype(float).T for layer in plot}


def test_no_method_passes_the_frontier_of_rates_and_the_plans_lie_on_it(scene):
    methods, over = ["foresight", "fair", "a3"], {"handover_cost": [0, 0.5, 3]}
    swept = ox.sweep(*scene, radio=ox.Radio(), solvers=methods, over=over)
    layers = layers_of(ox.plot.tradeoff(swept))
    rates = np.exp(np.log(ox.metrics(swept)["rate"]).mean(["time", "terminal"])) / 1e6
    for method in methods:
        handovers, rate = layers[method]
        np.testing.assert_allclose(rate, rates.sel(solver=method))
        assert (rate <= np.interp(handovers, *layers["frontier"]) * 1.001).all()
    handovers, rate = layers["foresight"]
    np.testing.assert_allclose(rate, np.interp(handovers, *layers["frontier"]), rtol=2e-3)
    assert "frontier" not in layers_of(ox.plot.tradeoff(swept, "rate_p5"))


def test_only_a_method_with_violations_is_under_the_frontier_of_energy():
    trace, stations = ox.scenarios.crowd(60, 4, snapshots=8)
    methods = ["foresight", "optran", {"solver": "nearest", "handover_cost": 0}]
    result = ox.assign(trace, stations, solvers=methods, handover_cost=1e4)
    layers = layers_of(ox.plot.tradeoff(result))
    for label, is_under in (("optran", False), ("has violations", True)):
        handovers, energy = layers[label]
        assert (energy < np.interp(handovers, *layers["frontier"])).item() == is_under
    table = ox.plot.summary(result)
    assert (table["Violations"] > 0).tolist() == [False, False, True]


def test_the_summary_and_the_report_have_scores_when_a_handover_has_a_cost(
    scene, tmp_path, undrawn, monkeypatch
):
    given = {"radio": ox.Radio(), "solvers": ["fair", "a3"]}
    assert not ox.plot.summary(ox.assign(*scene, **given)).filter(like="Regret").size
    result = ox.assign(*scene, handover_cost=2, **given)
    shown = ox.plot.summary(result)["Regret (−log rate)"]
    np.testing.assert_allclose(shown, ox.score(result)["regret"])
    ox.plot.write_report(result, page := tmp_path / "report.html")
    assert "2 log rate for every handover" in page.read_text("utf-8")
    monkeypatch.setattr(regret, "_MOST_LINKS_UNASKED", 100)
    ox.plot.write_report(result, page := tmp_path / "large.html")
    assert "Add the solver foresight" in page.read_text("utf-8")
