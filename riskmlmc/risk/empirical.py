"""A rough distribution of the loss, from which a run is planned."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.search.tail_curve import shift_odds

# This many scenarios beyond the point of interest give the tail's scale to about 20%.
TAIL_SCENARIOS = 40
# The tail's shape compares its scales at odds this far apart in the log. A shape above the bound
# is a change of regime, such as a jump, and no power law.
SHAPE_LOG_ODDS, LARGEST_SHAPE = 1.5, 0.5
# A bulk that is steeper than this share of the tail's scale is an atom, which is tested apart.
STEEPEST_SHARE = 0.1
# Nine point masses that stand for a standard normal. Their variance is 1.02 and their kurtosis 2.8.
OFFSETS = np.array([-3.0, -2.0, -1.25, -0.6, 0.0, 0.6, 1.25, 2.0, 3.0])
MASSES = np.array([0.006, 0.046, 0.126, 0.204, 0.236, 0.204, 0.126, 0.046, 0.006])


@dataclass(frozen=True, eq=False)
class EmpiricalDistribution:
    """Losses in rising order, with their probabilities.

    Attributes
    ----------
    shares
        As for `Scenarios`.
    scenarios
        How many plain scenarios would show its tail as well.
    """

    losses: Floats
    masses: Floats
    shares: Floats
    scenarios: float

    @classmethod
    def of(
        cls, losses: Floats, masses: Floats, shares: Floats, scenarios: float
    ) -> "EmpiricalDistribution":
        """From arrays that broadcast together, in any order and with any total mass."""
        losses, masses, shares = (a.ravel() for a in np.broadcast_arrays(losses, masses, shares))
        order = np.argsort(losses, kind="stable")
        return cls(losses[order], masses[order] / masses.sum(), shares[order], scenarios)

    @classmethod
    def of_sample(cls, losses: Floats, shares: Floats | float = 0.0) -> "EmpiricalDistribution":
        """From equally likely losses."""
        return cls.of(losses, np.ones(1), np.asarray(shares), len(losses))

    def mean(self, values: Floats) -> float:
        """The mean of a value for each loss."""
        return float(self.masses @ values)

    @cached_property
    def _below(self) -> Floats:
        return np.cumsum(self.masses)

    @cached_property
    def spread(self) -> float:
        """The standard deviation."""
        gaps = self.losses - self.quantile(0.5)
        return math.sqrt(self.mean((gaps - self.mean(gaps)) ** 2))

    def quantile(self, tail: float) -> float:
        """The loss that is exceeded with this probability."""
        rank = int(np.searchsorted(self._below, 1 - tail))
        return float(self.losses[min(rank, len(self.losses) - 1)])

    def tail_at(self, threshold: float) -> float:
        """The tail probability at a threshold, or the nearest one that is visible."""
        tail = self.masses[np.searchsorted(self.losses, threshold, "right") :].sum()
        visible = TAIL_SCENARIOS / 2 / self.scenarios
        return float(np.clip(tail, visible, 1 - visible))

    def scale(self, tail: float) -> float:
        """The distance over which the tail's odds fall by a factor of e."""
        return (self.quantile(shift_odds(tail, -1)) - self.quantile(shift_odds(tail, 1))) / 2

    def shape(self, tail: float) -> float:
        """The generalised Pareto shape, from how fast `scale` grows outwards. At least 0."""
        inwards = shift_odds(tail, math.copysign(SHAPE_LOG_ODDS, 0.5 - tail))
        outer, inner = self.scale(tail), self.scale(inwards)
        growth = math.log(outer / max(inner, 1e-9 * outer)) if outer > inner else 0.0
        return min(growth / SHAPE_LOG_ODDS, LARGEST_SHAPE)

    def steepest_scale(self, tail: float) -> float:
        """The scale of the steepest exponential tail that joins this point to one further in.

        It is well below `scale` where a narrow bulk lies close by.
        """
        log_odds, scale = math.log(tail / (1 - tail)), self.scale(tail)
        steps = -math.copysign(1, log_odds) * np.arange(2, abs(log_odds))
        own = self.quantile(tail)
        inner = ((own - self.quantile(shift_odds(tail, step))) / step for step in steps)
        return max(min([scale, *inner]), STEEPEST_SHARE * scale)
