"""An estimate of ``P(L > threshold)`` on a grid, and what can be read from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskmlmc.numerics.arrays import Floats

# Intervals of a grid. Over a typical window one of them holds under 1% of the tail.
BINS = 2048

# The density is a slope across this many standard errors on each side, which makes it good to
# a few percent, but across no more than a doubling of the odds, beyond which the curve bends.
SLOPE_ERRORS = 12.0
SLOPE_LOG_ODDS = math.log(2)


def window(centre: float, half_width: float) -> Floats:
    """A grid of thresholds, one of which is exactly `centre`."""
    resolvable = max(half_width, 4 * BINS * math.ulp(centre), 1e-100)
    return centre + resolvable * np.arange(-BINS // 2, BINS // 2 + 1) / (BINS // 2)


def shift_odds(probability: float, log_factor: float) -> float:
    """The probability whose odds are ``exp(log_factor)`` times as large."""
    scaled = probability * math.exp(log_factor)
    return scaled / (scaled + 1 - probability)


@dataclass(frozen=True, eq=False)
class TailCurve:
    """Tail probabilities and their standard errors. Noise may keep them from falling steadily.

    Attributes
    ----------
    shape
        A steadier curve of nearly the same shape, from which to read the density.
    """

    thresholds: Floats
    probabilities: Floats
    std_errors: Floats
    shape: "TailCurve | None" = None

    @classmethod
    def of_shares(cls, thresholds: Floats, shares: Floats, count: float) -> "TailCurve":
        """The curve given by the shares of `count` scenarios that exceed each threshold."""
        return cls(thresholds, shares, np.sqrt((shares * (1 - shares) + 1 / count) / count))

    @property
    def spacing(self) -> float:
        """The distance between thresholds."""
        return float(self.thresholds[-1] - self.thresholds[0]) / (len(self.thresholds) - 1)

    def probability(self, threshold: float) -> float:
        """The tail probability at a threshold."""
        return float(np.interp(threshold, self.thresholds, self.probabilities))

    def std_error(self, threshold: float) -> float:
        """The standard error of `probability`."""
        return float(np.interp(threshold, self.thresholds, self.std_errors))

    @cached_property
    def _rising(self) -> Floats:
        # Sorting is the monotone rearrangement, which never moves a curve away from the truth.
        return np.sort(self.probabilities)

    def threshold(self, probability: float) -> float:
        """The lowest threshold at which the tail has fallen to this probability."""
        return float(np.interp(probability, self._rising, self.thresholds[::-1]))

    def brackets(self, probability: float) -> bool:
        """Whether the threshold of this probability lies within the grid."""
        return bool(self._rising[0] <= probability < self._rising[-1])

    def density(self, probability: float) -> float:
        """The loss's density where the tail is `probability`.

        It comes from the slope of the log-odds, which is nearly straight in a tail.
        """
        if self.shape is not None:
            return self.shape.density(probability)
        odds_scale = probability * (1 - probability)
        reach = self._reach(probability)
        low, high = (self.threshold(shift_odds(probability, s)) for s in (reach, -reach))
        return odds_scale * 2 * reach / max(high - low, self.spacing * 1e-6)

    def density_error(self, probability: float) -> float:
        """The relative standard error of `density`, for a curve of plain shares."""
        return self._relative_error(probability) / math.sqrt(2 * self._reach(probability))

    def _relative_error(self, probability: float) -> float:
        return self.std_error(self.threshold(probability)) / (probability * (1 - probability))

    def _reach(self, probability: float) -> float:
        return min(SLOPE_ERRORS * self._relative_error(probability), SLOPE_LOG_ODDS)

    def jumps_at(self, threshold: float) -> bool:
        """Whether the curve falls so much more here than nearby that the grid may hide an atom."""
        drops = -np.diff(self._rising[::-1])
        index = min(int((threshold - self.thresholds[0]) / self.spacing), len(drops) - 1)
        usual = np.median(drops[max(index - 8, 0) : index + 9])
        largest = drops[max(index - 1, 0) : index + 2].max()
        return bool(largest > 4 * usual + self.std_error(threshold))
