"""What every model provides."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from riskmlmc import checks
from riskmlmc.market.curve import Curve
from riskmlmc.models.affine import Affine
from riskmlmc.models.dynamics import Dynamics, Observer
from riskmlmc.models.equations import Diffusion, SquareRoot
from riskmlmc.models.life.factors import LifeFactors, Spans
from riskmlmc.models.observables import Observable
from riskmlmc.models.quotes import OneFactorQuotes
from riskmlmc.numerics.arrays import Floats, columns
from riskmlmc.programs.program import copy_constants

if TYPE_CHECKING:
    from riskmlmc.models.economy.economy import Economy

USUAL_VOL, LEAST_VOL = 0.2, 0.01


@dataclass(frozen=True)
class Model(OneFactorQuotes):
    """The market factors that move, and their parameters. It is risk-neutral unless given premia.

    Times are in years from today. A subclass is a frozen dataclass that gives `bond_terms` and
    `short_rate_today`, and one or both of `exact` and `equation`.

    Parameters
    ----------
    equity_premium, rate_premium
        Extra drift a year of the equity index's return and of the short rate; 0.03 is 3%. Set them
        with `with_premia`.

    Raises
    ------
    InputError
        If a premium is not strictly between -1 and 1.
    """

    equity_premium: float = field(default=0.0, kw_only=True)
    rate_premium: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        checks.check_fields(
            self, equity_premium=checks.yearly_rate, rate_premium=checks.yearly_rate
        )

    def exact(self, times: Floats) -> Dynamics | None:
        """Steps with no discretisation error between `times`, or None if the model has none.

        Parameters
        ----------
        times
            The grid, in years from today, increasing from 0.
        """
        return None

    def equation(self, times: Floats) -> Diffusion | None:
        """The stochastic differential equation that Euler and Milstein step, if there is one.

        Parameters
        ----------
        times
            The grid, in years from today, increasing from 0.
        """
        return None

    def square_root(self) -> SquareRoot | None:
        """The square-root process in `equation`, if there is one."""
        return None

    def prepaid_forward(self, maturity: float) -> float | None:
        """Today's value of the spot at `maturity`, if it is known and worth using as a control.

        Parameters
        ----------
        maturity
            In years from today.

        Returns
        -------
        float or None
            The spot, net of the dividends until then.
        """
        return None

    def known_forward(self, maturity: float) -> float | None:
        """Today's value of the spot at `maturity`, if it is known. A run checks its paths by it.

        Parameters
        ----------
        maturity
            In years from today.

        Returns
        -------
        float or None
            By default `prepaid_forward`.
        """
        return self.prepaid_forward(maturity)

    def log_spot_moment(self, power: float, maturity: float) -> float | None:
        """``log E[X**power]``, where `X` is the discounted spot over its mean, if that is known.

        Parameters
        ----------
        power
            Above 1.
        maturity
            In years from today.

        Returns
        -------
        float or None
            It may be infinite. With None a run judges the spot's tail from a sample.
        """
        return None

    def time_breaks(self, maturity: float) -> Floats:
        """The times at which the coefficients jump or turn sharply. Every level's steps hit them.

        Parameters
        ----------
        maturity
            The end of the simulation, in years from today.

        Returns
        -------
        ndarray
            Increasing times in years. At a jump it is the first that has the new value.
        """
        return np.empty(0)

    @property
    def varies_in_time(self) -> bool:
        """Whether the coefficients depend on the date, so that a price may have kinks in time."""
        return False

    def stepped_by(self, scheme: Callable[["Model"], Dynamics]) -> Dynamics:
        """The model's steps under a scheme. A model made of simpler ones steps each of those.

        Parameters
        ----------
        scheme
            A function that returns the steps of a simple model.
        """
        return scheme(self)

    def observing(
        self, quantities: Collection[str | Observable], watched: Collection[str | None] = ()
    ) -> "Model":
        """The model whose paths have what these quantities and `watched` indices need.

        :meta private:
        """
        return self

    def as_economy(self) -> "Economy | None":
        """The `Economy` that it is, or that it lies over with its own factors added.

        :meta private:
        """
        return None

    def in_factors(self) -> "Model":
        """The same model as an `Economy`, or as an overlay on one.

        :meta private:
        """
        if self.as_economy() is None:
            message = f"this needs an Economy, and {type(self).__name__} cannot be made one"
            raise checks.InputError(message, "model")
        return self

    def with_moving_vols(self, factors: frozenset[str], horizon: float) -> Self:
        """The model in which these factors' vols are multiplied at the horizon.

        :meta private:
        """
        return self

    @property
    def carries_premia(self) -> bool:
        """Whether it is a real-world model.

        :meta private:
        """
        return bool(self.equity_premium or self.rate_premium)

    @property
    def checked_index(self) -> str | None:
        """The name of the index that `known_forward` is of, where there are several.

        :meta private:
        """
        return None

    def mortality_sensitivity(self, ages: Floats) -> Floats | None:
        """How the log force of mortality moves with the observable ``"mortality"``, if any.

        Parameters
        ----------
        ages
            Attained ages, in years.

        Returns
        -------
        ndarray or None
            A slope for each age, or None if mortality is certain.
        """
        return None

    @property
    def life_factors(self) -> LifeFactors:
        """What contracts know of its mortality, lapse and expense factors.

        :meta private:
        """
        return LifeFactors()

    def spanning(self, spans: Spans) -> "Model":
        """The model that values contracts at a horizon, where life factors are within these spans.

        :meta private:
        """
        return self

    @property
    def risk_factors(self) -> tuple[str, ...]:
        """The names of the sources of risk that can be switched off one by one."""
        return ("market",)

    def without_risk(self, factor: str) -> Self:
        """The model in which one of several `risk_factors` has no volatility and no premium.

        Parameters
        ----------
        factor
            One of `risk_factors`.

        Returns
        -------
        Model
            A changed copy.

        Raises
        ------
        InputError
            If the model cannot switch its factors off.
        """
        raise checks.InputError(f"{type(self).__name__} cannot switch off {factor!r}", "factor")

    def _without_premium(self, factor: str) -> Self:
        premium = {"equity": "equity_premium", "interest": "rate_premium"}.get(factor)
        return replace(self, **{premium: 0.0}) if premium else self

    def with_curve(self, curve: Curve) -> "Model":
        """The model with the same volatilities, fitted to another curve.

        Parameters
        ----------
        curve
            The risk-free curve to reprice.

        Returns
        -------
        Model
            An `Economy` or a `HullWhiteEquity`, or a `LeeCarter` around one. Call it on a model
            without premia.

        Raises
        ------
        InputError
            Unless the market is an `Economy`, `HullWhiteEquity`, `VasicekEquity`, or `BlackScholes`
            with no dividend.
        """
        raise checks.InputError(f"{type(self).__name__} cannot be fitted to a curve", "model")

    def with_spot_scaled(self, factor: float) -> Self:
        """The model whose equity index starts at this multiple of its spot.

        Parameters
        ----------
        factor
            Above 0; 0.61 is a fall of 39%.

        Returns
        -------
        Model
            A changed copy.

        Raises
        ------
        InputError
            If the model has no field `spot`.
        """
        if "spot" not in vars(self):
            raise checks.InputError(f"{type(self).__name__} has no single equity index", "model")
        return replace(self, **{"spot": factor * vars(self)["spot"]})

    def spots_and_vols(self) -> list[tuple[float, float]]:
        """Each asset's spot, and roughly its volatility."""
        return [(self.equity_terms()[0], vars(self).get("vol", USUAL_VOL))]

    def spot_scale(self, asset: int, years: float) -> float:
        """A change in an asset's spot over which a price is still smooth.

        Parameters
        ----------
        asset
            Which asset, counting from 0.
        years
            The time to the payoff's first date.

        Returns
        -------
        float
            About the spot's deviation until then, and above 0.
        """
        spot, vol = self.spots_and_vols()[asset]
        return (abs(spot) or 1.0) * min(max(vol, LEAST_VOL) * math.sqrt(years), 0.5)

    def moved(self, parameter: str, asset: int, amount: float) -> Self:
        """The model with more of the ``"rate"``, or an asset's ``"spot"`` or ``"vol"``.

        Parameters
        ----------
        parameter
            One of those three names.
        asset
            Which asset, counting from 0. A model of one asset ignores it.
        amount
            What is added, in the parameter's own units.

        Returns
        -------
        Model
            A changed copy. `Greek` takes differences between such copies.

        Raises
        ------
        InputError
            If the model has no such parameter.
        """
        if parameter == "rate" and "short_rate" in vars(self):
            parameter = "short_rate"
        if parameter not in vars(self):
            raise checks.InputError(
                f"{type(self).__name__} has no single {parameter} to move", "name"
            )
        return replace(self, **{parameter: vars(self)[parameter] + amount})

    @property
    def smooth_parameters(self) -> tuple[str, ...]:
        """Which of those, and of ``"time"``, a path follows smoothly on fixed normals."""
        return ("spot", "rate") if self.square_root() else ("spot", "rate", "vol", "time")

    @property
    def smooth_derivatives(self) -> int:
        """How often, up to twice, a path may be differentiated: 0 if its coefficients jump.

        :meta private:
        """
        return 2

    def variance_profile(self, times: Floats) -> Floats:
        """A multiple of the spot's variance a year at each time, as of today's state.

        :meta private:
        """
        return np.ones_like(times)

    def term_structure(self) -> Curve:
        """Today's annually compounded spot rates, for each whole year up to 150."""
        years = np.arange(1.0, checks.LONGEST_TERM + 1)
        a, b = self.bond_terms(0.0, years)
        return Curve(years, np.expm1((b * self.short_rate_today() - a) / years))

    def shares_code(self, other: Self) -> bool:
        """Whether another model of this class differs from this one in its numbers alone.

        Parameters
        ----------
        other
            The model to compare with.
        """
        return all(vars(other)[name] is v for name, v in vars(self).items() if callable(v))

    @property
    def time_scale(self) -> float:
        """The longest step, in years, at which a discretised path still resembles a true one."""
        return 1.0

    def suits_steps(self, times: Floats) -> bool:
        """False if steps between these times, though within `time_scale`, prove too long.

        :meta private:
        """
        return True

    def require_no_equity_premium(self) -> None:
        """Refuse a premium that a model of interest rates alone would ignore."""
        if self.equity_premium:
            allowed = f"0 in {type(self).__name__}, which has no equity index"
            raise checks.refuse("the equity premium", self.equity_premium, allowed)

    def discount(self, maturity: float) -> float:
        """Today's price of 1 paid at `maturity`.

        Parameters
        ----------
        maturity
            In years from today, from 0.

        Returns
        -------
        float
            The risk-neutral price, in closed form. Premia do not change it.

        Raises
        ------
        InputError
            If `maturity` is negative or not finite.
        """
        a, b = self.bond_terms(0.0, np.array([checks.non_negative("maturity", maturity)]))
        return float(np.exp(a - b * self.short_rate_today())[0])

    def with_premia(self, *, equity: float = 0.0, rate: float = 0.0) -> Self:
        """The real-world model in which each factor has this much more drift a year.

        Parameters
        ----------
        equity
            The index's expected return a year above the risk-neutral one, continuously compounded;
            0.03 is 3%.
        rate
            Added to the short rate's drift a year: ``dr = (... + rate) dt + ...``.

        Returns
        -------
        Model
            A copy with these added to its premia. It serves as a `NestedRisk`'s `real_world`.

        Raises
        ------
        InputError
            If the model does not move the factor, or a premium is not strictly between -1 and 1.
        """
        return replace(
            self,
            equity_premium=self.equity_premium + checks.yearly_rate("equity", equity),
            rate_premium=self.rate_premium + checks.yearly_rate("rate", rate),
        )


def risk_neutral(name: str, model: Model) -> Model:
    """A check for a model that may value cash flows."""
    checks.instance_of(Model)(name, model)
    if model.carries_premia:
        message = (
            f"{name} has risk premia, and values must be risk-neutral. Pass the model without "
        )
        raise checks.InputError(message + "them; one with premia belongs in real_world=", name)
    return model


@dataclass(frozen=True)
class ConstantRateModel(Model):
    """A model whose short rate, the field `rate`, never moves.

    A subclass declares `rate`, which is a year and continuously compounded, among its own fields.

    Parameters
    ----------
    equity_premium, rate_premium
        Real-world drifts a year; see `with_premia`. The rate is constant, so its premium must be 0.

    Raises
    ------
    InputError
        If `rate` is not strictly between -1 and 1, or there is a rate premium.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(self, rate=checks.yearly_rate)
        if self.rate_premium:
            allowed = f"0 in {type(self).__name__}, whose interest rate is constant"
            raise checks.refuse("the rate premium", self.rate_premium, allowed)

    def short_rate_today(self) -> float:
        return float(vars(self)["rate"])

    def bond_terms(self, time: float, maturities: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(maturities), maturities - time

    def form_covariance(self, one: Affine, other: Affine, start: float, end: Any) -> Affine:
        return Affine(np.zeros_like(end))

    def rate_observers(self, times: Floats) -> dict[str, Observer]:
        """The observers ``"discount"`` and ``"short_rate"``, at each time.

        Parameters
        ----------
        times
            The grid, in years from today, increasing from 0.
        """
        rate = self.short_rate_today()
        return {
            "discount": Observer(copy_constants, columns(np.exp(-rate * times))),
            "short_rate": Observer(copy_constants, columns(np.full_like(times, rate))),
        }


@dataclass(frozen=True)
class IndexModel(ConstantRateModel):
    """A model of one equity index at a constant rate, with the fields `spot` and `dividend`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_fields(self, spot=checks.positive, dividend=checks.yearly_rate)

    @property
    def growth(self) -> float:
        """The rate a year at which the spot's mean grows, continuously compounded."""
        return self.short_rate_today() + self.equity_premium - self.equity_terms()[1]

    def _net_of_dividends(self, maturity: float) -> float:
        spot, dividend = self.equity_terms()
        return spot * math.exp(-dividend * maturity)


def lognormal_moment(power: float, variance: float) -> float:
    """``log E[X**power]`` for a lognormal `X` of mean 1, whose log has this variance."""
    return power * (power - 1) * variance / 2
