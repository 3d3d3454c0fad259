import numpy as np
import pytest
from scipy.stats import binom, norm

import riskmlmc as rm
from tests.awkward import AWKWARD, PARETO, Z, additive, of, standardised
from tests.helpers import ERRORS, assert_right
from tests.problems import PROBLEMS, noisy, normal_scenarios

SCENARIOS, BETWEEN = "independent scenarios", "inner noise independent between scenarios"
WITHIN, DENSITY = "independent inner samples", "a density at the threshold"
BROKEN = {
    "scenarios": SCENARIOS,
    "ranks": SCENARIOS,
    "shared inner paths": BETWEEN,
    "inner paths": WITHIN,
    "count": DENSITY,
}


def failed(result):
    return [own.name for own in result.assumptions if own.holds is False]


# The noisiest takes half a minute, and is left to benchmarks.nested_accuracy.
@pytest.mark.parametrize("name", [own for own in AWKWARD if own != "inner deviation of 100"])
def test_an_awkward_model_converges_to_its_value_and_says_what_it_breaks(name):
    result = AWKWARD[name].run(1)
    assert_right(result, AWKWARD[name].exact)
    assert not result.warnings
    broken = [assumption for ending, assumption in BROKEN.items() if name.endswith(ending)]
    assert set(broken[:1]) <= {own.name for own in result.assumptions if not own.holds}


def test_a_plain_model_passes_every_test():
    result = PROBLEMS["quadratic"].risk.expected_shortfall(rel_rmse=0.02, rng=1)
    assert {SCENARIOS, BETWEEN, WITHIN, DENSITY} < {own.name for own in result.assumptions}
    assert all(own.holds for own in result.assumptions)
    assert rm.Result.from_json(result.to_json()).assumptions == result.assumptions


@pytest.mark.parametrize("focus", [True, False])
def test_a_tail_with_no_mean_has_a_quantile_and_no_shortfall(focus):
    result = PARETO.expected_shortfall(rel_rmse=0.1, rng=1, focus=focus)
    assert not result.converged
    assert "no mean" in result.warnings[0]
    assert_right(PARETO.scr(rel_rmse=0.1, rng=1, focus=focus), 0.005 ** (-1 / 0.9))


def test_a_shortfall_states_the_loss_that_could_hide():
    result = noisy(lambda x: x).expected_shortfall(rel_rmse=0.02, rng=1)
    (note,) = (own.note for own in result.assumptions if own.name == "a tail with a mean")
    rarity, size = float(note.split("rarer than ")[1].split()[0]), float(note.split()[-1][:-1])
    assert rarity < 1e-5
    # Such a loss adds its size times its probability over the tail's. The figures are rounded.
    assert 0.2 < size * rarity / 0.005 / (0.02 * result.value) < 1.5


def test_a_result_states_the_inner_event_that_could_hide():
    result = noisy(lambda x: x).scr(rel_rmse=0.01, rng=1)
    (note,) = (own.note for own in result.assumptions if own.name == "inner noise with a variance")
    rarity, size = float(note.split("rarer than ")[1].split()[0]), float(note.split()[-4])
    assert rarity * result.levels["cost"].sum() == pytest.approx(3, rel=0.35)
    assert size * rarity == pytest.approx(0.01 * Z, rel=0.4)


def test_noise_that_the_pilot_missed_is_learnt_from_the_batches():
    def inner(rng, x, k):
        # The first pilot takes four samples. They stand for a rare event that it did not draw.
        return x + (k != 4) * 5 * rng.standard_normal((len(x), k))

    assert_right(
        of(normal_scenarios, inner).value_at_risk(0.95, rmse=0.05, rng=1, focus=False), 1.6449
    )


def test_generators_may_be_spawned():
    risk = of(
        lambda rng, n: standardised(rng.spawn(2)[1], n),
        lambda rng, x, k: additive(1)(rng.spawn(1)[0], x, k),
    )
    assert_right(risk.scr(rel_rmse=0.01, rng=1), Z)


def test_a_parameter_drawn_once_for_each_call_is_in_the_error():
    risk = of(lambda rng, n: rng.standard_normal((n, 1)) + 0.1 * rng.normal(), additive(1))
    results = [risk.value_at_risk(0.9, rmse=0.02, rng=seed) for seed in range(12)]
    scores = [(result.value - norm.ppf(0.9) * 1.01**0.5) / result.rmse for result in results]
    assert np.sqrt(np.mean(np.square(scores))) < 1 + ERRORS / np.sqrt(2 * len(scores))


def test_a_generator_with_its_own_seed_counts_as_a_table():
    risk = of(lambda rng, n: np.random.default_rng(7).standard_normal((n, 1)), additive(1))
    result = risk.scr(rel_rmse=0.01, rng=1)
    assert_right(result, Z)
    assert result.scenario_error > 0
    assert failed(result) == [SCENARIOS]


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (lambda rng, x, k: x + np.random.default_rng(1).standard_normal(k), "whatever rng is"),
        (lambda rng, x, k: x - x.mean() + rng.standard_normal((len(x), k)), "other scenarios"),
    ],
)
def test_inner_functions_that_cannot_be_mended_are_refused(inner, message):
    result = of(normal_scenarios, inner).scr(rel_rmse=0.01, rng=1)
    assert not result.converged
    assert message in result.warnings[0]


def test_a_fine_lattice_in_currency_units():
    risk = of(lambda rng, n: 1e6 * rng.binomial(400, 0.05, (n, 1)), additive(2e6))
    result = risk.scr(rel_rmse=0.005, rng=1)
    assert_right(result, 1e6 * binom.ppf(0.995, 400, 0.05))
    assert failed(result) == [DENSITY]
