"""What every estimator provides."""

from abc import ABC, abstractmethod
from typing import Unpack

from riskmlmc import checks
from riskmlmc.estimators.adaptive.plan import Plan
from riskmlmc.hierarchies.base import Hierarchy
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.result import Result
from riskmlmc.runs.run import Run, Unattainable


class Estimator(ABC):
    """A way to estimate the mean that a hierarchy's levels approach."""

    def estimate(self, problem: Hierarchy, **options: Unpack[RunOptions]) -> Result:
        """Estimate a hierarchy's limit to the error asked for. Each output of a vector reaches it.

        Parameters
        ----------
        problem
            A `Hierarchy`, such as a `Pricing`, a `Greek` or ``risk.hierarchy(threshold)``.
        **options
            The error ``rmse=`` or ``rel_rmse=``, and the others of `RunOptions`.

        Returns
        -------
        Result
            In the problem's units. If the error was not reached it has ``converged=False``, and
            `warnings` says why.

        Raises
        ------
        InputError
            If an option is wrong, or this estimator cannot take the problem.

        Examples
        --------
        >>> import riskmlmc as rm
        >>> call = rm.Pricing(rm.BlackScholes(spot=100, rate=0.05, vol=0.2), rm.European(100, 1))
        >>> result = rm.MLMC().estimate(call, rmse=0.02, rng=1)
        >>> abs(result.value - 10.4506) < 4 * result.rmse
        True
        """
        checks.instance_of(Hierarchy)("problem", problem)
        with Run.start(options, problem, self) as run:
            return problem.estimated_by(self.solve, run)

    def plan(self, problem: Hierarchy, **options: Unpack[RunOptions]) -> Plan:
        """The cost and time that `estimate` would take with these options, from a pilot.

        Parameters
        ----------
        problem
            A `Hierarchy`, such as a `Pricing`, a `Greek` or ``risk.hierarchy(threshold)``.
        **options
            The error ``rmse=`` or ``rel_rmse=``, and the others of `RunOptions`.

        Returns
        -------
        Plan
            The expected cost, seconds and samples on each level.

        Raises
        ------
        InputError
            If an option is wrong, or the pilot shows that the error is out of reach.
        """
        checks.instance_of(Hierarchy)("problem", problem)
        with Run.start(options, problem) as run:
            try:
                return self.forecast(problem.as_estimated(run), run)
            except Unattainable as reason:
                raise checks.InputError(f"there is no plan. {reason}", "problem") from None

    @abstractmethod
    def solve(self, problem: Hierarchy, run: Run) -> Result:
        """Draw samples through `run` until its target is met or proves unattainable.

        Parameters
        ----------
        problem
            A `Hierarchy`, such as a `Pricing`, a `Greek` or ``risk.hierarchy(threshold)``.
        run
            Holds the target, the seed, the budget and the backend.

        Returns
        -------
        Result
            The estimate so far, whether or not the target was met.
        """

    def forecast(self, problem: Hierarchy, run: Run) -> Plan:
        """Draw a pilot through `run`, and work out what `solve` would take.

        Parameters
        ----------
        problem
            A `Hierarchy`, such as a `Pricing`, a `Greek` or ``risk.hierarchy(threshold)``.
        run
            Holds the target, the seed, the budget and the backend.

        Returns
        -------
        Plan
            What `plan` returns.
        """
        raise NotImplementedError(f"{type(self).__name__} makes no plans")
