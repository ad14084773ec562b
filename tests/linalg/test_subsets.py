"""A few items from all over a sequence."""

import numpy as np

from xgmrf.linalg.subsets import spread_subset


def test_a_subset_leaves_no_long_gap_and_keeps_to_no_season():
    months = spread_subset(np.arange(600), 50)
    assert len(months) == 50
    assert 0 < np.diff(months).min() <= np.diff(months).max() <= 24
    assert len(np.unique(months % 12)) >= 10
    assert spread_subset(months, 50) is months
