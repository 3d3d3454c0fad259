"""Annuities, the mortality factor and dynamic lapses, against textbooks and brute force."""

import numpy as np
import pytest

import riskmlmc as rm
from tests.helpers import ERRORS, assert_right
from tests.problems import makeham_table

TABLE = makeham_table().closed()
STILL = rm.HullWhiteEquity(rm.Curve.flat(0.05), 0.1, 0, 0.2, 0)
PATHS = 200_000


@pytest.mark.parametrize("model", [STILL, rm.LeeCarter(STILL, vol=0)])
def test_an_annuity_has_its_textbook_value(model):
    # Dickson, Hardy and Waters's standard ultimate model at 5%: the annuity-due at 65 is 13.5498.
    result = rm.price(model, rm.Annuity(1, 65, TABLE), rmse=1e-5, rng=1)
    assert result.value == pytest.approx(-12.5498, abs=1e-4)


def test_deferral_indexation_and_a_term():
    nobody_dies = rm.LifeTable(range(60, 70), [0] * 10)
    annuity = rm.Annuity(100, 60, nobody_dies, term=5, deferral=3, indexation=0.02, count=2)
    exact = -200 * (1.02**3 / 1.05**4 + 1.02**4 / 1.05**5)
    assert rm.price(STILL, annuity, rmse=1e-9).value == pytest.approx(exact)


def survivals(rng, factor, ages):
    """Each year's chance of survival, on paths of a factor with drift -0.02 and volatility 0.08."""
    factor = factor + (-0.02 + 0.08 * rng.standard_normal((PATHS, len(ages)))).cumsum(axis=1)
    return (1 - TABLE.q(ages)) ** np.exp(np.interp(ages, [60, 100], [1.5, 0.5]) * factor)


def with_longevity(market):
    return rm.LeeCarter(market, vol=0.08, drift=-0.02, sensitivities={60: 1.5, 100: 0.5})


def assert_matches(result, samples):
    error = np.hypot(result.rmse, samples.std() / np.sqrt(len(samples)))
    assert abs(result.value - samples.mean()) <= ERRORS * error


@pytest.mark.parametrize("scheme", [None, rm.Euler()])
def test_an_annuity_with_random_rates_and_mortality(scheme):
    rng, step = np.random.default_rng(1), 1 / 16
    rate, accrued, discounts = np.full(PATHS, 0.02), np.zeros(PATHS), []
    for number in range(1, 25 * 16 + 1):
        following = (
            rate + 0.1 * (0.04 - rate) * step + 0.015 * step**0.5 * rng.standard_normal(PATHS)
        )
        rate, accrued = following, accrued + step * (rate + following) / 2
        discounts += [np.exp(-accrued)] if number % 16 == 0 else []
    alive = survivals(rng, 0, np.arange(70, 95)).cumprod(axis=1)
    model = with_longevity(rm.VasicekEquity(0.02, 0.1, 0.04, 0.015, 0.2, 0.3))
    result = rm.price(model, rm.Annuity(1, 70, TABLE, 25), scheme=scheme, rmse=5e-3, rng=1)
    assert_matches(result, -(alive * np.array(discounts).T).sum(axis=1))


def test_the_longevity_scr_is_the_loss_at_the_factors_quantile():
    def reserve(factor, first_age):
        alive = survivals(np.random.default_rng(1), factor, np.arange(first_age, 95)).cumprod(
            axis=1
        )
        return alive @ 1.05 ** -np.arange(1.0, 96 - first_age)

    shock = -0.02 - 0.08 * 2.5758293
    first_year = (1 - TABLE.q(70)) ** np.exp(1.25 * shock)
    losses = first_year * (1 + reserve(shock, 71)) / 1.05 - reserve(0, 70)
    risk = rm.NestedRisk(rm.Annuity(1, 70, TABLE, 25), with_longevity(STILL))
    assert_matches(risk.scr(rel_rmse=0.005, rng=1), losses)


@pytest.mark.parametrize("uncertain", [False, True])
def test_dynamic_lapses(uncertain):
    rng, ages = np.random.default_rng(1), np.arange(70, 78)
    alive = survivals(rng, 0, ages) if uncertain else np.tile(1 - TABLE.q(ages), (PATHS, 1))
    account, in_force, values = np.full(PATHS, 100.0), np.full(PATHS, 3.0), np.zeros(PATHS)
    for year in range(8):
        grown = account * np.exp(0.01 + 0.2 * rng.standard_normal(PATHS))
        account = 0.98 * grown
        cash = 0.02 * grown - (1 - alive[:, year]) * np.maximum(110 - account, 0)
        cash -= (year == 7) * alive[:, year] * np.maximum(95 - account, 0)
        values += in_force * cash * np.exp(-0.03 * (year + 1))
        in_force = in_force * alive[:, year] * (1 - np.minimum(0.1 * (account / 110) ** 2, 1))
    policy = rm.UnitLinked(100, 8, 95, 110, 0.02, 0.1, 3, 70, TABLE, lapse_sensitivity=2)
    market = rm.BlackScholes(50, 0.03, 0.2)
    model = with_longevity(market) if uncertain else market
    assert_matches(rm.price(model, policy, rmse=0.05, rng=1), values)


def test_the_factor_leaves_the_market_alone():
    market, option = rm.BlackScholes(100, 0.05, 0.2), rm.Lookback(None, 1)
    assert_right(rm.price(with_longevity(market), option, rmse=0.01, rng=1), 17.216802)


def test_select_rates_give_way_to_the_ultimate():
    table = rm.LifeTable([60, 61, 62], [0.3, 0.4, 0.5], select={60: [0.1, 0.2]})
    assert table.q([60, 61, 62, 61], [0, 1, 2, 0]).tolist() == [0.1, 0.2, 0.5, 0.4]
    value = rm.price(STILL, rm.Annuity(1, 61, table, 2, duration=1), rmse=1e-9).value
    assert value == pytest.approx(-0.8 / 1.05 - 0.4 / 1.05**2)


def test_a_life_annuity_needs_a_closed_table():
    with pytest.raises(rm.InputError, match=r"ends at 110 with survivors.*close=True"):
        rm.Annuity(1, 65, makeham_table())
