import numpy as np
import pytest
from scipy.stats import qmc

from riskmlmc.numerics import brownian, low_discrepancy

INDICES = np.arange(256, dtype=np.uint64)
NO_SHIFT = np.zeros((low_discrepancy.DIMENSIONS, 1, 1), np.uint64)


def test_sobols_points_are_scipys():
    ours = low_discrepancy.sobol(INDICES, NO_SHIFT)[..., 0].T / 2.0**low_discrepancy.BITS
    theirs = qmc.Sobol(low_discrepancy.DIMENSIONS, scramble=False).random(len(INDICES))
    assert np.array_equal(ours[INDICES ^ (INDICES >> np.uint64(1))], theirs)


def test_the_lattice_is_far_more_even_than_random_points():
    shifts = np.random.default_rng(1).integers(2**52, size=(4, 1, 1), dtype=np.uint64)
    points = low_discrepancy.lattice(INDICES, shifts)[..., 0].T / 2.0**low_discrepancy.BITS
    # The mean centred discrepancy of random points has this closed form.
    assert qmc.discrepancy(points) < 0.2 * ((5 / 4) ** 4 - (13 / 12) ** 4) / len(INDICES)


@pytest.mark.parametrize("name", brownian.BASES)
def test_a_paths_directions_are_orthonormal(name):
    basis = brownian.BASES[name](np.array([0, 0.1, 0.5, 0.6, 1.5, 2, 2.1]), 5)
    assert basis.T @ basis == pytest.approx(np.eye(5), abs=1e-12)
