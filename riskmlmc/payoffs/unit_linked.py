"""Unit-linked policies with guarantees on death and at maturity."""

from dataclasses import dataclass
from typing import final

import numpy as np

from riskmlmc import checks
from riskmlmc.market.life_table import LifeTable
from riskmlmc.models.base import Model
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.elementary import positive_part
from riskmlmc.payoffs.yearly import Fields, Table, YearlyContract


def _year(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
    (spot,) = market
    fee_units, units, deaths, death_guarantee, maturities, maturity_guarantee = terms
    account = units * spot
    death_cost = deaths * positive_part(death_guarantee - account)
    maturity_cost = maturities * positive_part(maturity_guarantee - account)
    return memory, fee_units * spot - death_cost - maturity_cost


@final
@dataclass(frozen=True)
class UnitLinked(YearlyContract):
    """The insurer's cash flows from policies whose accounts follow the equity index.

    At each year's end the insurer takes its fee from every policy in force at the year's start.
    It then tops the accounts of those who died up to the death guarantee. At `term` it tops the
    survivors' accounts up to the maturity guarantee; in earlier years some lapse, at no cost.

    Parameters
    ----------
    account_value
        Each policy's account today.
    term
        Whole years to maturity.
    maturity_guarantee, death_guarantee
        The least that each policy pays.
    fee
        The share of the account taken each year.
    lapse_rate
        The share of survivors that leaves each year.
    count
        The number of policies. It need not be whole.
    age, life_table
        The policyholders' whole age today, and their mortality. With no table nobody dies.
    """

    account_value: float
    term: int
    maturity_guarantee: float = 0.0
    death_guarantee: float = 0.0
    fee: float = 0.0
    lapse_rate: float = 0.0
    count: float = 1.0
    age: int | None = None
    life_table: LifeTable | None = None

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            account_value=checks.non_negative,
            term=checks.whole(1, checks.LONGEST_TERM),
            maturity_guarantee=checks.non_negative,
            death_guarantee=checks.non_negative,
            fee=checks.share,
            lapse_rate=checks.share,
            count=checks.non_negative,
            age=checks.optional(checks.whole(0, checks.LONGEST_TERM)),
            life_table=checks.optional(checks.instance_of(LifeTable)),
        )
        if self.life_table is not None:
            if self.age is None:
                raise checks.refuse("age", None, "given when there is a life_table")
            self.life_table.require_ages(self.age, self.age + self.term - 1)

    @property
    def likeness(self) -> int:
        return id(self.life_table)

    def table(self, alike: Fields, years: Floats, model: Model) -> Table:
        death_rates = np.zeros_like(alike.count * years)
        if self.life_table is not None:
            death_rates = self.life_table.q(alike.age + years - 1)
        staying = (1 - death_rates) * (1 - alike.lapse_rate)
        in_force = np.cumprod(np.hstack([alike.count, staying[:, :-1]]), axis=1)
        # An account holds units of the index, and each fee cancels a share of them.
        units = alike.account_value / model.equity_terms()[0] * (1 - alike.fee) ** (years - 1)
        terms = (
            in_force * alike.fee * units,
            (1 - alike.fee) * units,
            *(in_force * death_rates, alike.death_guarantee),
            *(in_force * (1 - death_rates) * (years == self.term), alike.maturity_guarantee),
        )
        amounts = alike.account_value, alike.maturity_guarantee, alike.death_guarantee
        return Table(_year, ("spot",), terms, alike.count * np.max(amounts, axis=0))
