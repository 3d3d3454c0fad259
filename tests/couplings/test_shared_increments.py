import numpy as np
import pytest

import riskmlmc as rm
from riskmlmc.backends.cpu.device import Core
from tests.helpers import assert_mean, black, draws


@pytest.mark.parametrize("refinement", [2, 4])
def test_exact_fine_and_coarse_paths_meet_on_the_dates(refinement):
    model, scheme = rm.BlackScholes(100, 0.0, 0.2), rm.Exact(refinement=refinement)
    book = rm.Portfolio([rm.European(100, 0.3), rm.European(100, 2)])
    fine, coarse = rm.Pricing(model, book, scheme).sample(2, draws(200_000), Core())
    np.testing.assert_allclose(fine, coarse, atol=1e-10)
    assert_mean(fine, black(100, 100, 0.04 * 0.3) + black(100, 100, 0.04 * 2))
