"""The contract between a problem and an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.estimators.problem import Problem
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.moments import Moments
from riskmlmc.numerics.orders import Orders
from riskmlmc.numerics.plain import storable
from riskmlmc.numerics.random import Draws

# The work of one task, in a program's operations: some ten milliseconds. That dwarfs the cost of
# handing it to a worker, and lets a run stop promptly.
TASK_WORK = 2**24
# Keeps a task's arrays within a few megabytes.
TASK_SAMPLES = 2**18
TASK_NUMBERS = 2**19

Samples = tuple[Floats, Floats | None]
"""Coupled fine and coarse samples, with shape ``(n,)``, or ``(n, outputs)`` for a vector."""


@storable("summary")
@dataclass(frozen=True)
class Summary:
    """The moments of a level's corrections, fine minus coarse, and of its fine values.

    Attributes
    ----------
    vector
        Whether a sample is a vector, and not one number.
    """

    correction: Moments
    fine: Moments
    vector: bool = False

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None) -> "Summary":
        """The summary of samples."""
        moments = Moments.of(fine)
        with np.errstate(invalid="ignore", over="ignore"):
            correction = moments if coarse is None else Moments.of(fine - coarse)
        return cls(correction, moments, fine.ndim > 1)

    def __add__(self, other: Any) -> "Summary":
        return replace(
            self, correction=self.correction + other.correction, fine=self.fine + other.fine
        )


@dataclass(frozen=True, eq=False)
class Drivers:
    """The standard normals that drive one sample of a level: `factors` for each step in turn.

    Attributes
    ----------
    times
        The ends of the steps, from 0.
    complete
        Whether a sample has no other randomness.
    brownian
        Whether they are the scaled increments of Brownian motions that all levels share.
    """

    times: Floats
    factors: int
    complete: bool
    brownian: bool

    @property
    def size(self) -> int:
        """How many there are."""
        return (len(self.times) - 1) * self.factors

    def task_size(self, otherwise: int) -> int:
        """A number of samples whose normals stay in the processor's cache."""
        return max(min(TASK_NUMBERS // max(self.size, 1), otherwise), 1)


class Hierarchy(Problem, ABC):
    """Approximations of a random quantity that get better and dearer from level to level.

    Time steps, inner sample counts and series truncations are all hierarchies. A subclass needs
    only `sample` and `cost`. The other methods let estimators do better where they can.
    """

    usual_mistake = "For a price give Pricing(model, payoff). A NestedRisk has methods of its own"

    @abstractmethod
    def sample(self, level: int, draws: Draws, device: Device) -> Samples:
        """``draws.count`` coupled samples.

        The coarse ones have the mean of the level below. On level 0 they are None.
        """

    @abstractmethod
    def cost(self, level: int) -> float:
        """The modelled cost of one coupled sample. Never a timing, which would vary by run."""

    @staticmethod
    def from_functions(
        sample: Callable[[np.random.Generator, int, int], Any],
        cost: Callable[[int], float],
        *,
        refinement: float = 2,
        weak_order: float | None = None,
        variance_order: float | None = None,
    ) -> "Hierarchy":
        """A user's own hierarchy, in plain NumPy.

        Parameters
        ----------
        sample
            ``sample(rng, level, n)`` returns ``(fine, coarse)``, each of shape ``(n,)`` or
            ``(n, outputs)``. On level 0 `coarse` is ignored. It must take all its randomness from
            `rng`, and may be called from several threads at once.
        cost
            ``cost(level)`` is the cost of one such pair, in any unit.
        refinement, weak_order, variance_order
            Each level divides the step by `refinement`, and the bias and the corrections'
            variance fall with these powers of the step. Orders that are left out are measured.

        Examples
        --------
        A normal variable whose variance is a series, cut off after the level's term:

        >>> import riskmlmc as rm
        >>> def sample(rng, level, n):
        ...     sums = (rng.standard_normal((n, level + 1)) * 0.5 ** np.arange(level + 1)).cumsum(1)
        ...     return sums[:, level] ** 2, sums[:, level - 1] ** 2
        >>> series = Hierarchy.from_functions(sample, cost=lambda level: level + 1)
        >>> low, high = rm.MLMC().estimate(series, rmse=0.01, rng=1).interval()
        >>> low < 4 / 3 < high
        True
        """
        from riskmlmc.estimators.functions import FunctionHierarchy  # It is a subclass.

        return FunctionHierarchy(sample, cost, refinement, weak_order, variance_order)

    @property
    def refinement(self) -> float:
        """The factor by which each level divides the step."""
        return 2

    @property
    def orders(self) -> Orders:
        """How fast the levels converge. An order that is not known is NaN."""
        return Orders(np.nan, np.nan)

    @property
    def finest_level(self) -> int | None:
        """The level that has no bias at all, if there is one."""
        return 0 if self.orders.weak == np.inf else None

    @property
    def deepest_level(self) -> int:
        """The last level that can be simulated."""
        return 30

    @property
    def resolution(self) -> float:
        """The share of a value that rounding leaves in doubt."""
        return 1e-15

    @property
    def rare_event(self) -> float:
        """The size of an event that samples may not have shown yet, or NaN if it is not known."""
        return np.nan

    def drivers(self, level: int) -> Drivers | None:
        """The normals that an estimator may choose for `driven`, if the hierarchy lets it."""
        return None

    def driven(self, level: int, normals: Floats, draws: Draws, device: Device) -> Samples:
        """`sample`, with a row of `drivers` given for each sample."""
        raise NotImplementedError(f"{type(self).__name__} has no drivers")

    def starting_at(self, level: int) -> "Hierarchy":
        """The same hierarchy without the levels below this one."""
        return _Truncated(self, level) if level else self

    def task_size(self, level: int) -> int:
        """How many samples to draw at a time."""
        return max(min(int(TASK_SAMPLES * self.cost(0) / self.cost(level)), TASK_SAMPLES), 1)

    def summarise(self, level: int, draws: Draws, device: Device) -> Summary:
        """The moments of `sample`. A hierarchy that has a faster way to them overrides this."""
        return Summary.of(*self.sample(level, draws, device))

    def summarise_mix(self, level: int, weights: Floats, draws: Draws, device: Device) -> Summary:
        """`summarise` for ``samples @ weights``, where the samples are vectors."""
        fine, coarse = self.sample(level, draws, device)
        with np.errstate(invalid="ignore", over="ignore"):
            mixed = partial(np.einsum, "co,nc->no", weights)
            return Summary.of(mixed(fine), None if coarse is None else mixed(coarse))

    def summary_size(self, level: int) -> int:
        """How many samples to `summarise` at a time."""
        return self.task_size(level)

    def approximation(self, level: int) -> "Approximation | None":
        """A cheaper way to nearly the same samples of a level, if there is one."""
        return None


@dataclass(frozen=True)
class Approximation:
    """A hierarchy whose samples nearly equal another's on the same draws.

    Attributes
    ----------
    exact_work, work
        The modelled time of a sample of the other and of this one, in a program's operations.
    """

    hierarchy: Hierarchy
    exact_work: float
    work: float


@dataclass(frozen=True)
class View(Hierarchy):
    """Another hierarchy, with the changes that a subclass makes."""

    source: Hierarchy

    def source_level(self, level: int) -> int:
        """The source's level behind one of this view's."""
        return level

    def convert(self, level: int, samples: Samples) -> Samples:
        """This view's samples, from the source's."""
        return samples

    def sample(self, level: int, draws: Draws, device: Device) -> Samples:
        return self.convert(level, self.source.sample(self.source_level(level), draws, device))

    def driven(self, level: int, normals: Floats, draws: Draws, device: Device) -> Samples:
        own = self.source_level(level)
        return self.convert(level, self.source.driven(own, normals, draws, device))

    def cost(self, level: int) -> float:
        return self.source.cost(self.source_level(level))

    def drivers(self, level: int) -> Drivers | None:
        return self.source.drivers(self.source_level(level))

    def task_size(self, level: int) -> int:
        return self.source.task_size(self.source_level(level))

    @property
    def problem_name(self) -> str:
        return self.source.problem_name

    @property
    def runs_on_device(self) -> bool:
        return self.source.runs_on_device

    @property
    def refinement(self) -> float:
        return self.source.refinement

    @property
    def resolution(self) -> float:
        return self.source.resolution

    @property
    def rare_event(self) -> float:
        return self.source.rare_event

    @property
    def orders(self) -> Orders:
        return self.source.orders

    @property
    def finest_level(self) -> int | None:
        finest = self.source.finest_level
        return None if finest is None else max(finest - self.source_level(0), 0)

    @property
    def deepest_level(self) -> int:
        return self.source.deepest_level - self.source_level(0)


@dataclass(frozen=True)
class Relabelled(View):
    """A view whose sums follow from its source's, so that a device can still do the summing."""

    def summarise(self, level: int, draws: Draws, device: Device) -> Summary:
        return self.source.summarise(self.source_level(level), draws, device)

    def summary_size(self, level: int) -> int:
        return self.source.summary_size(self.source_level(level))

    def approximation(self, level: int) -> Approximation | None:
        found = self.source.approximation(self.source_level(level))
        return found and replace(found, hierarchy=replace(self, source=found.hierarchy))


@dataclass(frozen=True)
class _Truncated(View):
    first: int

    def source_level(self, level: int) -> int:
        return self.first + level

    def convert(self, level: int, samples: Samples) -> Samples:
        return samples if level else (samples[0], None)


def samples_per_task(work: float, most: int = TASK_SAMPLES) -> int:
    """How many samples of this much work each make one task."""
    return int(max(min(TASK_WORK // max(work, 1), most), 1))
