"""What every estimator promises. ``benchmarks/accuracy.py`` is the long form."""

import json

import numpy as np
import pytest
from scipy.stats import binom, chi2

import riskmlmc as rm
from tests.helpers import assert_right
from tests.priced import (
    CALL,
    ESTIMATORS,
    MARKET,
    PRICES,
    call_value,
    doubling,
    error_and_coverage,
    euler_call,
)

SEEDS = 24
MILSTEIN_CALL = PRICES["call, Milstein"].problem


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return ESTIMATORS[request.param]


@pytest.mark.parametrize("name", ["call, Milstein", "strike 215, Exact", "user's exact call"])
def test_the_true_error_and_the_coverage_are_as_promised(estimator, name):
    error, coverage, failed = error_and_coverage(estimator, PRICES[name], SEEDS)
    assert failed == 0
    assert error**2 <= chi2.ppf(0.9995, SEEDS) / SEEDS
    assert coverage >= binom.ppf(0.0005, SEEDS, 0.95) / SEEDS


@pytest.mark.parametrize("name", ["strike 215, Exact", "strike 170, Milstein"])
def test_a_run_does_not_stop_because_it_has_seen_few_events(name):
    error, coverage, _ = error_and_coverage(rm.MLMC(), PRICES[name], 100)
    assert error**2 <= chi2.ppf(0.9995, 100) / 100
    assert coverage >= binom.ppf(0.0005, 100, 0.95) / 100


@pytest.mark.parametrize("scheme", [rm.Exact(), rm.Milstein()])
def test_no_volatility_gives_the_forward_value(estimator, scheme):
    problem = rm.Pricing(rm.BlackScholes(100, 0.05, 0), rm.European(100, 1), scheme)
    assert_right(estimator.estimate(problem, rmse=0.01, rng=1), 100 - 100 * np.exp(-0.05), 1e-12)


def test_a_sampler_that_returns_nan_does_not_converge(estimator):
    def sample(rng, level, n):
        fine, coarse = euler_call(rng, level, n)
        return np.where(fine > 60, np.nan, fine), coarse

    result = estimator.estimate(rm.Hierarchy.from_functions(sample, doubling), rmse=0.05, rng=1)
    assert not result.converged
    assert "not finite" in result.warnings[0]


def test_a_strip_of_strikes_is_priced_in_one_run(estimator):
    strikes = np.array([80, 100, 130])
    strip = rm.Pricing(MARKET, [rm.European(strike, 1) for strike in strikes], rm.Milstein())
    result = estimator.estimate(strip, rel_rmse=0.01, rng=1)
    assert_right(result, call_value(strikes))
    assert (result.rmse <= 0.01 * result.value).all()
    assert json.loads(result.to_json())["value"] == result.value.tolist()


def test_a_seed_gives_the_same_bits_on_any_number_of_threads(estimator):
    runs = [
        estimator.estimate(MILSTEIN_CALL, rmse=0.03, rng=5, backend=rm.CPU(threads))
        for threads in (1, 3)
    ]
    assert runs[0] == runs[1]


def test_a_budget_is_kept_and_reported(estimator):
    result = estimator.estimate(MILSTEIN_CALL, rmse=1e-5, rng=1, max_cost=3e5)
    assert (result.converged, result.cost <= 3e5) == (False, True)
    assert "max_cost" in result.warnings[0]


def test_a_large_mean_does_not_drown_the_variance(estimator):
    book = rm.Portfolio([rm.Cash(1e9), rm.European(100, 1)])
    result = estimator.estimate(rm.Pricing(MARKET, book, rm.Milstein()), rmse=0.05, rng=1)
    assert_right(result, 1e9 + CALL)


def test_a_plan_is_within_a_factor_of_the_run(estimator):
    plan = estimator.plan(MILSTEIN_CALL, rmse=0.01, rng=1)
    assert 1 / 4 < plan.cost / estimator.estimate(MILSTEIN_CALL, rmse=0.01, rng=2).cost < 4


def test_corrections_that_never_shrink_are_reported():
    def sample(rng, level, n):
        noise = rng.standard_normal(n)
        return noise + level, noise + level - 1

    result = rm.MLMC().estimate(rm.Hierarchy.from_functions(sample, doubling), rmse=0.1, rng=1)
    assert not result.converged
    assert "have not shrunk" in result.warnings[0]


def test_one_vanishing_correction_does_not_hide_the_bias():
    def value(level):  # Levels 2 and 3 are equal, and the limit is 0.
        return 2.0**-level if level != 3 else 0.25

    def sample(rng, level, n):
        noise = rng.standard_normal(n)
        return noise + value(level), noise + value(level - 1)

    problem = rm.Hierarchy.from_functions(sample, doubling)
    assert_right(rm.MLMC().estimate(problem, rmse=0.02, rng=1), 0.0)


@pytest.mark.parametrize("name", ["call, Euler", "user's Euler call"])
def test_unbiased_mlmc_refuses_a_variance_that_falls_too_slowly(name):
    with pytest.raises(rm.InputError, match="Use MLMC"):
        rm.UnbiasedMLMC().estimate(PRICES[name].problem, rmse=0.05, rng=1)


def test_antithetic_and_control_variates_cut_the_cost():
    call, spot = rm.European(80, 1), rm.European(0, 1)
    plain, paired, controlled = (
        rm.price(MARKET, payoff, estimator=estimator, rmse=0.01, rng=1)
        for payoff, estimator in [
            (call, rm.MonteCarlo()),
            (call, rm.MonteCarlo(antithetic=True)),
            ([call, spot], rm.MonteCarlo(control_means=[100])),
        ]
    )
    for result in (plain, paired, controlled):
        assert_right(result, call_value(80))
    assert plain.cost > 3 * paired.cost > 3 * controlled.cost


def test_mlqmc_refuses_a_sampler_whose_numbers_it_cannot_choose():
    problem = rm.Hierarchy.from_functions(lambda rng, _, n: (rng.gamma(2, size=n),) * 2, doubling)
    with pytest.raises(rm.InputError, match="Otherwise use MLMC"):
        rm.MLQMC().estimate(problem, rmse=0.1)


@pytest.mark.parametrize("construction", ["bridge", "pca", "increments"])
def test_every_path_construction_is_right_beyond_the_even_dimensions(construction):
    problem = rm.Pricing(MARKET, rm.European(100, 1), rm.Milstein(), longest_step=1 / 40)
    assert_right(rm.MLQMC(construction=construction).estimate(problem, rmse=0.03, rng=1), CALL)


def test_diagnostics_give_the_savings_and_the_panel(tmp_path):
    found = rm.diagnose(MILSTEIN_CALL, rng=1)
    assert (found.weak_order, found.cost_order) == pytest.approx((1, 1), abs=0.15)
    savings = found.savings([0.02, 0.005])
    run = rm.MLMC().estimate(MILSTEIN_CALL, rmse=0.005, rng=1)
    assert savings["mlmc_cost"][0.005] == pytest.approx(run.cost, rel=0.3)
    assert savings["saving"].is_monotonic_increasing
    found.plot().savefig(tmp_path / "panel.png")
    assert len(found.plot().axes) == 6
