import numpy as np
import pytest

from riskmlmc.estimators.extrapolation import correction_weights, level_weights, residual_factor


@pytest.mark.parametrize("levels", [1, 2, 3, 5])
@pytest.mark.parametrize("ratio", [2.0, 4.0])
def test_weights_cancel_all_but_the_last_power(levels, ratio):
    h = ratio ** -np.arange(levels)
    moments = [level_weights(levels, ratio) @ h**power for power in range(levels + 1)]
    expected = [1, *[0] * (levels - 1), (-1) ** (levels - 1) * residual_factor(levels, ratio)]
    np.testing.assert_allclose(moments, expected, atol=1e-13)


def test_three_levels_have_the_published_weights():
    np.testing.assert_allclose(correction_weights(3, 2.0), [1, 2 / 3, 8 / 3])
