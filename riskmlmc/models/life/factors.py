"""What an insurance contract knows of the factors that move its deaths, lapses and expenses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from riskmlmc.numerics.arrays import Floats

MORTALITY, LAPSE, EXPENSE, MASS_LAPSE = "mortality", "lapse", "expense", "mass lapse"
# These move only in the real world, up to the horizon. A valuation takes them as they stand.
ASSUMPTIONS = LAPSE, EXPENSE, MASS_LAPSE
# A factor is beyond this normal score in one scenario of 50 million.
SPAN_SCORE = 5.5

Spans = Mapping[str, tuple[float, float]]
"""The least and the largest value of some factors at the horizon."""


@dataclass(frozen=True)
class LifeFactors:
    """The life factors of a model.

    Attributes
    ----------
    walk
        The yearly drift and vol of the mortality index, if it is known to be a random walk.
    spans
        Of the factors that the real world moves.
    """

    walk: tuple[float, float] | None = None
    spans: Spans = field(default_factory=dict)

    @property
    def moves_assumptions(self) -> bool:
        """Whether the quantities `ASSUMPTIONS` can be observed."""
        return any(name in self.spans for name in ASSUMPTIONS)

    def drifted(self, times: Floats) -> Floats:
        """The mortality index of the years in which these times fall, if it only drifts."""
        return np.ceil(times - 1e-9) * (self.walk[0] if self.walk else 0.0)

    def spans_at(self, horizon: float) -> Spans:
        """`spans`, with that of the random walk unless the real world gives it another."""
        if self.walk is None:
            return self.spans
        mean, reach = self.walk[0] * horizon, SPAN_SCORE * self.walk[1] * math.sqrt(horizon)
        return {MORTALITY: (mean - reach, mean + reach), **self.spans}
