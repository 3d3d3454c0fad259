"""A portfolio's legs: those that are settled by the horizon, and those that run on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from riskmlmc.models.base import Model
from riskmlmc.models.observables import IndexLevel
from riskmlmc.numerics.arrays import Floats
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.batch import Part, parts_of
from riskmlmc.payoffs.composite import Composite, by_class, legs_by_class
from riskmlmc.payoffs.monitors import Beyond, Monitor, Quantity
from riskmlmc.payoffs.rates.fixed_income import FixedIncome, payments_of
from riskmlmc.payoffs.rates.netting import Netting
from riskmlmc.payoffs.schedule.cash_flows import DATE_DECIMALS, CashFlowSchedule, last_date, rounded

# A proxy sees the market on this many dates before the horizon, and this many monitors.
EARLIER_DATES, FEATURED_MONITORS = 4, 8


@dataclass(frozen=True, eq=False)
class SplitPortfolio:
    """The two schedules follow the same monitors, so that a step has the same normals in both.

    Attributes
    ----------
    settled
        It has every date up to the horizon.
    featured
        What a proxy is shown of the first year's path, and on which dates.
    fixed_income, receipt_dates
        The holdings whose payments are netted, and the dates on which early ones are received.
    """

    settled: CashFlowSchedule
    running: CashFlowSchedule
    featured: Mapping[Quantity, Floats]
    fixed_income: list[tuple[Any, float]]
    receipt_dates: Floats

    @classmethod
    def of(
        cls, portfolio: Payoff, model: Model, horizon: float, receipt_dates: Floats | None = None
    ) -> "SplitPortfolio":
        """By default the receipt dates are chosen for this portfolio."""
        is_plain = isinstance(portfolio, Composite | FixedIncome)
        holdings = by_class(portfolio) if is_plain else {}
        fixed = holdings.pop(FixedIncome, [])  # type: ignore[type-abstract]
        others = (
            legs_by_class(holdings, model, horizon) if is_plain else portfolio.legs(model, horizon)
        )
        netting = Netting(payments_of(fixed, model), model, horizon)
        parts, grid = list(parts_of(others)), receipt_dates
        if grid is None:  # A payment stays on the date of any other leg, which may hedge it.
            seen = np.concatenate([[horizon], *(own.dates for own in parts)])
            grid = np.union1d(netting.receipt_dates, rounded(seen[(seen > 0) & (seen < horizon)]))
        closed: list[Part] = []
        settled: list[Part] = []
        running: list[Part] = []
        for leg in chain(netting.legs(grid), parts):
            is_over = last_date(leg) <= horizon + 10.0**-DATE_DECIMALS / 2
            (running if not is_over else closed if leg.closed_form else settled).append(leg)
        early = CashFlowSchedule(closed + settled)
        if early.sampled:  # Too many to value in every scenario.
            early, running = CashFlowSchedule(closed), settled + running
        late = CashFlowSchedule(running)
        dates = np.union1d(np.union1d(early.dates, late.dates[late.dates < horizon]), [horizon])
        monitors = [n for n in early.observes | late.observes if isinstance(n, Monitor)]
        shared: dict[Quantity, Floats] = dict.fromkeys(["discount", *monitors], dates[-1:])
        featured = _features(late, horizon)
        both = early.extended(dates, shared | featured), late.extended(dates[-1:], shared)
        return cls(*both, featured, fixed, grid)

    @property
    def monitors(self) -> list[Monitor]:
        """Those of both schedules."""
        return [own for own in self.settled.observes if isinstance(own, Monitor)]

    def on_steps_of(self, whole: "SplitPortfolio", running_too: bool) -> "SplitPortfolio":
        """With another's monitors and first-year dates. Inner paths may do without those dates."""
        dates = whole.settled.dates
        monitors: dict[Quantity, Floats] = dict.fromkeys(whole.monitors, dates[-1:])
        running = self.running.extended(dates if running_too else dates[-1:], monitors)
        return replace(self, settled=self.settled.extended(dates, monitors), running=running)

    def featuring(self, more: Mapping[Quantity, Floats]) -> "SplitPortfolio":
        """With more for a proxy to see."""
        settled = self.settled.extended(self.settled.dates, more)
        return replace(self, settled=settled, featured={**more, **self.featured})


def _features(running: CashFlowSchedule, horizon: float) -> dict[Quantity, Floats]:
    own = [n for n in running.observes if isinstance(n, Monitor) and not isinstance(n, Beyond)]
    featured: dict[Quantity, Floats] = dict.fromkeys(own[:FEATURED_MONITORS], np.array([horizon]))
    for name, places in running.observes.items():
        if name in ("spot", "spots") or (isinstance(name, IndexLevel) and not name.log):
            seen = running.dates[places]
            seen = seen[(seen > 0) & (seen < horizon)]
            featured[name] = seen[:: -(-len(seen) // EARLIER_DATES) or 1]
    return featured
