"""The variance of the proxy's error along its contour, and what that does to a measure.

An error of mean zero still fattens the tail: it raises a quantile by about its variance over twice
the tail's scale. The halves' residuals measure that variance without bias, but noisily. The
disagreement of the folds' proxies is steady, but misses an error that they share. So the second is
taken as a long-tailed prior, and the first as the evidence.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.measures import Estimate, Measure

# The prior's median over the folds' variance about their mean, and the scale and the degrees of
# freedom of its log, which is Student's t. They were set on books of 12 to 30 factors.
PRIOR_MULTIPLE, PRIOR_SCALE, PRIOR_FREEDOM = 4.0, 0.7, 3
# The variances that are weighed, in the evidence's standard errors from it and in the prior's log.
EVIDENCE_ERRORS, PRIOR_LOGS = np.linspace(-5.0, 5.0, 81), np.linspace(-12.0, 12.0, 161)
# The effect of an error is measured at this many tail scales or more, and scaled by its variance.
LEAST_SPREAD = 0.5
# A distribution is blurred on a grid of this many points, at most, to one standard deviation.
GRID_POINTS, POINTS_PER_DEVIATION = 2**16, 64


@dataclass(frozen=True)
class ProxyError:
    """The posterior mean and standard deviation of the variance."""

    variance: float
    doubt: float

    @classmethod
    def of(cls, products: Floats, weights: Floats, disagreement: float) -> "ProxyError":
        """From the product of each scenario's two residuals, or NaN, and the folds' variance."""
        weights = weights * ~np.isnan(products)
        median = PRIOR_MULTIPLE * disagreement
        if not weights.any():
            return cls(median, median)
        products, weights = np.nan_to_num(products), weights / weights.sum()
        measured = float(weights @ products)
        error = float(np.linalg.norm(weights * (products - measured)))
        if not error:
            return cls(max(measured, 0.0), 0.0)
        median = max(median / error, 1e-9)
        points = np.append(measured / error + EVIDENCE_ERRORS, median * np.exp(PRIOR_LOGS))
        logs = np.log(np.unique(points[points > 0]))
        gaps, variances = (logs - math.log(median)) / PRIOR_SCALE, np.exp(logs)
        posterior = -(PRIOR_FREEDOM + 1) / 2 * np.log1p(gaps**2 / PRIOR_FREEDOM)
        posterior -= (variances - measured / error) ** 2 / 2
        masses = np.exp(posterior - posterior.max()) * np.gradient(logs)
        mean = np.average(variances, weights=masses)
        return cls(
            error * mean, error * math.sqrt(np.average((variances - mean) ** 2, weights=masses))
        )

    @property
    def largest(self) -> float:
        """A cautious standard deviation of the proxy's error."""
        return math.sqrt(self.variance + self.doubt)

    def per_variance(
        self, measure: Measure, estimate: Estimate, distribution: EmpiricalDistribution
    ) -> float:
        """What each unit of the variance adds to a measure of the proxy's distribution."""
        spread = max(LEAST_SPREAD * estimate.scale, self.largest)
        if spread < 1e-9 * abs(estimate.threshold) + 1e-100:
            return 0.0
        sharp, blurred = (
            measure.pilot_estimate(own, estimate.capital).value
            for own in _on_grid(distribution, estimate.threshold, spread)
        )
        return (blurred - sharp) / spread**2


def _on_grid(
    distribution: EmpiricalDistribution, centre: float, spread: float
) -> list[EmpiricalDistribution]:
    """A distribution on a fine grid, without and with a normal error of this deviation."""
    step, reach = spread / POINTS_PER_DEVIATION, 6 * POINTS_PER_DEVIATION
    places = np.clip((distribution.losses - centre) / step, -GRID_POINTS / 2, GRID_POINTS / 2)
    places = np.rint(places).astype(int)
    masses = np.pad(np.bincount(places - places[0], distribution.masses), reach)
    losses = centre + step * (np.arange(len(masses)) + places[0] - reach)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / POINTS_PER_DEVIATION) ** 2) / 2)
    both = np.array([masses, np.convolve(masses, kernel / kernel.sum(), "same")], np.float64)
    return [EmpiricalDistribution(losses, own, 0 * own, distribution.scenarios) for own in both]
