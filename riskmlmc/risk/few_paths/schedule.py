"""Share a budget among the rounds, and each round among the audit and the band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.risk.few_paths.correction import Correction
from riskmlmc.risk.few_paths.design import Design
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.few_paths.pool import Pool
from riskmlmc.risk.few_paths.sample import Sample, Stratum
from riskmlmc.risk.proxy.cross_fit import FOLDS

# From this budget on, the tail-focused search is as precise as this method, and its audit is full.
LARGE_BUDGET = 4e6
ROUNDS = 4
# With fewer inner paths there is no estimate.
FEWEST_PATHS = 200
# The first round is all audit. It takes this share of the budget, within these bounds.
FIRST_SHARE, FIRST_PATHS = 1 / 8, (400, 8192)
# Beyond this budget the band's paths grow only as this power of it, and the audit gets the rest.
SMALL_BUDGET, BAND_POWER = 1e5, 1 / 3
# A stratum has at most this many scenarios, which bounds the memory and the time of a fit. A band
# has at least the second number, and the third for each feature.
MOST_SCENARIOS, FEWEST_SCENARIOS, SCENARIOS_PER_FEATURE = 4096, 128, 24
# Suspects may take this share of a round.
SUSPECTS_SHARE = 0.1
# A band spans this many of the proxy's errors each way, within these bounds in tail scales. The
# least doubles for each round still to come, so that early rounds learn the slope.
BAND_ERRORS, BAND_WIDTHS = 1.4, (0.15, 1.5)
# Inner counts are planned for a proxy's error of at least this many tail scales.
LEAST_ERROR = 0.2


@dataclass(frozen=True)
class Schedule:
    """What is left to spend.

    Attributes
    ----------
    paths, rounds
        The inner samples and the rounds that are left.
    least_half
        A half's inner samples are a multiple of this.
    audits
        Whether the audit goes on after the first round.
    """

    paths: float
    rounds: int
    least_half: int = 1
    audits: bool = True

    def audit_round(self, pool: Pool, rng: np.random.Generator) -> list[Stratum]:
        """Scenarios of all kinds, from which a first proxy is fitted. A last round takes all."""
        paths = float(np.clip(FIRST_SHARE * self.paths, *FIRST_PATHS))
        paths = min(max(paths, FEWEST_SCENARIOS * self.least_half), self.paths / 2)
        return [self._audit(pool, paths if self.rounds > 1 else self.paths, rng)]

    def next_round(
        self, fitted: Fitted, found: Sequence[Correction], pool: Pool, rng: np.random.Generator
    ) -> list[Stratum]:
        """Suspects, more of the audit, and a band, from a `pool` that may be a new one."""
        sample, audit = fitted.sample, max((own.audit for own in found), key=lambda own: own.gap)
        for_audit = self._audit_left(sample) if self.rounds > 1 else 0.0
        # Each band has twice the paths of the one before.
        for_band = (self.paths - for_audit) / (2**self.rounds - 1)
        strata = [audit.second_look(sample, SUSPECTS_SHARE * for_band, self.least_half)]
        if for_audit >= FEWEST_PATHS:
            strata.append(self._audit(pool, for_audit / (self.rounds - 1), rng))
        first = len(sample.answers) + sum(map(len, strata))
        strata.append(self._band(fitted, found, pool, for_band - strata[0].paths, first, rng))
        return [own for own in strata if len(own)]

    def _audit(self, pool: Pool, paths: float, rng: np.random.Generator) -> Stratum:
        (half, count), (design, densities) = self._split(paths, 1), pool.audit
        return Stratum(pool.scenarios[pool.picked(densities, count, rng)], half, (design,))

    def _band(
        self,
        fitted: Fitted,
        found: Sequence[Correction],
        pool: Pool,
        paths: float,
        first: int,
        rng: np.random.Generator,
    ) -> Stratum:
        fewest = max(FEWEST_SCENARIOS, SCENARIOS_PER_FEATURE * pool.scenarios.features.shape[1])
        most = paths / 2 / (fewest * math.sqrt(len(found)))
        half, count = self._split(paths, min(most, *(_best_half(fitted, own) for own in found)))
        designs, chosen = [], np.zeros(count, np.int64)
        for fold, proxy in enumerate(fitted.fit.proxy.members):
            losses = pool.scenarios.known + proxy(pool.scenarios.features)
            distribution, capital = pool.distribution(losses), found[0].estimate.capital
            aims = [
                (own.measure, own.measure.pilot_estimate(distribution, capital), self._width(own))
                for own in found
            ]
            designs.append(Design.band(proxy, distribution, aims))
            in_fold = chosen[(fold - first) % FOLDS :: FOLDS]
            in_fold[:] = pool.picked(designs[-1].at(losses), len(in_fold), rng)
        return Stratum(pool.scenarios[chosen], half, tuple(designs))

    def _audit_left(self, sample: Sample) -> float:
        budget = self.paths + sum(own.paths for own in sample.strata)
        usual = min(budget, SMALL_BUDGET)
        for_band = (1 - FIRST_SHARE) * usual * (min(budget, LARGE_BUDGET) / usual) ** BAND_POWER
        for_audit = budget * (1 - for_band / min(budget, LARGE_BUDGET))
        left = for_audit - sum(own.paths for own in sample.strata if own.is_audit)
        return float(np.clip(left, 0, self.paths)) * self.audits

    def _width(self, found: Correction) -> float:
        error = BAND_ERRORS * found.proxy_error.largest
        if not found.measure.searches and found.slope:  # Its threshold may be on another contour.
            error = math.hypot(error, found.sampling / found.slope)
        least, most = BAND_WIDTHS
        scales = min(error / max(found.estimate.scale, 1e-100), most)
        return min(math.hypot(scales, least * 2 ** (self.rounds - 1)), most)

    def _split(self, paths: float, half: float) -> tuple[int, int]:
        """The inner samples of a half, near those wanted, and the scenarios that the paths buy."""
        unit = self.least_half
        size = unit * max(int(half / unit), math.ceil(paths / MOST_SCENARIOS / 2 / unit), 1)
        return size, int(paths // (2 * size))


def _best_half(fitted: Fitted, found: Correction) -> float:
    """More paths measure the proxy's error better, and more scenarios average it out."""
    scale = max(found.estimate.scale, 1e-100)
    error = max(found.proxy_error.largest, LEAST_ERROR * scale)
    return fitted.inner_std(found.estimate.threshold) ** 2 / (2 * scale * error)
