import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import expon, norm

import riskmlmc as rm
from riskmlmc.extending import Run
from riskmlmc.risk.measures import Quantile
from riskmlmc.risk.samplers.focused import TailFocusedSampler
from riskmlmc.risk.search.pilot_phase import PilotPhase
from tests.helpers import ERRORS, assert_right
from tests.problems import PROBLEMS, factors, noisy, normal_scenarios

Z = norm.ppf(0.995)
NO_SHIFT = {"importance_sampling", "proxy_degree"}


def test_focusing_is_reported_and_saves_most_of_the_cost():
    risk = PROBLEMS["profit-sharing"].risk
    focused, plain = (risk.scr(rel_rmse=0.005, rng=1, focus=focus) for focus in (True, False))
    assert_right(plain, 232.3234)
    assert plain.focus is None
    assert focused.focus.importance_sampling
    assert focused.focus.screened > focused.focus.valued >= focused.focus.audited > 10_000
    assert plain.cost > 10 * focused.cost


def test_the_audit_finds_a_region_that_no_polynomial_can():
    def inner(rng, x, k):
        hidden = np.modf(1e4 * np.abs(x[:, 1:]))[0] < 0.002
        return x[:, :1] + 5 * hidden + rng.standard_normal((len(x), k))

    exact = brentq(lambda t: 0.998 * norm.sf(t) + 0.002 * norm.sf(t - 5) - 0.005, 2, 4)
    result = rm.NestedRisk.from_functions(factors(2), inner).scr(rel_rmse=0.005, rng=1)
    assert_right(result, exact)
    assert result.focus.audit_misses > 50
    assert result.focus.missed_probability == pytest.approx(0.002, rel=0.35)


def test_a_batch_is_unbiased_for_the_extrapolated_tail():
    # A proxy of another loss, and so few inner samples that each level's own bias is large.
    with Run.start({"rmse": 0.03, "rng": 1}) as run:
        pilot_phase = PilotPhase(noisy(lambda x: 0.9 * x, 0.3).loss, [Quantile(0.05)], run)
        pilot_phase.prepare(rm.TailFocus(smoothing=0))
        sampler = TailFocusedSampler(pilot_phase.latest, None, pilot_phase.integrands(), 32)
        sampler.loss = noisy(lambda x: x, 2).loss
        (sums,) = sampler.batches(run, run.new_stream(), [range(4_000_000)], sampler.cost)
    threshold, samples = sampler.integrands.targets[0].estimate.threshold, sums.samples(0)
    fine, coarse = norm.sf(
        threshold, scale=np.sqrt(1 + 4 / (sampler.counts[-1] / np.array([1, 2])))
    )
    error = np.sqrt(samples.variance / samples.count)
    assert abs(samples.mean - (2 * fine - coarse)) <= ERRORS * error
    assert coarse - fine > 4 * ERRORS * error


def test_a_loss_that_the_proxy_knows_nothing_of():
    def inner(rng, x, k):
        scrambled = norm.ppf(np.modf(1e4 * np.abs(x))[0].clip(1e-12))
        return scrambled + rng.standard_normal((len(x), k))

    assert_right(rm.NestedRisk.from_functions(normal_scenarios, inner).scr(rmse=0.02, rng=1), Z)


def test_scenarios_whose_random_numbers_cannot_be_shifted():
    risk = rm.NestedRisk.from_functions(
        lambda rng, n: rng.exponential(size=n),
        lambda rng, x, k: x[:, None] * (1 + rng.standard_normal((len(x), k))),
    )
    result = risk.scr(rel_rmse=0.005, rng=1)
    assert_right(result, expon.ppf(0.995))
    assert not result.focus.importance_sampling


NOISES = {
    "Student 3": lambda rng, size: rng.standard_t(3, size),
    "Student 1.5": lambda rng, size: rng.standard_t(1.5, size),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size) - np.exp(1.125),
    "rare gain": lambda rng, size: 1 - 200 * (rng.random(size) < 0.005),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise_with_long_tails_is_right_or_says_why_not(name):
    risk = rm.NestedRisk.from_functions(
        normal_scenarios, lambda rng, x, k: x + NOISES[name](rng, (len(x), k))
    )
    # Noise with no variance uses up whatever budget it has.
    result = risk.scr(rel_rmse=0.01, rng=1, max_cost=2e7 if name == "Student 1.5" else 1e8)
    assert abs(result.value - Z) <= ERRORS * result.rmse if result.converged else result.warnings
    assert result.converged or name == "Student 1.5"


@pytest.mark.parametrize(
    "settings",
    [{"importance_sampling": False}, {"smoothing": 0}, {"proxy_degree": 0}, {"largest_cut": 2}],
    ids=str,
)
def test_settings_change_the_cost_and_not_the_answer(settings):
    risk = noisy(lambda x: x)
    usual, result = (risk.scr(rmse=0.02, rng=1, focus=rm.TailFocus(**s)) for s in ({}, settings))
    assert usual == risk.scr(rmse=0.02, rng=1, focus=True)
    assert_right(result, Z)
    assert result.cost != usual.cost
    assert result.focus.importance_sampling == (not settings.keys() & NO_SHIFT)


def test_the_audit_grows_with_the_sightings_asked_for():
    result = noisy(lambda x: x).scr(rmse=0.03, rng=1, focus=rm.TailFocus(audit_sightings=40))
    # The run's own density is good to about 10%.
    assert result.focus.audited * 0.03 * norm.pdf(Z) == pytest.approx(40, rel=0.35)


def test_without_the_audit_a_result_says_what_it_leaves_out():
    result = noisy(lambda x: x).scr(rmse=0.02, rng=1, focus=rm.TailFocus(audit=False))
    assert_right(result, Z)
    assert result.focus.audited == 0
    assert "audit is off" in result.warnings[0]
    assert [own.name for own in result.assumptions if own.holds is None] == [
        "no loss hidden from the proxy"
    ]


@pytest.mark.parametrize(
    "settings", [{"audit": "no"}, {"audit_sightings": 1}, {"unshifted_share": 0}, {"smoothing": -1}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(rm.InputError, match=f"{next(iter(settings))} must be"):
        rm.TailFocus(**settings)
