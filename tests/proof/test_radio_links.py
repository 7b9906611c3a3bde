"""The proof chooses the offered links itself, and checks spans as strictly as single snapshots."""

import numpy as np
import pytest

import optran_xr as ox
from optran_xr.proof import spans
from optran_xr.proof.radio_links import RadioLinks
from optran_xr.radio.block import LinkBlock
from tests.radio import oracle
from tests.radio.test_links import channel

METHODS = {"fair": "fair", "sticky": {"solver": "fair", "handover_cost": 0.3}}
METHODS |= {"a3": "a3", "strongest": "strongest"}


@pytest.fixture(scope="module")
def result():
    trace, stations = ox.scenarios.hetnet(30, 14, snapshots=40, step=20)
    trace.x[5:9, :4] = np.nan
    return ox.assign(trace, stations, radio=ox.Radio(shadowing=6), solvers=METHODS)


@pytest.mark.parametrize("factor", [0.25, 4])
def test_a_fault_in_the_solvers_choice_of_links_is_found(monkeypatch, factor):
    offered = LinkBlock.offered
    monkeypatch.setattr(LinkBlock, "offered", lambda block, least: offered(block, least * factor))
    wrong = ox.assign(*ox.scenarios.hetnet(snapshots=2), radio=ox.Radio(), solvers="fair")
    with pytest.raises(ox.VerificationError, match=r"would do better|not linked"):
        ox.verify(wrong)


@pytest.mark.parametrize(
    "settings",
    [{}, {"min_sinr": 15, "max_efficiency": 1}, {"min_sinr": None, "outage_sinr": -9}],
)
def test_the_proof_and_the_solvers_choose_the_same_links(settings):
    links = channel(ox.Radio(**settings), *oracle.mixed_scene(n=2000))
    theirs, own = links.offered(), RadioLinks(links).offered
    np.testing.assert_array_equal(own.starts, theirs.indptr)
    np.testing.assert_array_equal(own.station % links.shape[2], theirs.indices)
    np.testing.assert_allclose(own.cost, theirs.data, rtol=1e-14)


def test_a_sound_result_needs_no_single_snapshot(result, monkeypatch):
    monkeypatch.delattr(spans, "_check_snapshot")
    assert ox.verify(result).statuses == {"optimal": 80, "heuristic": 40, "unconstrained": 40}


CHANGES = [(name, 1) for name in ("energy", "objective", "handovers", "unserved", "overload")]
CHANGES += [("load", 1), ("weight", 1), ("assignment", 1), ("assignment", 14)]


@pytest.mark.parametrize(
    ("place", "name", "change"),
    # a3 makes no claim about weights.
    [(place, *each) for place in range(4) for each in CHANGES if (place, each[0]) != (2, "weight")],
)
def test_a_change_in_one_snapshot_of_a_span_is_named(result, place, name, change):
    forged = result.copy(deep=True)
    forged[name].values[(place, 23, 3)[: forged[name].ndim]] += change
    with pytest.raises(ox.VerificationError, match=f"snapshot 23.*{list(METHODS)[place]!r}"):
        ox.verify(forged)


def test_errors_that_cancel_over_a_span_are_found(result):
    forged = result.copy(deep=True)
    forged["energy"].values[0, [7, 8]] += [1, -1]
    with pytest.raises(ox.VerificationError, match=r"snapshot 7.*energy"):
        ox.verify(forged)
