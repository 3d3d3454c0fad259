"""A payoff's price under a model, as a hierarchy of time steps."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import final

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.couplings.base import Coupling, Grid, Level
from riskmlmc.couplings.shared_increments import SharedIncrements
from riskmlmc.estimators.hierarchy import Hierarchy, samples_per_task
from riskmlmc.models.base import Model, risk_neutral
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.program import Program
from riskmlmc.numerics.random import Draws
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.ledger import Ledger
from riskmlmc.schemes.base import Scheme
from riskmlmc.schemes.exact import Exact


@final
@dataclass(frozen=True)
class Pricing(Hierarchy):
    """The discounted cash flows of a payoff. Level 0 takes one step from each date to the next."""

    model: Model
    payoff: Payoff
    scheme: Scheme = field(default_factory=Exact)
    coupling: Coupling = field(default_factory=SharedIncrements)

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            model=risk_neutral,
            payoff=checks.instance_of(Payoff),
            scheme=checks.instance_of(Scheme),
            coupling=checks.instance_of(Coupling),
        )
        self._program(0)

    def sample(self, level: int, draws: Draws, device: Device) -> tuple[Floats, Floats | None]:
        values = device.run(self._program(level), draws)
        return values[0], values[1] if level else None

    def cost(self, level: int) -> float:
        return max(self._grid(level).steps + (self._grid(level - 1).steps if level else 0), 1)

    def task_size(self, level: int) -> int:
        return samples_per_task(self._program(level).work)

    @cached_property
    def _ledger(self) -> Ledger:
        return Ledger(self.payoff.legs(self.model, 0.0))

    @cached_property
    def _programs(self) -> dict[int, Program]:
        return {}

    def _grid(self, level: int) -> Grid:
        return Grid.between(self._ledger.dates, self.scheme.refinement**level)

    def _program(self, level: int) -> Program:
        if level not in self._programs:
            grids = self._grid(level), self._grid(level - 1) if level else None
            self._programs[level] = self.coupling.program(
                Level(self.model, self.scheme, self._ledger, *grids)
            )
        return self._programs[level]
