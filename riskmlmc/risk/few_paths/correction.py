"""A measure from a fitted sample: the proxy's own, corrected by the residuals.

Each valued scenario gives an *observation* of the measure: its fold's value, plus its residual
times the measure's slope, plus what the proxy's error adds. The recursion averages these.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.few_paths.audit import Audit
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.few_paths.local_fit import LocalFit
from riskmlmc.risk.few_paths.proxy_error import ProxyError
from riskmlmc.risk.few_paths.sample import Sample
from riskmlmc.risk.few_paths.weights import Probes, Weights
from riskmlmc.risk.measures import Estimate, Measure

# The term in the proxy's error is that of a normal error, and is too large for one that is rare and
# big, as beside a cliff. So this share of it counts as bias.
SHAPE_SHARE = 0.5
# Few residuals with uneven weights give a rough variance. It is raised by this many of its errors.
VARIANCE_ERRORS = 2.0
# Where too few paths went, the proxy is taken to be off by this many of its usual errors.
UNCOVERED_ERRORS = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    """One measure. Errors are in its own units.

    Attributes
    ----------
    estimate
        The measure of the whole proxy, uncorrected.
    slope
        The measure's change for a unit shift of all the losses.
    observations, weights
        For each valued scenario. The weights add up to 1.
    sampling, pool, table, bias
        The standard errors from the inner paths, the pool and a finite table, and the proxy's bias.
    by_fold
        The measure of each fold's proxy, uncorrected.
    """

    measure: Measure
    estimate: Estimate
    slope: float
    observations: Floats
    weights: Floats
    proxy_error: ProxyError
    audit: Audit
    sampling: float
    pool: float
    table: float
    bias: float
    by_fold: Floats

    @property
    def value(self) -> float:
        """The weighted mean of all the observations."""
        return self.estimate.value + float(self.weights @ (self.observations - self.estimate.value))


def corrections(fitted: Fitted, measures: Sequence[Measure], capital: float) -> list[Correction]:
    """Each measure, given today's capital."""
    aims = [(own, own.pilot_estimate(fitted.distribution, capital)) for own in measures]
    probes = Probes.of(fitted, aims)
    return [_corrected(fitted, probes, measure, estimate) for measure, estimate in aims]


def _corrected(fitted: Fitted, probes: Probes, measure: Measure, estimate: Estimate) -> Correction:
    sample, distribution = fitted.sample, fitted.distribution
    by_fold = [measure.pilot_estimate(own, estimate.capital) for own in fitted.distributions]
    own, slope = Weights.of(fitted, probes, measure, by_fold), estimate.per_capital
    if measure.bounded and not measure.searches:  # No loss may have been seen beyond it.
        slope = estimate.size / estimate.scale
    local = LocalFit.of(own, fitted.residuals, estimate.scale)
    own, weights, residuals = local.window, local.weights, local.residuals
    values = np.array([each.value for each in by_fold])
    observations = values[fitted.fit.folds] + slope * own.signs * residuals

    contour = local
    if measure.intervals and not measure.bounded:  # A shortfall's integrand bends only there.
        near = Weights.near_threshold(fitted, probes, by_fold)
        contour = LocalFit.of(near, fitted.residuals, estimate.scale)
    error = _proxy_error(fitted, probes, contour)
    per_variance = error.per_variance(measure, estimate, distribution)
    audit = Audit.of(fitted, estimate)
    missed, missed_error = audit.effect(measure, estimate, distribution)
    observations += per_variance * error.variance + missed

    sampling = _standard_error(weights, observations, sample)
    second_order = abs(per_variance) * math.hypot(error.doubt, SHAPE_SHARE * error.variance)
    uncovered = slope * own.uncovered * UNCOVERED_ERRORS * error.largest
    integrand = np.nan_to_num(measure.integrand(fitted.losses, estimate), posinf=0, neginf=0)
    return Correction(
        measure=measure,
        estimate=estimate,
        slope=slope,
        observations=observations,
        weights=weights,
        proxy_error=error,
        audit=audit,
        sampling=math.hypot(sampling, missed_error),
        pool=estimate.per_mean * fitted.pool.error(integrand),
        table=measure.table_error(distribution, estimate),
        bias=math.hypot(second_order, uncovered, slope * local.bend),
        by_fold=values,
    )


def _proxy_error(fitted: Fitted, probes: Probes, contour: LocalFit) -> ProxyError:
    """A shift of the whole contour is no part of it, as the mean residual removes that."""
    sample, window, residuals = fitted.sample, contour.window, contour.residuals
    # The square of the mean of two halves, less its variance, is the product of the halves.
    products = (residuals - window.valued @ residuals) ** 2 - sample.noises
    gaps = fitted.pool_losses[:, probes.places] - fitted.losses[probes.places]
    disagreement = ((gaps - (gaps @ window.probes)[:, None]) ** 2 @ window.probes).mean()
    return ProxyError.of(products, window.valued * sample.counts, float(disagreement))


def _standard_error(weights: Floats, observations: Floats, sample: Sample) -> float:
    """That of the weighted mean. Scenarios that share their noise count as one."""
    terms = weights * (observations - weights @ observations)
    terms = np.bincount(sample.calls, terms).astype(float) if sample.shares_noise else terms
    unit = float(abs(terms).max()) or 1.0
    squares = (terms / unit) ** 2
    return unit * math.sqrt(squares.sum() + VARIANCE_ERRORS * np.linalg.norm(squares))
