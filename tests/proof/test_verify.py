"""Each forgery is made consistent with its own sums, so that only the proof can catch it."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.labelled.helpers import DIMS, sites, walk

AT = 5


def solved(trace=None, capacity=None, **options):
    trace = walk(absent=0) if trace is None else trace
    result = ox.assign(trace, sites(), capacity, **options)
    assert ox.verify(result)
    return result.copy(deep=True)


def resummed(result):
    """Loads and measures that agree with the assignment, whatever that is."""
    for snapshot, station in enumerate(result.assignment.values[0]):
        now, served = result.isel(solver=0, time=snapshot), station >= 0
        demand = now.demand.values if "demand" in now else np.ones(len(station))
        east = now.terminal_x.values - now.station_x.values[station]
        north = now.terminal_y.values - now.station_y.values[station]
        load = np.bincount(station[served], demand[served], result.sizes["station"])
        before = result.assignment.values[0, max(snapshot - 1, 0)]
        result["load"][0, snapshot] = load
        result.energy[0, snapshot] = (demand * np.hypot(east, north) ** result.alpha)[served].sum()
        left = (before != station) & (before >= 0)
        result.objective[0, snapshot] = (
            result.energy[0, snapshot] + result.handover_cost * left.sum()
        )
        result.overload[0, snapshot] = np.maximum(load - now.capacity.values, 0).sum()
        result.unserved[0, snapshot] = demand[station == -2].sum()
        result.handovers[0, snapshot] = ((before != station) & served & (before >= 0)).sum()
    return result


def swapped(result, first=0, second=1, at=AT):
    row = result.assignment.values[0, at]
    one, other = (np.flatnonzero(row == station)[0] for station in (first, second))
    row[[one, other]] = row[[other, one]]
    return resummed(result)


def fails(result, words, at=AT):
    with pytest.raises(ox.VerificationError, match=rf"snapshot {at} .*solver '\w+'.*{words}"):
        ox.verify(result)


def test_the_verdict_counts_the_statuses():
    verdict = ox.verify(solved(solvers=["optran", "nearest"]))
    assert verdict.statuses == {"optimal": 12, "unconstrained": 12}
    assert "12 proved optimal" in str(verdict)


def test_honest_sums_alone_do_not_fail():
    assert ox.verify(resummed(solved(capacity=8, overflow="drop", alpha=3)))


@pytest.mark.parametrize(
    "options",
    [{}, {"alpha": 1}, {"alpha": 4.5}, {"handover_cost": 1e4}, {"solvers": "hungarian"}],
    ids=str,
)
def test_a_worse_swap_is_caught_and_named(options):
    forged = swapped(solved(**options))
    fails(forged, r"terminal 't\d+' is at station 's\d', but would do better")
    with pytest.raises(ox.VerificationError, match="2020-06-30 00:05:00"):
        ox.verify(forged.chunk(time=5))


def test_every_single_move_is_caught():
    result = solved(walk(1, 12, absent=0), 5, alpha=3)
    for terminal, shift in np.ndindex(12, 3):
        forged = result.copy(deep=True)
        forged.assignment[0, 0, terminal] = (forged.assignment[0, 0, terminal] + shift + 1) % 4
        fails(resummed(forged), "", at=0)


def test_a_load_over_capacity_is_caught():
    result = solved()
    result.assignment[0, AT, (result.assignment[0, AT] == 0).argmax("terminal")] = 1
    fails(resummed(result), "station 's1' carries 11, over its capacity of 10")


def test_the_first_bad_snapshot_is_the_one_named():
    fails(swapped(swapped(solved(), at=10), at=3).chunk(time=1), "", at=3)


def test_weights_cannot_excuse_unused_room():
    result = solved()
    result.capacity[AT] = 40
    fails(result, "has room, but its weight is not 0")


def test_huge_weights_cannot_drown_the_distances():
    result = swapped(solved())
    result.weight[0, AT] = -1e30
    fails(result, "would do better")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("energy", 1.0, "energy is stored as 1,"),
        ("energy", np.nan, "energy is stored as nan"),
        ("load", 9, "load of station 's0'"),
        ("handovers", 99, "handovers is stored as 99"),
        ("overload", 1, "overload"),
        ("unserved", 1, "unserved"),
        ("gap", 0.1, "stored gap"),
        ("weight", np.nan, "weight"),
        ("weight", 1.0, "> 0"),
        ("status", "", "status '' is unknown"),
        ("status", "{x}", "status '{x}' is unknown"),
        ("status", "kept", "only a tolerance gives"),
        ("status", "feasible", "only split=False gives"),
        ("status", "unconstrained", "this solver only gives"),
        ("assignment", -9, "never written"),
        ("assignment", 4, "no station"),
        ("assignment", -1, "has a position but no assignment"),
    ],
)
def test_a_wrong_number_is_caught(name, value, words):
    result = solved()
    result[name][0, AT] = value
    fails(result, words)


def test_a_station_that_is_off_or_out_of_range_serves_nobody():
    result = solved()
    result.capacity[AT, 2] = 0
    fails(result, "station 's2', which is off")
    fails(solved().assign_attrs(max_range=50.0), "out of its range", at=0)


def test_nobody_may_be_dropped_unasked():
    fails(solved(capacity=8, overflow="drop").assign_attrs(overflow="raise"), "not dropped", at=0)


def test_the_wrong_terminal_may_not_be_dropped():
    fails(swapped(solved(capacity=8, overflow="drop"), 0, -2), "would do better")


def test_room_behind_a_chain_of_moves_is_found():
    # Terminal 0 reaches station 0 alone, and gets it only if terminal 1 moves on to station 1.
    trace = xr.Dataset({"x": (DIMS, [[-5.0, 1]]), "y": (DIMS, [[0.0, 0]])})
    result = ox.assign(trace, [[0, 0], [7, 0]], 1, max_range=6, overflow="drop")
    assert result.unserved == 0
    result.assignment[0, 0] = [-2, 0]
    result.weight[:], result.drop_price[:] = 0, 10
    fails(resummed(result), "more could be served.*station 1", at=0)


def test_the_handover_cost_is_part_of_the_proof():
    with pytest.raises(ox.VerificationError, match="would do better"):
        ox.verify(solved().assign_attrs(handover_cost=1e5))
    with pytest.raises(ox.VerificationError, match="would do better"):
        ox.verify(solved(handover_cost=1e5).assign_attrs(handover_cost=0.0))


def test_the_assignment_before_the_first_snapshot_is_stored():
    result = solved(handover_cost=1e6, previous=np.arange(40) % 4)
    fails(result.drop_vars("initial_assignment"), "would do better", at=0)


def test_shares_are_checked():
    result = solved(walk(absent=0, demand=True))
    assert result.share_terminal[0, AT, 0] >= 0
    for name, value, words in [("fraction", 1.5, "do not sum to 1"), ("station", 7, "no station")]:
        forged = result.copy(deep=True)
        forged[f"share_{name}"][0, AT, 0] = value
        fails(forged, words)
    fails(result.assign_attrs(split=0), "although split=False", at=0)


def test_an_unsplit_answer_cannot_claim_a_smaller_gap():
    result = solved(walk(absent=0, demand=True), split=False, headroom=0.05)
    at = int(result.gap[0].argmax("time"))
    result.gap[0, at] /= 2
    fails(result, "the weights only prove", at)


def test_a_packing_that_serves_nobody_has_no_gap():
    result = solved(capacity=1, demand=2, split=False, overflow="drop")
    assert (result.assignment == -2).all()


def test_kept_snapshots_are_held_to_the_tolerance_and_their_weights():
    result = solved(tolerance=0.3)
    at = int(((result.status[0] == "kept") & (result.overload[0] > 0)).argmax("time"))
    assert at > 0
    fails(result.assign_attrs(tolerance=0.01), "over its capacity with tolerance", at)
    result.weight[0, at] -= 1
    fails(result, "was not kept", at)


@pytest.mark.parametrize("solver", ["nearest", "newton"])
def test_approximate_solvers_are_held_to_their_own_rule(solver):
    fails(swapped(solved(solvers=solver)), "would do better")


@pytest.mark.parametrize("weights", [[0, 0, 0, 0, -1e30], [-1e30] * 4 + [0]])
def test_a_far_station_with_a_huge_weight_excuses_nobody_else(weights):
    trace, stations = walk(1, 41, absent=0), np.r_[np.c_[sites().x, sites().y], [[9000, 10]]]
    trace.x[0, 40], trace.y[0, 40] = 9000, 0
    result = swapped(ox.assign(trace, stations, [10, 10, 10, 10, 1], max_range=2000), at=0)
    result.weight[0, 0] = weights
    fails(result, "would do better", at=0)


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("feasible", {"demand": np.arange(40) % 3 + 1.0, "split": False}),
        ("kept", {"tolerance": 0.5}),
    ],
)
def test_no_status_lets_everyone_go_unserved(status, options):
    result = solved(capacity=30, overflow="drop", **options)
    assert result.status[0, -1] == status
    result.assignment[0, -1] = -2
    fails(resummed(result), "is unserved", at=11)


def test_converged_is_held_to_its_error_and_its_solvers():
    result = solved(solvers="newton")
    result.assignment[0, AT], result.weight[0, AT] = 0, [0, -1e9, -1e9, -1e9]
    result.status[0, AT] = "converged"
    fails(resummed(result), "load error is 3, above max_error=0.0001")
    fails(solved(solvers="newton").assign_coords(solver=["optran"]), "only gives", at=0)


def test_each_method_is_held_to_its_own_options():
    methods = {
        "sticky": {"solver": "optran", "handover_cost": 1e5, "capacity": 12},
        "steep": {"solver": "optran", "alpha": 4},
        "mine": lambda snapshot: snapshot.ids % 4,
    }
    result = solved(solvers=methods, handover_cost=10.0)
    assert ox.verify(result.chunk(time=5)).statuses == {"optimal": 24, "heuristic": 12}
    fails(result.assign_coords(method=("solver", result.method.values[[1, 0, 2]])), "", at=0)
    result.objective[2, AT] += 1
    fails(result, "objective is stored")


def test_rules_and_optima_on_a_radio():
    scene = ox.scenarios.hetnet(40, 14, snapshots=AT + 1)
    methods = ["strongest", "a3", "lp"]
    result = ox.assign(*scene, radio=ox.Radio(shadowing=6), solvers=methods, handover_cost=0.3)
    statuses = ox.verify(result.chunk(time=2)).statuses
    assert statuses == dict.fromkeys(["unconstrained", "heuristic", "optimal"], AT + 1)
    for method, words in zip(methods, ["hears best", "is stored as", ""], strict=True):
        forged = result.sel(solver=[method]).copy(deep=True)
        forged.assignment[0, AT] = np.roll(forged.assignment.values[0, AT], 1)
        fails(forged, words)
    fails(result.assign(station_power=result.station_power - 3), "", at=0)


def test_infeasible_is_proved_too():
    swept = ox.sweep(walk(absent=0), sites(), over={"capacity": [9, 10]}, infeasible="mark")
    assert ox.verify(swept).statuses == {"infeasible": 12, "optimal": 12}
    forged = swept.isel(capacity_limit=1).copy(deep=True)
    forged.status[0, AT] = "infeasible"
    fails(forged, "no demand was dropped")
    forged.assignment[0, AT, 0] = -2
    fails(resummed(forged), "")


def test_selections_can_be_verified():
    result = solved(solvers=["optran", "nearest"])
    assert ox.verify(result.sel(solver="optran")).statuses == {"optimal": 12}
    assert ox.verify(result.isel(time=slice(3, None, 2))).snapshots == 5
    assert ox.verify(result.isel(time=4, solver=1)).statuses == {"unconstrained": 1}
    fails(solved(handover_cost=1.0).isel(time=slice(3, None)), "selection leaves out", at=0)


def test_a_sweep_names_its_case():
    swept = ox.sweep(walk(), sites(), over={"alpha": [2, 3]})
    swept.energy[1, 0, AT] = 0
    fails(swept, "alpha=3.0")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda result: result.drop_vars("weight"), "no variable 'weight'"),
        (lambda result: result.drop_attrs(), "lost its attribute"),
        (lambda result: result.isel(terminal=0), "all terminals"),
        (lambda result: result.energy, "must be an xarray Dataset"),
    ],
)
def test_what_is_no_result_is_refused(damage, words):
    with pytest.raises(ox.InputError, match=words):
        ox.verify(damage(solved()))


@pytest.mark.parametrize("seed", range(24))
def test_random_combinations_of_options_are_proved(seed):
    random = np.random.default_rng(seed)
    trace = walk(5, 30, seed, demand=random.random() < 0.5)
    drones = walk(5, 6, seed + 99, absent=0.15)
    choices = {
        "alpha": [2, 1, 3.3, 6],
        "max_range": [None, 200, 400],
        "handover_cost": [0, 1e2, 1e5],
        "tolerance": [0, 0, 0.3],
        "split": [True, True, False],
    }
    options = {name: values[random.integers(len(values))] for name, values in choices.items()}
    offset = random.choice([0, 4.5e6])
    trace["y"] += offset
    drones["y"] += offset
    result = ox.assign(trace, drones, random.integers(0, 10, 6), overflow="drop", **options)
    assert sum(ox.verify(result).statuses.values()) == 5


def test_the_proof_loads_no_solver():
    code = "import optran_xr.proof, sys; print(any('.solvers' in name for name in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
