"""Control variates on inner paths."""

import pickle

import numpy as np
import pytest

import riskmlmc as rm
from riskmlmc.backends.cpu.device import Core
from riskmlmc.extending import Leg
from riskmlmc.programs import controls
from riskmlmc.risk.losses.controls import NAME, ControlledLoss
from tests.helpers import assert_mean, assert_right, draws
from tests.life.books import FLAT

FOCUS, MARKET = rm.TailFocus(controls=True), rm.BlackScholes(100, 0.05, 0.15)
FUND = rm.ProfitSharing(1000, 10, 0, 0.85, 0.02)


def finding(result):
    return next(own for own in result.assumptions if own.name == NAME)


@pytest.mark.parametrize("model", [FLAT, FLAT.in_factors()], ids=["one index", "economy"])
def test_any_coefficients_take_off_just_their_controls_whose_mean_is_zero(model):
    loss, device = rm.NestedRisk(FUND, model).loss, Core()
    paths, rows = loss.inner_paths, loss.scenarios(draws(2), device).rows
    count, rng = controls.drawn_normals(paths.program), np.random.default_rng(1)
    coefficients = rng.normal(size=(2, count)) * (rng.random(count) < 0.4)
    shown = device.run(
        controls.showing_normals(paths.program), draws(2), paths.supplied(rows), 9000
    )
    taken = np.einsum("kn,knp->p", coefficients, controls.orthonormal(shown[1:]))
    own = pickle.loads(pickle.dumps(ControlledLoss(loss, coefficients)))
    gaps = loss.inner(rows, 9000, draws(2), device) - own.inner(rows, 9000, draws(2), device)
    np.testing.assert_allclose(gaps.ravel(), taken, atol=1e-9)
    assert_mean(taken, 0)
    assert_mean(taken**2, (coefficients**2).sum())


def test_an_scr_is_right_and_the_same_on_any_threads():
    risk = rm.NestedRisk(FUND, MARKET, MARKET.with_premia(equity=0.03))
    one, two = (risk.scr(rel_rmse=0.002, rng=1, focus=FOCUS, backend=rm.CPU(n)) for n in (1, 2))
    assert_right(one, 232.32)
    assert one.value == two.value
    assert finding(one).holds


def test_a_guarantee_has_the_same_scr_on_half_the_paths():
    policy = rm.UnitLinked(100, 24, 100, fee=0.015, lapse_rate=0.04, lapse_sensitivity=1)
    risk = rm.NestedRisk(policy, FLAT, FLAT.with_premia(equity=0.04, rate=-0.002))
    plain, found = (risk.scr(rel_rmse=0.003, rng=1, focus=own) for own in (True, FOCUS))
    assert abs(found.value - plain.value) < 3 * np.hypot(found.rmse, plain.rmse)
    assert found.cost < plain.cost / 2


def test_controls_that_cannot_help_are_dropped():
    # A product of many normals' signs has no covariance with any one of them, or with its size.
    def rule(memory, market, terms):
        sign = memory[0] * (1.0 if market[0] > memory[1] else -1.0)
        return (sign, market[0]), terms[0] * sign + terms[1] * market[0]

    class Signs(rm.Payoff):
        def legs(self, model, horizon):
            terms = np.array([[0, 1], [0, 0], [0, 0], [0.1, 0]])
            return [Leg(rule, ("log_spot",), np.arange(1.0, 5), terms, (1, 0), continuous=False)]

    market = rm.BlackScholes(1, 0.02, 0.2)
    result = rm.NestedRisk(Signs(), market).scr(rel_rmse=0.02, rng=1, focus=FOCUS)
    assert_right(result, 0.2 * 2.575829 * np.exp(-0.02))
    assert finding(result).holds is False
    own = rm.NestedRisk.from_functions(
        lambda rng, n: rng.standard_normal((n, 1)),
        lambda rng, x, k: x + rng.standard_normal((len(x), k)),
    )
    assert finding(own.scr(rel_rmse=0.05, rng=1, focus=FOCUS)).holds is None
