import numpy as np
import pytest

import optran_xr as ox
from tests.solvers.foresight.scenes import assigned, table_scene


@pytest.fixture(scope="module", params=["distance", "table", "radio"])
def planned(request):
    if request.param == "table":
        return assigned(table_scene(7, snapshots=10, terminals=12, stations=4))
    trace, stations = ox.scenarios.hetnet(30, 7, sectors=1, snapshots=10, step=40.0)
    given = {"radio": ox.Radio(), "handover_cost": 1}
    if request.param == "distance":
        stations, given = stations[["x", "y"]], {"handover_cost": 2e4}
    return ox.assign(trace, stations, solvers="foresight", **given)


def forged(result, name, where, change):
    result = result.copy(deep=True)
    result[name].values[(0, *where)] = change(result[name].values[(0, *where)])
    return result


def test_the_verdict_claims_a_gap_and_no_optimum(planned):
    for result in (planned, planned.chunk(time=3)):
        verdict = ox.verify(result)
        assert verdict.bounded_gap == pytest.approx(ox.score(planned)["regret"].item(), abs=1e-6)
        assert "above a proved bound" in str(verdict)
        assert "optimal" not in str(verdict)


@pytest.mark.parametrize(
    ("name", "where", "change", "words"),
    [
        ("bound", (4,), lambda bound: bound + 1e-6 * abs(bound), "snapshot 4.*bound is stored"),
        ("bound", (9,), lambda bound: np.nan, "snapshot 9.*bound is stored as nan"),
        ("weight", (4,), lambda weight: weight - 1e5 * np.arange(len(weight)), "bound is stored"),
        ("weight", (4,), lambda weight: weight * np.nan, "not a finite number"),
        ("weight", (4,), lambda weight: weight - 1e25, "too large"),
        ("assignment", (4,), lambda stations: stations[::-1], "snapshot 4"),
        ("handovers", (4,), lambda count: count + 1, "handovers is stored"),
        ("status", (4,), lambda status: "optimal", "only gives 'bounded'"),
        ("gap", (4,), lambda gap: 0.0, "gap is stored as 0"),
    ],
)
def test_a_forgery_is_refused(planned, name, where, change, words):
    with pytest.raises(ox.VerificationError, match=words):
        ox.verify(forged(planned, name, where, change))


def test_a_lost_bound_is_refused(planned):
    with pytest.raises(ox.VerificationError, match="bound is stored as nan"):
        ox.verify(planned.drop_vars("bound"))


def test_a_plan_with_true_sums_must_still_serve_all_within_capacity():
    trace, stations = ox.scenarios.crowd(40, 4, snapshots=3)
    methods = {"foresight": "foresight", "nearest": "nearest"}
    methods["lazy"] = lambda snapshot: np.full(len(snapshot.ids), -2)
    result = ox.assign(trace, stations, solvers=methods)
    for place, words in ((1, "over its capacity"), (2, "is unserved")):
        copy = result.copy(deep=True)
        for name in ("assignment", "load", "energy", "objective", "overload", "unserved"):
            copy[name].values[0] = copy[name].values[place]
        with pytest.raises(ox.VerificationError, match=words):
            ox.verify(copy)


def test_a_bound_that_overlooks_weak_links_is_refused():
    trace, stations = ox.scenarios.hetnet(30, 7, snapshots=10, step=60.0)
    radio = ox.Radio(min_sinr=0)
    given = {"solvers": "foresight", "handover_cost": 6, "load_cost": "fair"}
    result = ox.assign(trace, stations, radio=radio, **given)
    links = radio.links(trace, stations)
    offered = (links["sinr"] >= 0) | (links["peak_rate"] == links["peak_rate"].max("station"))
    cost = (-np.log(links["peak_rate"])).where(offered, np.inf)
    narrow = ox.assign(trace, stations, cost=cost, **given)
    assert narrow["bound"].sum() > ox.score(result)["total"]
    for name in ("weight", "bound"):
        result[name].values[:] = narrow[name].values
    with pytest.raises(ox.VerificationError, match="bound is stored"):
        ox.verify(result)


def test_only_a_selection_from_the_first_snapshot_on_is_proved(planned):
    assert ox.verify(planned.isel(time=slice(6))).statuses == {"bounded": 6}
    for times in (slice(3, None), [0, 1, 4, 5]):
        with pytest.raises(ox.VerificationError, match="from its first snapshot on"):
            ox.verify(planned.isel(time=times))
