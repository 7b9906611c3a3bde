import optran_xr as ox
from optran_xr.solvers.heuristics import Snapshot


def test_a_function_is_shown_the_class_that_the_released_reference_named():
    shown = []
    ox.solve([[0, 0]], [[1, 1]], solver=lambda snapshot: shown.append(snapshot) or [0])
    assert isinstance(shown[0], Snapshot)
