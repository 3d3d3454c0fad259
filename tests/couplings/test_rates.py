"""The variance orders of Giles and Szpruch's survey, tables 1 and 2, and the telescoping sum."""

import pytest

import riskmlmc as rm
from tests.priced import MARKET

CALL, ASIAN, LOOKBACK = rm.European(100, 1), rm.Asian(100, 1), rm.Lookback(None, 1)
BARRIER, DIGITAL = rm.Barrier(100, 1, barrier=85, style="down-and-out"), rm.Digital(100, 1)
CLARK_CAMERON = rm.SDE(lambda t, x: (0, 0), lambda t, x: ((1, 0), (0, x[0])), initial=(1, 1))
SECOND_CALL = rm.CustomPayoff(lambda a, b: max(b - 1, 0), 1, observes="spots", continuous=True)
RANGE = rm.CustomPayoff(lambda a, b: b - a, 1, ["minimum", "maximum"], continuous=True)
EULER, MILSTEIN, SHARED = rm.Euler(), rm.Milstein(), rm.SharedIncrements()

ORDERS = {
    "Euler call": (MARKET, CALL, EULER, SHARED, 1),
    "Euler Asian": (MARKET, ASIAN, EULER, rm.BrownianBridge(), 1),
    "Euler lookback": (MARKET, LOOKBACK, EULER, rm.ContinuityShift(), 1),
    "Euler barrier": (MARKET, BARRIER, EULER, SHARED, 0.5),
    "Euler digital": (MARKET, DIGITAL, EULER, SHARED, 0.5),
    "Milstein call": (MARKET, CALL, MILSTEIN, SHARED, 2),
    "Milstein call by 4": (MARKET, CALL, rm.Milstein(refinement=4), SHARED, 2),
    "Milstein Asian": (MARKET, ASIAN, MILSTEIN, rm.BrownianBridge(), 2),
    "Milstein Asian on the grid": (MARKET, ASIAN, MILSTEIN, SHARED, 2),
    "Milstein lookback": (MARKET, LOOKBACK, MILSTEIN, rm.BrownianBridge(), 2),
    "Milstein barrier": (MARKET, BARRIER, MILSTEIN, rm.SurvivalProbability(), 1.5),
    "Milstein digital": (MARKET, DIGITAL, MILSTEIN, rm.ConditionalExpectation(), 1.5),
    "split digital": (MARKET, DIGITAL, MILSTEIN, rm.Splitting(), 1.5),
    "reweighted digital": (MARKET, DIGITAL, MILSTEIN, rm.ChangeOfMeasure(), 1.5),
    "exact Asian": (MARKET, ASIAN, rm.Exact(), rm.BrownianBridge(), 3),
    "no Levy areas": (CLARK_CAMERON, SECOND_CALL, MILSTEIN, SHARED, 1),
    "antithetic twin": (CLARK_CAMERON, SECOND_CALL, MILSTEIN, rm.AntitheticTwin(), 1.5),
}


@pytest.mark.parametrize("name", ORDERS)
def test_the_variance_falls_at_the_published_order(name):
    *parts, order = ORDERS[name]
    problem = rm.Pricing(*parts, longest_step=1 / 16)
    found = rm.diagnose(problem, 5 if problem.refinement == 2 else 3, 100_000, rng=1)
    assert problem.orders.variance == order
    assert found.variance_order == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("name", ORDERS)
def test_each_coarse_mean_is_the_fine_mean_of_the_level_below(name):
    # A mismatch is largest on the longest steps.
    found = rm.diagnose(rm.Pricing(*ORDERS[name][:-1]), 3, 2_000_000, rng=1)
    assert found.table["telescoping"].abs().max() < 3.5


def test_a_broken_coupling_fails_the_telescoping_check():
    def sample(rng, level, n):
        noise = rng.standard_normal(n)
        return noise, noise + 0.05

    found = rm.diagnose(rm.Hierarchy.from_functions(sample, lambda level: 1), 2, rng=1)
    assert found.warnings == ("Level 1's coarse mean is not the fine mean of level 0.",)


@pytest.mark.parametrize(
    ("payoff", "coupling", "advice"),
    [
        (CALL, rm.SurvivalProbability(), "barriers.*Use SharedIncrements"),
        (CALL, rm.AntitheticTwin(), "Levy areas.*Use SharedIncrements"),
        (BARRIER, rm.ConditionalExpectation(), "digitals.*Use SurvivalProbability"),
        (LOOKBACK, rm.Splitting(), "extreme.*Use BrownianBridge"),
        (RANGE, rm.BrownianBridge(), "joint law.*Use ContinuityShift"),
        (CALL, rm.ChangeOfMeasure(), "jumps at maturity"),
    ],
)
def test_an_unsound_coupling_is_refused_with_what_to_use(payoff, coupling, advice):
    with pytest.raises(rm.InputError, match=advice):
        rm.Pricing(MARKET, payoff, MILSTEIN, coupling)


def test_the_default_coupling_has_the_best_order():
    defaults = {
        (MARKET, LOOKBACK): rm.BrownianBridge(),
        (MARKET, BARRIER): rm.SurvivalProbability(),
        (MARKET, DIGITAL): rm.ConditionalExpectation(),
        (CLARK_CAMERON, SECOND_CALL): rm.AntitheticTwin(),
    }
    assert {pair: rm.Pricing(*pair, MILSTEIN).coupling for pair in defaults} == defaults
