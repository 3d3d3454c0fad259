"""What a payoff may ask a model for, besides the monitors of a path.

A currency, a credit and an index go by their names in an `Economy`. None is the model's own
currency, no credit risk, and its only index.
"""

from dataclasses import dataclass, field
from typing import ClassVar, Literal, final

import numpy as np

from riskmlmc import checks
from riskmlmc.named import name_of, optional_name
from riskmlmc.numerics.arrays import Floats


class Observable:
    """A quantity of the market on the date on which it is observed."""

    @property
    def exponential(self) -> bool:
        """Whether `Model.affine` gives its logarithm.

        :meta private:
        """
        return True

    @property
    def plain(self) -> str | None:
        """The name under which a model of one index and one currency has it, if any.

        :meta private:
        """
        return None


@final
@dataclass(frozen=True)
class IndexLevel(Observable):
    """The level of an index in its own currency, of an exchange rate, or of a price index.

    Parameters
    ----------
    name
        That of an `Index`, an `ExchangeRate` or an `Inflation`, whose level is 1 today.
    log
        Whether to give the level's logarithm.
    """

    name: str | None = None
    log: bool = False

    def __post_init__(self) -> None:
        checks.check_fields(self, name=optional_name, log=checks.flag)

    @property
    def exponential(self) -> bool:
        return not self.log

    @property
    def plain(self) -> str | None:
        return None if self.name else "log_spot" if self.log else "spot"


@final
@dataclass(frozen=True)
class FxRate(Observable):
    """The price of one unit of a currency, in the model's own.

    Parameters
    ----------
    currency
        Its name.
    """

    currency: str

    def __post_init__(self) -> None:
        checks.check_fields(self, currency=name_of)


@dataclass(frozen=True)
class _OfCurve(Observable):
    currency: str | None = None
    credit: str | None = None

    _risk_free: ClassVar[str]

    def __post_init__(self) -> None:
        checks.check_fields(self, currency=optional_name, credit=optional_name)

    @property
    def plain(self) -> str | None:
        return None if self.currency or self.credit else self._risk_free


@final
@dataclass(frozen=True)
class ShortRate(_OfCurve):
    """The continuously compounded short rate.

    Parameters
    ----------
    currency
        Whose rate it is.
    credit
        A `Spread` that is added to it.
    """

    _risk_free = "short_rate"

    @property
    def exponential(self) -> bool:
        return False


@final
@dataclass(frozen=True)
class Discount(_OfCurve):
    """``exp(-integral of the short rate)`` since today: one over the bank account.

    Parameters
    ----------
    currency, credit
        As for `ShortRate`.
    """

    _risk_free = "discount"


@dataclass(frozen=True)
class Deflator(Observable):
    """What turns a cash flow in a currency into today's money in the model's own."""

    currency: str | None = None


@dataclass(frozen=True)
class HomeLevel(Observable):
    """The level of an index, in the model's own currency."""

    name: str


@dataclass(frozen=True)
class Claim:
    """A kind of payment: 1 in a currency, owed by a credit, and perhaps indexed.

    Attributes
    ----------
    inflation
        The price index that multiplies it. An empty name means the currency's only one.
    accrual
        If above 0, it is 1 plus the interest of this many years, at the rate set at their start.
    """

    currency: str | None = None
    credit: str | None = None
    inflation: str | None = None
    accrual: float = 0.0


@final
@dataclass(frozen=True)
class BondPrice(Observable):
    """The price of a zero-coupon bond that has not defaulted, in its own currency.

    Parameters
    ----------
    maturity
        When it pays 1, in years from today. From then on it is taken to pay at once.
    currency, credit
        Its currency, and its issuer's `Spread`.
    inflation
        An `Inflation`, whose level it pays in place of 1.
    tenor
        In place of `maturity`: it pays this many years after each date on which it is observed.

    Raises
    ------
    InputError
        Unless exactly one of `maturity` and `tenor` is given.

    Examples
    --------
    A ten-year bond that is bought in five years is worth today's price of it:

    >>> import riskmlmc as rm
    >>> market = rm.HullWhiteEquity(rm.Curve.flat(0.03), 0.1, 0.01, 0.2, 0.2)
    >>> bond = rm.CustomPayoff(lambda price: price, 5, observes=[rm.BondPrice(tenor=10)])
    >>> result = rm.price(market, bond, rmse=1e-4, rng=1)
    >>> abs(result.value - 1.03**-15) < 4 * result.rmse
    True
    """

    maturity: float | None = None
    currency: str | None = None
    credit: str | None = None
    inflation: str | None = None
    tenor: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            **dict.fromkeys(("maturity", "tenor"), checks.optional(checks.years)),
            **dict.fromkeys(("currency", "credit", "inflation"), optional_name),
        )
        if (self.maturity is None) == (self.tenor is None):
            raise checks.InputError("give exactly one of maturity and tenor", "maturity")

    @property
    def claim(self) -> Claim:
        """What it pays.

        :meta private:
        """
        return Claim(self.currency, self.credit, self.inflation)

    def due(self, times: Floats) -> Floats:
        """When it pays, as seen at these times.

        :meta private:
        """
        return np.maximum(times + (self.tenor or 0.0), self.maturity or 0.0)


@dataclass(frozen=True)
class Component(Observable):
    """One number of an `Economy`'s state.

    Attributes
    ----------
    kind
        The ``"level"`` of a driver; the ``"integral"`` over time of a factor's drivers; the
        ``"log"`` of an index that a monitor watches; the multiple by which a factor's ``"vol"``
        has moved at the horizon; or the product of two such multiples less 1, by which a
        ``"covariance"`` has moved. There an empty name stands for all whose vol stays.
    """

    kind: Literal["level", "integral", "log", "vol", "covariance"]
    name: str
    other: str = ""

    @property
    def exponential(self) -> bool:
        return False

    @property
    def is_gaussian(self) -> bool:
        """Whether Brownian motions drive it."""
        return self.kind in ("level", "integral")
