"""Geometric Brownian motion."""

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from riskmlmc import checks
from riskmlmc.models.base import ConstantRateModel, first_factor
from riskmlmc.models.dynamics import Dynamics, Observer
from riskmlmc.numerics.arrays import Floats, Values, columns
from riskmlmc.numerics.elementary import exp


def _log_step(state: Values, normals: Values, constants: Values) -> Values:
    mean, deviation = constants
    return (state[0] + mean + deviation * normals[0],)


def spot_from_log(state: Values, constants: Values) -> Values:
    """Observe the spot of a state that starts with its logarithm."""
    return (exp(state[0]),)


@final
@dataclass(frozen=True)
class BlackScholes(ConstantRateModel):
    """``dS = S ((rate - dividend) dt + vol dW)``.

    Parameters
    ----------
    spot
        The price today.
    rate, dividend
        Continuously compounded, a year.
    vol
        The volatility a year; 0.2 is 20%.
    """

    spot: float
    rate: float
    vol: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(
            self, spot=checks.positive, vol=checks.volatility, dividend=checks.yearly_rate
        )

    def equity_terms(self) -> tuple[float, float]:
        return self.spot, self.dividend

    def exact(self, times: Floats) -> Dynamics:
        steps = np.diff(times)
        log_drift = self.rate + self.equity_premium - self.dividend - self.vol**2 / 2
        return Dynamics(
            initial=(math.log(self.spot),),
            step=_log_step,
            normals=1,
            constants=columns(log_drift * steps, self.vol * np.sqrt(steps)),
            observers=self.rate_observers(times)
            | {"spot": Observer(spot_from_log), "log_spot": Observer(first_factor)},
        )
