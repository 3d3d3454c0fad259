"""The loss of a portfolio over a horizon, simulated by compiled programs."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.couplings.grid import Grid
from riskmlmc.couplings.path import path_through_dates
from riskmlmc.estimators.hierarchy import Hierarchy
from riskmlmc.models.base import Model, risk_neutral
from riskmlmc.models.dynamics import Dynamics
from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.numerics.program import Program, join
from riskmlmc.numerics.random import Draws
from riskmlmc.payoffs.base import Leg, Payoff
from riskmlmc.payoffs.ledger import Ledger, rounded
from riskmlmc.payoffs.monitors import Extreme, Integral, Survival
from riskmlmc.pricing.problem import Pricing
from riskmlmc.risk.loss import NestedLoss
from riskmlmc.schemes.exact import Exact


def _less_capital(inputs: Values, constants: Values) -> Values:
    """``-P(0,h) AC_h``, from values at time 0 and the path's discount factor to the horizon."""
    settled, running, discount = inputs
    return (-constants[0] * (settled + running) / discount,)


@final
@dataclass(frozen=True)
class _WholePaths(Hierarchy):
    """A price whose cost is counted in paths."""

    pricing: Pricing

    def sample(self, level: int, draws: Draws, device: Device) -> tuple[Floats, Floats | None]:
        return self.pricing.sample(level, draws, device)

    def cost(self, level: int) -> float:
        return 1.0

    def task_size(self, level: int) -> int:
        return self.pricing.task_size(level)


@final
@dataclass(frozen=True)
class PortfolioLoss(NestedLoss):
    """``L = AC_0 - P(0,h) AC_h``.

    A scenario is the normals that drive the real world up to the horizon `h`. An inner path
    replays them and goes on risk-neutrally, so whatever a contract remembers carries over. Legs
    that end by the horizon have no inner noise. They are valued once, and that value is the
    scenario's last column.
    """

    portfolio: Payoff
    model: Model
    real_world: Model
    horizon: float

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            portfolio=checks.instance_of(Payoff),
            model=risk_neutral,
            real_world=checks.instance_of(type(self.model)),
            horizon=checks.Number("a time in years from 1e-6 to 150", 1e-6, checks.LONGEST_TERM),
        )
        _ = self._programs, self.capital_today  # Refuse now what cannot be simulated.

    def scenarios(self, draws: Draws, device: Device) -> Floats:
        normals, settled, _ = self._programs
        drawn = device.run(normals, draws).T
        return np.column_stack([drawn, device.run(settled, draws, drawn)[0]])

    def inner(self, scenarios: Floats, count: int, draws: Draws, device: Device) -> Floats:
        return device.run(self.inner_program, draws, scenarios, count).reshape(-1, count)

    @property
    def inner_program(self) -> Program:
        """What one inner path does."""
        return self._programs[2]

    @cached_property
    def path_work(self) -> float:
        return self.inner_program.work

    @cached_property
    def capital_today(self) -> Hierarchy:
        return _WholePaths(Pricing(self.model, self.portfolio, Exact()))

    def _dynamics(self, dates: Floats, outer_steps: int) -> Dynamics:
        pricing, real = (Exact().discretise(m, dates) for m in (self.model, self.real_world))
        if not np.allclose(pricing.initial, real.initial, rtol=1e-12, atol=1e-15):
            message = "real_world must start from the same spot and short rate as the model"
            raise checks.InputError(message, "real_world")
        return pricing.starting_as(real, outer_steps)

    @cached_property
    def _programs(self) -> tuple[Program, Program, Program]:
        """Those that draw a scenario's normals, value its settled legs, and run an inner path."""
        horizon = float(rounded(self.horizon))
        settled_legs: list[Leg] = []
        running_legs: list[Leg] = []
        for leg in self.portfolio.legs(self.model, horizon):
            (settled_legs if round(leg.dates[-1], 9) <= horizon else running_legs).append(leg)
        whole = Ledger(settled_legs + running_legs, extra_dates=[horizon])
        if any(isinstance(name, Integral | Extreme | Survival) for name in whole.observes):
            message = "a nested run cannot hold a payoff that watches the spot continuously"
            raise checks.InputError(message, "portfolio")
        dates = whole.dates
        outer_dates = dates[dates <= horizon]
        steps = len(outer_dates) - 1

        settled, ledger = Program(), Ledger(settled_legs, extra_dates=outer_dates)
        records = path_through_dates(
            settled,
            self._dynamics(ledger.dates, steps),
            Grid.between(ledger.dates, 1),
            ledger.observes,
            steps,
        )
        settled.outputs = ledger.present_value(settled, records)

        normals = Program()
        normals.outputs = normals.loop(1).normals(settled.columns)[0]

        inner, ledger = Program(), Ledger(running_legs, extra_dates=outer_dates)
        discounted = np.union1d(ledger.observes.get("discount", [steps]), [steps])
        observes = ledger.observes | {"discount": discounted}
        records = path_through_dates(
            inner,
            self._dynamics(ledger.dates, steps),
            Grid.between(ledger.dates, 1),
            observes,
            steps,
        )
        running = ledger.present_value(inner, records)
        loop = inner.loop(1)
        inputs = join(loop.normals(1, supplied=1), running, records["discount"][steps])
        inner.outputs = loop.compute(
            _less_capital, inner.allocate(1), inputs, [self.model.discount(horizon)]
        )
        return normals, settled, inner
