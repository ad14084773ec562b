"""Numbers that stand for a missing value, though nothing declares them."""

import numpy as np
import pytest

from xgmrf.grids.missing_codes import missing_codes

RNG = np.random.default_rng(0)
CELSIUS, PERCENT = RNG.normal(5, 8, 200), RNG.uniform(20, 98, 200)


@pytest.mark.parametrize("codes", [[-9999], [-99.9], [999.9], [1e20], [-32768], [-9999, -999]])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_customary_codes_far_from_the_values_are_found(codes, dtype):
    values = np.concatenate([CELSIUS, codes, codes, [np.nan]]).astype(dtype)
    assert missing_codes(values) == pytest.approx(codes)


@pytest.mark.parametrize(
    "values",
    [
        [*PERCENT, 99],
        [*RNG.uniform(-950, -10, 200), -999],
        [*RNG.gamma(0.5, 20, 200), 99.9],
        [*CELSIUS, 4321],
        [-9999, -9999],
    ],
)
def test_values_that_may_be_true_or_are_no_custom_are_not_codes(values):
    assert missing_codes(np.array(values, float)) == []
