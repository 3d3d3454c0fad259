"""A first, rough look at a loss's tail, from which a run plans its inner counts and its grid."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.estimators.run import Run
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.exceedance import require_finite
from riskmlmc.risk.loss import NestedLoss
from riskmlmc.risk.tail_curve import TailCurve, shift_odds, window

# This many scenarios beyond the point of interest give the tail's scale to about 20%.
TAIL_SCENARIOS = 40
FEWEST_SCENARIOS = 4096


def pilot_size(tail: float) -> int:
    """How many scenarios show a tail of this probability."""
    return max(math.ceil(TAIL_SCENARIOS / min(tail, 1 - tail)), FEWEST_SCENARIOS)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Scenarios' mean inner samples in rising order, with the variances of their samples."""

    inner_count: int
    means: Floats
    variances: Floats

    @classmethod
    def draw(cls, loss: NestedLoss, scenarios: int, inner_count: int, run: Run) -> "Pilot":
        """Value this many new scenarios."""
        tasks = run.tasks(
            partial(_means_and_variances, loss, inner_count),
            (run.new_stream(),),
            range(scenarios),
            loss.scenarios_per_task(inner_count),
            inner_count,
        )
        means, variances = np.hstack(list(run.results(tasks)))
        order = np.argsort(means, kind="stable")
        return cls(inner_count, means[order], variances[order])

    def tail_at(self, threshold: float) -> float:
        """The tail probability at a threshold, or the nearest one that the pilot can see."""
        visible = TAIL_SCENARIOS / 2 / len(self.means)
        return float(np.clip(np.mean(self.means > threshold), visible, 1 - visible))

    def quantile(self, tail: float) -> float:
        """The mean that this share of the scenarios exceeds."""
        return float(self.means[self._rank(tail)])

    def scale(self, tail: float) -> float:
        """The distance over which the tail's odds fall by a factor of e."""
        return (self.quantile(shift_odds(tail, -1)) - self.quantile(shift_odds(tail, 1))) / 2

    def noise(self, tail: float) -> float:
        """The standard deviation of one inner sample, in scenarios near this part of the tail."""
        near = slice(self._rank(shift_odds(tail, 1.5)), self._rank(shift_odds(tail, -1.5)) + 1)
        return math.sqrt(self.variances[near].mean())

    def grid(self, centre: float, tail: float) -> Floats:
        """Thresholds around `centre`, wide enough for the pilot's own error and its noise."""
        reach = abs(centre - self.quantile(tail)) + 6 * self.scale(tail)
        reach += 3 * self.noise(tail) / math.sqrt(self.inner_count)
        return window(centre, max(reach, float(np.std(self.means))))

    def curve(self, thresholds: Floats) -> TailCurve:
        """The pilot's own, biased, estimate of the tail."""
        size = len(self.means)
        tails = 1 - np.searchsorted(self.means, thresholds, side="right") / size
        return TailCurve.of_shares(thresholds, tails, size)

    def _rank(self, tail: float) -> int:
        return min(int((1 - tail) * len(self.means)), len(self.means) - 1)


def _means_and_variances(loss: NestedLoss, count: int, draws: Draws, device: Device) -> Floats:
    samples = require_finite(loss.sample(count, draws, device))
    # Centring on a sample makes the variance exactly zero where there is no inner noise.
    return np.array([samples.mean(axis=1), (samples - samples[:, :1]).var(axis=1, ddof=1)])
