"""The mean residual at the threshold, by a local linear regression on the distance from it."""

import math
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.few_paths.weights import Weights

# A priori the residuals drift by about this share of the distance from the threshold.
USUAL_DRIFT = 0.3
# While they bend by more than this many standard errors, the window takes the next of these widths.
BEND_ERRORS, NARROWER_WIDTHS = 3.0, (0.5, 0.25, 0.12, 0.06, 0.03, 0.015)


@dataclass(frozen=True, eq=False)
class LocalFit:
    """Each array has an entry for each valued scenario.

    Attributes
    ----------
    window, weights
        The regression's weights, and those that give its value at the threshold.
    residuals
        Less their drift.
    bend
        What a quadratic regression would change in that value, if it is beyond chance.
    """

    window: Weights
    weights: Floats
    residuals: Floats
    bend: float

    @classmethod
    def of(cls, window: Weights, residuals: Floats, scale: float) -> "LocalFit":
        """On the widest window in which the residuals look straight."""
        fit = cls._on(window, residuals, scale)
        for width in NARROWER_WIDTHS:
            if not fit.bend or (narrower := window.narrowed(width)) is None:
                break
            fit = cls._on(narrower, residuals, scale)
        return fit

    @classmethod
    def _on(cls, window: Weights, residuals: Floats, scale: float) -> "LocalFit":
        given, distances = window.valued, window.distances * (window.valued > 0)
        gaps = distances - given @ distances
        noise = ((given * (residuals - given @ residuals)) ** 2).sum()
        spread = given @ gaps**2 + noise / max(USUAL_DRIFT * scale, 1e-100) ** 2 + 1e-100
        weights = given * (1 - (given @ distances) * gaps / spread)
        level = residuals - (given * gaps) @ residuals / spread * distances
        powers = np.vander(distances, 3, increasing=True)
        solver = np.linalg.pinv((powers.T * given) @ powers, hermitian=True) @ (powers.T * given)
        change, left = solver[0] - weights, residuals - powers @ (solver @ residuals)
        bend = abs(float(solver[0] @ residuals - weights @ level))
        is_real = bend > BEND_ERRORS * math.sqrt(((change * left) ** 2).sum()) + 1e-9 * scale
        return cls(window, weights, level, bend * is_real)
