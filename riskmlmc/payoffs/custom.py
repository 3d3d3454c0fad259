"""A user's own function of the market."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.models.base import Model
from riskmlmc.numerics.arrays import ScalarFunction, Values
from riskmlmc.payoffs.base import Leg, Payoff
from riskmlmc.payoffs.monitors import Extreme, Integral, Quantity

MONITORS: dict[str, Quantity] = {
    "integral": Integral(),
    "minimum": Extreme(-1.0),
    "maximum": Extreme(1.0),
}


def _as_rule(function: ScalarFunction) -> ScalarFunction:
    def rule(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
        return memory, function(*(market + terms))

    return rule


def _names(name: str, value: Any) -> tuple[str, ...]:
    return checks.each(checks.instance_of(str))(name, [value] if isinstance(value, str) else value)


@final
@dataclass(frozen=True)
class CustomPayoff(Payoff):
    """Pays ``function(*observed, *parameters)`` at `maturity` years. The function gets compiled.

    Parameters
    ----------
    observes
        The names of the numbers that the function takes. ``"spots"`` gives one for each asset.
        Besides the model's own there are the spot's ``"minimum"``, ``"maximum"`` and
        ``"integral"`` over time, all since today.
    parameters
        Numbers passed on to the function. Changing them compiles nothing.
    continuous
        True promises that the function has no jump, which allows faster methods.

    Examples
    --------
    >>> power_call = CustomPayoff(lambda s, k: max(s * s - k, 0), maturity=1, parameters=[1e4])
    >>> spread = CustomPayoff(lambda a, b: max(a - b, 0), 1, observes="spots", continuous=True)
    """

    function: Callable[..., float]
    maturity: float
    observes: Sequence[str] = ("spot",)
    parameters: Sequence[float] = ()
    continuous: bool = False

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            function=checks.plain_function,
            maturity=checks.years,
            observes=_names,
            parameters=checks.each(checks.finite, empty=True),
            continuous=checks.flag,
        )
        if "spots" not in self.observes:
            checks.takes("function", self.function, *self.observes, *map(str, self.parameters))

    def later(self, years: float) -> Payoff:
        return replace(self, maturity=self.maturity + years)

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        observes = tuple(MONITORS.get(name, name) for name in self.observes)
        dates, terms = np.array([self.maturity]), np.array([self.parameters], dtype=np.float64)
        return [Leg(_as_rule(self.function), observes, dates, terms, continuous=self.continuous)]
