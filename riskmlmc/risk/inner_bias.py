"""The bias that inner noise leaves in a tail probability, and the levels that remove it cheapest.

Where the tail falls like ``exp(-threshold / scale)``, the noise of a mean of `K` inner samples
multiplies it by ``exp(x)``, with the *inflation* ``x = (noise / scale)**2 / (2 K)``. ML2R on `R`
levels cancels that series up to its term ``x**R / R!``. The model plans a run; the levels'
measured means then check it.
"""

import math

import numpy as np

from riskmlmc.estimators.extrapolation import (
    correction_weights,
    extrapolation_steps,
    residual_factor,
)
from riskmlmc.numerics.arrays import Floats

# Each level doubles the inner count, and the bias is a series in its inverse.
RATIO = 2.0
# Two levels would remove the first term, but it takes a third to test that they have.
FEWEST_LEVELS = 3
# Above this inflation the first terms of the series say little about the rest.
LARGEST_INFLATION = 1.0


def inflation(noise: float, scale: float, inner_count: float) -> float:
    """The relative first-order bias of a tail probability."""
    if noise == 0:
        return 0.0
    return (noise / scale) ** 2 / (2 * inner_count) if scale else math.inf


def blur(noise: float, inner_count: float) -> float:
    """The most that inner noise plausibly moves a quantile, even of a loss with no density."""
    return 3 * noise / math.sqrt(inner_count)


def modelled_bias(x: float, levels: int) -> float:
    """ML2R's bias as a share of the tail, for an inflation `x` on level 0."""
    return x**levels / math.factorial(levels) * residual_factor(levels, RATIO)


def measured_bias(x: float, means: Floats, std_errors: Floats) -> float:
    """`modelled_bias`, raised where the levels' corrections, as shares of the tail, demand it."""
    steps, errors = extrapolation_steps(means, std_errors, RATIO)
    # What two standard errors cannot explain. Noise alone then seldom adds a level.
    proven = np.maximum(np.abs(steps) - 2 * errors, 0.0)
    for levels, step in enumerate(proven, start=1):
        x = max(x, (step / modelled_bias(1.0, levels)) ** (1 / levels))
    bias = modelled_bias(x, len(means))
    if len(steps) < 2:
        return bias
    # If the steps shrink more slowly than the model says, sum them as a geometric series.
    shrinkage = min(proven[-1] / (abs(steps[-2]) + errors[-2]), 0.75)
    return float(max(bias, proven[-1] * shrinkage / (1 - shrinkage)))


def modelled_variances(x: float, levels: int) -> Floats:
    """Each level's variance as a share of the tail.

    A correction is +-1/2 when the threshold lies between the two halves' means, so its variance
    is a quarter of the density times their mean distance.
    """
    on_level = x / RATIO ** np.arange(levels)
    corrections = np.sqrt(on_level[1:] / math.pi) * np.exp(on_level[:-1])
    return np.append(math.exp(x), corrections)


def cheapest_levels(noise: float, scale: float, allowed_bias: float) -> tuple[int, int]:
    """The inner count of level 0 and the number of levels, for a bias of this share of the tail."""
    plans = []
    for levels in range(FEWEST_LEVELS, FEWEST_LEVELS + 4):
        x = min((allowed_bias / modelled_bias(1.0, levels)) ** (1 / levels), LARGEST_INFLATION)
        for lower in (1.0, 0.7, 0.5, 0.35):
            count = math.ceil(inflation(noise, scale, 1) / (x * lower)) or 1
            efforts = modelled_variances(x * lower, levels) * count * RATIO ** np.arange(levels)
            cost = (np.abs(correction_weights(levels, RATIO)) @ np.sqrt(efforts)) ** 2
            plans.append((cost, count, levels))
    return min(plans)[1:]
