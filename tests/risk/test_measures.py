import numpy as np
import pytest
from scipy.stats import norm

import riskmlmc as rm
from tests.helpers import assert_right, black
from tests.problems import PROBLEMS, noisy, normal_scenarios

NORMAL = noisy(lambda x: x, 2)


def shortfall(confidence):
    return norm.pdf(norm.ppf(confidence)) / (1 - np.asarray(confidence))


@pytest.fixture(params=[True, False], ids=["focused", "plain"])
def focus(request):
    return request.param


@pytest.mark.parametrize("name", [n for n, p in PROBLEMS.items() if p.expected_shortfall])
def test_expected_shortfall_of_the_reference_problems(name):
    result = PROBLEMS[name].risk.expected_shortfall(rel_rmse=0.01, rng=1)
    assert_right(result, PROBLEMS[name].expected_shortfall)
    assert result.rmse <= 0.01 * result.value


def test_several_levels_in_one_run(focus):
    levels = [0.9, 0.975, 0.995]
    assert_right(NORMAL.value_at_risk(levels, rmse=0.02, rng=1, focus=focus), norm.ppf(levels))
    result = NORMAL.expected_shortfall(levels, rmse=0.02, rng=1, focus=focus)
    assert_right(result, shortfall(levels))
    assert (result.rmse <= 0.02).all()


@pytest.mark.parametrize(
    ("loss", "exact"),
    [
        (lambda x: 0 * x + 3, 3),
        (lambda x: np.minimum(x, 1), 1),
        (np.floor, 2 + (norm.sf(3) + norm.sf(4) + norm.sf(5)) / 0.005),
    ],
)
def test_expected_shortfall_with_atoms(loss, exact, focus):
    assert_right(noisy(loss, 0).expected_shortfall(rel_rmse=0.005, rng=1, focus=focus), exact)


def test_the_distribution_rises_within_its_band_and_has_the_density(focus):
    found = NORMAL.distribution(rmse=3e-3, rng=1, focus=focus)
    (low, high), exact = found.band(0.999), norm.cdf(found.losses)
    assert found.converged
    assert all((np.diff(curve) >= 0).all() for curve in (found.value, low, high))
    assert ((low <= exact) & (exact <= high)).all()
    assert found.losses[0] < -2.5 < 2.5 < found.losses[-1]
    middle = abs(found.losses) < 1.5
    assert found.density[middle] == pytest.approx(norm.pdf(found.losses[middle]), rel=0.25)


def test_a_portfolios_distribution_allows_for_todays_capital():
    found = PROBLEMS["short-put"].risk.distribution([12.05786, 100], rmse=2e-4, rng=1)
    assert_right(found, [0.995, 1])


def test_the_put_on_a_call(focus):
    def call_samples(rng, x, k):
        noise = (1 / 12) ** 0.5 * x + (5 / 12) ** 0.5 * rng.standard_normal((len(x), k))
        return np.maximum(100 * np.exp(0.005 + 0.2 * noise) - 100, 0)

    risk = rm.NestedRisk.from_functions(normal_scenarios, call_samples)
    result = risk.expectation(lambda call: np.maximum(6.5 - call, 0), rmse=4e-3, rng=1, focus=focus)
    assert_right(result, 1.368527)


def test_the_mean_square_of_a_portfolios_loss():
    market = rm.BlackScholes(100, 0, 0.2)
    risk = rm.NestedRisk(rm.European(100, 2), market)
    today = black(100, 100, 0.08)
    exact = norm.expect(
        lambda z: (today - black(100 * np.exp(0.2 * z - 0.02), 100, 0.04)) ** 2, lb=-9, ub=9
    )
    assert_right(risk.expectation(np.square, rel_rmse=0.005, rng=1), exact)


@pytest.mark.parametrize("method", ["ml2r", "mlmc", "crude", "richardson-romberg"])
def test_methods_that_control_their_bias(method):
    options = {"rmse": 0.02, "rng": 1, "method": method, "focus": False}
    result = NORMAL.value_at_risk(0.975, **options)
    assert_right(result, norm.ppf(0.975))
    assert (result.method, result.bias_controlled, result.focus) == (method, True, None)
    assert_right(NORMAL.expected_shortfall(0.975, **options), shortfall(0.975))


def test_crude_nested_monte_carlo_takes_about_its_optimal_counts():
    # The quantile's bias is b / K, with b = noise**2 * quantile / 2.
    result = NORMAL.value_at_risk(0.975, rmse=0.02, rng=1, method="crude")
    optimal = 3**0.5 * 2 * norm.ppf(0.975) / 0.02
    assert 0.7 < result.levels["inner_samples"][0] / optimal < 1.8


@pytest.mark.parametrize("method", ["least-squares", "gaussian", "extreme-value"])
def test_shortcuts_say_that_their_bias_is_unknown(method):
    result = noisy(lambda x: x, 0.1).scr(rmse=0.02, rng=1, method=method)
    assert (result.converged, result.bias_controlled, result.bias) == (False, False, np.inf)
    assert "no control of its bias" in result.warnings[0]
    # Each shortcut's assumption about holds for a normal loss.
    assert abs(result.value - norm.ppf(0.995)) < 3.5 * 0.02
    assert result.std_error <= 0.02


def test_the_gaussian_shortcut_uses_the_losss_own_variance():
    result = PROBLEMS["quadratic"].risk.scr(rmse=0.01, rng=1, method="gaussian")
    assert abs(result.value - norm.ppf(0.995) * 0.5**0.5) <= 3.5 * result.std_error
