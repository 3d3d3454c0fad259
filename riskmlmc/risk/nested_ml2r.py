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

# Losses beyond the threshold that each level should see. Fewer give no usable error bar.
FIRST_EXCEEDANCES = 200
# At an atom the only spread is the noise's, so four times the inner samples double the density.
# A smooth loss gains about a tenth.
SMOOTH_DENSITY_GAIN = 1.15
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

    def start(self, levels: int, odds_scale: float) -> None:
        """Draw the first batch."""
        self.levels.extend_to(np.full(levels, FIRST_EXCEEDANCES / odds_scale))

    def reduce_bias(self, reading: Reading) -> None:
        """Add a level, unless it may be by chance that the loss seems to have an atom."""
        counts = self.levels.counts
        first = FIRST_EXCEEDANCES / max(reading.odds_scale, FIRST_EXCEEDANCES / counts.min())
        if not self._is_smooth(reading) and counts.min() < 4 * first:
            self.levels.extend_to(np.maximum(counts, 2 * counts.min()))
        elif self.hierarchy.cost(len(counts)) > MOST_INNER_SAMPLES:
            raise Unattainable(NO_DENSITY)
        else:
            self.levels.extend_to(np.append(counts, first))

    @property
    def weights(self) -> Floats:
        """The weight of each level's correction."""
        return correction_weights(len(self.levels), inner_bias.RATIO)

    def curve(self) -> TailCurve:
        """The estimate from all batches so far."""
        variance = (self.weights**2 / self.levels.counts) @ self._variances()
        tails = self.weights @ self.levels.means
        return TailCurve(self.hierarchy.thresholds, tails, np.sqrt(variance), self._fine_curve(-1))

    def weighted_variances(self, threshold: float) -> Floats:
        """What one sample of each level adds to the variance of the tail probability."""
        return self.weights**2 * self._at(threshold, self._variances())

    def bias(self, reading: Reading) -> float:
        """The size of the tail probability's bias."""
        if not self._is_smooth(reading):
            top_count = self.hierarchy.cost(len(self.levels) - 1)
            return min(reading.density * inner_bias.blur(self.noise, top_count), 1.0)
        size = reading.odds_scale
        scale = size / reading.density if reading.density else math.inf
        x = inner_bias.inflation(self.noise, scale, self.hierarchy.base_count)
        errors = np.sqrt(self._at(reading.threshold, self._variances()) / self.levels.counts)
        means = self._at(reading.threshold, self.levels.means)
        return size * inner_bias.measured_bias(x, means / size, errors / size)

    def _is_smooth(self, reading: Reading) -> bool:
        """Whether the loss has a density at the threshold, which ML2R's weights rely on."""
        if len(self.levels) < inner_bias.FEWEST_LEVELS:
            return False
        finest, coarser = self._fine_curve(-1), self._fine_curve(-3)
        error = math.hypot(*(curve.density_error(reading.tail) for curve in (finest, coarser)))
        gain = reading.density / coarser.density(reading.tail)
        return gain < SMOOTH_DENSITY_GAIN * math.exp(2.5 * error)

    def _fine_curve(self, level: int) -> TailCurve:
        fine = self.levels.summaries[level].fine
        return TailCurve.of_shares(self.hierarchy.thresholds, fine.mean, fine.count)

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
