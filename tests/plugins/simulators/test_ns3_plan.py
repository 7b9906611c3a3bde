import numpy as np

from optran_xr.options import Options
from optran_xr.plugins.simulators import hotspot
from optran_xr.plugins.simulators.ns3_network import LteSettings, plan_of
from optran_xr.plugins.simulators.ns3_replay import make_replay
from optran_xr.plugins.simulators.policies import resolve_policies


def planned(capacity=None, bands=1, **options):
    trace, stations = hotspot()
    trace["x"][5:9, 0] = np.nan
    replay = make_replay(trace, stations, capacity, None, 0.5, Options(split=False))
    (policy,) = resolve_policies("foresight", capacity, options, ("min_sinr",), 0.2).values()
    return plan_of(replay, LteSettings(1e6, bands, 25), policy), replay


def test_the_plan_serves_all_who_are_present_within_capacity():
    plan, replay = planned(capacity=9, bands=4)
    np.testing.assert_array_equal(plan >= 0, replay.present)
    assert max(np.bincount(step[step >= 0]).max() for step in plan) <= 9


def test_it_keeps_a_weak_link_only_if_min_sinr_allows():
    def handovers(**options):
        return np.count_nonzero(np.diff(planned(handover_cost=1e4, **options)[0][:, 1:], axis=0))

    assert handovers(min_sinr=None) == 0
    assert handovers() > 10


def test_it_starts_from_the_cells_that_terminals_attach_to():
    plan, replay = planned(bands=4)
    distance = np.linalg.norm(replay.terminals[0, :, None] - replay.stations[0], axis=2)
    np.testing.assert_array_equal(plan[0], distance.argmin(axis=1))
