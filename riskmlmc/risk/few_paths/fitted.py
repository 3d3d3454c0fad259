"""A sample's cross-fitted proxy, and what it says of a pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.few_paths.design import Aim, Design
from riskmlmc.risk.few_paths.pool import Pool
from riskmlmc.risk.few_paths.sample import Sample
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.measures import Measure
from riskmlmc.risk.proxy.cross_fit import FOLDS, CrossFit, Fitter, fit_weights, inner_variances
from riskmlmc.risk.proxy.fitting import fit_spline
from riskmlmc.risk.proxy.spline import Ensemble, Spline
from riskmlmc.risk.proxy.valuations import Valuations


@dataclass(frozen=True, eq=False)
class Fitted:
    """The proxy of a sample.

    Attributes
    ----------
    weights
        Those of the sample's scenarios in the fit.
    pool_losses
        Each fold's proxy on the pool, as a row.
    """

    sample: Sample
    pool: Pool
    fitter: Fitter
    fit: CrossFit
    weights: Floats
    pool_losses: Floats

    @classmethod
    def of(
        cls,
        sample: Sample,
        pool: Pool,
        measures: Sequence[Measure],
        capital: float,
        fitter: Fitter = fit_spline,
    ) -> "Fitted":
        """The last band's proxy, if there is one, shows which scenarios matter and their noise."""
        scenarios, weights = sample.scenarios, sample.counts
        scores = [design.score for own in sample.strata for design in own.designs]
        if proxies := [score for score in scores if isinstance(score, Spline)]:
            before = pool.distribution(pool.scenarios.known + proxies[-1](pool.scenarios.features))
            losses = scenarios.known + Ensemble(tuple(proxies[-FOLDS:]))(scenarios.features)
            variances = inner_variances(losses, sample.noises * sample.counts, losses)
            estimates = [measure.pilot_estimate(before, capital) for measure in measures]
            weights = fit_weights(losses, variances / sample.counts, estimates)
        values = sample.means - scenarios.known
        fit = CrossFit.of(scenarios.features, values, weights, sample.folds, fitter)
        losses = pool.scenarios.known + fit.proxy.each(pool.scenarios.features)
        return cls(sample, pool, fitter, fit, weights, losses)

    @cached_property
    def predictions(self) -> Floats:
        """Each valued scenario's loss, by the proxy that has not seen it."""
        return self.sample.scenarios.known + self.fit.predictions

    @cached_property
    def residuals(self) -> Floats:
        """Its mean less that."""
        return self.sample.means - self.predictions

    @cached_property
    def inner_errors(self) -> Floats:
        """The standard error of that mean, from the noise of scenarios like it."""
        return np.sqrt(self.inner_variances(self.predictions) / self.sample.counts)

    @cached_property
    def losses(self) -> Floats:
        """The whole proxy on the pool."""
        return np.asarray(self.pool_losses.mean(axis=0))

    @cached_property
    def distribution(self) -> EmpiricalDistribution:
        """Its distribution."""
        return self.pool.distribution(self.losses)

    @cached_property
    def distributions(self) -> list[EmpiricalDistribution]:
        """That of each fold's proxy."""
        return list(map(self.pool.distribution, self.pool_losses))

    def picked(self, aims: Sequence[Aim], count: int) -> tuple[Integers, Floats]:
        """Places in the pool from the whole proxy's band, and their probabilities."""
        design = Design.band(self.fit.proxy.members[0], self.distribution, aims)
        densities = design.at(self.losses)
        places = self.pool.picked(densities, count, np.random.default_rng(0))
        return places, 1 / densities[places] / count

    def valuations(
        self, capital: float, loss: NestedLoss | None = None, names: tuple[str, ...] = ()
    ) -> Valuations:
        """What a result's proxy is made from."""
        sample = self.sample
        return Valuations(
            loss=loss,
            names=names,
            scenarios=sample.scenarios,
            means=sample.means,
            noises=sample.noises,
            counts=sample.counts,
            capital=capital,
            weights=self.weights,
            folds=sample.folds,
            fitter=self.fitter,
            fit=self.fit,
        )

    def inner_variances(self, losses: Floats) -> Floats:
        """The variance of an inner sample, where the proxy has these losses."""
        return inner_variances(self.predictions, self.sample.noises * self.sample.counts, losses)

    def inner_std(self, loss: float) -> float:
        """Its root, at one loss."""
        return math.sqrt(self.inner_variances(np.array([loss]))[0])
