"""`uma` and `umi` against what the companies reported for TR 38.901's calibration."""

import pytest

from benchmarks import calibration


@pytest.mark.parametrize("model", ["uma", "umi"])
@pytest.mark.parametrize("ghz", [6, *(pytest.param(n, marks=pytest.mark.slow) for n in (30, 70))])
def test_every_fifth_percentile_is_within_one_and_a_half_db(model, ghz):
    for quantity, values in calibration.served(model, ghz, drops=200).items():
        assert calibration.worst_error(model, ghz, quantity, values) < 1.5, quantity
