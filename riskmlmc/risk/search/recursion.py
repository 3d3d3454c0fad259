"""The Robbins-Monro recursion for a quantile, and its companion for the expected shortfall.

Batch `n` gives its own estimate ``P_n`` of the tail at the iterate, and

    theta_n = theta_(n-1) + gamma_n (P_n(theta_(n-1)) - tail)

as in the slides of Lemaire and Pages, "Quantile search by stochastic approximation".
"""

import math
from dataclasses import dataclass

import numpy as np

from riskmlmc.risk.measures import Estimate
from riskmlmc.risk.search.tail_curve import TailCurve, shift_odds
from riskmlmc.runs.run import Unattainable

# A run takes at least this many steps, and gives up after this many.
FEWEST_STEPS, MOST_STEPS = 20, 1000
# An iterate within this share of the error asked for has reached the root.
NEAR_ROOT = 0.25
# It agrees with the pooled root if it is within a standard error, or this share of the error.
AGREEMENT = 0.5
# On the same samples the two differ by chance, by up to about this share of a standard error.
CHANCE_GAP = 0.5


@dataclass(frozen=True)
class StepSizes:
    """``gamma_n = gain / n**decay``. Without a `gain` they are those of stochastic Newton."""

    gain: float | None
    decay: float

    def gamma(self, step: int) -> float:
        """That of a given gain, in a step that is counted from 1."""
        return float((self.gain or 0.0) / step**self.decay)


class Recursion:
    """One measure's iterate, which leaves out today's capital as a threshold does.

    Attributes
    ----------
    threshold
        The iterate ``theta_n``.
    averaged
        The scenarios since the burn-in.
    """

    def __init__(self, threshold: float, tail: float, sizes: StepSizes) -> None:
        self.threshold, self.tail, self.sizes = threshold, tail, sizes
        self.steps, self.averaged = 0, 0
        self._variance = 0.0

    @property
    def value(self) -> float:
        """The measure."""
        return self.threshold

    @property
    def variance(self) -> float:
        """That of `value`, over what it would be for the root of one scenario's curve."""
        return self._variance

    @property
    def steps_due(self) -> int:
        """How many more steps it must take before a run may stop."""
        return max(FEWEST_STEPS - self.steps, 0)

    def forget(self) -> None:
        """Count the batches so far as burn-in, as their sampler is given up."""
        self.averaged = 0

    def step(self, batch: TailCurve, scenarios: int, pooled: Estimate, error: float) -> None:
        """Move by one batch's estimate. `pooled` gives the density, and `error` is the target."""
        residual = batch.probability(self.threshold) - self.tail
        slope, in_band = self._slope(residual, pooled)
        burning_in = not in_band and abs(self.threshold - pooled.threshold) > NEAR_ROOT * error
        self._accompany(batch, scenarios, pooled, error)
        self.steps += 1
        self.averaged = scenarios + (0 if burning_in else self.averaged)
        share = scenarios / self.averaged
        gamma = share / slope if self.sizes.gain is None else self.sizes.gamma(self.steps)
        self.threshold += gamma * residual
        # A step leaves this share of the error before it, and adds the batch's own.
        moved = share if self.sizes.gain is None else gamma * slope
        self._variance = min((1 - moved) ** 2, 1.0) * self._variance + moved**2 / scenarios
        if burning_in:
            self.averaged = 0

    def require_progress(self, pooled: Estimate, error: float) -> None:
        """Give up if no steps that are left could bring the iterate within `error` of the root."""
        assert pooled.band is not None
        best, distance = 1 / pooled.band.density, abs(self.threshold - pooled.threshold)
        where = f"{pooled.capital + self.threshold:.6g}, and the pooled curve's root is "
        where += f"{pooled.capital + pooled.threshold:.6g}"
        if self.steps >= MOST_STEPS:
            raise Unattainable(f"The search does not settle. Its last iterate is {where}.")
        if self.sizes.gain is None:
            return
        # Near the root, each step divides the distance by about exp(gamma / best).
        moves = np.array([self.sizes.gamma(n + 1) for n in range(MOST_STEPS)]) / best
        needed = math.log(max(distance / max(NEAR_ROOT * error, 1e-300), math.e))
        # The iterate's variance is about half a move times a batch's.
        too_small, too_large = moves[self.steps :].sum() < needed, moves[-1] * FEWEST_STEPS > 2
        # Above the root a step is at most gamma times the tail, and below it at most gamma.
        fastest = self.tail if self.threshold > pooled.threshold else 1 - self.tail
        too_small |= best * moves[self.steps :].sum() * fastest < distance
        if too_large or (too_small and (distance > NEAR_ROOT * error or moves.sum() < 1)):
            raise Unattainable(
                f"gain={self.sizes.gain:g} is too {'large' if too_large else 'small'} for the "
                f"search to converge from its start. Its last iterate is {where}. Start near that "
                f"with a gain of about {best:.2g}, which is one over the density, or give no gain."
            )

    def _slope(self, residual: float, pooled: Estimate) -> tuple[float, bool]:
        """The mean density between the iterate and the root, and whether it is in the band."""
        band, distance = pooled.band, pooled.threshold - self.threshold
        assert band is not None
        if band.low <= self.threshold <= band.high:
            # The log-odds are straight here, so the density changes in a known way.
            rise = shift_odds(self.tail, distance / pooled.scale) - self.tail
            return rise / distance if abs(distance) > 1e-6 * pooled.scale else band.density, True
        # Further out only a secant is safe. It goes to the band's far side.
        is_low = self.threshold < band.low
        edge, edge_tail = (band.high, band.high_tail) if is_low else (band.low, band.low_tail)
        return (abs(residual) + abs(edge_tail - self.tail)) / abs(edge - self.threshold), False

    def _accompany(self, batch: TailCurve, scenarios: int, pooled: Estimate, error: float) -> None:
        """Step any companion recursion, before the threshold moves."""


class ShortfallRecursion(Recursion):
    """The companion recursion of Bardou, Frikha and Pages (arXiv 0812.3381):

    ``C_n = C_(n-1) + share_n (theta_(n-1) + E_n max(L - theta_(n-1), 0) / tail - C_(n-1))``
    """

    _shortfall, _accompanied, _latest = math.nan, 0, 1

    @property
    def value(self) -> float:
        return self._shortfall if self.steps else self.threshold

    @property
    def variance(self) -> float:
        return 1 / (self._accompanied or self._latest) if self.steps else 0.0

    def forget(self) -> None:
        super().forget()
        self._accompanied = 0

    def _accompany(self, batch: TailCurve, scenarios: int, pooled: Estimate, error: float) -> None:
        sample = self.threshold + batch.excess(self.threshold) / self.tail
        if not self._accompanied:
            self._shortfall, self._latest = sample, scenarios
        # Off the root a sample is too high, by a term of second order that is at most the distance
        # times the odds. One for which that is above the error asked for is burn-in.
        distance = abs(self.threshold - pooled.threshold)
        if distance * min(distance / (2 * pooled.scale), 1 / self.tail) <= error:
            self._accompanied += scenarios
            self._shortfall += scenarios / self._accompanied * (sample - self._shortfall)
