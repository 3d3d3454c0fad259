import pickle

import numpy as np
import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.validation.fourier import fourier_value
from riskmlmc.validation.sensitivities import reference_greek
from tests.helpers import assert_right
from tests.priced import CALL, DISCOUNT, MARKET
from tests.pricing.greek_rates import PUBLISHED, measured

ALL = ["delta", "gamma", "vega", "rho", "theta"]
FIRST_ORDER = ["delta", "vega", "rho", "theta"]
PAYING = rm.BlackScholes(100, 0.03, 0.3, dividend=0.02)
PAIR = rm.MultiBlackScholes([100, 95], 0.04, [0.3, 0.2], [[1, 0.4], [0.4, 1]], [0.01, 0])
PAYOFFS = {
    "put": rm.European(110, 0.5, "put"),
    "digital": rm.Digital(115, 1),
    "Asian": rm.Asian(100, 1, fixings=[0.25, 0.5, 0.75, 1]),
    "lookback": rm.Lookback(90, 1, "put"),
    "barrier": rm.Barrier(100, 1, barrier=80, style="down-and-out"),
    "basket": rm.Basket(100, 1, of="max"),
}


def check(payoff, names, method=None, scheme=None, rel_rmse=0.01):
    model = PAIR if isinstance(payoff, rm.Basket) else PAYING
    greek = rm.Greek(rm.Pricing(model, payoff, scheme), names, method, asset=0)
    exact = np.array([reference_greek(model, payoff, name) for name in names])
    assert_right(rm.MLMC().estimate(greek, rel_rmse=rel_rmse, rng=1), exact, 1e-5 * abs(exact))


def test_the_price_and_all_the_greeks_in_one_run_are_black_and_scholes():
    upper, lower = 0.35, 0.15
    density, in_the_money = norm.pdf(upper), DISCOUNT * norm.cdf(lower)
    exact = [CALL, norm.cdf(upper), density / 20, 100 * density, 100 * in_the_money]
    exact.append(-10 * density - 5 * in_the_money)
    for scheme in (None, rm.Milstein()):
        greek = rm.Greek(rm.Pricing(MARKET, rm.European(100, 1), scheme), ["price", *ALL])
        assert greek.labels == ["price", *ALL]
        assert_right(rm.MLMC().estimate(greek, rel_rmse=0.003, rng=1), exact)


@pytest.mark.parametrize("name", PAYOFFS)
def test_default_methods_agree_with_quantlib(name):
    check(PAYOFFS[name], ALL)


@pytest.mark.parametrize(
    ("method", "name", "names", "scheme"),
    [
        ("pathwise", "put", FIRST_ORDER, rm.Euler()),
        ("pathwise", "lookback", FIRST_ORDER, rm.Milstein()),
        ("conditional", "digital", ["delta", "vega"], rm.Milstein()),
        ("conditional", "barrier", ["delta", "rho"], rm.Milstein()),
        ("splitting", "put", FIRST_ORDER, rm.Milstein()),
        ("likelihood-ratio", "put", ALL, None),
        ("likelihood-ratio", "Asian", ["delta", "vega"], None),
        ("likelihood-ratio", "lookback", ["delta", "vega"], None),
        ("likelihood-ratio", "barrier", ["delta", "gamma"], None),
        ("vibrato", "digital", ["delta", "vega"], rm.Milstein()),
        ("vibrato", "basket", ["delta", "gamma", "vega"], None),
        ("difference", "digital", ["delta", "vega"], None),
    ],
)
def test_each_method_agrees_with_quantlib(method, name, names, scheme):
    check(PAYOFFS[name], names, method, scheme)


@pytest.mark.parametrize(
    "estimator", [rm.MonteCarlo(), rm.ML2R(), rm.MLQMC(), rm.UnbiasedMLMC(), rm.RichardsonRomberg()]
)
def test_every_estimator_takes_a_greek(estimator):
    delta = rm.Greek(rm.Pricing(MARKET, rm.European(100, 1), rm.Milstein()), "delta")
    result = estimator.estimate(pickle.loads(pickle.dumps(delta)), rmse=2e-3, rng=1)
    assert_right(result, norm.cdf(0.35))


def test_a_continuous_asians_delta_and_price_obey_homogeneity():
    # With no strike the price is proportional to the spot.
    greek = rm.Greek(rm.Pricing(MARKET, rm.Asian(0, 1)), ["price", "delta"])
    exact = 100 * (1 - DISCOUNT) / 0.05
    assert_right(rm.MLMC().estimate(greek, rel_rmse=1e-3, rng=1), [exact, exact / 100])


def test_each_asset_has_its_own_delta():
    option = PAYOFFS["basket"]
    greek = rm.Greek(rm.Pricing(PAIR, option), "delta")
    assert greek.labels == ["delta[0]", "delta[1]"]
    exact = [reference_greek(PAIR, option, "delta", asset) for asset in (0, 1)]
    assert_right(rm.MLMC().estimate(greek, rmse=1e-3, rng=1), exact)


def test_a_digital_baskets_delta_is_not_zero():
    pair = rm.MultiBlackScholes([100, 100], 0.05, [0.2, 0.2], np.eye(2))
    problem = rm.Pricing(pair, rm.Basket(100, 1, of="min", digital=True))
    result = rm.MLMC().estimate(rm.Greek(problem, "delta", asset=1), rel_rmse=0.005, rng=1)
    assert_right(result, DISCOUNT * norm.cdf(0.15) * norm.pdf(0.15) / 20)


@pytest.mark.parametrize(
    "model",
    [rm.Merton(100, 0.03, 0.15, 0.8, -0.25, 0.2), rm.VarianceGamma(100, 0.05, 0.2, 0.2, -0.1)],
)
def test_greeks_under_jumps_agree_with_fourier_prices(model):
    put = rm.European(100, 1, "put")
    exact = [reference_greek(model, put, name, value=fourier_value) for name in ALL]
    greek = rm.Greek(rm.Pricing(model, put), ALL)
    assert_right(rm.MLMC().estimate(greek, rel_rmse=0.03, rng=1), exact)


def test_hestons_delta_agrees_with_quantlib():
    model, put = rm.Heston(100, 0.03, 0.05, 2, 0.04, 0.3, -0.7), rm.European(100, 1, "put")
    result = rm.MLMC().estimate(rm.Greek(rm.Pricing(model, put), "delta"), rel_rmse=0.005, rng=1)
    assert_right(result, reference_greek(model, put, "delta"))


@pytest.mark.parametrize("name", [name for name in PUBLISHED if "500" not in name])
def test_the_variance_falls_at_the_surveys_order_or_faster(name):
    assert (measured(name, 100_000) > np.array(PUBLISHED[name][-1]) - 0.25).all()


@pytest.mark.parametrize(
    ("payoff", "name", "method", "message"),
    [
        (PAYOFFS["digital"], "delta", "pathwise", "miss the jump.*Use method='conditional'"),
        (PAYOFFS["barrier"], "vega", "pathwise", "miss the jump"),
        (rm.CustomPayoff(lambda s: 1.0 * (s > 100), 1), "delta", "pathwise", "miss the jump"),
        (PAYOFFS["put"], "gamma", "pathwise", "kink"),
        (PAYOFFS["lookback"], "delta", "vibrato", "extreme"),
        (PAYOFFS["put"], "speed", None, "name must be one of"),
        (PAYOFFS["put"], "delta", "adjoint", "method must be one of"),
    ],
)
def test_an_unsound_method_is_refused(payoff, name, method, message):
    with pytest.raises(rm.InputError, match=message):
        rm.Greek(rm.Pricing(MARKET, payoff), name, method)
