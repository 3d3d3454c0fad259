"""A loss that is a conditional expectation: scenarios outside, noisy valuations inside."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.estimators.hierarchy import Hierarchy, samples_per_task
from riskmlmc.estimators.user_output import real_array
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws

Outer = Callable[[np.random.Generator, int], ArrayLike]
Inner = Callable[[np.random.Generator, Floats, int], ArrayLike]

OUTER_STREAM, INNER_STREAM = 0, 1


class NestedLoss(ABC):
    """The loss is today's capital, if there is one, plus the mean of a scenario's inner samples."""

    @abstractmethod
    def scenarios(self, draws: Draws, device: Device) -> Floats:
        """One scenario a row."""

    @abstractmethod
    def inner(self, scenarios: Floats, count: int, draws: Draws, device: Device) -> Floats:
        """`count` independent inner samples for each scenario, as a row."""

    @property
    @abstractmethod
    def path_work(self) -> float:
        """The work of one inner sample, in a program's operations."""

    @property
    def capital_today(self) -> Hierarchy | None:
        """Samples of today's available capital on level 0, each costing one inner path."""
        return None

    def sample(self, count: int, draws: Draws, device: Device) -> Floats:
        """`count` inner samples for each of ``draws.count`` new scenarios."""
        scenarios = self.scenarios(draws.substream(OUTER_STREAM), device)
        return self.inner(scenarios, count, draws.substream(INNER_STREAM), device)

    def scenarios_per_task(self, count: int) -> int:
        """How many scenarios of `count` inner samples make one task."""
        return max(samples_per_task(self.path_work) // count, 1)


@final
@dataclass(frozen=True)
class FunctionLoss(NestedLoss):
    """A user's own model, as two NumPy functions."""

    outer_function: Outer
    inner_function: Inner

    def __post_init__(self) -> None:
        checks.function("outer", self.outer_function)
        checks.function("inner", self.inner_function)

    def scenarios(self, draws: Draws, device: Device) -> Floats:
        returned = self.outer_function(draws.generator(), draws.count)
        return real_array("outer", returned, (draws.count, None), (draws.count,))

    def inner(self, scenarios: Floats, count: int, draws: Draws, device: Device) -> Floats:
        returned = self.inner_function(draws.generator(), scenarios, count)
        return real_array("inner", returned, (len(scenarios), count))

    @property
    def path_work(self) -> float:
        # Unknown. This makes arrays of half a megabyte, which stay in the processor's cache.
        return 256.0
