"""Greeks as differences of independent prices."""

from collections.abc import Callable

from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Payoff
from riskmlmc.validation.quantlib import DAYS, reference

# By name, the parameter and its move. Time moves by whole days, as QuantLib's dates do.
MOVES = {
    "delta": ("spot", 0.1),
    "gamma": ("spot", 0.2),
    "vega": ("vol", 1e-3),
    "rho": ("rate", 1e-3),
    "theta": ("time", -1 / DAYS),
}


def reference_greek(
    model: Model,
    payoff: Payoff,
    name: str,
    asset: int = 0,
    value: Callable[..., float] = reference,
) -> float:
    """A five-point difference of `value`, for a spot of about 100."""
    parameter, move = MOVES[name]

    def moved(times: int) -> float:
        if parameter == "time":
            return value(model, payoff.later(times * move))
        return value(model.moved(parameter, asset, times * move), payoff)

    far_down, down, middle, up, far_up = map(moved, range(-2, 3))
    if name == "gamma":
        return (16 * (up + down) - 30 * middle - far_up - far_down) / (12 * move**2)
    return (8 * (up - down) - far_up + far_down) / (12 * abs(move))
