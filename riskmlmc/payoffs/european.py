"""Calls and puts on the spot at maturity."""

from dataclasses import dataclass
from typing import Literal, final

import numpy as np

from riskmlmc import checks
from riskmlmc.models.base import Model
from riskmlmc.numerics.arrays import Values, columns
from riskmlmc.numerics.elementary import positive_part
from riskmlmc.payoffs.base import Leg, Payoff

Kind = Literal["call", "put"]
SIGNS = {"call": 1.0, "put": -1.0}


def exercise(memory: Values, market: Values, terms: Values) -> tuple[Values, float]:
    """The rule of a call (sign 1) or put (sign -1) on the one quantity observed."""
    strike, sign = terms
    return memory, positive_part(sign * (market[0] - strike))


@final
@dataclass(frozen=True)
class European(Payoff):
    """Pays ``max(S - strike, 0)`` (call) or ``max(strike - S, 0)`` (put) at `maturity` years."""

    strike: float
    maturity: float
    kind: Kind = "call"

    def __post_init__(self) -> None:
        checks.check_fields(
            self, strike=checks.non_negative, maturity=checks.years, kind=checks.one_of(*SIGNS)
        )

    def legs(self, model: Model, horizon: float) -> list[Leg]:
        terms = columns(self.strike, SIGNS[self.kind])
        return [Leg(exercise, ("spot",), np.array([self.maturity]), terms)]
