"""What every estimator of a nested loss provides."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol, Unpack, runtime_checkable

from riskmlmc import checks
from riskmlmc.estimators.base import Estimator
from riskmlmc.hierarchies.base import Hierarchy
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.measures import Estimate, Measure, Quantile
from riskmlmc.risk.search.pilot_phase import PilotPhase
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.result import Result
from riskmlmc.runs.run import Run

Solution = tuple[dict[str, Any], list[Estimate]]
"""The fields of a result, as arrays where they differ by measure, and any pooled estimates."""


@runtime_checkable
class _HasSCR(Protocol):
    def scr(self, **options: Any) -> Result: ...


class NestedEstimator(Estimator):
    """A way to find measures of a nested loss. `NestedRisk` takes one as ``estimator=``."""

    @property
    @abstractmethod
    def method(self) -> str:
        """Its short name, which ``method=`` takes and a result shows."""

    @property
    def can_focus(self) -> bool:
        """Whether it can draw its samples by a `TailFocus`."""
        return False

    @abstractmethod
    def solve_nested(
        self, loss: NestedLoss, measures: Sequence[Measure], focus: TailFocus | None, run: Run
    ) -> Solution:
        """Draw samples through `run` until the measures meet its target, or that proves vain.

        :meta private:
        """

    def solver(self, loss: NestedLoss, focus: TailFocus | None, run: Run) -> "Solver":
        """What answers one run's questions. It may choose another way by the run's budget.

        :meta private:
        """
        return Solver(self, loss, focus, run)

    def estimate(self, problem: Any, **options: Unpack[RunOptions]) -> Result:
        """The SCR of a `NestedRisk`, as ``problem.scr(estimator=self)`` gives it.

        Parameters
        ----------
        problem
            A `NestedRisk`. `RobbinsMonro` also takes a `Hierarchy`, and gives its mean.
        **options
            The error ``rmse=`` or ``rel_rmse=``, and the others of `RunOptions`.

        Returns
        -------
        Result
            A `RiskResult`, for a `NestedRisk`.

        Raises
        ------
        InputError
            If the problem is of another kind, or an option is wrong.
        """
        if isinstance(problem, _HasSCR):
            return problem.scr(estimator=self, **options)
        return super().estimate(problem, **options)

    def solve(self, problem: Hierarchy, run: Run) -> Result:
        raise checks.refuse("problem", problem, f"a NestedRisk for {self!r}")


class Solver:
    """An estimator at work on one loss in one run."""

    def __init__(
        self, estimator: NestedEstimator, loss: NestedLoss, focus: TailFocus | None, run: Run
    ) -> None:
        self._estimator, self._loss, self._focus, self._run = estimator, loss, focus, run

    def rough_quantiles(self, tails: Sequence[float]) -> list[float]:
        """The losses that are exceeded about this often, or zeros if the run fails."""
        pilot_phase = PilotPhase(self._loss, [Quantile(tail) for tail in tails], self._run)
        with self._run.attempt():
            return [estimate.value for estimate in pilot_phase.rough_estimates()]
        return [0.0] * len(tails)

    def solve(self, measures: Sequence[Measure]) -> Solution:
        """As `NestedEstimator.solve_nested`."""
        return self._estimator.solve_nested(self._loss, measures, self._focus, self._run)
