import numpy as np
import pytest
from scipy.stats import norm

from riskmlmc import Hierarchy
from riskmlmc.backends.cpu.device import Core
from riskmlmc.risk.exceedance import Exceedance
from tests.helpers import assert_mean, draws
from tests.problems import PROBLEMS

HIERARCHY = Exceedance(PROBLEMS["gaussian"].risk.loss, 4, np.array([0.5, 2.0, 3.0]))


@pytest.mark.parametrize("level", [0, 2])
def test_histograms_give_the_moments_of_the_samples(level):
    fast = HIERARCHY.summarise(level, draws(5000), Core())
    plain = Hierarchy.summarise(HIERARCHY, level, draws(5000), Core())
    for part in ("fine", "correction"):
        for name in ("mean", "squares", "cubes", "fourths"):
            values = (getattr(getattr(summary, part), name) for summary in (fast, plain))
            np.testing.assert_allclose(*values, atol=1e-9)


def test_fine_and_coarse_means_are_those_of_their_inner_counts():
    fine, coarse = HIERARCHY.sample(2, draws(200_000), Core())
    assert_mean(fine[:, 1], norm.sf(2 / np.sqrt(1 + 25 / 16)))
    assert_mean(coarse[:, 1], norm.sf(2 / np.sqrt(1 + 25 / 8)))
