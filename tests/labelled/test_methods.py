"""Methods side by side: labels, options of their own, and users' functions."""

import signal
import sys
import threading

import dask
import numpy as np
import pytest
from distributed import Client
from scipy.spatial.distance import cdist

import optran_xr as ox
from optran_xr.labelled import chains
from tests.labelled.helpers import assert_same_numbers, sites, walk


def hysteresis_rule():
    """Made inside a function, so that it travels to a worker by value, as one from a notebook."""

    def hysteresis(snapshot, margin=100):
        distance = np.linalg.norm(snapshot.terminals[:, None] - snapshot.stations, axis=2)
        distance[:, snapshot.capacity == 0] = np.inf
        had = np.flatnonzero(snapshot.previous >= 0)
        distance[had, snapshot.previous[had]] -= margin
        return distance.argmin(axis=1)

    return hysteresis


METHODS = {
    "loose": {"solver": "optran", "handover_cost": 1e4},
    "sticky": {"solver": "optran", "handover_cost": 1e5},
    "lp": "lp",
    "mine": hysteresis_rule(),
}


def test_each_method_is_what_it_would_be_alone():
    methods = {**METHODS, "roomy": {"solver": "optran", "capacity": 30, "alpha": 3}}
    result = ox.assign(walk(), sites(), solvers=methods, headroom=0.1)
    assert list(result.solver) == list(methods)
    assert ox.verify(result)
    alone = {
        "sticky": ox.assign(walk(), sites(), headroom=0.1, handover_cost=1e5),
        "lp": ox.assign(walk(), sites(), headroom=0.1),
        "roomy": ox.assign(walk(), sites(), 30, alpha=3),
    }
    for label, expected in alone.items():
        for name in ("energy", "objective", "capacity"):
            np.testing.assert_allclose(result[name].sel(solver=label), expected[name].squeeze())
        assert ox.verify(result.sel(solver=[label]))


def test_the_sums_of_a_function_are_worked_out_for_it():
    trace, stations = walk(absent=0), sites()
    result = ox.assign(trace, stations, solvers={"first": lambda s: np.zeros(len(s.terminals))})
    squared = (trace.x - stations.x[0]) ** 2 + (trace.y - stations.y[0]) ** 2
    np.testing.assert_allclose(result.energy[0], squared.sum("terminal"))
    assert set(result.status.values.ravel()) == {"heuristic"}
    assert (result["load"] == [40, 0, 0, 0]).all()
    assert (result.overload == 30).all()
    assert (result.handovers == 0).all()


def test_a_function_sees_its_own_previous_assignment():
    trace, stations = walk(), sites()
    mine = {"mine": {"solver": hysteresis_rule(), "margin": 1e9}}
    result = ox.assign(trace.chunk(time=2), stations, solvers=mine).compute()
    assert result.handovers.sum() == 0
    here = trace.isel(time=0, drop=True).dropna("terminal")
    nearest = cdist(here.to_dataarray().T, stations.to_dataarray().T).argmin(axis=1)
    assert result.assignment.sel(terminal=here.terminal)[0, 0].values.tolist() == nearest.tolist()


def test_threads_and_a_cluster_give_the_same_report(monkeypatch, tmp_path):
    whole = ox.assign(walk(), sites(), solvers=METHODS)
    monkeypatch.setattr(chains, "_SMALL_WORK", 1)
    with dask.config.set(num_workers=3):
        assert_same_numbers(whole, ox.assign(walk(), sites(), solvers=METHODS))
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"):
        ox.save(ox.assign(walk().chunk(time=5), sites(), solvers=METHODS), tmp_path / "r.zarr")
    stored = ox.open_result(tmp_path / "r.zarr")
    assert_same_numbers(whole, stored)
    assert ox.verify(stored)
    ox.plot.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert [label for label in METHODS if f">{label}<" not in page] == []


def fails_late(snapshot):
    return (
        np.zeros(len(snapshot.terminals))
        if snapshot.time.astype("M8[m]").item().minute < 3
        else 1 / 0
    )


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (fails_late, "At 2020-06-30 00:03:00, the method 'mine' failed: ZeroDivisionError"),
        (lambda s: [0], r"00:00:00, the method 'mine' .* of shape \(1,\)"),
        (lambda s: None, "'mine' failed: it returned None"),
        (lambda s: np.full(len(s.terminals), 4), "'mine' failed: it sent terminal 't.*' to 4"),
        (lambda s: np.full(len(s.terminals), 3), "'mine' .* to station 's3', which is off"),
    ],
)
@pytest.mark.parametrize("chunks", [None, 2])
def test_a_fault_of_a_function_names_it_and_the_snapshot(rule, message, chunks):
    trace = walk().chunk(time=chunks) if chunks else walk()
    with pytest.raises(ox.InputError, match=message):
        ox.assign(trace, sites(), [20, 20, 20, 0], solvers={"mine": rule}).compute()


def test_a_function_cannot_change_what_it_is_judged_on():
    def meddles(snapshot):
        for name in ("terminals", "stations", "capacity", "demand", "previous", "ids"):
            getattr(snapshot, name)[:] = 0
        return snapshot.previous

    trace = walk(demand=True)
    assert ox.verify(ox.assign(trace, sites(), solvers=[meddles, "optran"]))
    assert trace.equals(walk(demand=True))


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        ("optrn", "Did you mean 'optran'"),
        ({"a": {"solver": "optran", "handover_cst": 1}}, "Did you mean 'handover_cost'"),
        ({"a": {"handover_cost": 1}}, "does not say which solver"),
        ({"a": {"solver": "newton", "alpha": 3}}, "'newton' cannot honour alpha"),
        ({1: "optran"}, "a label must be text"),
        (["lp", "lp"], "names 'lp' twice"),
        ({}, "solvers is empty"),
        ("fair", "needs a radio"),
    ],
)
def test_a_method_that_cannot_run_is_refused_at_once(solvers, message):
    with pytest.raises(ox.InputError, match=message):
        ox.assign(walk().chunk(), sites(), solvers=solvers)


def test_a_package_adds_a_name_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "last_station.py").write_text(
        "def rule(snapshot):\n    return [len(snapshot.stations) - 1] * len(snapshot.terminals)\n"
    )
    (info := tmp_path / "last_station-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: last-station\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[optran_xr.solvers]\nlast = last_station:rule\n")
    with monkeypatch.context() as installed:
        installed.syspath_prepend(tmp_path)
        result = ox.assign(walk(absent=0), sites(), solvers=["last", "optran"])
    del sys.modules["last_station"]
    assert (result.assignment.sel(solver="last") == 3).all()
    assert ox.verify(result)


def test_ctrl_c_stops_the_chains_on_other_threads(monkeypatch):
    calls, stopped, finished = [], threading.Event(), threading.Event()

    def interrupts(snapshot):
        calls.append(snapshot.time)
        if len(calls) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            stopped.wait(60)
        return np.zeros(len(snapshot.terminals))

    def watched(*arguments):
        try:
            return solve_together(*arguments)
        finally:
            if calls:
                finished.set()

    solve_together = chains.solve_together
    monkeypatch.setattr(chains, "solve_together", watched)
    with pytest.raises(KeyboardInterrupt):
        ox.assign(walk().chunk(), sites(), solvers=interrupts).pipe(ox.verify)
    stopped.set()
    assert finished.wait(60)
    assert len(calls) == 2
