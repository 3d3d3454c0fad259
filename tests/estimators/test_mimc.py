import math
import pickle

import numpy as np
import pytest
from scipy.special import expi
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.hierarchies.multi_index import Axis
from tests.helpers import assert_right, black
from tests.priced import CALL, MARKET, doubling, euler_call


def box(*slopes, cost_order):
    """Left-hand Riemann sums of exp(a . x) over a unit box, for random a, and their limit."""
    slopes = np.array(slopes)

    def sample(rng, indices, n):
        own, points = slopes * rng.uniform(0.5, 1.5, (n, len(slopes))), 2.0 ** np.array(indices)
        return (np.expm1(own) / (points[:, None] * np.expm1(own / points[:, None]))).prod(axis=2)

    def cost(index):
        return 2 ** (cost_order * sum(index))

    exact = np.prod((expi(1.5 * slopes) - expi(0.5 * slopes) - math.log(3)) / slopes)
    return rm.MultiIndexHierarchy.from_functions(sample, cost, len(slopes)), exact


# Along each axis the variance falls by 4, and the cost rises by less. Together it rises by 8.
(BOX, BOX_MEAN), (CUBE, CUBE_MEAN) = box(1, 0.5, cost_order=1.5), box(1, 0.5, 0.25, cost_order=1)
INDEX_SETS = [rm.MIMC(), rm.MIMC("total-degree"), rm.MIMC("total-degree", [1, 1.25])]


@pytest.mark.parametrize("estimator", INDEX_SETS)
def test_the_true_error_is_that_asked_for(estimator):
    results = [estimator.estimate(BOX, rmse=0.03, rng=s, backend=rm.CPU(1)) for s in range(20)]
    errors = np.array([result.value - BOX_MEAN for result in results])
    assert all(result.converged for result in results)
    assert np.sqrt(np.mean(errors**2)) < 0.03 * (1 + 3.5 / math.sqrt(2 * len(errors)))


@pytest.mark.parametrize("estimator", INDEX_SETS[:2])
def test_it_costs_less_than_mlmc_where_the_axes_together_cost_too_much(estimator):
    options = {"rmse": 0.01, "rng": 1, "backend": rm.CPU(1)}
    multi_index, multilevel = (e.estimate(CUBE, **options) for e in (estimator, rm.MLMC()))
    # The differences on all three axes at once make up three times this error.
    assert abs(multi_index.value - CUBE_MEAN) < 2 * 0.01
    assert_right(multi_index, CUBE_MEAN)
    assert_right(multilevel, CUBE_MEAN)
    assert multi_index.cost < multilevel.cost / 10


class Shallow(rm.MultiIndexHierarchy):
    """A product of two series that sum to 1. The first stops at level 6, and shrinks by `ratio`."""

    axes = Axis(0.5, deepest_level=6), Axis(1.0)

    def __init__(self, ratio):
        self.ratio = ratio

    def values(self, indices, draws, device):
        noise = 1 + 0.01 * draws.generator().standard_normal(draws.count)
        return np.array([(1 - self.ratio**i) * (1 - 0.5 ** (j + 1)) * noise for i, j in indices])

    def joint_cost(self, indices):
        return 1.0 + sum(indices[0])


@pytest.mark.parametrize("estimator", INDEX_SETS[:2])
def test_an_axis_is_exhausted_only_if_its_bias_lies_beyond_its_last_level(estimator):
    assert_right(estimator.estimate(Shallow(0.01), rmse=0.002, rng=1), 1)
    stopped = estimator.estimate(Shallow(0.7), rmse=0.002, rng=1)
    assert not stopped.converged
    assert "last level of axis 0" in stopped.warnings[0]


def test_an_adaptive_set_refines_only_the_axis_that_has_bias():
    def sample(rng, indices, n):
        noise = rng.standard_normal(n)
        return [np.column_stack([noise + 0.5**i * (1 + noise), noise**2]) for i, _ in indices]

    problem = rm.MultiIndexHierarchy.from_functions(sample, lambda index: 2 ** sum(index), 2)
    result = rm.MIMC().estimate(problem, rmse=0.01, rng=1)
    assert_right(result, [0, 1])
    assert result.levels["axis_0"].max() >= 7
    assert result.levels["axis_1"].max() == 2


def test_an_axis_that_does_not_converge_is_reported():
    def sample(rng, indices, n):
        noise = rng.standard_normal(n)
        return [noise + 0.5**i + 0.1 * j for i, j in indices]

    problem = rm.MultiIndexHierarchy.from_functions(sample, lambda index: 1 + sum(index), 2)
    result = rm.MIMC().estimate(problem, rmse=0.01, rng=1)
    assert not result.converged
    assert "not shrunk" in result.warnings[0]


def test_on_one_axis_it_is_mlmc():
    problem = rm.Hierarchy.from_functions(euler_call, doubling)
    result = rm.MIMC().estimate(problem, rmse=0.05, rng=1)
    assert_right(result, CALL)
    assert result == rm.MLMC().estimate(problem, rmse=0.05, rng=1)


def test_budgets_plans_threads_and_checkpoints(tmp_path):
    options = {"rmse": 0.02, "rng": 1}
    whole = rm.MIMC().estimate(BOX, backend=rm.CPU(1), **options)
    for _ in range(2):
        assert rm.MIMC().estimate(BOX, checkpoint=tmp_path / "run.json", **options) == whole
    assert 1 / 3 < rm.MIMC().plan(BOX, **options).cost / whole.cost < 3
    for budget in (500, 2e4, whole.cost / 2):
        short = rm.MIMC().estimate(BOX, max_cost=budget, **options)
        assert not short.converged
        assert abs(short.value - BOX_MEAN) < 3.5 * short.rmse


def squared(values):
    return values**2 / 100


@pytest.mark.parametrize("scheme", [None, rm.Euler(), rm.Milstein()])
@pytest.mark.parametrize("estimator", [rm.MIMC(), rm.MIMC("total-degree"), rm.MLMC()])
def test_nested_simulation_has_time_steps_and_inner_paths_as_axes(scheme, estimator):
    # The square of a call's value in a year, in a world with a premium, by Gauss-Hermite.
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    spots = 100 * np.exp(0.08 - 0.02 + 0.2 * nodes)
    values = math.exp(-0.05) * black(spots * math.exp(0.05), 100, 0.04)
    real_world, call = MARKET.with_premia(equity=0.03), rm.European(100, 2)
    problem = rm.NestedExpectation(squared, call, MARKET, real_world, scheme=scheme)
    result = estimator.estimate(pickle.loads(pickle.dumps(problem)), rmse=0.03, rng=1)
    assert_right(result, weights @ squared(values) * norm.pdf(0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.MIMC("full"), "index_set must be one of"),
        (lambda: rm.MIMC(weights=[1, 2]), "total-degree"),
        (lambda: rm.MIMC("total-degree", [1, 2]).estimate(CUBE, rmse=1), "of length 3"),
        (lambda: rm.MultiIndexHierarchy.from_functions(print, sum, 0), "axes"),
        (lambda: rm.MultiIndexHierarchy.from_functions(print, sum, 3).cost(0), r"cost\(\(0"),
        (
            lambda: rm.MIMC().estimate(
                rm.MultiIndexHierarchy.from_functions(lambda rng, i, n: np.ones(n), len, 2), rmse=1
            ),
            "sample must return",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
