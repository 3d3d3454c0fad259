"""Contracts that between them use every feature, and markets to value them in."""

from dataclasses import replace

import numpy as np

import riskmlmc as rm
from tests.life.plain import SELECT, TABLE

COSTS = rm.Expenses(acquisition=200, maintenance=40, inflation=0.025, commission=[0.6, 0.05, 0.02])
LAPSES = 0.12, 0.08, 0.05
CURVE = rm.Curve([1, 2, 3, 5, 8, 12, 30], [0.01, 0.06, 0.02, -0.01, 0.04, 0.02, 0.03])
# With no vol the index follows that wild curve, so accounts fall as well as rise.
CERTAIN = rm.HullWhiteEquity(CURVE, 0.1, 0.0, 0.0, 0.2)
FLAT = rm.HullWhiteEquity(rm.Curve.flat(0.03), 0.1, 0.01, 0.18, 0.2)


def forward_growth(start, end):
    return CURVE.discount(start) / CURVE.discount(end)


_term = rm.Assurance(1e5, 9, 45, SELECT, 600, lapse_rate=LAPSES, count=3, expenses=COSTS)
_endowment = replace(_term, maturity_benefit=2e4, premium=2100, surrender_value=[0, 900, 2500, 6e3])
ASSURANCES = [
    _term,
    replace(_term, frequency=12, duration=1 + 5 / 12, term=7 + 7 / 12),
    replace(_term, frequency=4, duration=-1.25, single_premium=900, premium_term=3),
    replace(_term, frequency=12, duration=-0.5, age=60, term=4),
    replace(_endowment, frequency=2, duration=0, surrender_charge=[0.2, 0.1]),
    replace(_endowment, duration=2.6, surrender_value=7000.0, life_table=TABLE),
    replace(_endowment, duration=10, term=0),
    replace(_term, term=None, age=80, frequency=4, duration=0.75, premium_term=5.25),
    rm.Assurance(0, 3, premium=50, maturity_benefit=160),
]
_pension = rm.Annuity(1200, 70, SELECT, indexation=0.02, expenses=COSTS)
ANNUITIES = [
    _pension,
    replace(_pension, frequency=12, in_advance=True, duration=0.25),
    replace(
        _pension, frequency=4, second_age=66, second_life_table=TABLE.scaled(0.7), reversion=0.6
    ),
    replace(
        _pension, age=60, term=12, deferral=2.5, frequency=2, single_premium=9e3, duration=-1.5
    ),
    replace(_pension, age=90, second_age=75, in_advance=True, life_table=TABLE, count=2.5),
]
_plan = rm.UnitLinked(1e4, 8, 1.6e4, 3e4, 0.015, LAPSES, 2, 62, SELECT, premium=900, load=0.04)
_plan = replace(_plan, cover_charge=1.1, surrender_charge=[0.05, 0.03, 0], expenses=COSTS)
ACCOUNTS = [
    _plan,
    replace(_plan, frequency=12, duration=2 + 5 / 12, term=5 + 7 / 12, lapse_sensitivity=1.5),
    replace(_plan, frequency=4, duration=-0.75, single_premium=5e3, premium_term=2, roll_up=0.02),
    replace(_plan, frequency=4, duration=-1.5, lapse_sensitivity=1, single_premium=2e3),
    replace(
        _plan, frequency=2, duration=0.5, ratchet=True, maturity_guarantee=9e3, death_guarantee=0
    ),
    replace(_plan, ratchet=True, roll_up=0.01, death_guarantee=1e4, lapse_sensitivity=2),
    replace(_plan, term=None, age=85, account_value=500, premium=0, death_guarantee=2e4),
    replace(
        _plan,
        premium=0,
        maturity_guarantee=0,
        death_guarantee=1e4,
        ratchet=True,
        frequency=4,
        duration=0.5,
    ),
    rm.UnitLinked(100, 6, 120, 110, 0.01, 0.05, age=70, life_table=TABLE, lapse_sensitivity=1),
]
# The reference fund, whose values were computed for this project by Sobol points and quadrature.
FUND = rm.WithProfitsFund(
    [rm.Cohort(400, 0.025, 12), rm.Cohort(350, 0.01, 20), rm.Cohort(250, 0, 30)],
    **{"profit_share": 0.9, "buffer": 30, "equity_share": 0.15, "equity_gain": 0.1},
    **{"bond_term": 10, "bond_coupon": 0.03, "realised_share": 0.2, "exit_rate": 0.04},
    **{"exit_sensitivity": 5, "expense_rate": 0.003, "credited_rate": 0.025},
)


def loss_on(book, market, columns):
    """The loss's known part and the mean of the rest, in each row of a table of scenarios."""
    import pandas as pd

    from riskmlmc.backends.cpu.device import Core
    from riskmlmc.numerics.random import Draws

    loss = rm.NestedRisk(book, market, scenarios=pd.DataFrame(columns)).loss
    draws, device = Draws(1, (), 0, len(loss.rows)), Core()
    scenarios = loss.source.scenarios(draws, device, loss.rows)
    return scenarios.known, np.mean(loss.source.inner(scenarios.rows, 2, draws, device), axis=1)
