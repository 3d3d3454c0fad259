"""What few paths can learn of losses that the proxy does not see, and what they cannot.

A scenario is a *suspect* if the proxy calls it safe and its own paths do not. It is valued again on
new paths, and is a *miss* if they agree. A miss counts for the probability that it was drawn from.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.errors.inner_noise import SIGHTINGS
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.few_paths.sample import Sample, Stratum
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.result import Assumption

# The proxy calls a scenario safe this many tail scales short of the threshold. Nearer ones are in
# the mean residual.
SAFE_SCALES = 3.0
# A suspect's residual is the first number of errors, and a miss's new one is the second. One that
# was not valued again counts at the third, if others like it were misses.
SUSPECT_ERRORS, MISS_ERRORS, PLAIN_ERRORS = 3.0, 4.0, 6.0
# A region's mean residual must be this many errors for a search among many to find it.
FOUND_ERRORS = 4.0


@dataclass(frozen=True, eq=False)
class Audit:
    """The audit of one measure.

    Attributes
    ----------
    safe
        How many valued scenarios the proxy calls safe.
    suspects
        The places in the sample of those that are still to be valued again, worst first.
    losses, masses
        Those of the misses, and the probabilities that they stand for.
    gap, inner_std
        From a typical loss to one just beyond the threshold, and the inner noise at the first.
    """

    safe: int
    suspects: Integers
    losses: Floats
    masses: Floats
    gap: float
    inner_std: float

    @classmethod
    def of(cls, fitted: Fitted, estimate: Estimate) -> "Audit":
        """The rare side of the threshold is the one that is searched."""
        sample, side = fitted.sample, estimate.rare_side
        scores = (
            side * fitted.residuals / (fitted.inner_errors + 1e-9 * abs(fitted.residuals) + 1e-150)
        )
        is_safe = side * (estimate.threshold - fitted.predictions) > SAFE_SCALES * estimate.scale
        is_beyond = is_safe & (side * (sample.means - estimate.threshold) > 0)
        is_miss = is_beyond & ~sample.is_drawn & (scores > MISS_ERRORS)
        is_open = sample.is_drawn & ~np.isin(sample.numbers, sample.origins[~sample.is_drawn])
        suspects = np.flatnonzero(is_open & is_beyond & (scores > SUSPECT_ERRORS))
        masses = is_miss / sample.own_intensities[0]
        if is_miss.any():
            plain = suspects[scores[suspects] > PLAIN_ERRORS]
            borne_out = is_miss.sum() / (is_safe & ~sample.is_drawn).sum()
            masses[plain] = borne_out / sample.own_intensities[0][plain]
        typical = fitted.distribution.quantile(0.5)
        return cls(
            safe=int((is_safe & sample.is_drawn).sum()),
            suspects=suspects[np.argsort(-scores[suspects], kind="stable")],
            losses=sample.means[masses > 0],
            masses=masses[masses > 0],
            gap=abs(estimate.threshold - typical) + estimate.scale,
            inner_std=fitted.inner_std(typical),
        )

    def effect(
        self, measure: Measure, estimate: Estimate, distribution: EmpiricalDistribution
    ) -> tuple[float, float]:
        """What the misses add to the measure, and the standard error of that."""
        if not len(self.masses):
            return 0.0, 0.0
        error = float(np.linalg.norm(self.masses) / self.masses.sum())

        def added(multiple: float) -> float:
            losses = np.append(distribution.losses, self.losses)
            masses = np.append(distribution.masses, multiple * self.masses)
            both = EmpiricalDistribution.of(losses, masses, np.zeros(1), distribution.scenarios)
            return measure.pilot_estimate(both, estimate.capital).value - estimate.value

        effect = added(1.0)
        return effect, max(abs(added(1 + error) - effect), error * abs(effect))

    @property
    def paths_to_see(self) -> float:
        """The inner paths that tell a loss just beyond the threshold from a typical one."""
        return (FOUND_ERRORS * self.inner_std / self.gap) ** 2 if self.gap else 0.0

    def second_look(self, sample: Sample, paths: float, least_half: int) -> Stratum:
        """The worst suspects, on at most so many new paths."""
        half = least_half * math.ceil(max(self.paths_to_see, 4) / least_half)
        chosen = self.suspects[: int(paths // (2 * half))]
        return Stratum(sample.scenarios[chosen], half, (), tuple(sample.numbers[chosen].tolist()))

    def unseen(self, sample: Sample) -> tuple[float, float]:
        """The probability of a region that may have had no valued scenario, or too few paths."""
        scenarios = paths = 1e-100
        for own, counts in sample.by_stratum:
            if own.is_audit:
                least = own.designs[0].densities.min()
                scenarios, paths = scenarios + least * len(counts), paths + least * counts.sum()
        unvisited = min(SIGHTINGS / scenarios, 1.0)
        return unvisited, float(np.clip(self.paths_to_see / paths, unvisited, 1.0))


def finding(unvisited: float, unseen: float, misses: int) -> Assumption:
    """What the audit could not see."""
    note = f"The audit could have missed a loss region of probability up to {unvisited:.2g}"
    if f"{unseen:.2g}" != f"{unvisited:.2g}":
        note += f", or up to {unseen:.2g} if its losses are only just beyond the threshold"
    note += ". The error leaves out such a region."
    if misses:
        note += f" Losses in {misses} scenarios that the proxy calls safe are in the estimate."
    return Assumption("no loss hidden from the proxy", False if misses else None, note)
