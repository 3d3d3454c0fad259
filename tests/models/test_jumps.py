import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm, poisson

import riskmlmc as rm
from riskmlmc.validation.fourier import fourier_value
from riskmlmc.validation.quantlib import reference
from tests.helpers import ERRORS, assert_right
from tests.priced import ASIAN, MARKET
from tests.pricing.greek_rates import variance_orders


def fewer_when_high(time, spot):
    return 1 / (1 + (spot / 100) ** 8)


def gaussian_tails(size, width):
    return math.exp(-0.5 * (size / width) ** 2)


MERTON = rm.Merton(100, 0.05, 0.2, 1, -0.1, 0.2, dividend=0.01)
THINNED = rm.Merton(100, 0.05, 0.5, 2, -0.1, 0.2, dividend=0.01, thinning=fewer_when_high)
GAMMA = rm.VarianceGamma(100, 0.05, 0.12, 0.17, -0.14, dividend=0.01)
INVERSE = rm.NormalInverseGaussian(100, 0.05, 15, -5, 0.5, dividend=0.01)
TEMPERED = rm.CGMY(100, 0.05, 0.3, 5, 10, 0.8, dividend=0.01)
OWN = rm.Levy(100, 0.05, 0.05, 1.2, gaussian_tails, vol=0.1, dividend=0.01, parameters=[0.3])
HESTON = rm.Heston(100, 0.05, 0.04, 0.5, 0.04, 1, -0.9, dividend=0.01)
PUT, BARRIER = rm.European(100, 1, "put"), rm.Barrier(100, 1, barrier=85, style="down-and-out")
EXOTICS = [rm.Asian(100, 1), rm.Lookback(None, 1), BARRIER, rm.Digital(100, 1)]


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (MERTON, None),
        (MERTON, rm.Milstein()),
        (THINNED, None),
        (GAMMA, None),
        (INVERSE, None),
        (TEMPERED, None),
        (TEMPERED, rm.JumpCutoff(gaussian=False)),
        (OWN, None),
        (HESTON, rm.GammaExpansion()),
    ],
)
def test_the_discounted_price_is_a_martingale(model, scheme):
    # With no control variate, which would make this true by construction.
    forwards = rm.Pricing(model, [rm.European(0, t) for t in (0.5, 2)], scheme)
    result = rm.MLMC().estimate(forwards, rel_rmse=0.002, rng=1)
    assert_right(result, 100 * np.exp(-0.01 * np.array([0.5, 2])))


@pytest.mark.parametrize(
    "model", [GAMMA, INVERSE, TEMPERED, rm.CGMY(100, 0.1, 0.02, 5, 10, 1.5), MERTON]
)
def test_calls_match_fourier_prices(model):
    calls = [rm.European(strike, 0.75) for strike in (90, 100, 110)]
    result = rm.price(model, calls, rmse=0.015, rng=1)
    assert_right(result, [fourier_value(model, call) for call in calls])


@pytest.mark.parametrize("model", [MERTON, GAMMA])
def test_the_fourier_integral_agrees_with_quantlib(model):
    assert fourier_value(model, PUT) == pytest.approx(reference(model, PUT), abs=1e-4)


@pytest.mark.parametrize("years", [0.25, 10])
def test_the_gamma_expansion_agrees_with_quantlib(years):
    put = rm.European(100, years, "put")
    result = rm.price(HESTON, put, scheme=rm.GammaExpansion(), rel_rmse=0.005, rng=1)
    assert_right(result, reference(HESTON, put))


@pytest.mark.parametrize("scheme", [None, rm.Milstein()])
def test_jumps_of_no_size_leave_black_and_scholes_exotics(scheme):
    # The steps still end at each of the jumps.
    result = rm.price(
        rm.Merton(100, 0.05, 0.2, 3, 0, 0), EXOTICS, scheme=scheme, rel_rmse=0.004, rng=1
    )
    assert_right(result, [ASIAN, *(reference(MARKET, option) for option in EXOTICS[1:])])


def test_jumps_to_ruin_only_raise_the_interest_rate():
    # A jump knocks the option out, so it is worth what it is at the rate plus the jump rate.
    ruin, same = rm.Merton(100, 0.05, 0.2, 0.3, -5, 0), 0.3 * math.exp(-5)
    exact = reference(rm.BlackScholes(100, 0.35, 0.2, dividend=same), BARRIER)
    assert_right(rm.price(ruin, BARRIER, rel_rmse=0.002, rng=1), exact)


@pytest.mark.parametrize("model", [GAMMA, INVERSE, MERTON])
def test_a_lookback_obeys_spitzers_identity(model):
    # E max log S over [0, 1] is the integral of E (log S_t)+ / t, and both are from simulations of
    # different kinds: a path's extreme, and single exact steps.
    highest = rm.CustomPayoff(lambda s: math.log(s / 100), 1, "maximum", continuous=True)
    roots, weights = np.polynomial.legendre.leggauss(6)
    roots = (roots + 1) / 2
    rise = [rm.CustomPayoff(log_rise, root**2, continuous=True) for root in roots]
    weights = weights / roots * np.exp(0.05 * (roots**2 - 1))
    book = rm.Portfolio([rm.Position(*held) for held in zip(rise, weights, strict=True)])
    integral = rm.price(model, book, rel_rmse=0.003, rng=2)
    found = rm.price(model, highest, rel_rmse=0.006, rng=1)
    assert_right(found, integral.value, ERRORS * integral.rmse)


def log_rise(spot):
    return max(math.log(spot / 100), 0.0)


@pytest.mark.parametrize(("payoff", "order"), list(zip(EXOTICS, [2, 2, 1.5, 1.5], strict=True)))
def test_the_jump_adapted_scheme_keeps_milsteins_orders(payoff, order):
    problem = rm.Pricing(MERTON, payoff, rm.Milstein(), longest_step=1 / 8)
    assert problem.orders.variance == order
    assert variance_orders(problem, range(1, 5), 30_000)[0] > order - 0.25
    found = rm.diagnose(rm.Pricing(MERTON, payoff, rm.Milstein()), 3, 300_000, rng=1)
    assert found.table["telescoping"].abs().max() < ERRORS


@pytest.mark.parametrize(
    ("change_of_measure", "order", "samples"), [(False, 1, 600_000), (True, 2, 100_000)]
)
def test_the_change_of_measure_doubles_the_order_of_thinning(change_of_measure, order, samples):
    # Without it the variance comes from rare disagreements, so it takes more samples to measure.
    coupling = rm.JumpAdapted(change_of_measure)
    problem = rm.Pricing(THINNED, PUT, coupling=coupling, longest_step=1 / 8)
    assert problem.orders.variance == order
    assert variance_orders(problem, range(1, 5), samples)[0] == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("change_of_measure", [False, True])
def test_thinning_by_time_alone_is_a_lower_jump_rate(change_of_measure):
    thinned = rm.Merton(100, 0.05, 0.2, 2, -0.1, 0.2, 0.01, thinning=lambda t, s: 0.35 + 0.3 * t)
    result = rm.price(thinned, PUT, coupling=rm.JumpAdapted(change_of_measure), rmse=0.08, rng=1)
    assert_right(result, reference(MERTON, PUT))


@pytest.mark.parametrize("market", [MERTON, rm.LeeCarter(MERTON, vol=0.02)])
def test_a_short_puts_value_at_risk_under_jumps(market):
    counts = np.arange(30)
    drift = 0.05 + 0.03 - 0.01 - 0.02 - math.expm1(-0.08)
    laws = norm(drift - 0.1 * counts, np.sqrt(0.04 + 0.04 * counts))
    fall = brentq(lambda x: poisson.pmf(counts, 1) @ laws.cdf(x) - 0.005, -3, 0)
    later = rm.Merton(100 * math.exp(fall), 0.05, 0.2, 1, -0.1, 0.2, 0.01)
    put = rm.European(100, 2, "put")
    exact = math.exp(-0.05) * reference(later, PUT) - reference(MERTON, put)
    risk = rm.NestedRisk(rm.Position(put, -1), market, real_world=market.with_premia(equity=0.03))
    assert_right(risk.scr(rel_rmse=0.005, rng=1), exact)


def test_a_levy_model_is_the_market_of_a_nested_risk():
    def below(spot):  # The slope of a put in its strike.
        puts = [fourier_value(INVERSE, rm.European(spot + h, 1, "put")) for h in (-0.01, 0.01)]
        return math.exp(0.05) * (puts[1] - puts[0]) / 0.02

    spot = brentq(lambda s: below(s) - 0.01, 30, 100)
    later, put = rm.NormalInverseGaussian(spot, 0.05, 15, -5, 0.5, 0.01), rm.European(100, 2, "put")
    exact = math.exp(-0.05) * fourier_value(later, PUT) - fourier_value(INVERSE, put)
    risk = rm.NestedRisk(rm.Position(put, -1), INVERSE)
    assert_right(risk.value_at_risk(0.99, rel_rmse=0.005, rng=1), exact)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.VarianceGamma(100, 0, 0.2, 5, 0.3), "nu.*no finite mean"),
        (lambda: rm.NormalInverseGaussian(100, 0, 2, 1.5, 1), "beta.*no finite mean"),
        (lambda: rm.CGMY(100, 0, 1, 5, 5, 2), "Y must be"),
        (lambda: rm.Levy(100, 0, 1, 0.5, lambda x: 1.0), "no finite mean"),
        (lambda: rm.Merton(100, 0, 0.2, 1, 0, 0.1, thinning=lambda t, s: 2.0), "thinning"),
        (lambda: rm.Pricing(GAMMA, PUT, rm.Euler()), "Use Exact"),
        (lambda: rm.Pricing(GAMMA, BARRIER, coupling=rm.SurvivalProbability()), "diffuses"),
        (lambda: rm.Pricing(HESTON, BARRIER, rm.GammaExpansion()), "no steps between dates"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
