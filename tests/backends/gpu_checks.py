"""CUDA against the CPU. test_cuda.py runs these in the simulator, and `tox -e gpu` on a GPU."""

import numpy as np
import pytest

import riskmlmc as rm
from benchmarks.families import families
from riskmlmc.backends.base import Device
from riskmlmc.backends.cpu.device import Core
from riskmlmc.backends.cuda.compiler import SIMULATED
from riskmlmc.backends.cuda.device import GPU
from riskmlmc.backends.dask.clients import local_cluster
from riskmlmc.pricing.greeks.figures import TINY_MOVES
from tests.helpers import assert_right, draws
from tests.priced import CALL, MARKET, doubling, euler_call
from tests.problems import PROBLEMS

SAMPLES = 3 if SIMULATED else 1000
FAMILIES = families()


@pytest.mark.parametrize("name", FAMILIES)
def test_each_sample_is_the_cpus_to_rounding(name):
    program, batch = FAMILIES[name], draws(SAMPLES, first=2**32 - 1)
    normals = np.random.default_rng(1).standard_normal((SAMPLES, program.columns))
    found, expected = (device.run(program, batch, normals, 2) for device in (GPU(), Core()))
    assert np.ptp(expected) > 0
    rounding = 1e-4 if program.single else 1e-11
    rounding /= TINY_MOVES[1] if name.startswith("Greeks") else 1  # A difference magnifies it.
    np.testing.assert_allclose(found, expected, rtol=0, atol=rounding * abs(expected).max())


@pytest.mark.parametrize("group", [1, 7, 70])
def test_sums_are_those_of_the_samples(group):
    program, weights = (
        rm.Pricing(MARKET, rm.Asian(90, 1))._program(1),
        np.array([[1, -1], [2, 0.0]]),
    )
    found = GPU().sums(program, draws(70), weights, group)
    expected = Device.sums(Core(), program, draws(70), weights, group)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("estimator", [rm.MLMC(), rm.MLQMC()])
def test_a_price_is_the_cpus_to_rounding(estimator):
    problem = rm.Pricing(MARKET, rm.European(100, 1))
    found, expected = (
        estimator.estimate(problem, rmse=0.5, rng=1, backend=b) for b in (rm.CUDA(), rm.CPU())
    )
    assert_right(found, CALL)
    assert (found.value, found.rmse) == pytest.approx((expected.value, expected.rmse), rel=1e-9)


def test_scenarios_and_their_valuation_are_the_cpus_to_rounding():
    loss = PROBLEMS["unit-linked"].risk.loss
    found, expected = (
        np.column_stack(loss.value(loss.scenarios(draws(SAMPLES), d), 2, 3, draws(SAMPLES), d))
        for d in (GPU(), Core())
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_nested_run_is_the_cpus_to_rounding():
    # The simulator can afford only the pilot.
    options = {"rel_rmse": 0.01, "rng": 1, "focus": False, "max_cost": 2e4 if SIMULATED else None}
    found, expected = (
        PROBLEMS["short-put"].risk.value_at_risk(0.9, backend=backend, **options)
        for backend in (rm.CUDA(), rm.CPU())
    )
    assert (found.value, found.cost) == pytest.approx((expected.value, expected.cost), rel=1e-6)


def test_python_samplers_are_refused_by_name():
    class Dice(rm.Hierarchy):
        sample = cost = None

    with pytest.raises(ValueError, match="CUDA cannot run Dice"):
        rm.MLMC().estimate(Dice(), rmse=1, backend=rm.CUDA())
    with pytest.raises(ValueError, match=r"CUDA cannot run Hierarchy\.from_functions"):
        rm.MLMC().plan(rm.Hierarchy.from_functions(euler_call, doubling), rmse=1, backend=rm.CUDA())
    with pytest.raises(ValueError, match=r"CUDA cannot run NestedRisk\.from_functions"):
        PROBLEMS["gaussian"].risk.scr(rmse=1, backend=rm.CUDA())
    with pytest.raises(ValueError, match="device must be"):
        rm.CUDA(device=99)


def test_a_clusters_workers_can_use_it():
    problem = rm.Pricing(MARKET, rm.European(100, 1))
    with local_cluster(1) as client:
        found = rm.MLMC().estimate(problem, rmse=0.5, rng=1, backend=rm.Dask(client, "cuda"))
    assert found == rm.MLMC().estimate(problem, rmse=0.5, rng=1, backend=rm.CUDA())
