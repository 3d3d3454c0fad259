"""Books that need time steps, a random subset of their positions, or a table of scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.validation.quantlib import reference
from tests.helpers import ERRORS, assert_mean, assert_right, black, present_values
from tests.problems import PROBLEMS, gaussian_inner

Z = norm.ppf(0.995)
MARKET = rm.BlackScholes(100, 0.03, 0.2)
SHORT_PUT = rm.Position(rm.European(100, 10, "put"), -1)


def test_a_barrier_that_is_hit_in_year_one_stays_hit():
    option = rm.Barrier(100, 3, barrier=90, style="down-and-out")
    today, drift, level = reference(MARKET, option), 0.01, np.log(0.9)
    hit = norm.cdf((level - drift) / 0.2)
    hit += np.exp(2 * drift * level / 0.04) * norm.cdf((level + drift) / 0.2)
    # Survivors that are worth under 5 lie below this spot. A bridge gives their chance.
    later = rm.Barrier(100, 2, barrier=90, style="down-and-out")
    spot = brentq(lambda s: reference(rm.BlackScholes(s, 0.03, 0.2), later) - 5, 90.1, 120)
    poor = norm(drift, 0.2).expect(
        lambda x: 1 - np.exp(2 * level * (x - level) / 0.04), lb=level, ub=np.log(spot / 100)
    )
    risk = rm.NestedRisk(option, MARKET)
    result = risk.loss_probability(today - 5 * np.exp(-0.03), rmse=3e-3, rng=1)
    assert_right(result, hit + poor)


def test_euler_steps_are_shortened_until_their_bias_is_small():
    market = rm.BlackScholes(100, 0.03, 0.25)
    risk = rm.NestedRisk(rm.Position(rm.European(100, 2, "put"), -1), market, scheme=rm.Euler())
    spot = 100 * np.exp(0.03 - 0.25**2 / 2 - 0.25 * Z)
    later = black(spot * np.exp(0.03), 100, 0.25**2, -1)
    exact = np.exp(-0.06) * (later - black(100 * np.exp(0.06), 100, 2 * 0.25**2, -1))
    result = risk.scr(rel_rmse=0.01, rng=1)
    assert_right(result, exact)
    assert result.bias > 0.02


def test_heston_against_quantlib_on_simulated_states():
    market, rng = rm.Heston(100, 0.02, 0.04, 1.5, 0.04, 0.3, -0.6), np.random.default_rng(1)
    log_spot, variance, step = np.full(400_000, np.log(100)), np.full(400_000, 0.04), 1 / 128
    for _ in range(128):
        first, second = np.sqrt(variance.clip(0) * step) * rng.standard_normal((2, len(variance)))
        log_spot += (0.02 - variance.clip(0) / 2) * step - 0.6 * first + 0.8 * second
        variance += 1.5 * (0.04 - variance.clip(0)) * step + 0.3 * first
    grid = np.linspace(3.2, 5.4, 34), np.linspace(1e-4, 0.35, 10)
    table = [
        [
            reference(
                rm.Heston(np.exp(x), 0.02, v, 1.5, 0.04, 0.3, -0.6), rm.European(100, 1, "put")
            )
            for v in grid[1]
        ]
        for x in grid[0]
    ]
    put = rm.European(100, 2, "put")
    losses = np.exp(-0.02) * RectBivariateSpline(*grid, table).ev(log_spot, variance)
    low, middle, high = np.quantile(losses - reference(market, put), [0.97475, 0.975, 0.97525])
    result = rm.NestedRisk(rm.Position(put, -1), market).value_at_risk(0.975, rel_rmse=0.01, rng=1)
    assert_right(result, middle, slack=ERRORS * (high - low) / 2)


def test_an_asians_average_so_far_carries_over():
    # With no strike it is linear, and its loss is nearly normal at this volatility.
    risk = rm.NestedRisk(rm.Asian(0, 2), rm.BlackScholes(100, 0, 0.001))
    deviation = 0.1 / 2 * np.sqrt(7 / 3)  # Of the integral of (2 - t) dW over the first year.
    assert_right(risk.scr(rel_rmse=0.01, rng=1), Z * deviation, slack=1e-3)


def mixed_book(size):
    rng = np.random.default_rng(1)
    terms, amounts = rng.integers(2, 16, size), rng.lognormal(0, 1.5, size)
    return (
        terms,
        amounts,
        rm.Portfolio(
            [
                rm.UnitLinked(1, t, maturity_guarantee=1, count=a)
                for t, a in zip(terms, amounts, strict=True)
            ]
        ),
    )


def puts(terms, amounts, spot, elapsed):
    left = terms - elapsed
    return amounts @ (np.exp(-0.03 * terms) * black(spot * np.exp(0.03 * left), 1, 0.04 * left, -1))


def test_a_large_book_is_sampled_without_bias():
    terms, amounts, book = mixed_book(3000)
    today = puts(terms, amounts, 1, 0)
    assert not rm.Pricing(MARKET, book).drivers(0).complete
    assert_mean(present_values(MARKET, book, 1_000_000), -today)
    exact = puts(terms, amounts, np.exp(0.01 - 0.2 * Z), 1) - today
    assert_right(rm.NestedRisk(book, MARKET).scr(rel_rmse=0.01, rng=1), exact)


def test_sampled_contracts_keep_their_memory_and_bonds_their_coupons():
    market = rm.BlackScholes(100, 0.05, 0.15)
    funds = [rm.ProfitSharing(2, 10, 0, 0.85, 0.02)] * 500
    short = [rm.Position(rm.ProfitSharing(2, 7, 0, 0.85, 0.02), sign) for sign in (1, -1)] * 50
    bonds = [rm.CouponBond(1 + n % 7, 5, 0.04, 2) for n in range(300)]
    result = rm.NestedRisk(
        rm.Portfolio(funds + short + bonds), market, market.with_premia(equity=0.03)
    ).scr(rel_rmse=0.015, rng=1)
    assert_right(result, 232.3234)


def test_a_small_table_says_that_it_is_the_limit():
    table = np.random.default_rng(1).standard_normal((2000, 1))
    result = rm.NestedRisk.from_scenarios(table, gaussian_inner).scr(rel_rmse=0.01, rng=1)
    expected = np.sqrt(0.005 * 0.995 / 2000) / norm.pdf(Z)
    assert not result.converged
    assert "too few scenarios" in result.warnings[0]
    assert expected / 2 < result.scenario_error < 2 * expected
    assert abs(result.value - Z) <= ERRORS * result.rmse


def test_weights_undo_a_generators_own_importance_sampling():
    table = np.random.default_rng(1).normal(1.5, 1.2, (50_000, 1))
    weights = norm.pdf(table[:, 0]) / norm.pdf(table[:, 0], 1.5, 1.2)
    risk = rm.NestedRisk.from_scenarios(pd.DataFrame(table), gaussian_inner, weights)
    result = risk.scr(rel_rmse=0.01, rng=1)
    assert_right(result, Z)
    assert 0 < result.scenario_error < np.sqrt(0.005 / 50_000) / norm.pdf(Z) / 2


def test_a_portfolio_on_a_table_of_spots():
    spots = 100 * np.exp(0.06 + 0.2 * norm.ppf((np.arange(400_000) + 0.5) / 400_000))
    risk = rm.NestedRisk(SHORT_PUT, MARKET, scenarios=pd.DataFrame({" Spot": spots}))
    assert_right(risk.scr(rel_rmse=0.01, rng=1), PROBLEMS["short-put"].value_at_risk)


def test_a_table_sets_the_rate_and_the_model_fills_in_the_rest():
    market = rm.VasicekEquity(0.03, 0.1, 0.03, 0.01, 0.2, 0.3)
    rates = 0.03 + 0.02 * norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    a, b = market.bond_terms(1, np.array([10.0]))
    exact = market.discount(10) - market.discount(1) * np.exp(a - b * (0.03 + 0.02 * Z))[0]
    risk = rm.NestedRisk(rm.ZeroCouponBond(1, 10), market, scenarios={"short rate": rates})
    assert_right(risk.scr(rel_rmse=0.005, rng=1), exact)


@pytest.mark.parametrize(
    ("table", "weights", "message"),
    [
        ({"spott": [90, 110]}, None, "Did you mean 'spot'"),
        ({"spot": [90, np.nan]}, None, "first in row 1"),
        ({"spot": [90, -1]}, None, "must be positive"),
        ({"spot": [90, "x"]}, None, "numbers only"),
        ({"short_rate": [0.01, 0.02]}, None, "cannot be steered to the column 'short_rate'"),
        ({"spot": [90, 110]}, [1, -1], "none negative"),
        (np.ones((5, 2)), None, "a DataFrame"),
        (None, [1, 1], "weights need scenarios"),
    ],
)
def test_a_bad_table_is_explained(table, weights, message):
    with pytest.raises(rm.InputError, match=message):
        rm.NestedRisk(SHORT_PUT, MARKET, scenarios=table, weights=weights)
