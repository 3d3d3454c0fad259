"""Control variates and low-discrepancy blocks on inner paths."""

import pickle

import numpy as np
import pytest
from scipy.stats import kstest, norm

import riskmlmc as rm
from riskmlmc.backends.cpu.device import Core
from riskmlmc.extending import Leg, Run
from riskmlmc.programs.blocks import in_blocks
from riskmlmc.programs.controls import MEANS, Controls, ScenarioScore
from riskmlmc.programs.normals import showing_normals
from riskmlmc.programs.program import Program
from riskmlmc.risk.noise import blocks, choice, users_controls
from riskmlmc.risk.noise.capital import with_less_noise
from riskmlmc.risk.noise.quiet_loss import Blocks, QuietLoss
from tests.awkward import AWKWARD
from tests.helpers import ERRORS, assert_mean, assert_right, black, draws
from tests.life.books import FLAT
from tests.problems import PROBLEMS, normal_scenarios

FUND, Z = rm.ProfitSharing(1000, 10, 0, 0.85, 0.02), norm.ppf(0.995)


def finding(result, name=choice.CONTROLS):
    return next(own for own in result.assumptions if own.name == name)


def unit(rng, count):
    vector = rng.normal(size=count) * (rng.random(count) < 0.6)
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("model", [FLAT, FLAT.in_factors()], ids=["one index", "economy"])
def test_any_coefficients_take_off_just_their_controls_whose_means_are_zero(model):
    loss, device, rng = rm.NestedRisk(FUND, model).loss, Core(), np.random.default_rng(1)
    paths, rows = loss.inner_paths, loss.scenarios(draws(2), device).rows
    count, supplied = paths.program.drawn_normals, paths.supplied(rows)
    score = ScenarioScore(0.3, rng.normal(size=supplied.shape[1]), (-0.5, 3.0))
    controls = Controls(unit(rng, count), unit(rng, count), score, rng.normal(size=2 * len(MEANS)))
    normals = device.run(showing_normals(paths.program), draws(2), supplied, 20_000)[1:]
    terms = controls.terms(normals, np.repeat(supplied, 20_000, axis=0))
    quiet = pickle.loads(pickle.dumps(QuietLoss(loss, controls)))
    plain, less = (own.inner(rows, 20_000, draws(2), device) for own in (loss, quiet))
    np.testing.assert_allclose((plain - less).ravel(), controls.coefficients @ terms, atol=1e-9)
    for term in terms:
        assert_mean(term, 0)


def test_each_path_of_a_block_keeps_its_law_and_a_block_has_one_in_every_cell():
    program = Program()
    program.loop(5).normals(3)
    program.outputs = program.variables([0.0])
    directions = np.linalg.qr(np.random.default_rng(1).normal(size=(15, 4)))[0].T
    spread = in_blocks(showing_normals(program), directions, 16)
    normals = Core().run(spread, draws(500, first=7), repeats=48)[1:]
    cells = np.floor(16 * norm.cdf(directions @ normals)).reshape(4, -1, 16)
    assert (np.sort(cells) == np.arange(16)).all()
    # The first two axes are a net: each square of 4 by 4 cells has one path.
    assert (np.sort(cells[0] // 4 * 4 + cells[1] // 4) == np.arange(16)).all()
    firsts = normals[:, ::16]
    assert kstest(firsts.ravel(), "norm").pvalue > 1e-3
    assert kstest((directions @ firsts).ravel(), "norm").pvalue > 1e-3
    assert abs(np.cov(firsts) - np.eye(15)).max() < 4.5 * np.sqrt(2 / firsts.shape[1])
    # Blocks are independent, even within one scenario.
    assert abs(np.corrcoef(cells[0, :-1, 0], cells[0, 1:, 0])[0, 1]) < ERRORS / np.sqrt(1500)


def test_the_squares_of_blocks_are_those_of_their_means():
    loss = QuietLoss(PROBLEMS["profit-sharing"].risk.loss, blocks=Blocks(np.eye(2, 9), 8))
    scenarios, own = loss.scenarios(draws(3), Core()), draws(3)
    values = loss.inner_paths.values(scenarios.rows.T.copy(), 2, 40, own, Core().tables)
    means = loss.inner(scenarios.rows, 80, own, Core()).reshape(6, 5, 8).mean(axis=2)
    np.testing.assert_allclose(values, [means.mean(axis=1), 8 * 5 * means.var(axis=1)])


def test_the_leading_directions_are_the_gradient_and_the_curvature_across_it():
    hessian = np.diag([9.0, 0.1, -5.0, 2.0, 0, 0, 0, 0, 0, 0])
    found = blocks.leading_directions(np.eye(10)[0] * 3, hessian)
    np.testing.assert_allclose(abs(found[:4]), np.eye(10)[[0, 2, 3, 1]], atol=1e-12)
    np.testing.assert_allclose(found @ found.T, np.eye(7), atol=1e-12)


def test_an_scr_is_right_and_the_same_on_any_threads():
    risk = PROBLEMS["profit-sharing"].risk
    one, two = (risk.scr(rel_rmse=0.002, rng=1, backend=rm.CPU(n)) for n in (1, 2))
    assert_right(one, 232.3234)
    assert abs(one.available_capital + 166.25032) < ERRORS * one.available_capital_error
    assert one == two
    assert finding(one).holds
    assert finding(one, choice.BLOCKS).holds is None


def test_a_long_run_takes_blocks_where_they_pay_and_is_right():
    risk, settings = PROBLEMS["short-put"].risk, {"controls": False}
    found = risk.scr(rel_rmse=0.001, rng=1, focus=rm.TailFocus(**settings))
    assert_right(found, 12.05786)
    assert finding(found, choice.BLOCKS).holds
    plain = risk.scr(rel_rmse=0.001, rng=1, focus=rm.TailFocus(**settings, low_discrepancy=False))
    assert found.cost < plain.cost / 2


def test_a_guarantee_has_the_same_scr_on_a_fifth_of_the_paths():
    policy = rm.UnitLinked(100, 24, 100, fee=0.015, lapse_rate=0.04, lapse_sensitivity=1)
    risk = rm.NestedRisk(policy, FLAT, FLAT.with_premia(equity=0.04, rate=-0.002))
    neither = rm.TailFocus(controls=False, low_discrepancy=False)
    plain, found = (risk.scr(rel_rmse=0.003, rng=1, focus=own) for own in (neither, True))
    assert abs(found.value - plain.value) < ERRORS * np.hypot(found.rmse, plain.rmse)
    assert found.cost < plain.cost / 5


def test_noise_that_controls_leave_lumpy_gets_enough_inner_paths():
    case = AWKWARD["a remote digital beside a put"]
    result = case.run(1)
    assert_right(result, case.exact)
    assert finding(result).holds
    assert result.levels.inner_samples.iloc[-1] >= 100


def test_a_call_that_is_far_out_of_the_money_at_the_quantile_has_the_right_value():
    assert_right(AWKWARD["a long call"].run(1), AWKWARD["a long call"].exact)


def test_controls_that_leave_only_rare_large_samples_are_given_up():
    market, digitals = (
        rm.BlackScholes(100, 0.03, 0.2),
        rm.Position(rm.Digital(45, 1.1, "put"), 1000),
    )
    book = rm.Position(rm.Portfolio([rm.European(100, 2, "put"), digitals]), -1)
    risk = rm.NestedRisk(book, market, market.with_premia(equity=0.04))

    def value(spot, gone):
        put = black(spot * np.exp(0.03 * (2 - gone)), 100, 0.04 * (2 - gone), -1) * np.exp(-0.06)
        distance = (np.log(spot / 45) + 0.01 * (1.1 - gone)) / (0.2 * np.sqrt(1.1 - gone))
        return put + 1000 * np.exp(-0.033) * norm.cdf(-distance)

    results = [risk.scr(rel_rmse=0.002, rng=seed) for seed in range(4)]
    for result in results:
        assert_right(result, value(100 * np.exp(0.05 - 0.2 * Z), 1) - value(100, 0))
    assert choice.DROPPED in map(finding, results)


def test_a_large_budget_keeps_its_controls_to_the_end():
    problem = PROBLEMS["profit-sharing"]
    small, large = (problem.risk.scr(max_cost=budget, rng=0) for budget in (1e7, 1e8))
    assert finding(large).holds
    assert large.rmse < small.rmse / 2  # The root of the budgets' ratio is 3.2.
    assert abs(large.value - problem.value_at_risk) < ERRORS * large.rmse


def test_todays_capital_keeps_its_value_with_controls():
    problem = PROBLEMS["unit-linked"]
    with Run.start({"rmse": 1, "rng": 1}) as run:
        quiet, gain = with_less_noise(problem.risk.loss.capital_today, 1e9, run)
    samples, plain = (
        own.sample(0, draws(50_000), Core())[0] for own in (quiet, problem.risk.loss.capital_today)
    )
    assert_mean(samples, problem.available_capital)
    assert plain.var() / samples.var() > gain / 2 > 5


def test_controls_that_cannot_help_are_dropped():
    # A product of many normals' signs has no covariance with any one of them, or with its size.
    def rule(memory, market, terms):
        sign = memory[0] * (1.0 if market[0] > memory[1] else -1.0)
        return (sign, market[0]), terms[0] * sign + terms[1] * market[0]

    class Signs(rm.Payoff):
        def legs(self, model, horizon):
            terms = np.array([[0, 1], *[[0, 0]] * 10, [0.4, 0]])
            return [Leg(rule, ("log_spot",), np.arange(1.0, 13), terms, (1, 0), continuous=False)]

    result = rm.NestedRisk(Signs(), rm.BlackScholes(1, 0.02, 0.2)).scr(rel_rmse=0.02, rng=1)
    assert_right(result, 0.2 * Z * np.exp(-0.02))
    assert finding(result).holds is False


def handing_over(controls_of):
    def inner(rng, x, k):
        z = rng.standard_normal((len(x), k, 3))
        return rm.Controlled(x + z @ [4, 3, 1], controls_of(z, x))

    return rm.NestedRisk.from_functions(normal_scenarios, inner)


def test_a_users_controls_save_paths_and_the_result_says_what_it_took_on_trust():
    # One of them is another again, one is useless, and they are on different scales.
    risk = handing_over(
        lambda z, x: np.dstack([z[..., :2] * [1e6, 1e-4], z[..., 0], 0 * z[..., 0]])
    )
    found, plain = (
        risk.scr(rel_rmse=0.005, rng=1, focus=rm.TailFocus(controls=own)) for own in (True, False)
    )
    assert_right(found, Z)
    assert_right(plain, Z)
    assert found.cost < plain.cost / 4
    gain = float(finding(found).note.rstrip(".").split()[-1])
    assert gain == pytest.approx(26, rel=0.06)
    assert found.warnings == (finding(found, users_controls.MEAN).note,)
    assert "cannot see an offset" in found.warnings[0]


@pytest.mark.parametrize("level", [2.8, 4.5, 9])
def test_a_users_control_that_seldom_moves_is_left_out_with_no_false_alarm(level):
    def controls(z, x):
        rare = (z[..., 0] > level) - norm.sf(level)
        return np.dstack([z[..., 0], z[..., 0] + rare, 0.1 * rare])

    results = [
        handing_over(f).scr(rel_rmse=0.01, rng=1) for f in (controls, lambda z, x: z[..., 0])
    ]
    assert_right(results[0], Z)
    assert results[0].value == pytest.approx(results[1].value, rel=1e-9)
    assert len(results[0].warnings) == 1


def test_a_users_control_that_ties_the_samples_of_a_call_is_not_used():
    risk = handing_over(lambda z, x: z[..., 0] - z[..., 0].mean(axis=1, keepdims=True))
    result = risk.scr(rel_rmse=0.02, rng=1)
    assert_right(result, Z)
    assert "tie a call's samples" in finding(result).note


@pytest.mark.parametrize(
    "offset", [lambda x: 0.1, lambda x: 0.3 * (x > 1), lambda x: 0.3 * (x < 1)], ids=range(3)
)
def test_a_users_control_whose_mean_is_not_zero_is_dropped_with_a_warning(offset):
    result = handing_over(lambda z, x: z[..., 0] + offset(x)).scr(rel_rmse=0.02, rng=1)
    assert_right(result, Z)
    assert finding(result, users_controls.MEAN).holds is False
    assert "do not have a mean of zero" in result.warnings[0]


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (lambda z, x: z[:, 0], "as its controls, must return real numbers of shape"),
        (lambda z, x: np.tile(z, 40), "at most 100 controls"),
    ],
)
def test_bad_controls_are_named(controls, message):
    with pytest.raises(rm.InputError, match=message):
        handing_over(controls).scr(rel_rmse=0.02, rng=1)


def test_other_methods_use_the_samples_alone():
    risk = handing_over(lambda z, x: z[..., 0] + 5)
    assert_right(risk.value_at_risk(0.9, rmse=0.1, rng=1, focus=False), norm.ppf(0.9))
    few = risk.scr(max_cost=20_000, rng=1)
    assert abs(few.value - Z) < ERRORS * few.rmse
