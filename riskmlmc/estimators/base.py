"""What every estimator provides."""

from abc import ABC, abstractmethod
from typing import Unpack

from riskmlmc import checks
from riskmlmc.estimators.hierarchy import Hierarchy
from riskmlmc.estimators.result import Result
from riskmlmc.estimators.run import Run, RunOptions


class Estimator(ABC):
    """A way to estimate the mean that a hierarchy's levels approach."""

    def estimate(self, problem: Hierarchy, **options: Unpack[RunOptions]) -> Result:
        """Estimate to the error ``rmse=`` or ``rel_rmse=``. `RunOptions` lists the others."""
        checks.instance_of(Hierarchy)("problem", problem)
        with Run.start(options) as run:
            return self.solve(problem, run)

    @abstractmethod
    def solve(self, problem: Hierarchy, run: Run) -> Result:
        """Draw samples through `run` until its target is met or proves unattainable."""
