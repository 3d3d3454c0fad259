"""Risk measures of a loss that is itself a conditional expectation."""

from dataclasses import dataclass, replace
from typing import Unpack, final

from riskmlmc import checks
from riskmlmc.estimators.run import Run, RunOptions
from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Payoff
from riskmlmc.risk.loss import FunctionLoss, Inner, NestedLoss, Outer
from riskmlmc.risk.measures import Measure, Probability, Quantile
from riskmlmc.risk.portfolio_loss import PortfolioLoss
from riskmlmc.risk.result import RiskResult
from riskmlmc.risk.search import Search

# Directive 2009/138/EC, article 101(3): the value at risk at 99.5% over one year.
SCR_CONFIDENCE = 0.995

confidence_level = checks.Number("a level from 0.00001 to 0.99999 (0.995 is 99.5%)", 1e-5, 1 - 1e-5)


@final
@dataclass(frozen=True, init=False)
class NestedRisk:
    """The loss ``L = AC_0 - P(0,h) AC_h`` of a portfolio over the horizon `h`.

    ``AC_t``, the available capital, is the risk-neutral value at `t` of the later cash flows,
    plus those already received, rolled up at the short rate. ``P(0,h)`` is today's discount
    factor. Every method takes the keyword arguments of `RunOptions`.

    Parameters
    ----------
    portfolio
        A `Portfolio`, or any one payoff.
    model
        The risk-neutral model, which values the portfolio today and at the horizon.
    real_world
        The model that scenarios follow up to the horizon; by default `model`.
    horizon
        In years. It need not be a payment date.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> market = rm.BlackScholes(spot=100, rate=0.05, vol=0.15)
    >>> fund = rm.ProfitSharing(1000, term=10, guaranteed_rate=0, profit_share=0.85, exit_rate=0.02)
    >>> risk = NestedRisk(fund, market, real_world=market.with_premia(equity=0.03))
    >>> low, high = risk.scr(rel_rmse=0.02, rng=1).interval()
    >>> low < 232.32 < high
    True
    """

    loss: NestedLoss

    def __init__(
        self, portfolio: Payoff, model: Model, real_world: Model | None = None, horizon: float = 1.0
    ) -> None:
        loss = PortfolioLoss(portfolio, model, model if real_world is None else real_world, horizon)
        object.__setattr__(self, "loss", loss)

    @classmethod
    def from_functions(cls, outer: Outer, inner: Inner) -> "NestedRisk":
        """A user's own model, in plain NumPy. The loss is the mean of a scenario's inner samples.

        The functions are called from several threads at once, unless the backend has only one.
        They must take all their randomness from `rng`, a NumPy Generator.

        Parameters
        ----------
        outer
            ``outer(rng, n)`` returns `n` scenarios, with shape ``(n, d)``.
        inner
            ``inner(rng, scenarios, k)`` returns `k` independent samples of the loss for each
            scenario, with shape ``(n, k)``.
        """
        risk = object.__new__(cls)
        object.__setattr__(risk, "loss", FunctionLoss(outer, inner))
        return risk

    def scr(self, **options: Unpack[RunOptions]) -> RiskResult:
        """The Solvency Capital Requirement: the 99.5% quantile of the loss."""
        result = self.value_at_risk(SCR_CONFIDENCE, **options)
        if result.available_capital is None or not result.value > 0:
            return result
        return replace(result, solvency_ratio=result.available_capital / result.value)

    def value_at_risk(
        self, confidence: float = SCR_CONFIDENCE, **options: Unpack[RunOptions]
    ) -> RiskResult:
        """The loss that is not exceeded with probability `confidence`."""
        return self._estimate(Quantile(1 - confidence_level("confidence", confidence)), options)

    def loss_probability(self, threshold: float, **options: Unpack[RunOptions]) -> RiskResult:
        """The probability that the loss exceeds `threshold`."""
        return self._estimate(Probability(checks.finite("threshold", threshold)), options)

    def _estimate(self, measure: Measure, options: RunOptions) -> RiskResult:
        with Run.start(options) as run:
            return Search(self.loss, measure, run).solve()
