"""The standard formula's shocks, applied at once to today's balance sheet."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack, final

import numpy as np

from riskmlmc import checks, labels
from riskmlmc.market.curve import Curve
from riskmlmc.models.base import Model
from riskmlmc.models.overlay import Restarted
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.life.lives import LifeContract
from riskmlmc.payoffs.portfolio import Portfolio, Position
from riskmlmc.pricing.price import price
from riskmlmc.risk.nested_risk import NestedRisk
from riskmlmc.runs.checkpoint import beside
from riskmlmc.runs.options import RunOptions, seed_of_several
from riskmlmc.runs.result import Result
from riskmlmc.solvency.books import portfolio_loss

if TYPE_CHECKING:
    import pandas as pd

# As in the sheet "Shocks" of EIOPA's term-structure workbooks.
MATURITIES = (*range(1, 21), 90)
RISES = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
FALLS = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)


@final
@dataclass(frozen=True, kw_only=True)
class Shocks:
    """The formula's parameters. The defaults are those of Delegated Regulation (EU) 2015/35.

    All are shares: 0.39 is 39%. Rises and falls are both written as positive numbers.

    Parameters
    ----------
    maturities, rate_rises, rate_falls, least_rise
        The shares of themselves by which annually compounded spot rates rise and fall, linear
        between these maturities in years and flat outside. A rise is at least `least_rise` (0.01 is
        one percentage point), and a negative rate does not fall (articles 166 and 167).
    equity, symmetric_adjustment
        The fall of type 1 equity, and what is added to it (articles 169 and 172).
    mortality, longevity
        The shares by which death rates rise and fall for good (articles 137 and 138).
    rise_correlation, fall_correlation
        Between equity risk and whichever interest shock is worse (article 164).
    life_correlation, module_correlation
        Between mortality and longevity (article 136), and between the market and life modules.

    Raises
    ------
    InputError
        If an argument is outside its range, the three lists differ in length, or the equity shock
        with its adjustment is negative, or 1 or more.

    References
    ----------
    Commission Delegated Regulation (EU) 2015/35, articles 166 and 167, for the interest shocks.

    Examples
    --------
    At one year a rate rises by 70% of itself, and falls by 75%:

    >>> up, down = Shocks().curves(Curve.flat(0.02))
    >>> print(f"{up.spot_rate(1):.4f}, {down.spot_rate(1):.4f}")
    0.0340, 0.0050
    """

    maturities: Sequence[float] = MATURITIES
    rate_rises: Sequence[float] = tuple(percent / 100 for percent in RISES)
    rate_falls: Sequence[float] = tuple(percent / 100 for percent in FALLS)
    least_rise: float = 0.01
    equity: float = 0.39
    symmetric_adjustment: float = 0.0
    mortality: float = 0.15
    longevity: float = 0.2
    rise_correlation: float = 0.0
    fall_correlation: float = 0.5
    life_correlation: float = -0.25
    module_correlation: float = 0.25

    def __post_init__(self) -> None:
        labels.align_fields(self, "maturities", "rate_rises", "rate_falls", keyed=True)
        checks.check_fields(
            self,
            maturities=checks.increasing(checks.positive),
            rate_rises=checks.each(checks.non_negative),
            rate_falls=checks.each(checks.non_negative),
            **dict.fromkeys(["least_rise", "equity", "mortality", "longevity"], checks.share),
            symmetric_adjustment=checks.yearly_rate,
            **{name: checks.correlation for name in vars(self) if name.endswith("correlation")},
        )
        if not len(self.maturities) == len(self.rate_rises) == len(self.rate_falls):
            raise checks.InputError("rate_rises and rate_falls need one share for each maturity")
        checks.probability("equity + symmetric_adjustment", 1 - self._equity_left or 0.5)

    @property
    def _equity_left(self) -> float:
        return 1 - self.equity - self.symmetric_adjustment

    def curves(self, curve: Curve) -> tuple[Curve, Curve]:
        """The curve after the rise, and after the fall.

        Parameters
        ----------
        curve
            The curve before the shocks. All of it is shocked, with any adjustment that it holds.

        Returns
        -------
        risen, fallen
            Curves with a rate at each of its maturities and at each whole year up to 150.
        """
        times = np.union1d(curve.maturities, np.arange(1, checks.LONGEST_TERM + 1))
        rates = curve.spot_rate(times)
        rises = np.maximum(
            rates * np.interp(times, self.maturities, self.rate_rises), self.least_rise
        )
        falls = np.maximum(rates, 0) * np.interp(times, self.maturities, self.rate_falls)
        return Curve(times, rates + rises), Curve(times, rates - falls)


@final
@dataclass(frozen=True)
class _Crash(Restarted):
    """Paths start from this share of the market's spot."""

    left: float

    def start(self) -> Model:
        return self.market.with_spot_scaled(self.left)


def standard_formula(
    risk: NestedRisk, shocks: Shocks | None = None, **options: Unpack[RunOptions]
) -> "pd.DataFrame":
    """The loss of available capital under each shock, and their aggregates.

    The error asked for applies to each valuation. A life shock is applied to each class of contract
    that loses by it. There is no other module, and no adjustment for loss absorption.

    Parameters
    ----------
    risk
        The problem, whose portfolio and risk-neutral model are used. The model must allow
        `Model.with_curve`.
    shocks
        The formula's parameters; by default ``Shocks()``.
    **options
        `RunOptions`.

    Returns
    -------
    pandas.DataFrame
        The columns `shock`, `loss` and `error` (root-mean-square), in the portfolio's money. A loss
        is positive, and a gain counts as 0 in an aggregate. The rows are ``"interest up"``,
        ``"interest down"``, ``"equity"``, ``"mortality"`` and ``"longevity"``, and then the
        aggregates ``"market"``, ``"life"`` and ``"total"``.

    Raises
    ------
    InputError
        If `risk` is not a `NestedRisk` of a portfolio, the model cannot be fitted to a curve or has
        other factors than one curve, one index and mortality, a
        valuation does not converge, or there is a checkpoint but no `rng`.

    References
    ----------
    Commission Delegated Regulation (EU) 2015/35. `Shocks` names the article of each parameter.

    Examples
    --------
    A holding of equity loses 39%:

    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk(rm.Equity(100), rm.BlackScholes(spot=100, rate=0.05, vol=0.2))
    >>> losses = rm.standard_formula(risk, rmse=0.01, rng=1).set_index("shock")["loss"]
    >>> losses[["equity", "life", "total"]].round(2).tolist()
    [39.0, 0.0, 39.0]
    """
    import pandas as pd

    loss = portfolio_loss(checks.instance_of(NestedRisk)("risk", risk).loss)
    shocks = checks.instance_of(Shocks)("shocks", shocks or Shocks())
    model, book = loss.model, loss.portfolio
    if others := _unshocked(model):
        raise checks.InputError(f"its shocks are for one curve and one index, and not for {others}")
    # With one seed the valuations' errors partly cancel, so the errors given are on the safe side.
    options["rng"] = seed_of_several(options)
    checkpoints = (beside(options.get("checkpoint"), number) for number in itertools.count(1))

    def value(market: Model, payoff: Payoff) -> Result:
        result = price(market, payoff, **options | {"checkpoint": next(checkpoints)})
        if not result.converged:
            raise checks.InputError(f"a valuation did not converge. {result.warnings[0]}")
        return result

    def fall(before: Result, after: Result) -> tuple[float, float]:
        return before.value - after.value, math.hypot(before.rmse, after.rmse)

    today, (risen, fallen) = value(model, book), shocks.curves(model.term_structure())
    rows = {
        "interest up": fall(today, value(model.with_curve(risen), book)),
        "interest down": fall(today, value(model.with_curve(fallen), book)),
        "equity": fall(today, value(_Crash(model, shocks._equity_left), book)),
    }
    classes = [(held, value(model, _scaled(held, 1.0))) for held in _life_classes(book)]
    for name, factor in (("mortality", 1 + shocks.mortality), ("longevity", 1 - shocks.longevity)):
        falls = [fall(before, value(model, _scaled(held, factor))) for held, before in classes]
        rows[name] = sum(max(f[0], 0.0) for f in falls), math.hypot(*(f[1] for f in falls))
    worse = max("interest up", "interest down", key=lambda name: rows[name][0])
    correlation = shocks.rise_correlation if worse == "interest up" else shocks.fall_correlation
    rows["market"] = _aggregate(rows[worse], rows["equity"], correlation)
    rows["life"] = _aggregate(rows["mortality"], rows["longevity"], shocks.life_correlation)
    rows["total"] = _aggregate(rows["market"], rows["life"], shocks.module_correlation)
    return pd.DataFrame([(n, *row) for n, row in rows.items()], columns=["shock", "loss", "error"])


def _unshocked(model: Model) -> str:
    """The factors of an economy that the shocks would leave out, or might mistake for equity."""
    economy = model.as_economy()
    if economy is None:
        return ""
    only_index = economy.index_names[: len(economy.index_names) == 1]
    shocked = economy.currency, *only_index, "mortality"
    return ", ".join(name for name in economy.factors if name not in shocked)


def _aggregate(
    one: tuple[float, float], other: tuple[float, float], correlation: float
) -> tuple[float, float]:
    a, b = max(one[0], 0.0), max(other[0], 0.0)
    return math.sqrt(a * a + 2 * correlation * a * b + b * b), one[1] + other[1]


def _life_classes(book: Payoff) -> list[list[tuple[Any, float]]]:
    classes: dict[type, list[tuple[Any, float]]] = {}
    for payoff, quantity in book.holdings():
        if isinstance(payoff, LifeContract) and payoff.life_table is not None:
            classes.setdefault(type(payoff), []).append((payoff, quantity))
    return list(classes.values())


def _scaled(holdings: list[tuple[Any, float]], factor: float) -> Portfolio:
    """The contracts, with their death rates multiplied."""
    scaled = functools.cache(lambda table: table and table.scaled(factor))

    def changed(held: Any) -> Any:
        return replace(held, **{name: scaled(getattr(held, name)) for _, name in held._lives})

    return Portfolio([Position(changed(held), quantity) for held, quantity in holdings])
