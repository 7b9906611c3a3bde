import numpy as np
import pytest
import xarray as xr
from distributed import Client

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.labelled import windows
from optran_xr.storage import layout

SAME = ["assignment", "weight", "bound", "energy", "objective", "handovers", "load", "capacity"]
WORKFLOW = """
trace: {scenario: hetnet, parameters: {n: 20, k: 7, snapshots: 50, step: 20.0}}
radio: {shadowing: 6}
handover_cost: 1.0
solvers:
  plan: {solver: foresight, window: 12, overlap: 6}
"""
SHORT = {"window": 12, "overlap": 9}


@pytest.fixture(scope="module")
def walk():
    trace, stations = ox.scenarios.hetnet(30, 7, snapshots=60, step=20.0)
    trace["x"][10:25, :4] = np.nan
    return trace, stations


def planned(trace, stations, settings=SHORT):
    methods = {"foresight": {"solver": "foresight", **settings}, "fair": "fair"}
    given = {
        "radio": ox.Radio(shadowing=6, min_sinr=None),
        "handover_cost": 1.0,
        "previous": np.arange(30) % 7,
    }
    return ox.assign(trace, stations, 8, solvers=methods, **given)


@pytest.fixture(scope="module")
def whole(walk):
    return planned(*walk)


@pytest.mark.parametrize("chunks", [1, 7, 12, 50, (3, 40, 17)])
def test_chunks_change_nothing(walk, whole, chunks):
    lazy = planned(walk[0].chunk(time=chunks), walk[1])
    xr.testing.assert_equal(lazy[SAME].compute(), whole[SAME])


def test_windows_lose_little_of_the_bound_and_of_the_plan(walk, whole):
    ox.verify(whole)
    windowed, at_once = (ox.score(each).isel(solver=0) for each in (whole, planned(*walk, {})))
    avoidable = at_once["total"] - ox.score(whole, 0)["bound"][0]
    assert windowed["bound"] <= at_once["total"]
    assert windowed["regret"] < 0.01 * avoidable


def test_saving_plans_each_window_once_and_reads_no_further_than_it_sees(
    walk, whole, tmp_path, monkeypatch
):
    lengths, plan_window = [], windows.plan_window

    def counted(problem, *more):
        lengths.append(len(problem))
        return plan_window(problem, *more)

    monkeypatch.setattr(windows, "plan_window", counted)
    ox.save(planned(walk[0].chunk(time=2), walk[1]), tmp_path / "result.zarr")
    assert lengths == [21, 21, 21, 21, 12]
    stored = ox.open_result(tmp_path / "result.zarr")
    assert ox.verify(stored).bounded_gap == pytest.approx(ox.score(whole)["regret"][0].item())
    xr.testing.assert_allclose(ox.score(stored), ox.score(whole))


@pytest.mark.slow
def test_on_a_cluster(walk, whole):
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        found = planned(walk[0].chunk(time=7), walk[1])[SAME].compute()
    xr.testing.assert_equal(found, whole[SAME])


@pytest.mark.parametrize("finished", [2, 3, 5])
def test_a_run_resumes_without_planning_its_finished_windows_again(tmp_path, monkeypatch, finished):
    (tmp_path / "plan.yaml").write_text(WORKFLOW)
    command = ["run", str(tmp_path / "plan.yaml"), "--out", str(tmp_path / "run"), "--no-report"]
    command += ["--chunks", "8"]
    assert main(command) == 0
    before = ox.open_result(tmp_path / "run").load()
    store = tmp_path / "run" / "result.zarr"
    layout.update_attrs(store, complete=layout.UNFINISHED, fingerprint="")
    (store / f"assignment/c/0/{finished}/0").unlink()
    starts, plan_window = [], windows.plan_window

    def counted(problem, *more):
        starts.append(before.indexes["time"].get_loc(problem.labels.time[0]))
        return plan_window(problem, *more)

    monkeypatch.setattr(windows, "plan_window", counted)
    assert main(command) == 0
    assert starts == [start for start in (0, 12, 24, 36) if start + 12 > 8 * finished]
    xr.testing.assert_equal(ox.open_result(tmp_path / "run")[SAME].load(), before[SAME])
