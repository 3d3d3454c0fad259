"""Quantities of the spot's path that a payoff may observe, besides those the model names.

A monitor says what is wanted. How it is estimated from a path's steps is the coupling's choice.
A `side` is 1 for above and -1 for below.
"""

from dataclasses import dataclass, field, replace

from riskmlmc.models.observables import IndexLevel, Observable


@dataclass(frozen=True)
class Monitor:
    """A function of the spot from time 0 up to the date on which it is observed."""

    underlying: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Integral(Monitor):
    """The integral of the spot over time in years, from today to the date of observation.

    Parameters
    ----------
    underlying
        In an `Economy`, the name of the index or exchange rate that is the spot.
    """


@dataclass(frozen=True)
class Extreme(Monitor):
    """The spot's highest or lowest value, from today to the date on which it is observed.

    Parameters
    ----------
    side
        1 for the highest, and -1 for the lowest.
    underlying
        As for `Integral`.
    """

    side: float


@dataclass(frozen=True)
class Survival(Monitor):
    """1 until the spot touches a barrier that lies on this side of it, and then 0.

    A coupling may give its conditional mean instead, so a cash flow must be linear in it.

    Parameters
    ----------
    barrier
        In the units of the spot. It is watched continuously from today.
    side
        1 for a barrier above the spot, and -1 for one below.
    underlying
        As for `Integral`.
    """

    barrier: float
    side: float


@dataclass(frozen=True)
class Beyond(Monitor):
    """1 if the spot is now on this side of the strike. A cash flow must be linear in it too.

    Parameters
    ----------
    strike
        In the units of the spot.
    side
        1 for above the strike, and -1 for below.
    underlying
        As for `Integral`.
    """

    strike: float
    side: float


@dataclass(frozen=True)
class Excess(Monitor):
    """How far the spot now is on this side of the strike, or else 0. A coupling averages it."""

    strike: float
    side: float


@dataclass(frozen=True)
class AtYearEnd(Observable):
    """A model's quantity as it will stand at the end of the year in which a date falls."""

    name: str


Quantity = str | Observable | Monitor


def of_index(quantity: Quantity, underlying: str | None) -> Quantity:
    """A quantity of the spot as that of a named index. Any other is unchanged."""
    if underlying is not None and quantity in ("spot", "log_spot"):
        return IndexLevel(underlying, log=quantity == "log_spot")
    if isinstance(quantity, Monitor) and quantity.underlying is None:
        return replace(quantity, underlying=underlying)
    return quantity
