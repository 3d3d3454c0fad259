"""Cross-fitting: each scenario is predicted by a spline that has not seen it.

Terms are selected afresh for each fold, so the residuals include the error of that choice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.risk.measures import Estimate
from riskmlmc.risk.proxy.spline import Ensemble, Spline

Fitter = Callable[[Floats, Floats, Floats], Spline]
"""Takes a row of features, a value and a weight for each scenario."""

FOLDS = 5
# The inner variance is averaged over groups of at least this many scenarios, and at most so many
# groups. Each is drawn this far towards the mean of all, lest a quiet one get all the weight.
GROUP_SCENARIOS, MOST_GROUPS, POOLED_SHARE = 100, 16, 0.05
# A fit's weights allow for an error in the proxy of this many tail scales, and of this share of a
# scenario's distance from the thresholds. So it is best where it matters.
USUAL_ERROR, DISTANCE_SHARE = 0.15, 0.1


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Member `k` of the `proxy` was fitted without fold `k`, and gave that fold's `predictions`."""

    proxy: Ensemble
    folds: Integers
    predictions: Floats

    @classmethod
    def of(
        cls, features: Floats, values: Floats, weights: Floats, folds: Integers, fitter: Fitter
    ) -> "CrossFit":
        """Given each scenario's fold, from 0."""
        members, predictions = [], np.empty(len(values))
        for own in (folds == fold for fold in range(FOLDS)):
            others = ~own | own.all()
            members.append(fitter(features[others], values[others], weights[others]))
            predictions[own] = members[-1](features[own])
        return cls(Ensemble(tuple(members)), folds, predictions)


def fit_weights(losses: Floats, variances: Floats, estimates: Sequence[Estimate]) -> Floats:
    """The weights of means that have these rough losses and these variances."""
    thresholds = [own.threshold for own in estimates]
    distances = losses - np.clip(losses, min(thresholds), max(thresholds))
    scale = min(own.scale for own in estimates)
    totals = variances + (USUAL_ERROR * scale) ** 2 + (DISTANCE_SHARE * distances) ** 2
    return np.asarray(1 / (totals / (totals.mean() or 1.0) + 1e-4))


def inner_variances(losses: Floats, samples: Floats, at: Floats) -> Floats:
    """The variance of an inner sample, as a function of the proxy's loss.

    `samples` are estimates of it at these `losses`, with NaN where there is none.
    """
    known = np.flatnonzero(~np.isnan(samples))
    if not len(known):
        return np.zeros(len(at))
    count = int(np.clip(len(known) // GROUP_SCENARIOS, 1, MOST_GROUPS))
    groups = np.array_split(known[np.argsort(losses[known], kind="stable")], count)
    centres, means = np.array([(losses[own].mean(), samples[own].mean()) for own in groups]).T
    return np.asarray(
        (1 - POOLED_SHARE) * np.interp(at, centres, means) + POOLED_SHARE * means.mean()
    )
