"""Each contract's flows, against its rules restated one step at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.payoffs.schedule import groups
from tests.helpers import assert_right
from tests.life import plain
from tests.life.books import ACCOUNTS, ANNUITIES, ASSURANCES, CERTAIN, COSTS, CURVE, forward_growth
from tests.life.plain import TABLE

EVERY = [*ASSURANCES, *ANNUITIES, *ACCOUNTS]
MARKET = rm.BlackScholes(100, 0.03, 0.2)


@pytest.mark.parametrize("policy", EVERY, ids=lambda own: type(own).__name__)
def test_one_policys_flows_and_value(policy):
    plain.assert_flows(rm.cash_flows(policy, CERTAIN, paths=2), [policy], forward_growth)
    expected = plain.value(policy, CURVE.discount, forward_growth)
    assert rm.price(CERTAIN, policy, rmse=1, rng=1).value == pytest.approx(expected, rel=1e-8)


def test_a_book_is_the_sum_of_its_policies_and_has_no_error_without_vol():
    book = rm.Portfolio([*EVERY, rm.Position(rm.Portfolio(EVERY[::2]), 2)])
    table = rm.cash_flows(book, CERTAIN, paths=2)
    plain.assert_flows(table, [*EVERY, *EVERY[::2] * 2], forward_growth)
    assert not table.filter(like="error").any(axis=None)
    assert table.iloc[:, :7].sum(axis=1).to_numpy() == pytest.approx(table["total"], abs=1e-7)


def test_simulated_accounts_and_their_errors_against_plain_paths():
    policy, count = ACCOUNTS[5], 200_000
    growths = np.exp(0.01 + 0.2 * np.random.default_rng(1).standard_normal((8, count)))
    paths = plain.flows(policy, lambda start, end: growths[round(start)])
    table = rm.cash_flows(policy, MARKET, paths=count, rng=2)
    for time in range(1, 9):
        for kind in ("claims", "fees", "total"):
            own = paths[time][kind]
            error = np.std(own) / np.sqrt(count)
            assert abs(table[kind][time] - np.mean(own)) < 4.5 * np.sqrt(2) * error
            assert table[f"{kind}_error"][time] == pytest.approx(error, rel=0.05)


def test_a_sampled_book_has_the_mean_flows_of_the_whole(monkeypatch):
    ages = [(own, age) for own in ACCOUNTS[:6] for age in range(40, 60)]
    policies = [replace(own, age=age, account_value=300.0 * age) for own, age in ages]
    book = rm.Portfolio(policies)
    monkeypatch.setattr(groups, "MOST_ROWS", 100)
    expected = sum(plain.value(own, CURVE.discount, forward_growth) for own in policies)
    result = rm.price(CERTAIN, book, rmse=200, rng=1)
    assert result.rmse > 10
    assert_right(result, expected)
    table = rm.cash_flows(book, CERTAIN, paths=20_000, rng=1)
    claims = pd.concat([pd.DataFrame(plain.flows(own, forward_growth)).T for own in policies])
    gaps = (table["claims"] - claims["claims"].groupby(level=0).sum()).fillna(0)
    assert (abs(gaps) <= 4.5 * table["claims_error"] + 1e-6).all()


def test_a_mix_is_rebalanced_and_converted():
    factors = {
        "EUR": rm.Rates(0.02, 0.1, 0),
        "USD": rm.Rates(0.05, 0.1, 0),
        "dollar": rm.ExchangeRate("USD", 0.8, 0.0),
        "stoxx": rm.Index(0.0, 50, dividend=0.03),
        "spx": rm.Index(0.0, 70, dividend=0.01, currency="USD"),
    }
    market, policy = rm.Economy("EUR", factors), ACCOUNTS[2]
    mixed = replace(policy, underlying={"stoxx": 0.7, "spx": 0.3})
    growth = 1.02**0.25 * (0.7 * np.exp(-0.03 / 4) + 0.3 * np.exp(-0.01 / 4))
    plain.assert_flows(rm.cash_flows(mixed, market, paths=2), [policy], lambda *_: growth)
    in_dollars = plain.value(policy, lambda t: 1.05**-t, lambda *_: (1.05 / np.exp(0.01)) ** 0.25)
    found = rm.price(market, replace(policy, underlying="spx"), rmse=1, rng=1).value
    assert found == pytest.approx(0.8 * in_dollars)
    table = rm.cash_flows(replace(policy, underlying="spx"), market, paths=2)
    assert table["total"] @ 1.02**-table.index == pytest.approx(found)


def test_a_guarantee_on_a_mix_is_a_basket_put():
    factors = {"EUR": rm.Rates(0.0, 0.1, 0), "a": rm.Index(0.3), "b": rm.Index(0.0)}
    policy = rm.UnitLinked(100, 1, 100, underlying={"a": 0.4, "b": 0.6})
    result = rm.price(rm.Economy("EUR", factors), policy, rmse=0.005, rng=1)
    assert_right(result, -40 * (2 * norm.cdf(0.15) - 1))


def test_the_expenses_of_the_two_simple_funds():
    years = np.arange(5)
    costs = 40 * 1.025**years * np.exp(-0.03 * years)
    sharing, fund = (
        rm.ProfitSharing(1e3, 5, 0, 0.8, 0.1),
        rm.Participating(1e3, 900, 5, 0, 0.9, 0.5),
    )
    still = rm.BlackScholes(100, 0.03, 0.0)
    for own, expected in ((sharing, costs @ 0.9**years), (fund, costs.sum())):
        paying = replace(own, expenses=COSTS)
        before, after = (rm.price(still, each, rmse=1, rng=1).value for each in (own, paying))
        assert before - after == pytest.approx(200 + expected)
        # What policyholders and the insurer get is what the assets are worth.
        table = rm.cash_flows(paying, still, discounted=True, paths=2).sum()
        assert table[["investments", "total"]].tolist() == pytest.approx([1e3, after])


def test_bonds_pay_their_coupons_and_the_discounted_total_is_the_price():
    factors = {
        "EUR": rm.Rates(CURVE, 0.1, 0.01),
        "A": rm.Spread(0.01, 0.1, 0.002),
        "x": rm.Index(0.2),
    }
    market, bond = rm.Economy("EUR", factors), rm.CouponBond(100, 2, 0.04)
    assert rm.cash_flows(bond, market)["investments"].tolist() == [0, 4, 104]
    floating = rm.cash_flows(rm.FloatingRateBond(100, 2), market)["total"]
    assert floating.tolist() == pytest.approx([0, 1, 100 * 1.06**2 / 1.01])
    book = rm.Portfolio([replace(bond, credit="A"), rm.Equity(30), rm.Cash(5), ASSURANCES[1]])
    total = rm.cash_flows(book, market, discounted=True, paths=2)["total"].sum()
    assert total == pytest.approx(rm.price(market, book, rmse=1, rng=1).value)


def test_the_best_estimate_and_the_time_value_of_a_put():
    policy = rm.UnitLinked(100, 1, 110, expenses=rm.Expenses(acquisition=2))
    book = rm.Portfolio([policy, rm.Cash(1e3), rm.Assurance(0, 1, premium=7)])
    strike = 110 * np.exp(-0.03)
    d = np.log(strike / 100) / 0.2
    put = strike * norm.cdf(d + 0.1) - 100 * norm.cdf(d - 0.1)
    table = rm.best_estimate(book, MARKET, rmse=0.005, rng=1)
    expected = [strike - 5, put - (strike - 100), 100 + put - 5]
    assert (abs(table["value"] - expected) < 4 * table["error"] + 1e-7).all()


def test_a_premium_from_a_table_is_that_of_the_age_and_the_term_at_issue():
    grid = pd.DataFrame({10: [0.001234, 0.002], 20: [0.003, 0.004]}, [40, 41])
    rates = rm.PremiumTable(grid, frequency=12, decimals=2)
    policy = rm.Assurance(1001, 7.5, 42, TABLE, rates, frequency=12, duration=2.5)
    assert policy.premium == 14.88
    with pytest.raises(rm.InputError, match=r"no rate for an entry at age 42 and a term of 7\.5"):
        rm.Assurance(1001, 7.5, 42, TABLE, rates, frequency=12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"term": 2.5}, "term must be a whole number"),
        ({"term": 2.3, "frequency": 4}, "steps of 1/4 year"),
        ({"term": 0}, "term must be"),
        ({"term": None, "life_table": None}, "unless there is a life_table"),
        ({"frequency": 3}, "frequency must be one of"),
        ({"duration": -0.5}, "whole steps"),
        ({"duration": -149, "term": 9}, "would run for 158 years"),
        ({"lapse_rate": [0.1, 5.0]}, r"lapse_rate\[1\] must be a share"),
        ({"lapse_rate": (0.1, np.nan)}, r"lapse_rate\[1\] must be a share"),
        ({"lapse_rate": {1: 0.1, 3: 0.2}}, "every policy year"),
        ({"expenses": 50}, "an instance of Expenses"),
        ({"expenses": {"maintenence": 5}}, "Did you mean 'maintenance'"),
        ({"age": 10}, "covers 20 to 105"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    for policy in (ASSURANCES[0], ACCOUNTS[0]):
        with pytest.raises(rm.InputError, match=message):
            replace(policy, **changes)
