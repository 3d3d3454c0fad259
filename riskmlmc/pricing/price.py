"""A price in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from riskmlmc import checks
from riskmlmc.couplings.base import Coupling
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.estimators.mlqmc import MLQMC
from riskmlmc.estimators.result import Result
from riskmlmc.estimators.run import RunOptions
from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.european import European
from riskmlmc.pricing.problem import Pricing
from riskmlmc.schemes.base import Scheme

# Even points cost several times as much as random ones. They repay that where the first level,
# which they help most, has few normals and nearly all the variance.
MOST_EVEN_NORMALS = 64


def with_best_estimator(problem: Pricing) -> tuple[Estimator, Pricing]:
    """The estimator that is expected to be fastest, and the problem with any control it needs."""
    drivers = problem.drivers(0)
    if drivers.complete and drivers.size <= MOST_EVEN_NORMALS and problem.orders.variance >= 2:
        return MLQMC(), problem
    # The spot itself takes out the heavy upper tail that stochastic volatility gives a call.
    forward, payoff = problem.model.prepaid_forward(problem.maturity), problem.payoff
    payoffs = [payoff] if isinstance(payoff, Payoff) else list(payoff)
    # With its control taken out, a list of one would come back as a plain number.
    if forward is None or not problem.maturity or payoff == (payoffs[0],):
        return MLMC(), problem
    return MLMC([forward]), replace(problem, payoff=[*payoffs, European(0, problem.maturity)])


def price(
    model: Model,
    payoff: Payoff | Sequence[Payoff],
    *,
    scheme: Scheme | None = None,
    coupling: Coupling | None = None,
    estimator: Estimator | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Today's value of a payoff, or of each of a list, to the error ``rmse=`` or ``rel_rmse=``.

    The scheme, the coupling and the estimator are chosen to suit the problem, unless given.
    `RunOptions` lists the other arguments.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> model = rm.BlackScholes(spot=100, rate=0.05, vol=0.2)
    >>> round(price(model, rm.Asian(strike=100, maturity=1), rmse=5e-4, rng=1).value, 2)
    5.76
    """
    problem = Pricing(model, payoff, scheme, coupling)
    if estimator is None:
        estimator, problem = with_best_estimator(problem)
    checks.instance_of(Estimator)("estimator", estimator)
    return estimator.estimate(problem, **options)
