"""How ``method=``, ``estimator=`` and ``focus=`` choose the way that a nested run goes."""

from dataclasses import dataclass
from typing import Any

from riskmlmc import checks
from riskmlmc.risk.approximations import ExtremeValue, GaussianApproximation, LeastSquares
from riskmlmc.risk.estimator import NestedEstimator, Solver
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.risk.search.robbins_monro import BATCH_ESTIMATORS, RobbinsMonro, batch_estimator
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.run import Run

_SEARCHES = (RobbinsMonro(levels=levels) for levels in BATCH_ESTIMATORS)
METHODS: dict[str, NestedEstimator] = {
    estimator.method: estimator
    for estimator in (*_SEARCHES, LeastSquares(), GaussianApproximation(), ExtremeValue())
}


@dataclass(frozen=True)
class Method:
    """An estimator, and its tail focusing if it has any."""

    estimator: NestedEstimator
    focus: TailFocus | None

    @classmethod
    def chosen(cls, method: Any = None, estimator: Any = None, focus: Any = None) -> "Method":
        """From a user's arguments. By default an estimator focuses on the tail if it can."""
        if estimator is None:
            name = checks.one_of(*METHODS)("method", "ml2r" if method is None else method)
            estimator = METHODS[name]
        elif method is not None:
            raise checks.InputError("give method= or estimator=, not both", "estimator")
        elif not isinstance(estimator, NestedEstimator):
            estimator = RobbinsMonro(levels=batch_estimator("estimator", estimator))
        if not isinstance(focus, TailFocus):
            wanted = estimator.can_focus if focus is None else _flag(focus)
            return cls.chosen(None, estimator, TailFocus()) if wanted else cls(estimator, None)
        if not estimator.can_focus:
            message = f"focus must be False or left out with method={estimator.method!r}"
            raise checks.InputError(message, "focus")
        return cls(estimator, focus)

    @property
    def question(self) -> tuple[object, ...]:
        """What a checkpoint knows it by: its short name, and any settings of the user's."""
        name = self.estimator.method
        settings = self.estimator, self.focus
        usual = METHODS.get(name), TailFocus(), None
        return name, self.focus is not None, *(own for own in settings if own not in usual)

    def solver(self, loss: NestedLoss, run: Run) -> Solver:
        """The estimator at work in one run."""
        return self.estimator.solver(loss, self.focus, run)


def _flag(focus: Any) -> bool:
    try:
        return checks.flag("focus", focus)
    except checks.InputError:
        raise checks.refuse("focus", focus, "True, False or a TailFocus") from None
