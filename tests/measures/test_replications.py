import numpy as np
import pytest
import xarray as xr
from scipy import stats

import optran_xr as ox
from optran_xr.measures.replications import interval, paired, pooled_dims, seed_dims


def sample(seeds):
    """Three methods, of which a seed moves all by much more than they differ."""
    random = np.random.default_rng(seeds)
    values = random.normal(50, 10, (seeds, 1)) + random.normal([0, 1, 2], 0.3, (seeds, 3))
    return xr.DataArray(values, {"seed": range(seeds), "solver": list("abc")})


def bounds(found):
    return [found["low"].values, found["high"].values]


@pytest.mark.parametrize("seeds", [2, 3, 10, 200])
def test_intervals_are_scipys(seeds):
    values = sample(seeds)
    found = interval(values, ["seed"])
    np.testing.assert_allclose(found["mean"], values.values.mean(axis=0))
    np.testing.assert_allclose(bounds(found), stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize("seeds", [2, 10])
def test_differences_are_scipys_paired_test(seeds):
    values = sample(seeds)
    found = paired(values, ["seed"], baseline="b").sel(solver="c")
    expected = stats.ttest_rel(values.sel(solver="c"), values.sel(solver="b"))
    np.testing.assert_allclose(bounds(found), expected.confidence_interval())


def test_a_missing_value_is_left_out_and_one_seed_has_no_interval():
    values = sample(5)
    values[0, 0] = values[1:, 1] = values[:, 2] = np.nan
    found = interval(values, ["seed"])
    assert found["count"].values.tolist() == [4, 1, 0]
    expected = stats.ttest_1samp(values[1:, 0], 0).confidence_interval()
    np.testing.assert_allclose(bounds(found.sel(solver="a")), expected)
    assert found["mean"].isnull().values.tolist() == [False, False, True]
    assert found["low"][1:].isnull().all()


def test_cases_that_share_a_scene_count_as_one_replication():
    crossed = sample(4).rename(solver="radio_seed")
    found = interval(crossed, ["seed", "radio_seed"])
    expected = stats.ttest_1samp(crossed.values.mean(axis=1), 0).confidence_interval()
    np.testing.assert_allclose(bounds(found), expected)
    assert interval(crossed[:1], ["seed", "radio_seed"])["count"] == 3


def test_which_dimensions_are_pooled():
    over = {"n": [5, 6], "replication": [0, 1]}
    swept = ox.sweep(ox.scenarios.uniform_disk, over=over, solvers="nearest")
    assert seed_dims(swept) == pooled_dims(swept, "seed") == ["replication"]
    assert (pooled_dims(swept, None), pooled_dims(swept, "n")) == ([], ["n"])
    with pytest.raises(ox.InputError, match="no sweep over 'seed'"):
        pooled_dims(swept.isel(replication=0), "seed")
