"""A first, rough look at a loss, from scenarios that are all valued alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.empirical import TAIL_SCENARIOS, EmpiricalDistribution
from riskmlmc.risk.losses.base import NestedLoss, Scenarios
from riskmlmc.risk.measures import Estimate
from riskmlmc.risk.search.tail_curve import shift_odds
from riskmlmc.runs.run import Run

# Enough to fit a proxy of a few hundred terms.
FEWEST_SCENARIOS = 4096
# Scenarios are near a threshold if their odds of being exceeded are within this of its, in the log.
NEAR_LOG_ODDS = 1.5
# One large sample puts a scenario's mean one of its own errors from the rest. It counts up to this.
NOISE_ERRORS = 1.5
# This many such events put a few in each of the groups over which a proxy averages the noise.
FEWEST_EVENTS = 100


def pilot_size(rarity: float) -> int:
    """How many scenarios show a tail of this probability."""
    return max(math.ceil(TAIL_SCENARIOS / rarity), FEWEST_SCENARIOS)


@dataclass(frozen=True, eq=False)
class Valued:
    """The tables of some `Scenarios`, and the count, mean and variance of their inner samples."""

    rows: Floats
    features: Floats
    known: Floats
    shares: Floats
    counts: Floats
    means: Floats
    variances: Floats

    @classmethod
    def of(
        cls, loss: NestedLoss, scenarios: Scenarios, count: int, draws: Draws, device: Device
    ) -> "Valued":
        """Value scenarios with this many inner samples each."""
        means, squares = loss.value(scenarios, 1, count, draws, device)
        return cls(
            *(scenarios.rows, scenarios.features, scenarios.known, scenarios.shares),
            *(np.full(len(scenarios), float(count)), means[:, 0], squares / (count - 1)),
        )

    @property
    def scenarios(self) -> Scenarios:
        """The scenarios, to be valued again."""
        return Scenarios(self.rows, self.features, self.known, self.shares)

    @classmethod
    def joined(cls, parts: Sequence["Valued"]) -> "Valued":
        """Several sets as one."""
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Pilot:
    """Scenarios drawn at random. Their means are the loss, plus inner noise."""

    valued: Valued
    inner_count: int
    rmse = 0.0  # As for a `ProxyModel`, but its means have no error besides their noise.

    @classmethod
    def draw(cls, loss: NestedLoss, scenarios: int, inner_count: int, run: Run) -> "Pilot":
        """Value this many new scenarios."""
        tasks = run.tasks(
            partial(_value, loss, inner_count),
            (run.new_stream(),),
            range(scenarios),
            loss.scenarios_per_task(inner_count),
            inner_count * loss.paths_per_sample,
        )
        return cls(Valued.joined(list(run.results(tasks))), inner_count)

    @cached_property
    def distribution(self) -> EmpiricalDistribution:
        """The distribution of the means."""
        return EmpiricalDistribution.of_sample(self.valued.means, self.valued.shares)

    @property
    def is_constant(self) -> bool:
        """Whether every sample of every scenario is the same."""
        return not (self.valued.variances.any() or np.ptp(self.valued.means))

    def has_too_few_events(self, error: float) -> bool:
        """Whether a few rare inner samples add more than `error` to the mean loss.

        Then most scenarios show none of the noise that they have, so it cannot be planned for.
        """
        valued, count = self.valued, self.inner_count
        distances = abs(valued.means - self.distribution.quantile(0.5))
        by_noise = distances < NOISE_ERRORS * np.sqrt(valued.variances / count)
        sizes = np.sqrt(valued.variances[by_noise] * count)
        if sizes.sum() <= error * count * len(distances):
            return False
        squares = (sizes / sizes.max()) ** 2
        return bool(squares.sum() ** 2 < FEWEST_EVENTS * (squares**2).sum())

    def inner_std(self, estimate: Estimate) -> float:
        """The standard deviation of one inner sample, in scenarios near a threshold."""
        low, high = (
            self.distribution.quantile(shift_odds(estimate.tail, step))
            for step in (NEAR_LOG_ODDS, -NEAR_LOG_ODDS)
        )
        near = (low <= self.valued.means) & (self.valued.means <= high)
        return math.sqrt(self.valued.variances[near].mean())


def _value(loss: NestedLoss, count: int, draws: Draws, device: Device) -> Valued:
    return Valued.of(loss, loss.scenarios(draws, device), count, draws, device)
