"""Projection pursuit: find the directions across which a function bends, as a basket option does.

It fits a sum of soft hinges, each along a direction of its own, by damped Gauss-Newton steps. A
*unit* is a hinge's direction, of length 1 in whitened features, followed by its offset.
"""

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.proxy.selection import orthogonal, orthonormal
from riskmlmc.risk.proxy.spline import SOFTNESS, soft_hinge

MOST_UNITS, SCENARIOS_PER_PARAMETER = 6, 4
# A unit must explain this many variances for each parameter, and this many besides. Noise alone
# gives it about two for each.
GAIN_PER_PARAMETER, LEAST_GAIN = 3.0, 10.0
# A new unit's offset starts at the best of these, and stays within the bound.
FIRST_OFFSETS, LARGEST_OFFSET = (-1.0, 0.0, 1.0), 2.5
# Levenberg and Marquardt's damping falls after a step that helps, and else rises.
TRIALS, FIRST_DAMPING, DAMPING_FALL, DAMPING_RISE = 8, 0.1, 4.0, 8.0


def bends(features: Floats, values: Floats, roots: Floats, fixed: Floats) -> Floats:
    """A row of loadings on the features for each direction in which a hinge is significant.

    The arguments are as for `Selection`.
    """
    pursuit, size = _Pursuit(features, values, roots, fixed), len(features) + 1
    units, residuals, freedom = np.empty((0, size)), pursuit.targets, len(values) - len(fixed)
    while len(units) < min(MOST_UNITS, freedom // (SCENARIOS_PER_PARAMETER * size)):
        more, left = pursuit.refined(pursuit.with_another(units, residuals))
        gain = (residuals @ residuals - left @ left) * (freedom - more.size)
        if not gain > (GAIN_PER_PARAMETER * size + LEAST_GAIN) * (left @ left + pursuit.rounding):
            break
        units, residuals = more, left
    return np.asarray(units[:, :-1] @ pursuit.whitening)


class _Pursuit:
    def __init__(self, features: Floats, values: Floats, roots: Floats, fixed: Floats) -> None:
        weights = roots**2 / (roots @ roots)
        centred = features - (features @ weights)[:, None]
        sizes, axes = np.linalg.eigh((centred * weights) @ centred.T)
        self.whitening = (axes / np.sqrt(sizes + 1e-6 * sizes[-1])).T
        self._inputs = np.vstack([self.whitening @ centred, np.ones(len(values))])
        self._basis, self._roots = orthonormal(fixed * roots), roots
        self.targets = orthogonal(values * roots, self._basis)
        self.rounding = 1e-20 * float((values * roots) @ (values * roots))

    def with_another(self, units: Floats, residuals: Floats) -> Floats:
        """A new unit starts along a principal direction of the residuals' Hessian."""
        whitened = self._inputs[:-1]
        axes = np.linalg.eigh((whitened * (residuals * self._roots)) @ whitened.T)[1]
        starts = (np.append(axes[:, end], offset) for end in (0, -1) for offset in FIRST_OFFSETS)
        tries = [np.vstack([units, start]) for start in starts]
        return min(tries, key=lambda own: np.linalg.norm(self._fitted(own)[1]).item())

    def refined(self, units: Floats) -> tuple[Floats, Floats]:
        """Better units, and the residuals that they leave."""
        (heights, residuals), damping = self._fitted(units), FIRST_DAMPING
        for _ in range(TRIALS):
            moved = self._moved(units, heights, residuals, damping)
            new_heights, left = self._fitted(moved)
            gain = residuals @ residuals - left @ left
            damping *= 1 / DAMPING_FALL if gain > 0 else DAMPING_RISE
            if gain > 0:
                units, heights, residuals = moved, new_heights, left
                if gain * len(left) < left @ left:  # Less than one variance.
                    break
        return units, residuals

    def _fitted(self, units: Floats) -> tuple[Floats, Floats]:
        columns = orthogonal(soft_hinge(units @ self._inputs) * self._roots, self._basis)
        gram = columns @ columns.T
        gram += np.diag(1e-9 * np.diag(gram) + 1e-100)
        heights = np.linalg.solve(gram, columns @ self.targets)
        return np.asarray(heights, np.float64), self.targets - heights @ columns

    def _moved(self, units: Floats, heights: Floats, residuals: Floats, damping: float) -> Floats:
        distances = units @ self._inputs
        slopes = heights[:, None] * (1 + distances / np.sqrt(distances**2 + SOFTNESS**2)) / 2
        by_unit = (slopes[:, None] * self._inputs).reshape(units.size, -1)
        jacobian = np.vstack([by_unit, soft_hinge(distances)]) * self._roots
        overlaps = jacobian @ self._basis.T
        gram = jacobian @ jacobian.T - overlaps @ overlaps.T
        of_units, of_heights = np.split(abs(np.diag(gram)) + 1e-100, [units.size])
        alike = np.repeat(of_units.reshape(units.shape).mean(axis=1), units.shape[1])
        gram += np.diag(np.append(damping * alike, 1e-6 * of_heights))
        step = np.linalg.solve(gram, jacobian @ residuals)
        moved = units + step[: units.size].reshape(units.shape)
        moved /= np.linalg.norm(moved[:, :-1], axis=1, keepdims=True)
        moved[:, -1] = np.clip(moved[:, -1], -LARGEST_OFFSET, LARGEST_OFFSET)
        return np.asarray(moved)
