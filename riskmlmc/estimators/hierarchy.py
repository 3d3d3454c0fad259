"""The contract between a problem and an estimator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.moments import Moments
from riskmlmc.numerics.random import Draws

# The work of one task, in a program's operations: some ten milliseconds. That dwarfs the cost of
# handing it to a worker, and lets a run stop promptly.
TASK_WORK = 2**24
# Keeps a task's arrays within a few megabytes.
TASK_SAMPLES = 2**18


@dataclass(frozen=True)
class Summary:
    """The moments of a level's corrections, fine minus coarse, and of its fine values."""

    correction: Moments
    fine: Moments

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(self.correction + other.correction, self.fine + other.fine)


class Hierarchy(ABC):
    """Approximations of a random quantity that get better and dearer from level to level.

    Time steps, inner sample counts and series truncations are all hierarchies.
    """

    @abstractmethod
    def sample(self, level: int, draws: Draws, device: Device) -> tuple[Floats, Floats | None]:
        """Coupled (fine, coarse) samples, with shape ``(draws.count,)`` or a column per output.

        The coarse samples have the mean of the level below. On level 0 they are None.
        """

    @abstractmethod
    def cost(self, level: int) -> float:
        """The modelled cost of one coupled sample. Never a timing, which would vary by run."""

    @property
    def finest_level(self) -> int | None:
        """The level that has no bias at all, if there is one."""
        return None

    def task_size(self, level: int) -> int:
        """How many samples to draw at a time."""
        return max(min(int(TASK_SAMPLES * self.cost(0) / self.cost(level)), TASK_SAMPLES), 1)

    def summarise(self, level: int, draws: Draws, device: Device) -> Summary:
        """The moments of `sample`. A hierarchy that has a faster way to them overrides this."""
        fine, coarse = self.sample(level, draws, device)
        moments = Moments.of(fine)
        return Summary(moments if coarse is None else Moments.of(fine - coarse), moments)


def samples_per_task(work: float) -> int:
    """How many samples of this much work each make one task."""
    return int(max(min(TASK_WORK // max(work, 1), TASK_SAMPLES), 1))
