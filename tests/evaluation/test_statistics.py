import numpy as np
import pytest
import scipy.stats

from robustenkf.evaluation.statistics import mean_interval, paired_ratio


def test_the_interval_is_students():
    values = np.random.default_rng(0).standard_normal(7)
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values) == pytest.approx((values.mean(), *expected))


def test_the_paired_interval_covers_the_true_ratio_95_times_in_100():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        shared = rng.uniform(0.5, 1.5, 100)
        above, below = shared * rng.uniform(0.8, 1.2, (2, 100))
        _, low, high = paired_ratio([3 * above], [below])
        covered.append(low < 3 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
