"""A hierarchy given as two NumPy functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.estimators.hierarchy import Drivers, Hierarchy, Samples
from riskmlmc.estimators.steering import Request, SteeredGenerator, find_requests
from riskmlmc.estimators.user_output import real_array
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.orders import Orders
from riskmlmc.numerics.random import Draws

# How much memory a user's sample takes is unknown. This many of level 0 are surely affordable.
FIRST_TASK_SAMPLES = 2**15


def task_size_by_cost(least_cost: float, cost: float) -> int:
    """How many of a user's samples of this cost to draw at a time."""
    return max(int(FIRST_TASK_SAMPLES * min(8 * least_cost / cost, 1)), 1)


@final
@dataclass(frozen=True)
class FunctionHierarchy(Hierarchy):
    """See `Hierarchy.from_functions`."""

    sample_function: Callable[[np.random.Generator, int, int], Any]
    cost_function: Callable[[int], float]
    step_ratio: float
    weak_order: float | None
    variance_order: float | None
    _requests: dict[int, tuple[list[Request], bool] | None] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        checks.function("sample", self.sample_function)
        checks.function("cost", self.cost_function)
        checks.Number("a number above 1", 1, strict=True)("refinement", self.step_ratio)
        order = checks.optional(checks.positive)
        checks.check_fields(self, weak_order=order, variance_order=order)

    def sample(self, level: int, draws: Draws, device: Device) -> Samples:
        return self._call(draws.generator(), level, draws.count)

    def cost(self, level: int) -> float:
        return checks.positive(f"cost({level})", self.cost_function(level))

    @property
    def problem_name(self) -> str:
        return "Hierarchy.from_functions"

    @property
    def refinement(self) -> float:
        return self.step_ratio

    @property
    def orders(self) -> Orders:
        return Orders(self.weak_order or math.nan, self.variance_order or math.nan)

    def task_size(self, level: int) -> int:
        return task_size_by_cost(self.cost(0), self.cost(level))

    def drivers(self, level: int) -> Drivers | None:
        found = self._requests_of(level)
        if found is None:
            return None
        size = sum(request.columns for request in found[0])
        return Drivers(np.arange(size + 1.0), 1, complete=found[1], brownian=False)

    def driven(self, level: int, normals: Floats, draws: Draws, device: Device) -> Samples:
        requests, _ = self._requests_of(level) or ([], False)
        steered = SteeredGenerator(draws.generator().bit_generator, requests, normals)
        return self._call(steered, level, draws.count)

    def _requests_of(self, level: int) -> tuple[list[Request], bool] | None:
        if level not in self._requests:
            self._requests[level] = find_requests(lambda rng, n: self._call(rng, level, n))
        return self._requests[level]

    def _call(self, rng: np.random.Generator, level: int, count: int) -> Samples:
        returned = self.sample_function(rng, level, count)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise checks.refuse("what sample returns", returned, "a pair (fine, coarse)")
        fine = real_array("sample", returned[0], (count,), (count, None))
        return fine, real_array("sample", returned[1], fine.shape) if level else None
