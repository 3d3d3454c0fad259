"""The probability that a nested loss exceeds each of a grid of thresholds, as a hierarchy."""

from dataclasses import dataclass
from typing import final

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.estimators.hierarchy import Hierarchy, Summary
from riskmlmc.estimators.run import Unattainable
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.moments import Moments
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.loss import NestedLoss


def require_finite(values: Floats) -> Floats:
    """Stop the run at a NaN or an infinity, which an indicator would pass over in silence."""
    if not np.isfinite(values).all():
        raise Unattainable("Some inner samples are not finite numbers.")
    return values


@final
@dataclass(frozen=True, eq=False)
class Exceedance(Hierarchy):
    """Level `l` estimates a scenario's loss by the mean of ``base_count * 2**l`` inner samples.

    The fine sample says whether that mean exceeds each threshold. The coarse one is antithetic:
    the average of the same indicator on the two halves of the same inner samples.
    """

    loss: NestedLoss
    base_count: int
    thresholds: Floats

    def cost(self, level: int) -> int:
        return self.base_count << level

    def task_size(self, level: int) -> int:
        return self.loss.scenarios_per_task(self.cost(level))

    def sample(self, level: int, draws: Draws, device: Device) -> tuple[Floats, Floats | None]:
        parts = self._part_means(level, draws, device)
        fine = (parts.mean(axis=1)[:, None] > self.thresholds).astype(np.float64)
        return fine, (parts[:, :, None] > self.thresholds).mean(axis=1) if level else None

    def summarise(self, level: int, draws: Draws, device: Device) -> Summary:
        """The moments of `sample` from histograms, without a column for each threshold."""
        parts = self._part_means(level, draws, device)
        above = self._count_above(parts.mean(axis=1))
        fine = Moments.from_power_sums(draws.count, np.array([above] * 4))
        if level == 0:
            return Summary(fine, fine)
        # A correction is +1/2 between the lower half and the mean, -1/2 from there to the upper.
        plus = above - self._count_above(np.minimum(*parts.T))
        minus = self._count_above(np.maximum(*parts.T)) - above
        odd, even = plus - minus, plus + minus
        sums = np.array([odd / 2, even / 4, odd / 8, even / 16])
        return Summary(Moments.from_power_sums(draws.count, sums), fine)

    def _part_means(self, level: int, draws: Draws, device: Device) -> Floats:
        samples = self.loss.sample(self.cost(level), draws, device)
        with np.errstate(invalid="ignore", over="ignore"):
            return require_finite(samples.reshape(draws.count, 2 if level else 1, -1).mean(axis=2))

    def _count_above(self, losses: Floats) -> Floats:
        not_above = np.searchsorted(np.sort(losses), self.thresholds, side="right")
        return (len(losses) - not_above).astype(np.float64)
