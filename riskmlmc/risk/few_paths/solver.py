"""Choose by the budget between few paths and a method that needs many, and join the two."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from riskmlmc.risk.errors.inner_bias import NO_DENSITY
from riskmlmc.risk.estimator import NestedEstimator, Solution, Solver
from riskmlmc.risk.few_paths.answer import Answer, Steering
from riskmlmc.risk.few_paths.driver import FewPaths
from riskmlmc.risk.few_paths.schedule import FEWEST_PATHS, SMALL_BUDGET
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.measures import Measure, Quantile
from riskmlmc.risk.proxy.fitting import fit_polynomial
from riskmlmc.risk.search.driver import Search
from riskmlmc.risk.search.pilot_phase import FLOOR_MULTIPLE
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.run import OutOfBudget, Run

# Measured: the tail-focused search takes about this many paths for its tests and pilots, and at
# least this many for each unit of the inner variance over the squared tail scale.
SEARCH_OVERHEAD, SEARCH_MULTIPLE = 1.5e5, 5000
# Measured: few paths reach about this many times the inner deviation over the root of their number.
FEW_PATHS_MULTIPLE = 1.2

REACHED = (
    "The error asked for is reached, unless a loss region hides from the proxy. The budget "
    "(max_cost or max_seconds) is spent, and was too small for an audit that could rule that out."
)


class _ByBudget(Solver):
    """`forced` takes few paths whatever the budget."""

    def __init__(
        self,
        estimator: NestedEstimator,
        loss: NestedLoss,
        focus: TailFocus | None,
        run: Run,
        few: FewPaths,
        forced: bool = False,
    ) -> None:
        super().__init__(estimator, loss, focus, run)
        self._few, self._is_small = few, few.has_small_budget() or forced

    def rough_quantiles(self, tails: Sequence[float]) -> list[float]:
        if not self._is_small:
            return super().rough_quantiles(tails)
        self._few.solve([Quantile(tail) for tail in tails], lambda answer: True)
        answer = self._few.answer
        return [own.estimate.value for own in answer.found] if answer else [0.0] * len(tails)


class Searcher(Protocol):
    """What `BudgetedSearch` needs of `RobbinsMonro`."""

    def search(
        self, loss: NestedLoss, measures: Sequence[Measure], focus: TailFocus | None, run: Run
    ) -> Search:
        """The finished search."""

    def steering(self, measures: Sequence[Measure]) -> list[Steering]:
        """Each measure's start and step sizes."""


class BudgetedSearch(_ByBudget):
    """Few paths, unless the budget pays for the tail-focused search."""

    def __init__(
        self, estimator: NestedEstimator, loss: NestedLoss, focus: TailFocus, run: Run, forced: bool
    ) -> None:
        super().__init__(estimator, loss, focus, run, FewPaths(loss, focus, run), forced)
        self._searcher, self._forced = cast(Searcher, estimator), forced

    def solve(self, measures: Sequence[Measure]) -> Solution:
        run, few, steering = self._run, self._few, self._searcher.steering(measures)
        if self._is_small and not few.solve(measures, self._can_search):
            return self._of_few(measures, steering)
        search = self._searcher.search(self._loss, measures, self._focus, run)
        # With no error to reach, a search may plan for one that no inner count gives.
        is_overplanned = not run.has_target and str(run.failure) == NO_DENSITY
        if isinstance(run.failure, OutOfBudget) or is_overplanned:
            if self._could_do_better(search):
                few.solve(measures, lambda answer: False)
            if few.answer and (few.answer.errors().rmse <= search.budget.rmse).all():
                return self._of_few(measures, steering)
        return search.figures(), search.estimates

    def _could_do_better(self, search: Search) -> bool:
        """Whether few paths, on what a search has left, are forecast to halve its error."""
        paths = min(self._few.pace.paths_left, SMALL_BUDGET)
        if paths < FEWEST_PATHS or self._run.seconds_left <= 0:
            return False
        if not search.estimates:
            return True
        inner_std = search.pilot_phase.latest.inner_std
        floors = (
            np.array([inner_std(own) * own.per_capital for own in search.estimates]) / paths**0.5
        )
        return bool((search.budget.rmse > 2 * FEW_PATHS_MULTIPLE * floors).all())

    def _can_search(self, answer: Answer) -> bool:
        """Whether the search is forecast to reach the error asked for on what is left."""
        costs = []
        for own in answer.found:
            variance = answer.fitted.inner_std(own.estimate.threshold) ** 2
            target = max(self._run.target(own.estimate.value), 1e-100)
            least = SEARCH_MULTIPLE / max(own.estimate.scale, target / max(own.slope, 1e-100)) ** 2
            costs.append(variance * max(least, FLOOR_MULTIPLE * (own.slope / target) ** 2))
        is_affordable = SEARCH_OVERHEAD + max(costs) <= self._few.pace.paths_left
        return is_affordable and self._run.has_target and not self._forced

    def _of_few(self, measures: Sequence[Measure], steering: Sequence[Steering]) -> Solution:
        answer = self._few.answer
        if answer is not None:
            errors, warnings = answer.errors(), self._run.warnings
            if (errors.rmse <= self._run.target(errors.values)).all() and self._run.has_target:
                is_spent = isinstance(self._run.failure, OutOfBudget)
                warnings[:] = [
                    REACHED if is_spent and own == str(self._run.failure) else own
                    for own in warnings
                ]
            warnings += answer.warnings
        estimates = [own.estimate for own in answer.found] if answer else []
        return self._few.figures(len(measures), steering), estimates


class BudgetedLeastSquares(_ByBudget):
    """On a small budget, one polynomial that is fitted to all of it."""

    def __init__(self, estimator: NestedEstimator, loss: NestedLoss, run: Run) -> None:
        few = FewPaths(loss, TailFocus(), run, fit_polynomial, bands=False)
        super().__init__(estimator, loss, None, run, few)

    def solve(self, measures: Sequence[Measure]) -> Solution:
        if not self._is_small:
            return super().solve(measures)
        self._few.solve(measures, lambda answer: False)
        figures, answer = self._few.figures(len(measures)), self._few.answer
        if answer is not None:
            kept = "available_capital", "available_capital_error", "proxy_source", "level_rows"
            figures = {name: figures[name] for name in (*kept, "scenario_error", "few_paths")}
            figures |= answer.uncorrected()
            self._run.warnings.append(
                "This method has no control of its bias, so the true error is unknown."
            )
        return figures | {"bias_controlled": False}, []
