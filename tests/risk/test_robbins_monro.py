from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.risk.measures import Quantile
from riskmlmc.risk.search.recursion import Recursion, ShortfallRecursion, StepSizes
from riskmlmc.risk.search.tail_curve import TailCurve, window
from tests.helpers import ERRORS, assert_right
from tests.problems import PROBLEMS, noisy

TAIL = 0.005
Z = norm.isf(TAIL)
BEST_GAIN = 1 / norm.pdf(Z)
NORMAL = noisy(lambda x: x)
# A run whose search is broken would go on for a thousand steps.
OPTIONS = {"rel_rmse": 0.01, "rng": 1, "max_cost": 2e7}


def normal_curve(mean=0.0):
    grid = window(Z, 2.0, 2048)
    excesses = norm.pdf(grid - mean) - (grid - mean) * norm.sf(grid - mean)
    return TailCurve(grid, norm.sf(grid - mean), excesses, 1e-4)


POOLED = Quantile(TAIL).read(normal_curve(), TAIL, None, 0.0)


def test_a_given_gain_takes_the_steps_of_the_slides():
    recursion, expected = Recursion(2.0, TAIL, StepSizes(20.0, 0.6)), 2.0
    for step, mean in enumerate([0.1, -0.2, 0.05, 0.0], start=1):
        recursion.step(normal_curve(mean), 1000, POOLED, 0.01)
        expected -= 20 / step**0.6 * (norm.cdf(expected - mean) - (1 - TAIL))
        assert recursion.threshold == pytest.approx(expected, abs=1e-5)


def test_the_default_gain_gives_the_weighted_mean_of_the_batches_roots():
    means, sizes = np.array([0.01, -0.02, 0.015, 0.005]), [1000, 3000, 500, 2000]
    recursion = Recursion(Z, TAIL, StepSizes(None, 1.0))
    for mean, size in zip(means, sizes, strict=True):
        recursion.step(normal_curve(mean), size, POOLED, 0.01)
    # The curve's bend is of second order: the squared distance over twice the scale.
    bend = np.ptp(means) ** 2 / (2 * TAIL * BEST_GAIN)
    assert recursion.threshold == pytest.approx(Z + np.average(means, weights=sizes), abs=bend)
    assert recursion.variance == pytest.approx(1 / sum(sizes))


def test_the_companion_averages_the_batches_shortfalls_and_skips_its_burn_in():
    recursion = ShortfallRecursion(2.0, TAIL, StepSizes(None, 1.0))
    for mean in [0.0] * 6 + [0.02, -0.02] * 3:
        recursion.step(normal_curve(mean), 1000, POOLED, 1e-3)
    assert recursion.value == pytest.approx(norm.pdf(Z) / TAIL, abs=1e-3)


def test_a_dip_and_a_spike_do_not_move_the_pooled_root():
    curve = normal_curve()
    dip, spike = abs(curve.thresholds - 1.5) < 0.4, abs(curve.thresholds - 2.9) < 0.02
    spoilt = replace(curve, probabilities=np.select([dip, spike], [-0.1, 0.5], curve.probabilities))
    assert spoilt.threshold(TAIL) == pytest.approx(Z, abs=1e-5)
    assert spoilt.band(TAIL).density == pytest.approx(norm.pdf(Z), rel=0.01)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall"])
@pytest.mark.parametrize("focus", [True, False])
def test_the_last_of_twenty_iterates_is_the_answer(measure, focus):
    problem = PROBLEMS["profit-sharing"]
    result = getattr(problem.risk, measure)(rel_rmse=0.02, rng=1, focus=focus, max_cost=1e8)
    assert_right(result, getattr(problem, measure))
    last, costs = result.iterates[-1], [iterate.cost for iterate in result.iterates]
    assert len(result.iterates) > 20
    assert (last.value, last.rmse, last.cost) == pytest.approx(
        (result.value, result.rmse, result.cost)
    )
    assert costs == sorted(costs)
    assert 0 < abs(result.value - result.pooled_value) <= result.rmse


@pytest.mark.parametrize("share", [0.7, 1.3, -1.0, 10.0])
@pytest.mark.parametrize("name", ["profit-sharing", "quadratic"])
def test_it_converges_from_a_poor_start(name, share):
    problem = PROBLEMS[name]
    start = share * problem.value_at_risk
    result = problem.risk.scr(estimator=rm.RobbinsMonro(start=start), **OPTIONS)
    assert_right(result, problem.value_at_risk)
    assert result.iterates[0].value == pytest.approx(start)


@pytest.mark.parametrize(("share", "gain", "decay"), [(0.7, 0.7, 0.75), (1.3, 2, 1), (1.3, 1, 0.6)])
def test_it_converges_on_a_given_gain(share, gain, decay):
    estimator = rm.RobbinsMonro(share * Z, gain * BEST_GAIN, decay=decay)
    assert_right(NORMAL.scr(estimator=estimator, **OPTIONS), Z)
    assert_right(NORMAL.expected_shortfall(estimator=estimator, **OPTIONS), norm.pdf(Z) / TAIL)


@pytest.mark.parametrize("gain", [0, 1e-9])
@pytest.mark.parametrize("start", [0.7 * Z, Z, None])
def test_with_no_gain_it_stays_at_its_start_and_says_so(start, gain):
    result = NORMAL.scr(estimator=rm.RobbinsMonro(start, gain), **OPTIONS)
    assert not result.converged
    assert "too small" in result.warnings[0]
    assert result.value == pytest.approx(start or result.iterates[0].value)
    assert abs(result.value - Z) <= ERRORS * result.rmse


def test_a_huge_gain_is_refused_with_a_better_one():
    result = NORMAL.scr(estimator=rm.RobbinsMonro(gain=1e5), **OPTIONS)
    assert not result.converged
    advised = float(result.warnings[0].split("a gain of about ")[1].split(",")[0])
    assert BEST_GAIN / 3 < advised < 3 * BEST_GAIN


def test_each_level_has_its_own_start():
    estimator = rm.RobbinsMonro(start=[1.0, 3.0])
    result = NORMAL.value_at_risk([0.9, 0.99], rmse=0.02, rng=1, estimator=estimator)
    assert_right(result, norm.ppf([0.9, 0.99]))


SAME = {
    "ml2r": [rm.RobbinsMonro(), rm.ML2R()],
    "mlmc": [rm.RobbinsMonro(levels=rm.MLMC()), rm.MLMC()],
    "crude": [rm.MonteCarlo()],
    "richardson-romberg": [rm.RichardsonRomberg()],
    "least-squares": [rm.LeastSquares()],
    "gaussian": [rm.GaussianApproximation()],
    "extreme-value": [rm.ExtremeValue()],
}


@pytest.mark.parametrize("method", SAME)
def test_a_method_is_a_short_name_for_an_estimator(method):
    risk, options = noisy(lambda x: x, 0.2), {"rmse": 0.05, "rng": 1}
    named = risk.value_at_risk(0.9, method=method, **options)
    assert named.method == method
    assert all(risk.value_at_risk(0.9, estimator=own, **options) == named for own in SAME[method])


def test_it_is_an_estimator():
    assert isinstance(rm.RobbinsMonro(), rm.Estimator)
    assert rm.RobbinsMonro().estimate(NORMAL, rmse=0.05, rng=1) == NORMAL.scr(rmse=0.05, rng=1)
    assert_right(rm.RobbinsMonro().estimate(NORMAL.hierarchy(1), rmse=0.003, rng=1), norm.sf(1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rm.RobbinsMonro(start=np.nan), "start must be a finite"),
        (lambda: rm.RobbinsMonro(gain=-1), "gain must be zero or a positive"),
        (lambda: rm.RobbinsMonro(decay=0.5), "decay must be"),
        (lambda: rm.RobbinsMonro(levels=rm.MLQMC()), "levels must be ML2R"),
        (lambda: NORMAL.scr(rmse=1, estimator="ml2r"), "estimator must be RobbinsMonro"),
        (lambda: NORMAL.scr(rmse=1, estimator=rm.ML2R(adaptive=False)), "risk.hierarchy"),
        (lambda: NORMAL.scr(rmse=1, estimator=rm.MLMC(), method="mlmc"), "not both"),
        (lambda: NORMAL.scr(rmse=1, estimator=rm.MLMC(), focus=rm.TailFocus()), "must be False"),
        (lambda: NORMAL.scr(rmse=1, focus="yes"), "True, False or a TailFocus"),
        (lambda: NORMAL.scr(rmse=1, estimator=rm.RobbinsMonro([1, 2])), "one for each level"),
        (lambda: NORMAL.loss_probability(1, rmse=1, estimator=rm.RobbinsMonro(2)), "has none"),
        (lambda: rm.LeastSquares().estimate(NORMAL.hierarchy(1), rmse=1), "a NestedRisk"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()


def test_a_budget_that_ends_a_young_epoch_returns_the_one_before():
    """With this seed the audit finds the cliff, and the run starts again with little left."""
    problem, search = PROBLEMS["cliff"], rm.RobbinsMonro(few_paths=False)
    result = problem.risk.scr(max_cost=5e6, rng=37, estimator=search)
    assert result.iterates[-1].cost < result.cost
    assert (result.iterates[-1].value, result.iterates[-1].rmse) == (result.value, result.rmse)
    assert result.rmse < 0.02 * problem.value_at_risk
    assert abs(result.value - problem.value_at_risk) < ERRORS * result.rmse
