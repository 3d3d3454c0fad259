import numpy as np
import pytest
from scipy import stats

from riskmlmc.numerics.moments import Moments


@pytest.mark.parametrize("shift", [0, 1e9])
def test_merged_moments_match_scipy(shift):
    samples = np.random.default_rng(1).exponential(size=(1000, 2))
    parts = [Moments.of(part + shift) for part in np.split(samples, [3, 200, 201])]
    merged = sum(parts[1:], parts[0])
    np.testing.assert_allclose(merged.mean - shift, samples.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(merged.variance, samples.var(axis=0, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(merged.kurtosis, stats.kurtosis(samples, fisher=False), rtol=1e-5)


def test_power_sums_give_the_same_moments():
    samples = np.random.default_rng(1).exponential(size=(100, 1))
    sums = np.array([(samples**power).sum(axis=0) for power in (1, 2, 3, 4)])
    direct, indirect = Moments.of(samples), Moments.from_power_sums(100, sums)
    for name in ("mean", "squares", "cubes", "fourths"):
        np.testing.assert_allclose(getattr(indirect, name), getattr(direct, name))


def test_equal_samples_have_no_variance_and_nan_is_noticed():
    assert Moments.of(np.full(1000, 0.1)).variance == 0
    assert not Moments.of(np.array([1.0, np.nan])).finite
    assert not Moments.of(np.array([1.0, np.inf])).finite
