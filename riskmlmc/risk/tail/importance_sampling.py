"""Draw scenarios from a mixture of the real world and a copy that is shifted towards the tail."""

from dataclasses import dataclass, replace

import numpy as np

from riskmlmc.backends.base import Device
from riskmlmc.numerics.arrays import Flags, Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.losses.base import NORMALS, UNIFORMS, NestedLoss, Scenarios, require_finite

# A shift of less than this many standard deviations gains less than its weights cost.
LEAST_SHIFT = 1.0


@dataclass(frozen=True, eq=False)
class ImportanceSampler:
    """The normals `z` of a scenario have the density ``a phi(z) + (1 - a) phi(z - shift)``.

    Attributes
    ----------
    unshifted
        The share `a`. At 1 no shift is ever fitted.
    shift
        None for plain sampling.
    """

    loss: NestedLoss
    unshifted: float = 1.0
    shift: Floats | None = None

    @property
    def largest_weight(self) -> float:
        """The bound on an importance weight."""
        return 1.0 if self.shift is None else 1 / self.unshifted

    def draw(self, draws: Draws, device: Device) -> tuple[Scenarios, Floats]:
        """New scenarios, and their importance weights."""
        if self.shift is None:
            return self._checked(draws, device, None), np.broadcast_to(1.0, draws.count)
        return self.draw_with_normals(draws, device)[:2]

    def draw_with_normals(self, draws: Draws, device: Device) -> tuple[Scenarios, Floats, Floats]:
        """`draw`, and a row of the normals that may be shifted for each scenario."""
        if self.unshifted == 1 or not self.loss.driver_count:
            plain = np.ones(draws.count), np.empty((draws.count, 0))
            return self._checked(draws, device, None), *plain
        own, shifted = draws.substream(NORMALS), np.zeros(0, bool)
        normals = self.loss.normals(own, device)
        if self.shift is not None:
            shifted = own.substream(UNIFORMS).generator().random(draws.count) > self.unshifted
        return *self.driven(normals, shifted, draws, device), normals

    def driven(
        self, normals: Floats, shifted: Flags, draws: Draws, device: Device
    ) -> tuple[Scenarios, Floats]:
        """`draw` on given normals. The `shifted` rows of them are shifted in place."""
        weights = np.ones(draws.count)
        if self.shift is not None:
            normals += (self.shift[:, None] * shifted).T
            log_ratios = np.einsum("id,d->i", normals, self.shift) - self.shift @ self.shift / 2
            weights = 1 / (self.unshifted + (1 - self.unshifted) * np.exp(log_ratios))
        return self._checked(draws, device, normals if normals.size else None), weights

    def refitted(self, sums: Floats) -> "ImportanceSampler":
        """Shift to the weighted mean of the normals, less what is only its noise.

        `sums` adds up several results of `shift_sums`.
        """
        (total, squares), weighted = sums[:2], sums[2:]
        if not (total and weighted.any()):
            return replace(self, shift=None)
        mean = weighted / total
        length_squared = mean @ mean - len(mean) * squares / total**2
        worthwhile = length_squared > LEAST_SHIFT**2
        return replace(self, shift=mean * length_squared / (mean @ mean) if worthwhile else None)

    def _checked(self, draws: Draws, device: Device, normals: Floats | None) -> Scenarios:
        scenarios = self.loss.scenarios(draws, device, normals)
        require_finite(scenarios.features, "scenarios")
        require_finite(scenarios.known, "scenarios")
        return scenarios


def shift_sums(weights: Floats, normals: Floats) -> Floats:
    """The sums of scenarios' weights, of their squares, and of the weighted normals."""
    return np.append([weights.sum(), (weights**2).sum()], np.einsum("i,id->d", weights, normals))
