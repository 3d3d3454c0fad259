"""The search for a quantile by stochastic approximation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Any, cast, final

from riskmlmc import checks
from riskmlmc.estimators.adaptive.plan import Plan
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.ml2r import ML2R
from riskmlmc.estimators.mlmc import MLMC
from riskmlmc.estimators.monte_carlo import MonteCarlo
from riskmlmc.estimators.richardson_romberg import RichardsonRomberg
from riskmlmc.hierarchies.base import Hierarchy
from riskmlmc.risk.estimator import NestedEstimator, Solution, Solver
from riskmlmc.risk.few_paths.answer import Steering
from riskmlmc.risk.few_paths.solver import BudgetedSearch
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.samplers import uniform
from riskmlmc.risk.samplers.base import Sampler
from riskmlmc.risk.search.driver import Search
from riskmlmc.risk.search.recursion import Recursion, ShortfallRecursion, StepSizes
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.risk.targets import Integrands
from riskmlmc.runs.result import Result
from riskmlmc.runs.run import Run

USUAL_LEVELS = ML2R()
# The estimators that can give a batch's estimate, with their short names and their samplers.
BATCH_ESTIMATORS: dict[
    Estimator, tuple[str, Callable[[NestedLoss, Integrands, float], Sampler]]
] = {
    ML2R(): ("ml2r", uniform.ML2RSampler),
    MLMC(): ("mlmc", uniform.MLMCSampler),
    MonteCarlo(): ("crude", uniform.CrudeSampler),
    RichardsonRomberg(): ("richardson-romberg", uniform.RichardsonRombergSampler),
}


def batch_estimator(name: str, value: Any) -> Estimator:
    """A check for one of `BATCH_ESTIMATORS`."""
    if not any(type(value) is type(known) and value == known for known in BATCH_ESTIMATORS):
        wanted = "ML2R(), MLMC(), MonteCarlo() or RichardsonRomberg(), with no arguments"
        if name == "estimator":
            wanted = f"RobbinsMonro(), LeastSquares() or the like, or {wanted}"
        raise checks.refuse(name, value, f"{wanted}. Any other can estimate risk.hierarchy()")
    return cast(Estimator, value)


def _one_or_each(check: checks.Number, name: str, value: Any) -> float | tuple[float, ...]:
    is_one = isinstance(value, Real | str)
    return check(name, value) if is_one else checks.each(check)(name, value)


@final
@dataclass(frozen=True)
class RobbinsMonro(NestedEstimator):
    r"""Find a quantile by stochastic approximation on ML2R estimates. It is the default.

    Batch :math:`n` gives its own estimate :math:`P_n` of the probability that the loss exceeds the
    iterate, and

    .. math:: \theta_n = \theta_{n-1} + \gamma_n \, (P_n(\theta_{n-1}) - (1 - \alpha)).

    The last iterate is the answer, after 20 steps or more. The expected shortfall is the companion
    recursion. The root of all the batches' pooled curve is a second opinion: while the two differ
    the run goes on, and if they cannot meet it says so. A probability or an expectation has no
    threshold to find, and is the batches' running mean. :doc:`/method` has the details.

    Parameters
    ----------
    start
        :math:`\theta_0`, as a loss in the portfolio's currency, or one for each confidence level.
        By default the pilot's estimate.
    gain
        :math:`\gamma_1`, in loss for each unit of probability, or one for each level. The best is
        about one over the loss's density at the quantile. By default :math:`\gamma_n` is the
        batch's share of the scenarios so far over that density, as the batches measure it. That
        is stochastic Newton, which is as efficient as inverting the pooled curve.
    decay
        The power :math:`c` in :math:`\gamma_n = \gamma_1 / n^c` for a given `gain`, above 1/2 and
        at most 1. At 1 the best gain loses no efficiency, but half of it hardly converges.
    levels
        What gives :math:`P_n`: ``ML2R()``, or for comparison ``MLMC()``, ``MonteCarlo()`` or
        ``RichardsonRomberg()``. Only the first can focus on the tail.
    few_paths
        Whether to take :math:`P_n` from a proxy and the batch's residuals, which needs far fewer
        inner paths and audits less. By default a tail-focused run does so if its budget is below 4
        million paths and too small for the error asked for. See :doc:`/few_paths`.

    Raises
    ------
    InputError
        If an argument is out of range.

    References
    ----------
    Lemaire and Pages, "Multilevel methods for nested Monte Carlo simulation", slides, 2015.

    Bardou, Frikha and Pages, "Computing VaR and CVaR using stochastic approximation and adaptive
    unconstrained importance sampling", arXiv 0812.3381.

    Examples
    --------
    A standard normal loss, whose 99.5% quantile is 2.5758:

    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk.from_functions(
    ...     lambda rng, n: rng.standard_normal((n, 1)),
    ...     lambda rng, x, k: x + rng.standard_normal((len(x), k)),
    ... )
    >>> result = risk.scr(rmse=0.02, rng=1, estimator=RobbinsMonro(start=2.0))
    >>> result.iterates[0].value, len(result.iterates) > 20, abs(result.value - 2.5758) < 0.07
    (2.0, True, True)
    """

    start: float | Sequence[float] | None = None
    gain: float | Sequence[float] | None = None
    _: KW_ONLY
    decay: float = 0.75
    levels: Estimator = USUAL_LEVELS
    few_paths: bool | None = None

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            start=checks.optional(partial(_one_or_each, checks.finite)),
            gain=checks.optional(partial(_one_or_each, checks.non_negative)),
            decay=checks.Number("a number above 0.5 and at most 1", 0.5 + 1e-9, 1),
            levels=batch_estimator,
            few_paths=checks.optional(checks.flag),
        )

    @property
    def method(self) -> str:
        return BATCH_ESTIMATORS[self.levels][0]

    @property
    def can_focus(self) -> bool:
        return self.levels == USUAL_LEVELS

    def solve_nested(
        self, loss: NestedLoss, measures: Sequence[Measure], focus: TailFocus | None, run: Run
    ) -> Solution:
        search = self.search(loss, measures, focus, run)
        return search.figures(), search.estimates

    def solver(self, loss: NestedLoss, focus: TailFocus | None, run: Run) -> Solver:
        if self.few_paths and (focus is None or min(run.cost_left, run.seconds_left) == math.inf):
            message = "few_paths=True needs tail focusing, and max_cost= or max_seconds="
            raise checks.InputError(message, "estimator")
        if focus is None or self.few_paths is False:
            return super().solver(loss, focus, run)
        return BudgetedSearch(self, loss, focus, run, bool(self.few_paths))

    def steering(self, measures: Sequence[Measure]) -> list[Steering]:
        """Each measure's start and step sizes.

        :meta private:
        """
        if not measures[0].searches:
            self._require_no_search("a probability or an expectation")
        starts, gains = (self._for_each(name, len(measures)) for name in ("start", "gain"))
        return [
            (start, StepSizes(gain, self.decay)) for start, gain in zip(starts, gains, strict=True)
        ]

    def search(
        self, loss: NestedLoss, measures: Sequence[Measure], focus: TailFocus | None, run: Run
    ) -> Search:
        """The finished search, with all that it has learnt of the loss.

        :meta private:
        """
        steering = self.steering(measures)

        def start(index: int, measure: Measure, pilot: Estimate) -> Recursion:
            (given, sizes), kind = (
                steering[index],
                Recursion if measure.bounded else ShortfallRecursion,
            )
            threshold = pilot.threshold if given is None else given - pilot.capital
            return kind(threshold, pilot.tail, sizes)

        search = Search(loss, measures, start, BATCH_ESTIMATORS[self.levels][1], run)
        search.solve(focus)
        return search

    def solve(self, problem: Hierarchy, run: Run) -> Result:
        self._require_no_search("a hierarchy's mean")
        return self.levels.solve(problem, run)

    def forecast(self, problem: Hierarchy, run: Run) -> Plan:
        return self.levels.forecast(problem, run)

    def _require_no_search(self, what: str) -> None:
        if self.start is not None or self.gain is not None:
            message = f"start and gain steer the search for a quantile, and {what} has none"
            raise checks.InputError(message, "estimator")

    def _for_each(self, name: str, measures: int) -> Sequence[float | None]:
        given = getattr(self, name)
        if isinstance(given, tuple) and len(given) != measures:
            raise checks.refuse(name, given, f"one number, or {measures}: one for each level")
        return given if isinstance(given, tuple) else [given] * measures
