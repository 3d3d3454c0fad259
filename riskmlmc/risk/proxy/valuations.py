"""A run's valued scenarios, from which a result's proxy is made when it is first asked for."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from riskmlmc.backends.blas import one_blas_thread
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.risk.losses.base import NestedLoss, Scenarios
from riskmlmc.risk.proxy.cross_fit import CrossFit, Fitter
from riskmlmc.risk.proxy.fitting import fit_spline
from riskmlmc.risk.proxy.loss_proxy import LossProxy, numbered


@dataclass(frozen=True, eq=False, kw_only=True)
class Valuations:
    """The arrays have an entry for each scenario.

    Attributes
    ----------
    loss, names
        Where the scenarios came from, or else the names of their features.
    noises
        An estimate of each mean's variance, or NaN.
    weights, folds, fitter
        As `CrossFit.of` takes them.
    fit
        The run's own fit to the features, if it has made one.
    """

    loss: NestedLoss | None = None
    names: tuple[str, ...] = ()
    scenarios: Scenarios
    means: Floats
    noises: Floats
    counts: Floats
    capital: float
    weights: Floats
    folds: Integers
    fitter: Fitter = fit_spline
    fit: CrossFit | None = None

    @cached_property
    def proxy(self) -> LossProxy:
        """It takes what a user can give. For a portfolio that is the market, and not its state."""
        features, names, fit = self.scenarios.features, self.names, self.fit
        with one_blas_thread():
            if self.loss is not None:
                observe = partial(self.loss.market_at_horizon, self.scenarios.rows)
                (market,), names = CPU(threads=1).map([observe]), self.loss.feature_names
                varying = {name: own for name, own in market.items() if np.ptp(own) > 1e-12}
                if market := varying or market:
                    names, features, fit = tuple(market), np.column_stack([*market.values()]), None
            fit = fit or CrossFit.of(features, self.means, self.weights, self.folds, self.fitter)
        held_out = np.array([fit.predictions, self.means, self.noises, self.counts])
        return LossProxy(names or numbered(features.shape[1]), fit.proxy, self.capital, held_out)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Made, (self.proxy,)  # The loss may hold functions that cannot be pickled.


@dataclass(frozen=True)
class _Made:
    proxy: LossProxy
