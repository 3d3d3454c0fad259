import pickle

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import riskmlmc as rm
from tests.helpers import ERRORS, assert_right

POOL = rm.CreditPool(distance=5, drift=0.0814, correlation=0.2, recovery=0.4, rate=0.042)
TRANCHES = [(0, 0.03), (0.03, 0.06), (0.06, 0.12)]


def first_passage(distance, drift, years):
    distance, root = np.asarray(distance), np.sqrt(years)
    mirrored = np.exp(-2 * drift * distance) * norm.cdf((drift * years - distance) / root)
    return norm.cdf(-(distance + drift * years) / root) + mirrored


@pytest.mark.parametrize("estimator", [rm.MLMC(), rm.MLQMC(), rm.ML2R(), rm.UnbiasedMLMC()])
def test_the_pools_expected_loss_is_the_first_passage_formula(estimator):
    losses = pickle.loads(pickle.dumps(rm.TrancheLoss(POOL, 5)))
    result = estimator.estimate(losses, rel_rmse=0.004, rng=1)
    assert_right(result, 0.6 * first_passage(5, 0.0814, 5))


def test_firms_between_the_points_of_the_grid_and_near_default():
    distances = [0.3, 1.37, 2.2, 3.9]
    losses = rm.TrancheLoss(rm.CreditPool(distances, -0.2, 0.5, recovery=0), 2)
    result = rm.MLMC().estimate(losses, rmse=5e-4, rng=1)
    assert_right(result, first_passage(distances, -0.2, 2).mean())


@pytest.mark.parametrize(("monitoring", "fall"), [("discrete", 16), ("continuous", 13.6)])
def test_the_variance_falls_by_about_16_and_the_cost_rises_by_8(monitoring, fall):
    # Two firms that both come within h of an absorbing 0 have a chance of h**1.77 here, not h**2.
    found = rm.diagnose(rm.TrancheLoss(POOL, 5, TRANCHES, monitoring=monitoring), 4, 3000, rng=1)
    variances, costs = found.table["variance"].to_numpy(), found.table["cost"].to_numpy()
    assert np.log(variances[1] / variances[3]) / 2 == pytest.approx(np.log(fall), abs=0.25)
    assert costs[3] / costs[2] == pytest.approx(8, rel=0.1)
    assert found.table["telescoping"].abs().max() < ERRORS


def test_two_checks_for_default_give_a_bivariate_normal_probability():
    ends = [(1.3 + 0.1 * t) / t**0.5 for t in (0.5, 1)]
    alive = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf(ends)
    pool = rm.CreditPool(1.3, 0.1, 0.3, recovery=0)
    losses = rm.TrancheLoss(pool, 1, monitoring="discrete", dates_per_year=2)
    assert_right(rm.MLMC().estimate(losses, rmse=3e-4, rng=1), 1 - alive)


def spreads_of(lost, rate):
    """From the expected losses on quarterly dates."""
    discounts = np.exp(-rate * np.arange(1, len(lost) + 1) / 4)
    return discounts @ np.diff(lost, axis=0, prepend=0) / (discounts @ (1 - lost) / 4)


def test_the_whole_pools_spread_follows_from_the_formula():
    lost = 0.6 * first_passage(5, 0.0814, np.arange(1, 21) / 4)
    result = rm.tranche_spreads(POOL, 5, [(0, 1)], rel_rmse=0.005, rng=1)
    assert_right(result, spreads_of(lost, 0.042))


def test_with_no_correlation_each_tranches_spread_does():
    pool, (low, high) = rm.CreditPool(3, 0, 0, 0.4, 0.03), np.transpose(TRANCHES)
    lost = 0.6 * first_passage(3, 0, np.arange(1, 17) / 4)[:, None]
    exact = spreads_of(np.clip((lost - low) / (high - low), 0, 1), 0.03)
    assert_right(rm.tranche_spreads(pool, 4, TRANCHES, rel_rmse=0.01, rng=1), exact)


def test_tranche_losses_agree_with_a_simulation_of_firms():
    # Given the market's path, a firm survives each step with its Brownian bridge's chance.
    rng, markets, firms, step = np.random.default_rng(1), 2000, 300, 1 / 20
    x, alive = np.full((markets, firms), 1.5), np.ones((markets, firms))
    for _ in range(20):
        noise = 0.3**0.5 * rng.standard_normal((markets, 1)) + 0.7**0.5 * rng.standard_normal(
            x.shape
        )
        x, before = x + step**0.5 * noise, x
        alive *= -np.expm1(-2 * np.maximum(before, 0) * np.maximum(x, 0) / step)
    lost = np.clip((1 - alive.mean(axis=1) - 0.15) / 0.25, 0, 1)
    losses = rm.TrancheLoss(rm.CreditPool(1.5, 0, 0.3, recovery=0), 1, [(0.15, 0.4)])
    result = rm.MLMC().estimate(losses, rmse=0.002, rng=1)
    assert_right(result, lost.mean(), ERRORS * lost.std() / np.sqrt(markets))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.TrancheLoss(POOL, 5, space_step=0.5, time_step=0.24), r"0\.231481, for stab"),
        (lambda: rm.TrancheLoss(rm.CreditPool(5, 2, 0.2), 5, space_step=1), "space_step.*stab"),
        (lambda: rm.TrancheLoss(POOL, 5, [(0.06, 0.03)]), "tranches"),
        (lambda: rm.TrancheLoss(POOL, 5, [(3, 6)]), "share"),
        (lambda: rm.TrancheLoss(POOL, 5, [(0, 0.1, 0.2)]), "pairs"),
        (lambda: rm.CreditPool(0, 0, 0.2), "distance"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
