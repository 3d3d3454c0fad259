"""Every price of an `Economy`, as the exponential of a form that is linear in its state.

One rule gives them all. The state `X` has mean zero under the risk-neutral measure of the economy's
own currency. Whatever can be bought has a deflated value that is a martingale, so it is

    today's price * exp(l X - Var(l X) / 2)

where `l` says which drivers and integrals it loads on. Any other quantity is a ratio of two such
values. The fit to today's curves and the drifts of foreign assets follow, and are never written
out. The level of an index or an exchange rate starts at the log of its spot.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from riskmlmc import checks
from riskmlmc.models.affine import Affine
from riskmlmc.models.economy.factors import (
    ExchangeRate,
    Factor,
    Index,
    Inflation,
    RandomWalk,
    Rates,
    Reverting,
    Spread,
)
from riskmlmc.models.economy.process import GaussianProcess
from riskmlmc.models.observables import (
    BondPrice,
    Claim,
    Component,
    Deflator,
    Discount,
    FxRate,
    HomeLevel,
    IndexLevel,
    Observable,
    ShortRate,
)

F = TypeVar("F", bound=Factor)


def _of(kind: Any, name: str, loading: float = 1.0) -> Affine:
    return Affine(0.0, {Component(kind, name): loading})


@dataclass(frozen=True, eq=False)
class Prices:
    """The forms of an economy's quantities. Each method takes a time or an array of them."""

    currency: str
    factors: Mapping[str, Factor]
    process: GaussianProcess

    def all_of(self, kind: type[F]) -> dict[str, F]:
        """The factors of a kind, by name."""
        return {name: own for name, own in self.factors.items() if isinstance(own, kind)}

    def named(self, kind: type[F], name: str, argument: str) -> F:
        """The factor of a kind that an argument names."""
        if isinstance(found := self.factors.get(name), kind):
            return found
        known = self.all_of(kind)
        hint = checks.suggest(name, known) if known else "It has none."
        message = f"{argument} is {name!r}, but the economy has no such {kind.__name__}. {hint}"
        raise checks.InputError(message, argument)

    @cached_property
    def exchange_rates(self) -> dict[str, str]:
        """The name of each foreign currency's."""
        return {own.currency: name for name, own in self.all_of(ExchangeRate).items()}

    @cached_property
    def start(self) -> dict[Component, float]:
        """The components that are not zero today."""
        spots: dict[str, Any] = {**self.all_of(Index), **self.all_of(ExchangeRate)}
        levels = {Component("level", name): math.log(own.spot) for name, own in spots.items()}
        return levels | {Component("vol", name): 1.0 for name in self.process.moving}

    def foreign(self, currency: str | None) -> str | None:
        """A currency's name, or None if it is the economy's own."""
        self.named(Rates, currency or self.currency, "currency")
        return None if currency == self.currency else currency

    def resolved(self, claim: Claim) -> Claim:
        """The claim with its names checked, and its defaults filled in."""
        currency, inflation = self.foreign(claim.currency), claim.inflation
        if claim.credit is not None:
            self.named(Spread, claim.credit, "credit")
        if inflation == "":
            found = [n for n in self.all_of(Inflation) if self.currency_of(n) == currency]
            if len(found) != 1:
                count = f"{len(found) or 'no'} Inflation in {currency or self.currency}"
                hint = f". Give inflation=, one of {', '.join(found)}" * bool(found)
                raise checks.InputError(f"the economy has {count}{hint}", "inflation")
            inflation = found[0]
        if inflation is not None:
            own = self.foreign(self.named(Inflation, inflation, "inflation").currency)
            if claim.currency is not None and own != currency:
                message = f"{inflation} is the inflation of {own or self.currency}"
                raise checks.InputError(f"{message}, and not of {claim.currency}", "inflation")
            currency = own
        return replace(claim, currency=currency, inflation=inflation)

    def underlying(self, name: str | None) -> str:
        """The name of a factor that has a level. By default it is that of the only index."""
        if name is None:
            if len(indices := self.all_of(Index)) == 1:
                return next(iter(indices))
            hint = f". Give underlying=, one of {', '.join(indices)}" * bool(indices)
            count = f"{len(indices)} indices" if indices else "no Index"
            raise checks.InputError(f"the economy has {count}{hint}", "underlying")
        if not isinstance(self.factors.get(name), ExchangeRate | Inflation):
            self.named(Index, name, "underlying")
        return name

    def currency_of(self, name: str) -> str | None:
        """That in which a factor's level is measured, or None for the economy's own."""
        factor = self.factors[name]
        return self.foreign(factor.currency) if isinstance(factor, Index | Inflation) else None

    def form(self, observable: Observable, times: Any) -> Affine:
        """An observable, or its logarithm if it is `Observable.exponential`."""
        match observable:
            case Component(kind="log", name=name) | IndexLevel(name=name):
                return self.level(self.underlying(name), times)
            case HomeLevel(name=name):
                exchange = self.deflator(self.currency_of(name), times) - self.deflator(None, times)
                return self.level(name, times) + exchange
            case Component():
                return Affine(0.0, {observable: 1.0})
            case BondPrice():
                return self.bond(self.resolved(observable.claim), times, observable.due(times))
            case Deflator(currency=currency):
                return self.deflator(self.foreign(currency), times)
            case FxRate(currency=currency):
                return self.deflator(self.foreign(currency), times) - self.deflator(None, times)
            case Discount(currency=currency, credit=credit):
                return self.discount(self.resolved(Claim(currency, credit)), times)
            case ShortRate(currency=currency, credit=credit):
                return self.short_rate(self.resolved(Claim(currency, credit)), times)
        raise checks.InputError(f"an Economy cannot give {observable!r}", "model")

    def deflator(self, currency: str | None, times: Any) -> Affine:
        """The log of today's money for 1 that is paid in a currency."""
        return self.deflated(Claim(currency), times, times)

    def discount(self, claim: Claim, times: Any) -> Affine:
        """Minus the integral of a claim's `short_rate`."""
        account = self._martingale(self._exchange(claim.currency), times)
        return self.deflated(claim, times, times) - account

    def bond(self, claim: Claim, times: Any, maturities: Any) -> Affine:
        """The log of a claim's price in its own currency, if it has not defaulted."""
        alive = self.deflated(Claim(claim.currency, claim.credit), times, times)
        return self.deflated(claim, times, maturities) - alive

    def level(self, name: str, times: Any) -> Affine:
        """The log of an index, an exchange rate or a price index."""
        factor, currency = self.factors[name], self.currency_of(name)
        if isinstance(factor, Index):
            shape = _of("level", name) + self._exchange(currency)
            deflated: Affine = self._martingale(shape, times) - factor.dividend * times
        elif isinstance(factor, ExchangeRate):
            deflated = self.deflator(factor.currency, times)
        else:
            deflated = self.deflated(Claim(currency, None, name), times, times)
        return deflated - self.deflator(currency, times)

    def short_rate(self, claim: Claim, times: Any) -> Affine:
        """The rate at which a claim's price falls with its maturity, at the short end."""
        total = Affine()
        for name, sign in self._curves(claim).items():
            total += self._fitted(name).forward_rate(times) * sign
            for driver in self.process.drivers_of(Component("integral", name)):
                total += self.departure(driver.name, claim, times) * sign
        return total

    def departure(self, driver: str, claim: Claim, times: Any) -> Affine:
        """A driver's part in how far a claim's short rate is from today's forward rate."""
        level = _of("level", driver)
        return level - self.process.covariance(level, self._shape(claim), 0.0, times)

    def own_rate(self, name: str, times: Any) -> Affine:
        """A currency's short rate, a spread in the economy's currency, or a rate of inflation."""
        claim, without, sign = self._claims_of(name)
        rate = self.short_rate(claim, times)
        return rate if without is None else (rate - self.short_rate(without, times)) * sign

    def own_integral(self, name: str, times: Any) -> Affine:
        """The integral of `own_rate` since today."""
        claim, without, sign = self._claims_of(name)
        less = Affine() if without is None else self.discount(without, times)
        return (less - self.discount(claim, times)) * sign

    def own_yield(self, name: str, times: Any, tenor: float) -> Affine:
        """The continuously compounded yield that goes with `own_rate`."""
        claim, without, sign = self._claims_of(name)
        due = times + tenor
        total = self.bond(claim, times, times) - self.bond(claim, times, due)
        total += Affine() if without is None else self.bond(without, times, due)
        return total * (sign / tenor)

    def shock(self, component: Component, times: Any) -> Affine:
        """A component plus the drift that this model gives it.

        That sum means the same in every model with these curves: for a rate, how far it is from
        today's forward, and for an index, its log without the growth at the short rate.
        """
        name = self.process.factor_of(component)
        factor = self.factors[name]
        if isinstance(factor, RandomWalk):
            return _of("level", name) + Affine(factor.drift * times)
        if not isinstance(factor, Reverting):
            own = _of("level", name)
            exchange = self._exchange(self.currency_of(name))
            return self._martingale(own + exchange, times) - self._martingale(exchange, times)
        if component.kind == "integral":
            return self.own_integral(name, times) + Affine(np.log(factor.fitted.discount(times)))
        if isinstance(factor, Rates):
            return self.departure(component.name, Claim(self.foreign(name)), times)
        return self.own_rate(name, times) - Affine(factor.fitted.forward_rate(times))

    def deflated(self, claim: Claim, times: Any, maturities: Any) -> Affine:
        """The log of a claim's deflated value, with what defaults have taken from it."""
        shape, span = self._shape(claim), maturities - times
        if claim.accrual:
            owed, unit, interest = self._at_reset(claim)
            shape, span = owed + unit - interest, span - claim.accrual
        moves = self._martingale(self.process.carried(shape, span), times)
        return self.today(claim, maturities) + moves

    def today(self, claim: Claim, maturities: Any) -> Affine:
        """The log of a claim's price today, in its own currency."""
        curves, covariance = self._curves(claim).items(), self.process.covariance
        logs = (s * np.log(self._fitted(n).discount(maturities)) for n, s in curves)
        price: Affine = Affine(sum(logs))
        if claim.accrual:
            curve, set_at = (
                self._fitted(claim.currency or self.currency),
                maturities - claim.accrual,
            )
            price += Affine(np.log(curve.discount(set_at) / curve.discount(maturities)))
            owed, unit, interest = self._at_reset(claim)
            return price + covariance(owed - interest, unit - interest, 0.0, set_at)
        if claim.credit and claim.inflation:  # Each curve is fitted without the other.
            spread, prices = _of("integral", claim.credit, -1.0), _of("integral", claim.inflation)
            return price + covariance(spread, prices, 0.0, maturities)
        return price

    def _at_reset(self, claim: Claim) -> tuple[Affine, Affine, Affine]:
        """A floating payment is worth the issuer's bond, times 1 now, over the risk-free bond."""
        own, free, carried = (
            self._shape(claim),
            self._shape(Claim(claim.currency)),
            self.process.carried,
        )
        return carried(own, claim.accrual), free, carried(free, claim.accrual)

    def _martingale(self, shape: Affine, times: Any) -> Affine:
        return shape - self.process.variance(shape, 0.0, times) * 0.5

    def _exchange(self, currency: str | None) -> Affine:
        return Affine() if currency is None else _of("level", self.exchange_rates[currency])

    def _curves(self, claim: Claim) -> dict[str, float]:
        """The factors that discount a claim, and with -1 the one that makes it grow."""
        signs = {claim.currency or self.currency: 1.0, claim.credit: 1.0, claim.inflation: -1.0}
        return {name: sign for name, sign in signs.items() if name}

    def _shape(self, claim: Claim) -> Affine:
        integrals = (_of("integral", name, -sign) for name, sign in self._curves(claim).items())
        return sum(integrals, self._exchange(claim.currency))

    def _fitted(self, name: str) -> Any:
        return self.named(Reverting, name, "model").fitted  # type: ignore[type-abstract]

    def _claims_of(self, name: str) -> tuple[Claim, Claim | None, float]:
        """The claims with and without a reverting factor, and the sign of their rates' gap."""
        if isinstance(self.factors[name], Rates):
            return Claim(self.foreign(name)), None, 1.0
        if isinstance(self.factors[name], Spread):
            return Claim(None, name), Claim(), 1.0
        return Claim(self.currency_of(name), None, name), Claim(self.currency_of(name)), -1.0
