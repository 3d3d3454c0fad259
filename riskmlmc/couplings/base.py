"""What every coupling provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from riskmlmc.models.base import Model
from riskmlmc.models.dynamics import Dynamics
from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.numerics.program import Program
from riskmlmc.payoffs.ledger import Ledger
from riskmlmc.schemes.base import Scheme


@dataclass(frozen=True, eq=False)
class Grid:
    """Simulation times that include a ledger's dates.

    Attributes
    ----------
    date_steps
        How many steps lead to each date.
    """

    times: Floats
    date_steps: Integers

    @classmethod
    def between(cls, dates: Floats, steps: Integers | int) -> "Grid":
        """The grid with this many equal steps from each date to the next."""
        date_steps = np.append(0, np.cumsum(np.broadcast_to(steps, len(dates) - 1)))
        return cls(np.interp(np.arange(date_steps[-1] + 1), date_steps, dates), date_steps)

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.times) - 1


@dataclass(frozen=True, eq=False)
class Level:
    """What a coupling simulates: a ledger on a fine grid and, except on level 0, a coarse one."""

    model: Model
    scheme: Scheme
    ledger: Ledger
    fine: Grid
    coarse: Grid | None

    def dynamics(self, grid: Grid) -> Dynamics:
        """The model's steps on one of the grids."""
        return self.scheme.discretise(self.model, grid.times)


class Coupling(ABC):
    """How a level's fine and coarse paths share their randomness.

    The coarse value must have the mean of the fine value on the level below, so that the levels'
    corrections telescope. The closer the two values stay, the fewer samples a level needs.
    """

    @abstractmethod
    def program(self, level: Level) -> Program:
        """The program whose outputs are the fine value and then the coarse value, if any."""
