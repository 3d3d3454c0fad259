import os
import pickle
import time

import numpy as np
import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.risk.proxy import fitting
from tests.awkward import AWKWARD, Z, additive, of
from tests.kinked_book import KINKED_BOOK, loss
from tests.problems import PROBLEMS, factors, gaussian_inner, noisy, normal_scenarios

GAUSSIAN = PROBLEMS["gaussian"].risk
INNER_STDS = {"gaussian": 5, "quadratic": 2.89, "short-put": 19.6, "profit-sharing": 112}
ONE_THREAD = rm.CPU(threads=1)


def assert_covers(result, exact):
    assert np.all(abs(result.value - exact) < 3.5 * result.rmse)


class Counted:
    """The gaussian problem, which notes the size of each call and can be made to fail."""

    def __init__(self, fails_after=np.inf, seconds=0.0):
        self._calls, self._fails_after, self._seconds = [], fails_after, seconds
        self._risk = rm.NestedRisk.from_functions(normal_scenarios, self.inner)

    def inner(self, rng, scenarios, k):
        if self.paths() > self._fails_after:
            raise KeyboardInterrupt
        self._calls.append(len(scenarios) * k)
        time.sleep(self._seconds * self._calls[-1])
        return gaussian_inner(rng, scenarios, k)

    def paths(self):
        return sum(self._calls)

    def scr(self, **options):
        return self._risk.scr(rng=1, backend=ONE_THREAD, **options)


@pytest.mark.parametrize("name", INNER_STDS)
def test_ten_thousand_paths_come_near_the_floor(name):
    problem, floor = PROBLEMS[name], INNER_STDS[name] / 100
    result = problem.risk.scr(max_cost=10_000, rng=1)
    assert_covers(result, problem.value_at_risk)
    assert floor * 0.8 < result.rmse < 1.8 * floor
    assert result.few_paths
    assert not result.converged
    assert 9500 < result.cost <= 10_000
    assert result.iterates[-1].value == result.value == pytest.approx(result.pooled_value)
    assert len(result.iterates) > 20
    if problem.available_capital:
        gap = result.available_capital - problem.available_capital
        assert abs(gap) < 4 * result.available_capital_error


@pytest.mark.parametrize("max_cost", [200, 2000, 3e5])
def test_every_path_is_counted_and_nearly_all_are_in_the_answer(max_cost):
    model, seen = Counted(), []
    result = model.scr(max_cost=max_cost, progress=seen.append)
    assert model.paths() == result.cost == seen[-1].cost <= max_cost
    assert result.levels["cost"].sum() > max_cost * 0.98 - 180
    assert_covers(result, Z)


def test_a_book_with_kinks_has_a_true_error_and_a_proxy_that_follows_them():
    result = KINKED_BOOK.risk.scr(max_cost=30_000, rng=1)
    assert_covers(result, KINKED_BOOK.value_at_risk)
    assert result.rmse < 0.01 * result.value
    fresh = np.random.default_rng(2).standard_normal((100_000, 14))
    tail = fresh[abs(loss(fresh) - result.value) < 0.5]
    error = np.sqrt(np.mean((result.proxy(tail) - loss(tail)) ** 2))
    assert error < 0.5  # The best linear proxy is off by more than 1.
    assert error / 2 < result.focus.proxy_error < 2 * error


def test_what_the_proxy_cannot_follow_still_fattens_the_tail():
    def inner(rng, x, k):
        rough = 0.6 * np.sin(300 * x[:, 1:])
        return x[:, :1] + rough + 0.3 * rng.standard_normal((len(x), k))

    phases = 0.6 * np.sin(np.linspace(0, 2 * np.pi, 1000, endpoint=False))
    losses = np.linspace(2.5, 3.2, 701)
    exact = np.interp(-0.005, -norm.sf(losses[:, None] - phases).mean(axis=1), losses)
    result = of(factors(2), inner).scr(max_cost=20_000, rng=1)
    assert_covers(result, exact)
    # The proxy and its mean residual alone give Z. The bias allows for half of what is added.
    assert result.value - Z == pytest.approx(exact - Z, rel=0.25)
    assert result.focus.proxy_error == pytest.approx(0.6 / 2**0.5, rel=0.15)


def test_the_residuals_correct_a_proxy_of_the_wrong_shape(monkeypatch):
    monkeypatch.setattr(fitting._Fit, "selected", lambda *arguments: [])
    result = noisy(lambda x: x + 3 * np.maximum(x - 2.7, 0), 0.1).scr(max_cost=10_000, rng=1)
    assert_covers(result, Z)
    assert abs(result.iterates[0].value - Z) > 5 * result.rmse


def test_a_shortfall_weighs_its_scenarios_back_to_the_real_world(monkeypatch):
    monkeypatch.setattr(fitting._Fit, "selected", lambda *arguments: [])
    result = noisy(np.exp, 0.1).expected_shortfall(0.975, max_cost=10_000, rng=1)
    assert_covers(result, np.exp(0.5) * norm.sf(norm.ppf(0.975) - 1) / 0.025)
    assert result.std_error < 0.02 * result.value


def test_the_audit_counts_a_region_that_no_spline_can_find():
    def inner(rng, x, k):
        hidden = np.sin(300 * x[:, 1:]) > np.cos(np.pi * 0.003)
        return x[:, :1] + 9 * hidden + 0.3 * rng.standard_normal((len(x), k))

    result = of(factors(2), inner).scr(max_cost=1e6, rng=1)
    exact, misses = norm.isf(0.002 / 0.997), result.focus.audit_misses
    assert_covers(result, exact)
    assert abs(result.value - exact) < abs(result.value - Z)
    assert result.focus.missed_probability == pytest.approx(0.003, rel=3.5 / misses**0.5)
    assert "that the proxy calls safe are in the estimate" in result.warnings[1]


def test_the_result_says_what_the_audit_could_have_missed():
    cliff = PROBLEMS["cliff"].risk
    small, large = (cliff.scr(rel_rmse=0.1, max_cost=cost, rng=1) for cost in (3000, 30_000))
    assert small.unseen_probability > large.unseen_probability > norm.sf(2.9)
    assert f"{large.unseen_probability:.2g}" in large.warnings[1]
    assert large.rmse < 0.1 * large.value
    assert not large.converged
    assert "is reached, unless" in large.warnings[0]
    assert rm.Result.from_json(large.to_json()) == large


def test_the_other_measures():
    risk, options = noisy(lambda x: x), {"max_cost": 10_000, "rng": 1}
    levels = np.array([0.01, 0.9, 0.995])
    assert_covers(risk.value_at_risk(levels.tolist(), **options), norm.ppf(levels))
    assert_covers(risk.expected_shortfall(0.975, **options), norm.pdf(norm.ppf(0.975)) / 0.025)
    assert_covers(risk.loss_probability([2.0, 9.0], **options), norm.sf([2.0, 9.0]))
    assert_covers(risk.expectation(np.square, **options), 1.0)
    curve = risk.distribution(max_cost=2000, rng=1)
    low, high = curve.band(0.999)
    assert ((low <= norm.cdf(curve.losses)) & (norm.cdf(curve.losses) <= high)).all()
    assert curve.cost <= 2000
    assert curve.rmse.max() < 0.05


@pytest.mark.parametrize(
    "name",
    [
        "shared inner paths",
        "moment-matched inner paths",
        "martingale-corrected inner paths",
        "standardised scenarios",
        "shortfall, 30 once in 1e4",
    ],
)
def test_awkward_models(name):
    case = AWKWARD[name]
    result = getattr(case.risk, case.measure)(max_cost=10_000, rng=1)
    assert_covers(result, case.exact)
    assert result.rmse < 0.02 * case.exact


def test_noise_that_a_call_partly_shares_widens_the_error():
    def inner(rng, x, k):
        return x + 2 * rng.standard_normal(k) + rng.standard_normal((len(x), k))

    result = of(normal_scenarios, inner).scr(max_cost=10_000, rng=1)
    assert_covers(result, Z)
    assert result.rmse > 1.5 * 5**0.5 / 100  # The floor for noise of this size that is not shared.
    assert not next(a for a in result.assumptions if a.name == "independent residuals").holds


@pytest.mark.parametrize(
    ("inner", "reason"),
    [
        (lambda rng, x, k: x + np.random.default_rng(1).random((len(x), k)), "whatever rng is"),
        (lambda rng, x, k: x - x.mean() + rng.random((len(x), k)), "the other scenarios"),
        (lambda rng, x, k: np.where(x > 2, np.nan, x) + rng.random((len(x), k)), "not finite"),
    ],
)
def test_a_model_that_cannot_be_used_says_why(inner, reason):
    assert reason in of(normal_scenarios, inner).scr(max_cost=5000, rng=1).warnings[0]


@pytest.mark.parametrize(
    ("function", "noise", "exact"),
    [
        (lambda x: 0 * x + 3, 0, 3),
        (lambda x: 0 * x, 1, 0),
        (lambda x: 1e9 + 1e6 * x, 0, 1e9 + 1e6 * Z),
    ],
)
def test_degenerate_losses(function, noise, exact):
    result = noisy(function, noise).scr(max_cost=3000, rng=1)
    assert abs(result.value - exact) <= 3.5 * result.rmse + 1e-12


def test_a_table_and_time_steps():
    rows = norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    result = rm.NestedRisk.from_scenarios(rows, additive(1)).scr(max_cost=5000, rng=1)
    assert result.scenario_error == pytest.approx((0.005 / 20_000) ** 0.5 / norm.pdf(Z), rel=0.15)
    assert abs(result.value - Z) < 3.5 * np.sqrt(result.rmse**2 - result.scenario_error**2)
    put = PROBLEMS["short-put"]
    loss = put.risk.loss
    stepped = rm.NestedRisk(loss.portfolio, loss.model, loss.real_world, scheme=rm.Euler())
    result = stepped.scr(max_cost=50_000, rng=1)
    assert_covers(result, put.value_at_risk)
    assert result.bias > put.risk.scr(max_cost=50_000, rng=1).bias


def test_a_budget_that_pays_for_the_search_gets_it():
    risk = PROBLEMS["quadratic"].risk
    free, limited = (risk.scr(rel_rmse=0.03, rng=1, max_cost=cost) for cost in (None, 1e6))
    assert limited.converged
    assert not limited.few_paths
    assert limited.value == free.value
    forced = risk.scr(rel_rmse=0.03, rng=1, max_cost=5e6, estimator=rm.RobbinsMonro(few_paths=True))
    assert forced.few_paths
    with pytest.raises(rm.InputError, match="max_cost"):
        risk.scr(rmse=1, estimator=rm.RobbinsMonro(few_paths=True))


def test_a_search_that_cannot_afford_to_start_falls_back_on_few_paths():
    result = noisy(lambda x: x, 100).scr(rel_rmse=0.01, max_cost=5e6, rng=1)
    assert_covers(result, Z)
    assert result.few_paths
    assert result.rmse < 0.3
    assert result.cost <= 5e6


def test_a_given_gain_steers_the_recursion():
    risk, best = noisy(lambda x: x), 1 / norm.pdf(Z)
    good, poor = (
        risk.scr(max_cost=5000, rng=1, estimator=rm.RobbinsMonro(1.0, gain))
        for gain in (best, best / 100)
    )
    assert good.iterates[0].value == 1.0
    assert abs(good.value - Z) < 3.5 * good.std_error
    assert poor.value < 1.5
    assert_covers(poor, Z)


def test_least_squares_has_a_value_and_no_bound_on_its_bias():
    result = PROBLEMS["quadratic"].risk.scr(max_cost=10_000, rng=1, method="least-squares")
    # An even spread of 10,000 paths gives this quadratic's quantile to about 1%.
    assert result.value == pytest.approx(3.439719, rel=0.04)
    assert 0.002 < result.std_error / result.value < 0.03
    assert (result.bias, result.bias_controlled, result.cost <= 10_000) == (np.inf, False, True)
    assert result.proxy([3.0]) == pytest.approx(4.0, abs=0.3)


def test_a_slow_model_starts_with_tiny_calls_and_has_an_estimate_when_time_is_up():
    model = Counted(seconds=2e-4)
    result = model.scr(rel_rmse=0.01, max_seconds=3)
    assert max(model._calls[:30]) <= 128
    assert result.few_paths
    assert "max_seconds" in result.warnings[0]
    assert np.isfinite(result.rmse)


def test_a_checkpoint_keeps_every_finished_path_under_any_later_budget(tmp_path):
    options = {"max_cost": 8000, "checkpoint": tmp_path / "run.json"}
    broken, resumed, longer = Counted(fails_after=5000), Counted(), Counted()
    with pytest.raises(KeyboardInterrupt):
        broken.scr(**options)
    result = resumed.scr(**options)
    assert result == Counted().scr(max_cost=8000)
    # Half of a task may have been cut short, and 34 paths are drawn again as witnesses.
    assert broken.paths() + resumed.paths() <= result.cost + max(resumed._calls) + 34
    more = longer.scr(**options | {"max_cost": 20_000})
    assert longer.paths() == more.cost - result.cost + 34
    assert more.rmse < 0.8 * result.rmse
    assert_covers(more, Z)


def test_a_checkpoint_notices_a_model_that_changed_only_in_its_tail(tmp_path):
    ceded = [0.0]

    def inner(rng, x, k):
        return x - ceded[0] * np.maximum(x - 2.3, 0) + rng.standard_normal((len(x), k))

    risk, options = of(normal_scenarios, inner), {"max_cost": 3000, "checkpoint": tmp_path / "run"}
    risk.scr(rng=1, **options)
    ceded[0] = 0.8
    with pytest.raises(rm.InputError, match="belongs to another problem"):
        risk.scr(**options)


@pytest.mark.parametrize(("rows", "options"), [(20, {"max_cost": 3000}), (100, {"rel_rmse": 0.05})])
def test_a_table_that_does_not_reach_the_tail_has_a_wide_error(rows, options):
    table = np.random.default_rng(1).standard_normal((rows, 1))
    result = rm.NestedRisk.from_scenarios(table, additive(1)).scr(rng=1, **options)
    assert_covers(result, Z)
    assert not result.converged
    assert any("scenario_error" in own for own in result.warnings)


def test_an_atom_near_the_threshold_widens_the_error():
    def stairs(rng, x, k):
        return np.floor(2 * x.sum(1, keepdims=True) / 3**0.5) + rng.standard_normal((len(x), k))

    result = of(factors(3), stairs).loss_probability(4.2, max_cost=10_000, rng=1)
    assert_covers(result, norm.sf(2.5))
    assert "have the same loss" in result.warnings[-1]


def test_noise_of_a_few_rare_events_widens_the_error():
    case = AWKWARD["rare claims"]
    result = case.risk.scr(max_cost=3000, rng=1)
    assert_covers(result, case.exact)
    assert "Most of the inner noise comes from about" in result.warnings[-1]


def test_processes_give_the_bits_of_threads_and_name_a_worker_that_dies():
    options = {"max_cost": 2000, "rng": 1}
    risk = of(normal_scenarios, lambda rng, x, k: x + rng.standard_normal((len(x), k)))
    result = risk.scr(**options, backend=rm.Processes(2))
    assert result == risk.scr(**options)
    assert pickle.loads(pickle.dumps(result)).proxy([1.0]) == result.proxy([1.0])
    with pytest.raises(rm.InputError, match="worker process died"):
        list(rm.Processes(1).map([lambda device: os._exit(1)]))
