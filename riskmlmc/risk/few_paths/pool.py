"""Many scenarios with no inner paths. They give a proxy's distribution, and the rounds' picks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics import low_discrepancy
from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.few_paths.design import Design
from riskmlmc.risk.losses.base import NORMALS, UNIFORMS, Scenarios
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.proxy.spline import Spline
from riskmlmc.risk.tail.importance_sampling import ImportanceSampler, shift_sums
from riskmlmc.runs.run import Run
from riskmlmc.runs.tasks import Stream

# A pool has at least this many independent groups, whose spread gives its error to about 20%.
GROUPS = 16
# A group is drawn whole, so it has at most this many random numbers.
GROUP_NUMBERS = 2**21
# About this many scenarios are kept of those that are far from mattering.
KEPT_OF_BULK = 2**14


@dataclass(frozen=True, eq=False)
class Pool:
    """Scenarios with their probabilities.

    Attributes
    ----------
    groups
        Each one's group, from 0. A whole table is one group, and has no error as a pool.
    normals
        A row of the normals that may be shifted for each.
    screened, is_shifted
        How many were drawn, of which these were kept, and whether by importance sampling.
    """

    scenarios: Scenarios
    masses: Floats
    groups: Integers
    normals: Floats
    screened: int
    is_shifted: bool = False

    @classmethod
    def of_table(cls, scenarios: Scenarios, shares: Floats) -> "Pool":
        """All the rows of a table that have any probability."""
        kept = replace(scenarios, shares=shares)[np.flatnonzero(shares)]
        return cls(kept, kept.shares, np.zeros(len(kept), int), np.empty((len(kept), 0)), len(kept))

    @classmethod
    def draw(
        cls,
        sampler: ImportanceSampler,
        screen: "Screen | None",
        size: int,
        stream: Stream,
        run: Run,
    ) -> "Pool":
        """About `size` new scenarios, less most of those that a `screen` calls unimportant."""
        most = GROUP_NUMBERS / max(sampler.loss.driver_count, 1)
        each = 2 ** min(math.ceil(math.log2(size / GROUPS)), int(math.log2(most)))
        count = max(math.ceil(size / each), GROUPS)
        group = partial(_group, sampler, screen, min(KEPT_OF_BULK / (each * count), 1.0))
        tasks = run.tasks(group, stream, range(each * count), each, 0.0)
        scenarios, masses, normals = zip(*run.results(tasks), strict=True)
        return cls(
            scenarios=Scenarios.joined(scenarios),
            masses=np.concatenate(masses) / count,
            groups=np.repeat(np.arange(count), list(map(len, masses))),
            normals=np.concatenate(normals),
            screened=each * count,
            is_shifted=sampler.shift is not None,
        )

    @cached_property
    def audit(self) -> tuple[Design, Floats]:
        """The audit's design on these scenarios, and its density at each."""
        return Design.audit(self.scenarios, self.masses)

    def distribution(self, losses: Floats) -> EmpiricalDistribution:
        """That of a loss for each scenario."""
        return EmpiricalDistribution.of(losses, self.masses, self.scenarios.shares, self.screened)

    def picked(self, densities: Floats, count: int, rng: np.random.Generator) -> Integers:
        """The places of `count` scenarios from a density, in random order. One may come twice."""
        below = np.cumsum(self.masses * densities)
        points = (np.arange(count) + rng.random(count)) * below[-1] / max(count, 1)
        return rng.permutation(np.minimum(np.searchsorted(below, points), len(below) - 1))

    def error(self, values: Floats) -> float:
        """The standard error of the mean of a value for each scenario."""
        sums = np.bincount(self.groups, self.masses * values)
        return float(sums.std(ddof=1)) * math.sqrt(len(sums)) if len(sums) > 1 else 0.0

    def shifted_to(self, sampler: ImportanceSampler, sizes: Floats) -> ImportanceSampler:
        """The sampler that is aimed at the scenarios that have these sizes."""
        return sampler.refitted(shift_sums(self.masses * sizes, self.normals))


@dataclass(frozen=True, eq=False)
class Screen:
    """Keeps the scenarios that a proxy puts on the rare side of a threshold, or near it.

    Attributes
    ----------
    low, high
        Scenarios with losses between these are thinned.
    width
        The distance from them over which the probability of being kept falls.
    """

    proxy: Spline
    low: float
    high: float
    width: float

    @classmethod
    def of(
        cls, proxy: Spline, aims: Sequence[tuple[Measure, Estimate]], proxy_error: float
    ) -> "Screen | None":
        """None if some measure has no threshold."""
        if not all(measure.intervals for measure, _ in aims):
            return None
        low = max((own.threshold for _, own in aims if own.tail > 0.5), default=-math.inf)
        high = min((own.threshold for _, own in aims if own.tail <= 0.5), default=math.inf)
        return cls(proxy, low, high, max(2 * proxy_error, *(own.scale for _, own in aims), 1e-100))

    def inclusion(self, losses: Floats) -> Floats:
        """The probability of keeping a scenario with each of these losses."""
        distances = np.clip(np.minimum(losses - self.low, self.high - losses) / self.width, 0, 30)
        return np.exp(-(distances**2) / 2)


def _group(
    sampler: ImportanceSampler, screen: Screen | None, least: float, draws: Draws, device: Device
) -> tuple[Scenarios, Floats, Floats]:
    """Scenarios from low-discrepancy normals, with probabilities that add up to 1."""
    own, loss = draws.substream(NORMALS), sampler.loss
    from_first = replace(own.substream(draws.first // draws.count), first=0)
    normals = low_discrepancy.normals(
        low_discrepancy.sobol, loss.driver_count, from_first, 1, own.generator()
    ).T
    shifted = np.arange(draws.count) >= sampler.unshifted * draws.count
    scenarios, weights = sampler.driven(normals, shifted, draws, device)
    masses = weights / draws.count
    if screen is None:
        return scenarios, masses / masses.sum(), normals
    losses = scenarios.known + screen.proxy(scenarios.features)
    order, rng = np.argsort(losses), draws.substream(UNIFORMS).generator()
    inclusion = np.maximum(screen.inclusion(losses[order]), least)
    # Systematic sampling in the order of the losses hardly changes their distribution.
    is_kept = np.diff(np.floor(np.cumsum(np.append(rng.random(), inclusion)))) > 0
    kept, inclusion = order[is_kept], inclusion[is_kept]
    masses = masses[kept] / inclusion
    # The thinned scenarios take up the error in the total, so that the tail has none of it.
    slack = masses * (1 - inclusion + 1e-9)
    masses = np.maximum(masses + (1 - masses.sum()) * slack / slack.sum(), masses / 2)
    return scenarios[kept], masses / masses.sum(), normals[kept]
