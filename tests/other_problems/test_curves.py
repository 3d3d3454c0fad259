import math

import numpy as np
import pytest
from scipy.stats import lognorm, norm

import riskmlmc as rm
from tests.helpers import assert_right, black
from tests.priced import DISCOUNT, MARKET

STRIKES, VOLS = np.linspace(60, 160, 51), np.linspace(0.05, 0.6, 23)
SPOT = lognorm(0.2, scale=100 * math.exp(0.03))
POINTS = np.linspace(60, 160, 11)


def by_strike(scheme=None):
    return rm.Parametric(lambda k: rm.Pricing(MARKET, rm.European(k, 1), scheme), STRIKES)


@pytest.mark.parametrize(
    ("scheme", "estimator"), [(None, rm.MLMC()), (rm.Milstein(), rm.MLMC()), (None, rm.MLQMC())]
)
def test_a_price_by_strike_is_black_and_scholes_at_every_point(scheme, estimator):
    result = estimator.estimate(by_strike(scheme), rmse=0.03, rng=1)
    assert_right(result, DISCOUNT * black(100 / DISCOUNT, STRIKES, 0.04))


def test_so_is_a_price_by_volatility():
    put = rm.European(90, 1, "put")
    curve = rm.Parametric(lambda vol: rm.Pricing(rm.BlackScholes(100, 0.05, vol), put), VOLS)
    result = rm.MLMC().estimate(curve, rmse=0.02, rng=1)
    assert_right(result, DISCOUNT * black(100 / DISCOUNT, 90, VOLS**2, -1))


def test_most_samples_need_only_the_first_nodes():
    every = rm.Parametric(by_strike().problem_at, STRIKES, first_nodes=len(STRIKES))
    few, all_ = (rm.MLMC().estimate(p, rmse=0.03, rng=1) for p in (by_strike(), every))
    assert few.cost < all_.cost / 2


@pytest.mark.parametrize("scheme", [None, rm.Euler(), rm.Milstein()])
def test_the_distribution_function_is_lognormal(scheme):
    law = rm.DistributionFunction(MARKET, 1, POINTS, scheme=scheme)
    assert_right(rm.MIMC().estimate(law, rmse=2e-3, rng=1), SPOT.cdf(POINTS))


@pytest.mark.parametrize(("scheme", "estimator"), [(None, rm.MLMC()), (rm.Milstein(), rm.MIMC())])
def test_so_is_the_density(scheme, estimator):
    density = rm.Density(MARKET, 1, POINTS, scheme=scheme)
    assert_right(estimator.estimate(density, rmse=2e-4, rng=1), SPOT.pdf(POINTS))


def test_a_brownian_motions_maximum_has_the_law_of_its_size():
    motion, points = rm.SDE(lambda t, x: 0, lambda t, x: 1, 0, rate=0.1), np.array([0.05, 0.5, 2])
    law = rm.DistributionFunction(motion, 1, points, "maximum")
    assert_right(rm.MIMC().estimate(law, rmse=1e-3, rng=1), 2 * norm.cdf(points) - 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Parametric(lambda k: k, [1, 2]), "what problem_at returns"),
        (lambda: rm.Parametric(by_strike().problem_at, [2, 1]), "points"),
        (lambda: rm.Density(MARKET, 1, POINTS, "mean"), "of must be one of"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
