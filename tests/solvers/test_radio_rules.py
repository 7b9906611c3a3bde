import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import optran_xr as ox


def measured(loss, step=0.1):
    """A scene whose path loss over (time, terminal, station) is given outright."""
    loss = np.asarray(loss, float)
    coords = {"time": step * np.arange(len(loss))}
    zeros = (("time", "terminal"), np.zeros(loss.shape[:2]))
    labels = list("abcdef")[: loss.shape[2]]
    at_origin = ("station", np.zeros(len(labels)))
    stations = xr.Dataset({"x": at_origin, "y": at_origin}, {"station": labels})
    radio = ox.Radio(xr.DataArray(loss, coords, ("time", "terminal", "station")))
    return xr.Dataset({"x": zeros, "y": zeros}, coords), stations, radio


def cells(trace, stations, radio, solver="a3", **settings):
    result = ox.assign(trace, stations, radio=radio, solvers={"it": {"solver": solver, **settings}})
    return result.assignment.values[0]


def a3_by_the_book(power, step, hysteresis, time_to_trigger, offsets):
    """For one terminal, with a timer for each neighbour."""
    serving, since, chosen = -1, {}, []
    for index, level in enumerate(power + offsets):
        if np.isnan(level).all() or level.max() == -np.inf:
            serving, since = -1 if np.isnan(level).all() else -2, {}
        elif serving < 0 or level[serving] == -np.inf:
            serving, since = level.argmax(), {}
        else:
            better = np.flatnonzero(level > level[serving] + hysteresis)
            since = {cell: since.get(cell, index) for cell in better}
            if due := [cell for cell in better if (index - since[cell]) * step >= time_to_trigger]:
                serving, since = max(due, key=level.__getitem__), {}
        chosen.append(serving)
    return chosen


@pytest.mark.parametrize(("hysteresis", "time_to_trigger"), [(0, 0), (3, 0.256), (1, 0.64)])
@pytest.mark.parametrize("chunk", [None, 7])
def test_a3_matches_a_plain_loop_for_any_chunking(hysteresis, time_to_trigger, chunk):
    random = np.random.default_rng(0)
    loss = 100 + random.normal(0, 2, (40, 30, 5)).cumsum(axis=0)
    loss[random.random(loss.shape) < 0.03] = loss[20, :3] = np.inf
    trace, stations, radio = measured(loss)
    trace["x"] = trace.x.where(random.random(trace.x.shape) > 0.03)
    offsets = np.array([0, 4, -2, 0, 6])
    power = np.where(trace.x.isnull().values[..., None], np.nan, 46 - loss).swapaxes(0, 1)
    wanted = [a3_by_the_book(each, 0.1, hysteresis, time_to_trigger, offsets) for each in power]
    settings = {"hysteresis": hysteresis, "time_to_trigger": time_to_trigger, "offsets": offsets}
    found = cells(trace.chunk(time=chunk) if chunk else trace, stations, radio, **settings)
    assert_array_equal(found.T, wanted)


@pytest.mark.parametrize(("step", "wanted"), [(0.1, [0, 0, 0, 0, 1]), (60, [0, 1, 1, 1, 1])])
def test_the_timer_runs_out_between_snapshots_that_are_far_apart(step, wanted):
    scene = measured([[[90, 95]]] + [[[95, 90]]] * 4, step)
    assert cells(*scene).ravel().tolist() == wanted


def test_offsets_are_matched_by_label():
    scene = measured([[[90, 95, 99]]])
    shuffled = xr.DataArray([0, 10, 0], {"station": ["a", "c", "b"]})
    for offsets in (shuffled, shuffled.to_series(), {"c": 10}, [0, 0, 10]):
        assert cells(*scene, offsets=offsets).item() == 2


def test_strongest_takes_the_greatest_power_and_leaves_the_unlinked_unserved():
    trace, stations, radio = measured([[[90, 95], [90, 99], [np.inf, np.nan]]])
    stations["power"] = "station", [40, 46]
    assert cells(trace, stations, radio, "strongest").tolist() == [[1, 0, -2]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hysteresis": -1}, "hysteresis must be a number of dB"),
        ({"time_to_trigger": "256ms"}, "time_to_trigger must be a number of seconds"),
        ({"offsets": {"z": 3}}, "offsets names 'z'"),
        ({"offsets": [1, 2, 3]}, r"offsets must .* one per station"),
        ({"offsets": [1, np.nan]}, "offsets must be finite"),
        ({"hysterisis": 2}, "Did you mean 'hysteresis'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ox.InputError, match=message):
        cells(*measured([[[90, 95]]]), **settings)


@pytest.mark.parametrize(("step", "chunk"), [(0.2, None), (0.05, 7)])
def test_the_layer_3_filter_is_an_exponential_mean_with_a_fixed_time_constant(step, chunk):
    loss = 100 + np.random.default_rng(1).normal(0, 5, (60, 8, 4))
    weight = 1 - (1 - 1 / 2 ** (6 / 4)) ** (step / 0.2)
    smooth = pd.DataFrame(loss.reshape(60, -1)).ewm(alpha=weight, adjust=False).mean()
    settings = {"hysteresis": 1, "time_to_trigger": 0}
    wanted = cells(*measured(smooth.to_numpy().reshape(loss.shape), step), **settings)
    trace, stations, radio = measured(loss, step)
    trace = trace.chunk(time=chunk) if chunk else trace
    assert_array_equal(cells(trace, stations, radio, **settings, filter_coefficient=6), wanted)
    assert not np.array_equal(cells(trace, stations, radio, **settings), wanted)
