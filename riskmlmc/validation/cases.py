"""The problems that ``riskmlmc validate`` prices, across the models and the methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from riskmlmc.couplings.last_step import ChangeOfMeasure, Splitting
from riskmlmc.couplings.shared_increments import ContinuityShift
from riskmlmc.estimators.ml2r import ML2R
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.estimators.mlqmc import MLQMC
from riskmlmc.estimators.monte_carlo import MonteCarlo
from riskmlmc.estimators.result import Result
from riskmlmc.estimators.richardson_romberg import RichardsonRomberg
from riskmlmc.estimators.unbiased import UnbiasedMLMC
from riskmlmc.models.base import Model
from riskmlmc.models.black_scholes import BlackScholes
from riskmlmc.models.cir import CIR
from riskmlmc.models.heston import Heston
from riskmlmc.models.multi_black_scholes import MultiBlackScholes
from riskmlmc.models.sde import SDE
from riskmlmc.models.vasicek import Vasicek
from riskmlmc.payoffs.asian import Asian
from riskmlmc.payoffs.assets import ZeroCouponBond
from riskmlmc.payoffs.barrier import Barrier
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.basket import Basket
from riskmlmc.payoffs.custom import CustomPayoff
from riskmlmc.payoffs.european import Digital, European
from riskmlmc.payoffs.lookback import Lookback
from riskmlmc.pricing.price import price
from riskmlmc.schemes.euler import Euler
from riskmlmc.schemes.milstein import Milstein
from riskmlmc.validation import quantlib


@dataclass(frozen=True)
class Case:
    """Two ways to one number. `ours` takes a run's options."""

    name: str
    ours: Callable[..., Result]
    theirs: Callable[[], float]


def priced(name: str, model: Model, payoff: Payoff, **choices: Any) -> Case:
    """A price that QuantLib knows, by our defaults or by these choices."""
    label = ", ".join([name, *(type(choice).__name__ for choice in choices.values())])
    theirs = partial(quantlib.reference, model, payoff)
    return Case(label, partial(price, model, payoff, **choices), theirs)


def _no_drift(time: float, spot: float) -> float:
    return 0.0


def _local_volatility(time: float, spot: float) -> float:
    return float(2.5 * abs(spot) ** 0.5)


def _one(spot: float) -> float:
    return 1.0


def _single_asset() -> Iterator[Case]:
    market = BlackScholes(100, 0.05, 0.25, dividend=0.02)
    call, digital = European(105, 1.5), Digital(95, 1, "put")
    yield priced("call", market, call)
    yield priced("put", market, European(95, 0.5, "put"), estimator=MonteCarlo(antithetic=True))
    yield priced("call", market, call, scheme=Euler(refinement=4), estimator=MLMC())
    yield priced("call", market, call, scheme=Euler(), estimator=ML2R())
    yield priced("call", market, call, scheme=Euler(), estimator=RichardsonRomberg())
    yield priced("call", market, call, scheme=Milstein(), estimator=UnbiasedMLMC())
    yield priced("call", market, call, scheme=Milstein(), estimator=MLQMC("lattice", "bridge"))
    yield priced("digital", market, digital, scheme=Milstein())
    yield priced("digital", market, digital, scheme=Milstein(), coupling=Splitting())
    yield priced("digital", market, digital, scheme=Milstein(), coupling=ChangeOfMeasure())
    yield priced("Asian", market, Asian(100, 1, fixings=np.linspace(0, 1, 5).tolist()))
    yield priced("fixed lookback", market, Lookback(95, 1, "put"))
    floating = Lookback(None, 1)
    yield priced("floating lookback", market, floating, scheme=Milstein())
    yield priced("floating lookback", market, floating, scheme=Euler(), coupling=ContinuityShift())
    yield priced("up-and-out", market, Barrier(100, 1, barrier=140, style="up-and-out"))
    knock_in = Barrier(100, 1, "put", barrier=85, style="down-and-in")
    yield priced("down-and-in", market, knock_in, scheme=Milstein())


def _other_models() -> Iterator[Case]:
    pair = MultiBlackScholes([100, 95], 0.04, [0.3, 0.2], [[1, 0.4], [0.4, 1]], [0.01, 0])
    yield priced("basket mean", pair, Basket(100, 1))
    yield priced("basket min", pair, Basket(100, 1, "put", "min"))
    yield priced("basket max", pair, Basket(100, 1, of="max"), scheme=Milstein())
    put = European(100, 1, "put")
    yield priced("Heston", Heston(100, 0.03, 0.05, 2, 0.04, 0.3, -0.7), put, scheme=Milstein())
    yield priced("Heston without Feller", Heston(100, 0.03, 0.05, 2, 0.04, 0.7, -0.7), put)
    # A bond would be valued by its own closed form, so this pays 1 at the end of a path instead.
    unit = CustomPayoff(_one, 5, continuous=True)
    for rates in (Vasicek(0.02, 0.3, 0.05, 0.03), CIR(0.02, 0.5, 0.05, 0.2)):
        bond = partial(quantlib.reference, rates, ZeroCouponBond(1, 5))
        yield Case(f"{type(rates).__name__} bond", partial(price, rates, unit), bond)
    yield Case(
        "local volatility, SDE",
        partial(price, SDE(_no_drift, _local_volatility, 100), put),
        partial(quantlib.constant_elasticity, 100, 2.5, 0.5, put),
    )


def cases() -> list[Case]:
    """All the cases."""
    return [*_single_asset(), *_other_models()]
