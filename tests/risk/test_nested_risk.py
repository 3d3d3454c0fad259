import numpy as np
import pytest
from scipy.stats import norm

import riskmlmc as rm
from tests.helpers import ERRORS, assert_right, black
from tests.problems import PROBLEMS, gaussian_inner, noisy, normal_scenarios

Z = norm.ppf(0.995)
MARKET = rm.BlackScholes(100, 0.03, 0.2)
PROFIT_SHARING = PROBLEMS["profit-sharing"].risk


@pytest.mark.parametrize("name", PROBLEMS)
def test_reference_problems_at_half_a_percent(name):
    problem = PROBLEMS[name]
    result = problem.risk.scr(rel_rmse=0.005, rng=1)
    assert_right(result, problem.value_at_risk)
    assert result.rmse <= 0.005 * result.value
    if problem.available_capital is not None:
        gap = abs(result.available_capital - problem.available_capital)
        assert gap <= ERRORS * result.available_capital_error
        assert result.solvency_ratio == result.available_capital / result.value


def test_error_bars_are_true_over_many_seeds():
    seeds, exact = 60, norm.ppf(0.95)
    results = [noisy(lambda x: x).value_at_risk(0.95, rmse=0.03, rng=seed) for seed in range(seeds)]
    errors = np.array([result.value - exact for result in results])
    covered = sum(low <= exact <= high for low, high in (r.interval() for r in results))
    assert np.sqrt(np.mean(errors**2)) <= 0.03 * (1 + ERRORS / np.sqrt(2 * seeds))
    assert covered >= 0.95 * seeds - ERRORS * np.sqrt(seeds * 0.95 * 0.05)


@pytest.mark.parametrize("horizon", [1 / 12, 2.5, 10, 12])
def test_any_horizon(horizon):
    short_put = rm.Position(rm.European(100, 10, "put"), -1)
    risk = rm.NestedRisk(short_put, MARKET, MARKET.with_premia(equity=0.05), horizon)
    t = min(horizon, 10)
    spot = 100 * np.exp((0.08 - 0.02) * t - 0.2 * np.sqrt(t) * norm.ppf(0.95))
    later = black(spot * np.exp(0.03 * (10 - t)), 100, 0.04 * max(10 - t, 1e-12), -1)
    exact = np.exp(-0.3) * (later - black(100 * np.exp(0.3), 100, 0.4, -1))
    assert_right(risk.value_at_risk(0.95, rel_rmse=0.015, rng=1), exact)


def test_equity_with_dividends_and_cash():
    market = rm.BlackScholes(50, 0.03, 0.2, dividend=0.04)
    book = rm.Portfolio([rm.Equity(1000), rm.Cash(500)])
    result = rm.NestedRisk(book, market, market.with_premia(equity=0.05)).scr(rmse=0.5, rng=1)
    assert_right(result, 1000 * (1 - np.exp(0.05 - 0.02 - 0.2 * Z)))
    assert result.available_capital == pytest.approx(1500)


def test_a_bond_loses_when_rates_rise():
    market = rm.HullWhiteEquity(rm.Curve.flat(0.03), 0.1, 0.01, 0.2, 0)
    rate_deviation = 0.01 * np.sqrt((1 - np.exp(-0.2)) / 0.2)
    deviation = (1 - np.exp(-0.9)) / 0.1 * rate_deviation
    # The bond's forward price is lognormal, with a drift outside the one-year forward measure.
    drift = -(1 - np.exp(-0.9)) / 0.1 * (0.01 * (1 - np.exp(-0.1)) / 0.1) ** 2 / 2
    exact = 100 * 1.03**-10 * (1 - np.exp(drift - deviation**2 / 2 - Z * deviation))
    assert_right(rm.NestedRisk(rm.ZeroCouponBond(100, 10), market).scr(rmse=0.01, rng=1), exact)


def test_a_coupon_before_the_horizon_is_rolled_up():
    result = rm.NestedRisk(rm.CouponBond(100, 3, 0.06, 4), MARKET).scr(rmse=1e-6, rng=1)
    assert_right(result, 0, slack=1e-12)


@pytest.mark.parametrize("confidence", [0.02, 0.5, 0.999])
def test_other_confidence_levels(confidence):
    result = noisy(lambda x: x).value_at_risk(confidence, rmse=0.02, rng=1)
    assert_right(result, norm.ppf(confidence))


@pytest.mark.parametrize(("threshold", "rmse"), [(Z, 1e-4), (0, 2e-3), (3.5, 2e-5), (9, 1e-4)])
def test_loss_probability(threshold, rmse):
    result = noisy(lambda x: x).loss_probability(threshold, rmse=rmse, rng=1)
    assert_right(result, norm.sf(threshold))
    assert 0 < result.rmse <= rmse


def test_loss_probability_of_a_portfolio_allows_for_todays_capital():
    assert_right(PROFIT_SHARING.loss_probability(232.3234, rel_rmse=0.03, rng=1), 0.005)


def test_one_seed_gives_the_same_bits_on_any_thread_count():
    for risk in (PROFIT_SHARING, noisy(lambda x: x)):
        first = risk.scr(rel_rmse=0.02, backend=rm.CPU(threads=1))
        for threads in (2, 5):
            assert risk.scr(rel_rmse=0.02, rng=first.seed, backend=rm.CPU(threads)) == first


def test_the_currency_unit_and_a_large_offset_do_not_matter():
    plain = noisy(lambda x: x).scr(rmse=0.05, rng=1)
    scaled = noisy(lambda x: 1e9 * x, 1e9).scr(rmse=0.05e9, rng=1)
    shifted = noisy(lambda x: 1e9 + x).scr(rmse=0.05, rng=1)
    assert scaled.value == pytest.approx(1e9 * plain.value, rel=1e-6)
    assert scaled.cost == pytest.approx(plain.cost, rel=0.01)
    assert_right(shifted, 1e9 + Z)


@pytest.mark.parametrize(
    ("loss", "exact"),
    [(lambda x: x, Z), (np.floor, 2), (lambda x: np.minimum(x, 1), 1), (lambda x: 0 * x + 3, 3)],
)
@pytest.mark.parametrize("focus", [True, False])
def test_losses_without_inner_noise(loss, exact, focus):
    assert_right(noisy(loss, 0).scr(rel_rmse=0.005, rng=1, focus=focus), exact)


@pytest.mark.parametrize(
    ("loss", "exact"), [(lambda x: 0 * x + 3, 3), (lambda x: np.minimum(x, 1.5), 1.5)]
)
@pytest.mark.parametrize("focus", [True, False])
def test_a_noisy_atom_is_right_or_says_why_not(loss, exact, focus):
    result = noisy(loss).value_at_risk(0.95, rel_rmse=0.005, rng=1, max_cost=1e8, focus=focus)
    assert result.converged or result.warnings
    assert abs(result.value - exact) <= ERRORS * result.rmse


def test_a_relative_error_of_zero_is_refused_not_chased():
    result = noisy(lambda x: x).value_at_risk(0.5, rel_rmse=1e-4, rng=1)
    assert not result.converged
    assert "give rmse=" in result.warnings[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_samples_that_are_not_finite_stop_the_run(bad):
    result = noisy(lambda x: np.where(x > 3.2, bad, x)).scr(rel_rmse=0.005, rng=1)
    assert not result.converged
    assert "not finite" in result.warnings[0]


@pytest.mark.parametrize("max_cost", [10, 1e5, 3e6, 2e7])
def test_a_budget_returns_the_estimate_so_far(max_cost):
    result = PROBLEMS["gaussian"].risk.scr(rel_rmse=1e-4, max_cost=max_cost, rng=1)
    assert not result.converged
    assert "max_cost" in result.warnings[0]
    assert result.cost <= max_cost
    assert np.isnan(result.value) if max_cost == 10 else abs(result.value - Z) < 3 * result.rmse


def test_a_time_budget_stops_the_run():
    result = PROFIT_SHARING.scr(rel_rmse=1e-5, max_seconds=0.3, rng=1)
    assert not result.converged
    assert "max_seconds" in result.warnings[0]


def test_cost_counts_every_inner_sample_and_progress_follows_it():
    counted, seen = [], []

    def inner(rng, scenarios, k):
        counted.append(len(scenarios) * k)
        return gaussian_inner(rng, scenarios, k)

    risk = rm.NestedRisk.from_functions(normal_scenarios, inner)
    result = risk.scr(rel_rmse=0.03, rng=1, progress=seen.append)
    assert result.cost == sum(counted) == seen[-1].cost > result.levels["cost"].sum()


def test_a_users_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        rm.NestedRisk.from_functions(normal_scenarios, lambda rng, x, k: 1 / 0).scr(rmse=1)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: PROFIT_SHARING.scr(), "exactly one of rmse= and rel_rmse="),
        (lambda: PROFIT_SHARING.scr(rmse=1, rel_rmse=0.1), "exactly one"),
        (lambda: PROFIT_SHARING.scr(rel_rmse=5), "rel_rmse must be"),
        (lambda: PROFIT_SHARING.scr(rmse=1, max_second=1), "Did you mean 'max_seconds'"),
        (lambda: PROFIT_SHARING.scr(rmse=1, backend="cpu"), "backend must be"),
        (lambda: PROFIT_SHARING.value_at_risk(99.5, rmse=1), "confidence must be"),
        (lambda: PROFIT_SHARING.scr(rmse=1, method="lsmc"), "method must be one of"),
        (lambda: PROFIT_SHARING.scr(rmse=1, method="crude", focus=True), "focus must be False"),
        (lambda: PROFIT_SHARING.scr(rmse=1, fokus=False), "Did you mean 'focus'"),
        (lambda: PROFIT_SHARING.expectation(lambda x: max(x, 0), rmse=1), "take an array"),
        (lambda: PROFIT_SHARING.distribution([2, 1], rmse=1), r"losses.1. must be above"),
        (lambda: rm.NestedRisk(rm.Cash(1), MARKET, horizon=0), "horizon"),
        (lambda: rm.NestedRisk(rm.Cash(1), MARKET.with_premia(equity=0.1)), "real_world="),
        (lambda: rm.NestedRisk(rm.Cash(1), MARKET, rm.BlackScholes(90, 0.03, 0.2)), "same spot"),
        (
            lambda: rm.NestedRisk.from_functions(normal_scenarios, lambda rng, x, k: x).scr(rmse=1),
            "inner must return",
        ),
        (
            lambda: rm.NestedRisk.from_functions(lambda rng, n: None, print).scr(rmse=1),
            "outer must",
        ),
    ],
)
def test_bad_arguments_are_named(run, message):
    with pytest.raises(rm.InputError, match=message):
        run()
