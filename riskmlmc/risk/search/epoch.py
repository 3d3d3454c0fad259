"""An epoch: the batches that one sampler draws, while it is aimed at fixed thresholds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from riskmlmc.risk.errors import inner_bias
from riskmlmc.risk.errors.assessment import SUSPECT, Assessment, assess
from riskmlmc.risk.errors.budget import ErrorBudget
from riskmlmc.risk.errors.inner_noise import SIGHTINGS
from riskmlmc.risk.measures import Estimate
from riskmlmc.risk.samplers.base import Sampler
from riskmlmc.risk.samplers.sums import BatchSums
from riskmlmc.risk.search.recursion import FEWEST_STEPS, Recursion
from riskmlmc.runs.run import Run

# A first round is at least this share of the plan, and reaches this relative error in the tail.
FIRST_SHARE, FIRST_ERROR = 1 / 64, 0.15
# A round's batches are held until it ends, so there are at most this many.
MOST_BATCHES = 64
# A round's cost is random, so it gets this share of what is left of a budget: first when the cost
# is only modelled, and then when it is measured. This many scenarios' last stages are kept spare.
BUDGET_SHARES, SPARE_SCENARIOS = (1 / 8, 1 / 2), 16
# A budget is used up when it allows less than this growth, or this many scenarios.
LEAST_GROWTH, FEWEST_SCENARIOS = 1 / 16, 64
# A threshold is astray beyond this share of the sampler's width or the tail's scale, this many of
# its own standard errors, and this share of the grid's reach, which is four intervals.
ASTRAY_WIDTH, ASTRAY_ERRORS, ASTRAY_REACH = 0.7, 3.0, 1 / 256
# A curve's slope and bias are not acted on until the tail is known to this share of itself.
READABLE_ERROR = 0.2
# A grid that misses its threshold grows by the first factor. One whose spacing is the second number
# of standard errors shrinks by the third.
GRID_GROWTH, COARSE_ERRORS, GRID_SHRINKAGE = 8.0, 8.0, 32.0
# A new inner count aims this far inside the bias allowed, and grows by a factor in this range.
BIAS_MARGIN, COUNT_GROWTH = 1.5, (1.5, 16.0)


class Epoch:
    """Draws rounds of batches, and pools them.

    Attributes
    ----------
    pooled
        The sums of all its batches, once there are any.
    """

    pooled: BatchSums

    def __init__(self, sampler: Sampler, stream: int, run: Run) -> None:
        self.sampler, self._stream, self._run = sampler, stream, run
        self.count = 0
        self._halves: list[BatchSums] = []

    @property
    def cost(self) -> float:
        """The inner samples of a scenario, on average."""
        return self.sampler.spent(self.pooled) / self.count if self.count else self.sampler.cost

    @property
    def unseen_probability(self) -> float:
        """That of a region which the audit misses in 5% of runs, or NaN if there is no audit."""
        focus = self.sampler.focus(self.pooled)
        return (
            min(SIGHTINGS * self.sampler.unseen(self.count), 1.0)
            if focus and focus.audited
            else math.nan
        )

    @property
    def first_round(self) -> float:
        """The scenarios that show whether the sampler is well aimed."""
        precision = min(t.allowed / t.estimate.size for t in self.sampler.integrands.targets)
        share = np.clip((precision / FIRST_ERROR) ** 2, FIRST_SHARE, 0.5)
        return self.sampler.planned * float(share)

    @property
    def affordable(self) -> float:
        """The scenarios that the budget allows for the next round."""
        samples = self._run.cost_left / self.sampler.loss.paths_per_sample
        spare = samples - SPARE_SCENARIOS * self.sampler.counts[-1]
        return spare * BUDGET_SHARES[self.count > 0] / max(self.cost, 1e-9)

    def split(
        self, more: float, wanted: float, recursions: Mapping[int, Recursion]
    ) -> tuple[float, int]:
        """The scenarios and batches of a round of about `more`, on the way to the `wanted`."""
        if not recursions:
            return more, 2  # An epoch needs two halves.
        given = any(own.sizes.gain is not None for own in recursions.values())
        at_aim = all(self._is_at_aim(index, own.threshold) for index, own in recursions.items())
        if at_aim and not (self.count or given):
            return more, 1  # A good start is worth more than a small batch, so its step is large.
        wanted = max(min(wanted, self.count + 2 * self.affordable), self.count + 1)
        size = wanted / FEWEST_STEPS
        if given:  # Its steps take no account of a batch's size, and it may need many.
            size = min(size, self.sampler.planned / FEWEST_STEPS)
            more = max(more, size)
        else:
            steps_due = max(1, *(own.steps_due for own in recursions.values()))
            size = min(size, (wanted - self.count) / steps_due)
        return more, math.ceil(np.clip(min(more, self.affordable) / size - 1e-9, 1, MOST_BATCHES))

    def draw(self, scenarios: float, batches: int) -> Iterator[BatchSums]:
        """One round. If a budget stops it, it yields what it has and then raises `Unattainable`."""
        if self.affordable < min(max(LEAST_GROWTH * self.count, FEWEST_SCENARIOS), scenarios):
            raise self._run.out_of_budget()
        size = max(math.ceil(min(scenarios, self.affordable) / batches), 2)
        edges = range(self.count, self.count + size * batches + 1, size)
        ranges = (range(*pair) for pair in pairwise(edges))
        for sums in self.sampler.batches(self._run, self._stream, ranges, self.cost):
            self.pooled = self.pooled + sums if self.count else sums
            self.count += sums.count
            halves = sorted([*self._halves, sums], key=lambda half: half.count)
            self._halves = halves if len(halves) < 3 else [halves[0] + halves[1], halves[2]]
            yield sums

    def assess(self, before: list[Estimate], capital: float) -> list[Assessment]:
        """The measures from the pooled batches, with any sign of an atom that is borne out.

        One scenario of large weight can look like an atom, but not in both halves of the batches.
        """
        found = assess(self.sampler, self.pooled, before, capital)
        if all(own.roughness <= SUSPECT for own in found):
            return found
        halves = [(assess(self.sampler, h, before, capital), h.count) for h in self._halves]
        for index, own in enumerate(found):
            borne_out = len(halves) == 2 and all(
                half[index].roughness > min(own.roughness * math.sqrt(n / self.count) / 2, 1.0)
                for half, n in halves
            )
            if not borne_out or self._is_astray(index, own.estimate.threshold, own.sampling):
                found[index] = replace(own, roughness=0.0)
        return found

    def _is_at_aim(self, index: int, threshold: float) -> bool:
        """Whether a threshold is as good as the one that the sampler was aimed at."""
        aim = self.sampler.integrands.targets[index].estimate
        return abs(threshold - aim.threshold) <= FIRST_ERROR * aim.scale

    def _is_astray(self, index: int, threshold: float, error: float = 0.0) -> bool:
        """Whether a threshold has left the part of the tail that the sampler was aimed at."""
        target = self.sampler.integrands.targets[index]
        by_chance = ASTRAY_ERRORS * error if target.measure.searches else 0.0
        width = min(self.sampler.width(index), target.estimate.scale or math.inf)
        widths = ASTRAY_WIDTH * width, by_chance, ASTRAY_REACH * target.reach
        return abs(threshold - target.estimate.threshold) > max(widths)

    def is_well_aimed(self, found: list[Assessment]) -> bool:
        """Whether each threshold is where the sampler can tell its error."""
        return all(
            own.estimate.on_grid and not self._is_astray(n, own.estimate.threshold, own.sampling)
            for n, own in enumerate(found)
        )

    def new_aim(
        self, found: list[Assessment], budget: ErrorBudget, rough: list[bool]
    ) -> tuple[list[Estimate], list[float], float] | None:
        """Estimates, grids' reaches and a least inner count for a new sampler, if one is needed.

        `rough` tells for each measure whether its bias falls only as the root of the inner count.
        """
        sampler, errors = self.sampler, budget.targets(self._run, lenient=True)
        estimates = [own.estimate for own in found]
        reaches, counts = [target.reach for target in sampler.integrands.targets], []
        for index, target in enumerate(sampler.integrands.targets):
            now, sampling, growth = estimates[index], found[index].sampling, 1.0
            bias, allowed = budget.inner_bias[index], sampler.largest_bias * errors[index]
            coarse = max(inner_bias.PLANNED_BIAS * errors[index], COARSE_ERRORS * sampling)
            if not now.on_grid:
                reaches[index] *= GRID_GROWTH
            elif self._is_astray(index, now.threshold, sampling):
                # Away from its aim a curve shows roughly where the root is, but not its slope. A
                # value that is near zero by chance must not set a relative target.
                value = max(now.value, target.estimate.value / 2, key=abs)
                estimates[index] = replace(target.estimate, value=value, threshold=now.threshold)
            elif target.measure.searches and sampling > READABLE_ERROR * now.per_mean * now.size:
                continue
            elif now.grid_error > coarse:
                reaches[index] /= GRID_SHRINKAGE
            elif bias > max(allowed, sampling / 2):
                power = 2 if rough[index] or target.lattice_gap else 1 / sampler.depth
                growth = float(np.clip((BIAS_MARGIN * bias / allowed) ** power, *COUNT_GROWTH))
            else:
                continue
            counts.append(growth * sampler.counts[-1])
        return (estimates, reaches, max(counts)) if counts else None
