"""Mortality, lapse and expense factors: values at the horizon, and the SCRs that follow."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import riskmlmc as rm
from riskmlmc.models.life.factors import LifeFactors
from riskmlmc.models.overlay import Overlay
from riskmlmc.payoffs.schedule import groups
from tests.helpers import assert_right, black
from tests.life import plain
from tests.life.books import (
    ACCOUNTS,
    ANNUITIES,
    ASSURANCES,
    CERTAIN,
    CURVE,
    FUND,
    forward_growth,
    loss_on,
)

KNOWN = [*ASSURANCES, *ANNUITIES]
SCENARIOS = {
    "mortality": [0.0, 0.5, -0.4, 0.13, -0.02],
    "lapse": [0.0, -1.1, 0.9, 0.37, -0.2],
    "expense": [0.0, 0.3, -0.2, 0.05, 0.1],
    "mass lapse": [0.0, 0.0, 1.0, 0.4, 0.1],
}
ROWS = list(zip(*SCENARIOS.values(), strict=True))
ECONOMY = CERTAIN.in_factors()


def values_by_hand(policies, drift):
    return [
        sum(
            plain.value(
                *(own, CURVE.discount, forward_growth),
                **{"index": lambda t, k=k: k + drift * (t - 1), "lapse": lapse},
                **{"expense": expense, "mass": mass},
            )
            for own in policies
        )
        for k, lapse, expense, mass in ROWS
    ]


def test_assurances_and_annuities_have_a_closed_form_and_no_inner_path():
    known, inner = loss_on(rm.Portfolio(KNOWN), rm.LeeCarter(ECONOMY, 0, -0.02), SCENARIOS)
    assert not inner.any()
    assert -known == pytest.approx(values_by_hand(KNOWN, -0.02), rel=1e-7)


def test_accounts_follow_the_same_factors():
    found = sum(loss_on(rm.Portfolio(ACCOUNTS), rm.LeeCarter(ECONOMY, 0, -0.02), SCENARIOS))
    assert -found == pytest.approx(values_by_hand(ACCOUNTS, -0.02), rel=1e-7)


@pytest.mark.parametrize("horizon", [0.5, 1, 2])
def test_every_month_has_the_index_of_its_years_end(horizon):
    """So a year's cover has one loss, whatever its class and however much later the horizon is."""
    model, known = rm.LeeCarter(rm.BlackScholes(1, 0, 0), 0.05), min(horizon, 1)
    cover = rm.Assurance(1e5, 1, 60, plain.TABLE, frequency=12)
    account = rm.UnitLinked(0, 1, 0, 1e5, age=60, life_table=plain.TABLE, frequency=12)

    def claims(mean, variance):
        index = stats.norm(mean, 0.05 * max(variance, 1e-12) ** 0.5).ppf(
            (np.arange(4e3) + 0.5) / 4e3
        )
        return 1e5 * np.mean(1 - (1 - plain.TABLE.q(60)) ** np.exp(index))

    expected = claims(0.05 * known**0.5 * stats.norm.ppf(0.995), 1 - known) - claims(0, 1)
    for policy in (cover, account):
        assert_right(
            rm.NestedRisk(policy, model, horizon=horizon).scr(rel_rmse=0.02, rng=1), expected
        )


def test_a_guarantee_that_hardly_ever_pays_is_right_or_says_why_not():
    market, policy = rm.BlackScholes(1, 0, 0.2), rm.UnitLinked(100, 3, 23, count=1e6)
    spot = 100 * np.exp(-0.02 + 0.2 * stats.norm.ppf(0.005))
    expected = 1e6 * (black(spot, 23, 0.08, -1) - black(100, 23, 0.12, -1))
    for seed in range(4):
        result = rm.NestedRisk(policy, market).scr(rel_rmse=0.1, rng=seed, max_cost=3e7)
        assert not result.converged or abs(result.value - expected) < 4 * result.rmse


def test_both_funds_follow_the_lapse_factors():
    columns = {name: SCENARIOS[name] for name in ("lapse", "mass lapse")}
    sharing = rm.ProfitSharing(100, 4, 0.02, 0, 0.1)
    found = [sum(loss_on(own, ECONOMY, columns)) for own in (FUND, sharing)]
    for row, (_, lapse, _, mass) in enumerate(ROWS):

        def shock(share, t, lapse=lapse, mass=mass):
            return 1 - (1 - share) ** np.exp(lapse) * (1 - mass * (t == 1))

        flows = plain.fund(FUND, lambda t, n: forward_growth(t + n, t), forward_growth, shock=shock)
        assert -found[0][row] == pytest.approx(flows @ CURVE.discount(np.arange(1, 31)), rel=1e-7)
        left = np.append(1, np.cumprod([1 - shock(0.1, t) for t in (1, 2, 3)]))
        paid = -np.diff(left, append=0) * 100 * 1.02 ** np.arange(1, 5)
        assert -found[1][row] == pytest.approx(100 - paid @ CURVE.discount(np.arange(1, 5)))


@dataclass(frozen=True)
class OwnMortality(Overlay):
    """A model of which contracts know only the slopes, as they do of a user's."""

    @property
    def life_factors(self):
        return LifeFactors()


@pytest.mark.parametrize("vol", [0.03, 0.15])
def test_the_mean_over_later_mortality_against_plain_paths(vol):
    policies, count = [ASSURANCES[1], ASSURANCES[7], ANNUITIES[2]], 20_000
    steps = -0.01 + vol * np.random.default_rng(1).standard_normal((112, count))
    index = np.cumsum(np.hstack([steps, -0.02 - steps]), axis=0)
    model = rm.LeeCarter(CERTAIN, vol, -0.01)
    for policy in policies:
        paths = plain.value(replace(policy, term=20), CURVE.discount, index=lambda t: index[t - 1])
        pairs = paths.reshape(2, -1).mean(axis=0)
        result = rm.price(model, replace(policy, term=20), rmse=1, rng=1)
        assert result.std_error < 1e-6
        assert abs(result.value - pairs.mean()) < 4 * pairs.std() / np.sqrt(count)


def test_flows_are_simulated_under_a_mortality_model_that_is_not_known(monkeypatch):
    monkeypatch.setattr(groups, "MOST_ROWS", 10**6)
    book, still = rm.Portfolio(KNOWN), rm.LeeCarter(CERTAIN, 0.0, -0.03)
    found, expected = (rm.cash_flows(book, own, paths=2) for own in (OwnMortality(still), still))
    assert abs(found.sub(expected, fill_value=0)).max(axis=None) < 1e-7
    model, yearly = (
        rm.LeeCarter(CERTAIN, 0.05, -0.01),
        rm.Portfolio([ASSURANCES[0], *ANNUITIES[::4]]),
    )
    result = rm.price(OwnMortality(model), yearly, rmse=3, rng=1)
    assert result.rmse > 0.1
    assert_right(result, rm.price(model, yearly, rmse=1, rng=1).value)


def test_each_factor_has_its_standalone_scr():
    policy, sizes = replace(ASSURANCES[1], premium=1500), {"lapse": 0.5, "expense": 0.2}
    model = rm.LeeCarter(ECONOMY, 0.0)
    marginals = rm.life_marginals(**sizes, mass_lapse=0.3) | {"mortality": stats.norm(0, 0.05)}
    risk = rm.NestedRisk(policy, model, rm.RealWorld(model, marginals))
    table = rm.standalone_scrs(risk, rel_rmse=0.01, rng=1).set_index("factor")
    shocks = {
        "lapse": {"lapse": np.log(1.5)},
        "expense": {"expense": np.log(1.2)},
        "mass lapse": {"mass": 0.3},
        "mortality": {"index": lambda t: 0.05 * stats.norm.ppf(0.995)},
    }
    for name, basis in shocks.items():
        expected = plain.value(policy, CURVE.discount) - plain.value(
            policy, CURVE.discount, **basis
        )
        assert table["converged"][name]
        assert abs(table["scr"][name] - expected) < 4 * table["error"][name]


def test_the_closed_form_moves_with_rates_as_its_bonds_do():
    model, policy = rm.HullWhiteEquity(CURVE, 0.1, 0.01, 0.2, 0.2), ANNUITIES[1]
    flows = plain.flows(policy)
    bonds = [rm.ZeroCouponBond(-row["total"], t) for t, row in flows.items() if t and row["total"]]
    hedged = rm.Portfolio([policy, *bonds, rm.Cash(-flows[0]["total"])])
    columns = {"short_rate": [-0.02, 0.03, 0.09], "expense": [0.0, 0.0, 0.0]}
    known, _ = loss_on(hedged, model, columns)
    assert abs(known).max() < 1e-7 * abs(plain.value(policy, CURVE.discount))


def test_a_mass_lapse_must_be_a_share():
    with pytest.raises(rm.InputError, match="share of policies"):
        rm.RealWorld(ECONOMY, {"mass lapse": stats.uniform(0, 40)})
    with pytest.raises(rm.InputError, match="lapse must be a relative rise"):
        rm.life_marginals(lapse=50)
