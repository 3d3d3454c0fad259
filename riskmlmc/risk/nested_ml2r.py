"""ML2R's estimate of a nested loss's tail."""

import math

import numpy as np

from riskmlmc.estimators.extrapolation import correction_weights
from riskmlmc.estimators.levels import Levels
from riskmlmc.estimators.result import LevelRow
from riskmlmc.estimators.run import Run, Unattainable
from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk import inner_bias
from riskmlmc.risk.exceedance import Exceedance
from riskmlmc.risk.measures import Reading
from riskmlmc.risk.tail_curve import TailCurve

# Losses beyond the threshold that the first batch should see. Fewer give no usable error bar.
FIRST_EXCEEDANCES = 100
FEWEST_SCENARIOS = 256
MOST_INNER_SAMPLES = 2**20

NO_DENSITY = (
    "Inner noise hides the loss near the threshold, however many inner samples are taken. The "
    "loss may have an atom there, or may hardly depend on the scenario."
)


class NestedML2R:
    """The levels of an `Exceedance`, combined with ML2R's weights.

    Parameters
    ----------
    noise
        The standard deviation of an inner sample near the threshold.
    """

    def __init__(self, hierarchy: Exceedance, noise: float, run: Run) -> None:
        self.hierarchy, self.noise = hierarchy, noise
        self.levels = Levels(hierarchy, run)

    def start(self, levels: int, x: float, odds_scale: float) -> None:
        """Draw the first batch, shared between the levels as an inflation of `x` suggests."""
        variances = inner_bias.modelled_variances(x, levels)
        shares = correction_weights(levels, inner_bias.RATIO) ** 2 * variances / variances[0]
        shares = np.sqrt(shares / inner_bias.RATIO ** np.arange(levels))
        self.levels.extend_to(np.maximum(FIRST_EXCEEDANCES / odds_scale * shares, FEWEST_SCENARIOS))

    def add_level(self) -> None:
        """Double the largest inner count."""
        if self.hierarchy.cost(len(self.levels)) > MOST_INNER_SAMPLES:
            raise Unattainable(NO_DENSITY)
        counts = self.levels.counts
        self.levels.extend_to(np.append(counts, max(counts[-1] / 2, FEWEST_SCENARIOS)))

    @property
    def weights(self) -> Floats:
        """The weight of each level's correction."""
        return correction_weights(len(self.levels), inner_bias.RATIO)

    def curve(self) -> TailCurve:
        """The estimate from all batches so far."""
        variance = (self.weights**2 / self.levels.counts) @ self._variances()
        return TailCurve(
            self.hierarchy.thresholds, self.weights @ self.levels.means, np.sqrt(variance)
        )

    def weighted_variances(self, threshold: float) -> Floats:
        """What one sample of each level adds to the variance of the tail probability."""
        return self.weights**2 * self._at(threshold, self._variances())

    def bias(self, reading: Reading) -> float:
        """The size of the tail probability's bias."""
        if not self.is_smooth(reading):
            top_count = self.hierarchy.cost(len(self.levels) - 1)
            return min(reading.density * inner_bias.blur(self.noise, top_count), 1.0)
        size = reading.odds_scale
        scale = size / reading.density if reading.density else math.inf
        x = inner_bias.inflation(self.noise, scale, self.hierarchy.base_count)
        errors = np.sqrt(self._at(reading.threshold, self._variances()) / self.levels.counts)
        means = self._at(reading.threshold, self.levels.means)
        return size * inner_bias.measured_bias(x, means / size, errors / size)

    def is_smooth(self, reading: Reading) -> bool:
        """Whether the loss has a density at the threshold, which ML2R's weights rely on.

        If it has, removing the noise leaves the density much as it was. At an atom the density is
        the noise's own, and extrapolation more than doubles it.
        """
        curve = self.curve()
        level_0 = TailCurve(curve.thresholds, self.levels.means[0], curve.std_errors)
        noisy_density = level_0.density(reading.tail, curve.std_error(reading.threshold))
        return reading.density < 1.75 * noisy_density

    def rows(self, threshold: float) -> tuple[LevelRow, ...]:
        """The table of levels, for the tail probability at this threshold."""
        levels = self.levels
        table = {
            "inner_samples": levels.costs.astype(int),
            "scenarios": levels.counts.astype(int),
            "weight": self.weights,
            "mean": self._at(threshold, levels.means),
            "variance": self._at(threshold, levels.variances),
            "cost": levels.costs * levels.counts,
        }
        return tuple({k: v[level].item() for k, v in table.items()} for level in range(len(levels)))

    def _variances(self) -> Floats:
        # A level that has seen no flip yet is taken to have seen one, of its own size.
        flips = np.where(np.arange(len(self.levels)) == 0, 3.0, 0.25) / self.levels.counts
        return np.maximum(self.levels.variances, flips[:, None])

    def _at(self, threshold: float, table: Floats) -> Floats:
        return np.array([np.interp(threshold, self.hierarchy.thresholds, row) for row in table])
