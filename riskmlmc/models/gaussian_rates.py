"""An equity index under a Gaussian short rate.

The short rate is ``r(t) = m(t) + rate_vol x(t)``, where `x` is an Ornstein-Uhlenbeck process from
zero and `m` is the rate's mean. The rate, its integral and the log of the index are jointly
normal, so a step of any length is exact.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, final

import numpy as np

from riskmlmc import checks
from riskmlmc.market.curve import Curve
from riskmlmc.models import ornstein_uhlenbeck as ou
from riskmlmc.models.base import Model, first_factor
from riskmlmc.models.black_scholes import spot_from_log
from riskmlmc.models.dynamics import Dynamics, Observer
from riskmlmc.numerics.arrays import Floats, Values, columns
from riskmlmc.numerics.elementary import exp


def _step(state: Values, normals: Values, constants: Values) -> Values:
    log_spot, rate, integral = state
    z1, z2, z3 = normals
    rate_mean, decay, rate_z1 = constants[:3]
    accrual_mean, duration, accrual_z1, accrual_z2 = constants[3:7]
    excess_mean, excess_z1, excess_z2, excess_z3 = constants[7:]
    accrual = accrual_mean + duration * rate + accrual_z1 * z1 + accrual_z2 * z2
    excess = excess_mean + excess_z1 * z1 + excess_z2 * z2 + excess_z3 * z3
    return log_spot + accrual + excess, rate_mean + decay * rate + rate_z1 * z1, integral + accrual


def _short_rate(state: Values, constants: Values) -> Values:
    return (state[1],)


def _discount(state: Values, constants: Values) -> Values:
    return (exp(-state[2]),)


@dataclass(frozen=True)
class GaussianRateEquity(Model):
    """What `VasicekEquity` and `HullWhiteEquity` share: all but the short rate's mean."""

    if TYPE_CHECKING:  # The subclasses declare these fields, each in its own order.

        @property
        def mean_reversion(self) -> float: ...
        @property
        def rate_vol(self) -> float: ...
        @property
        def vol(self) -> float: ...
        @property
        def correlation(self) -> float: ...
        @property
        def spot(self) -> float: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(
            self,
            mean_reversion=checks.non_negative,
            rate_vol=checks.Number("a yearly volatility from 0 to 0.25 (0.01 is 1%)", 0, 0.25),
            vol=checks.volatility,
            correlation=checks.correlation,
            spot=checks.positive,
        )

    @abstractmethod
    def mean_rate(self, times: Floats) -> tuple[Floats, Floats]:
        """The risk-neutral mean of the short rate at each time, and of its integral from 0."""

    def short_rate_today(self) -> float:
        return float(self.mean_rate(np.zeros(1))[0][0])

    def equity_terms(self) -> tuple[float, float]:
        return self.spot, 0.0

    def bond_terms(self, time: float, maturities: Floats) -> tuple[Floats, Floats]:
        mean, integral = self.mean_rate(np.append(time, maturities))
        duration = ou.duration(self.mean_reversion, maturities - time)
        variance = self.rate_vol**2 * ou.integral_variance(self.mean_reversion, maturities - time)
        return integral[0] - integral[1:] + duration * mean[0] + variance / 2, duration

    def exact(self, times: Floats) -> Dynamics:
        a, steps = self.mean_reversion, np.diff(times)
        mean, integral = self.mean_rate(times)
        mean = mean + self.rate_premium * ou.duration(a, times)
        integral = integral + self.rate_premium * ou.duration_integral(a, times)
        decay, duration = np.exp(-a * steps), ou.duration(a, steps)
        x_z1, integral_z1, integral_z2 = ou.loadings(a, steps)
        # The rate's Brownian increment is x + a (integral of x), by the equation that x solves.
        correlated = self.vol * self.correlation
        constants = columns(
            *(mean[1:] - decay * mean[:-1], decay, self.rate_vol * x_z1),
            *(np.diff(integral) - duration * mean[:-1], duration),
            *(self.rate_vol * integral_z1, self.rate_vol * integral_z2),
            (self.equity_premium - self.vol**2 / 2) * steps,
            *(correlated * (x_z1 + a * integral_z1), correlated * a * integral_z2),
            self.vol * np.sqrt((1 - self.correlation**2) * steps),
        )
        observers = {
            "spot": Observer(spot_from_log),
            "log_spot": Observer(first_factor),
            "short_rate": Observer(_short_rate),
            "discount": Observer(_discount),
        }
        return Dynamics((math.log(self.spot), float(mean[0]), 0.0), _step, 3, constants, observers)


@final
@dataclass(frozen=True)
class VasicekEquity(GaussianRateEquity):
    """``dr = mean_reversion (long_rate - r) dt + rate_vol dB``, ``dS = S (r dt + vol dW)``.

    Parameters
    ----------
    short_rate, long_rate
        The continuously compounded short rate today, and the level it reverts to.
    mean_reversion
        The speed of that reversion, a year.
    rate_vol, vol
        The yearly volatility of the rate (absolute) and of the index (relative).
    correlation
        Between `W` and `B`.
    spot
        The index today.
    """

    short_rate: float
    mean_reversion: float
    long_rate: float
    rate_vol: float
    vol: float
    correlation: float
    spot: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(self, short_rate=checks.yearly_rate, long_rate=checks.yearly_rate)

    def mean_rate(self, times: Floats) -> tuple[Floats, Floats]:
        gap = self.short_rate - self.long_rate
        return (
            self.long_rate + gap * np.exp(-self.mean_reversion * times),
            self.long_rate * times + gap * ou.duration(self.mean_reversion, times),
        )


@final
@dataclass(frozen=True)
class HullWhiteEquity(GaussianRateEquity):
    """`VasicekEquity` with the short rate's drift fitted so that it reprices `curve` exactly."""

    curve: Curve
    mean_reversion: float
    rate_vol: float
    vol: float
    correlation: float
    spot: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(self, curve=checks.instance_of(Curve))

    def mean_rate(self, times: Floats) -> tuple[Floats, Floats]:
        half_variance = self.rate_vol**2 / 2
        return (
            self.curve.forward_rate(times)
            + half_variance * ou.duration(self.mean_reversion, times) ** 2,
            half_variance * ou.integral_variance(self.mean_reversion, times)
            - np.log(self.curve.discount(times)),
        )
