"""Where a round's scenarios are drawn: a density relative to the real world's.

A design ranks scenarios by a score. A score's *log-odds* are those of the probability of a lower
one, so a step of 1 in them is one tail scale, in any currency.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import storable
from riskmlmc.risk.empirical import EmpiricalDistribution
from riskmlmc.risk.losses.base import Scenarios
from riskmlmc.risk.measures import Estimate, Measure
from riskmlmc.risk.proxy.spline import Spline

# A design is constant between these log-odds.
LOG_ODDS = np.linspace(-14.0, 14.0, 561)
# The audit draws this share of its scenarios as they come. It spreads the rest evenly over the
# log of their remoteness's probability, down to this one.
PLAIN_SHARE, MOST_REMOTE = 1 / 3, 1e-3
# Features are turned into normal scores by their quantiles at these, among so many scenarios.
NORMAL_SCORES, REMOTENESS_SCENARIOS = np.linspace(-3.6, 3.6, 25), 2**14
# A logistic distribution of this scale has a standard deviation of 1.
LOGISTIC_SCALE = 3**0.5 / np.pi

Aim = tuple[Measure, Estimate, float]
"""It ends with the standard deviation, in log-odds, by which the measure's band is blurred."""


def sensitivity(measure: Measure, estimate: Estimate, losses: Floats) -> Floats:
    """The slope of a measure's integrand, over a small part of the tail's scale."""
    step = estimate.scale / 4 or 1e-6 * abs(estimate.threshold) or 1e-100
    higher, lower = (measure.integrand(losses + own, estimate) for own in (step, -step))
    return np.nan_to_num((higher - lower) / (2 * step), posinf=0, neginf=0)


@storable("remoteness")
@dataclass(frozen=True, eq=False)
class Remoteness:
    """The squared Mahalanobis distance of the features' normal scores.

    Attributes
    ----------
    quantiles
        Each feature's, at `NORMAL_SCORES`.
    """

    quantiles: Floats
    whitening: Floats

    @classmethod
    def of(cls, features: Floats, masses: Floats) -> "Remoteness":
        """From scenarios and their probabilities."""
        from scipy.special import ndtr

        shares = ndtr(NORMAL_SCORES)
        quantiles = np.quantile(features, shares, axis=0, weights=masses, method="inverted_cdf").T
        scores = cls(quantiles, np.empty(0))._scores(features)
        sizes, axes = np.linalg.eigh((scores * masses) @ scores.T)
        # Features that nearly repeat each other count once.
        return cls(quantiles, (axes / np.sqrt(sizes + 0.01)).T)

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(((self.whitening @ self._scores(features)) ** 2).sum(axis=0))

    def _scores(self, features: Floats) -> Floats:
        scores = np.empty(features.shape[::-1])
        for row, column, quantiles in zip(scores, features.T, self.quantiles, strict=True):
            values, places = np.unique(quantiles, return_inverse=True)
            nearest = np.bincount(places, NORMAL_SCORES) / np.bincount(places)
            row[:] = np.interp(column, values, nearest)
        return scores


@storable("design")
@dataclass(frozen=True, eq=False)
class Design:
    """A density that is constant between the `edges` of a score: a proxy's loss, or remoteness."""

    score: Spline | Remoteness
    edges: Floats
    densities: Floats

    @classmethod
    def audit(cls, scenarios: Scenarios, masses: Floats) -> "tuple[Design, Floats]":
        """All kinds of scenario, and remote ones most, with its density at each of these."""
        sample = np.arange(len(masses))[:: max(len(masses) // REMOTENESS_SCENARIOS, 1)]
        remoteness = Remoteness.of(
            scenarios.features[sample], masses[sample] / masses[sample].sum()
        )
        scores = remoteness(scenarios.features)
        edges, shares = _bins(EmpiricalDistribution.of(scores, masses, np.zeros(1), len(masses)))
        remote = np.log1p(-shares / (1 + MOST_REMOTE))
        drawn = PLAIN_SHARE * shares + (1 - PLAIN_SHARE) * remote / remote[-1]
        design = cls(remoteness, edges, np.diff(drawn) / np.diff(shares))
        return design, design.at(scores)

    @classmethod
    def band(
        cls,
        proxy: Spline,
        distribution: EmpiricalDistribution,
        aims: Sequence[Aim],
    ) -> "Design":
        """The scenarios on which the measures depend, if the proxy has this distribution."""
        from scipy.special import expit, logit

        edges, shares = _bins(distribution)
        log_odds, drawn = logit(shares), np.zeros(len(shares))
        for measure, estimate, width in aims:
            centres, weights = logit([1 - estimate.tail]), np.ones(1)
            if not measure.bounded:
                centres = logit((shares[1:] + shares[:-1]) / 2)
                losses = np.append(edges, distribution.losses[-1])
                # Far scenarios get more than their share, as a proxy is least sure of them.
                weights = np.diff(shares) * np.hypot(1, centres - logit(1 - estimate.tail))
                weights *= abs(sensitivity(measure, estimate, losses)) + 1e-300
            blurred = expit((log_odds[:, None] - centres) / (LOGISTIC_SCALE * width))
            drawn += blurred @ weights / weights.sum() / len(aims)
        return cls(proxy, edges, np.maximum(np.diff(drawn), 0.0) / np.diff(shares))

    @property
    def is_audit(self) -> bool:
        """Whether it is one."""
        return isinstance(self.score, Remoteness)

    def __call__(self, scenarios: Scenarios) -> Floats:
        scores = self.score(scenarios.features)
        return self.at(scores if self.is_audit else scores + scenarios.known)

    def at(self, scores: Floats) -> Floats:
        """The density at these scores."""
        return self.densities[np.searchsorted(self.edges, scores)]


def _bins(distribution: EmpiricalDistribution) -> tuple[Floats, Floats]:
    """The edges between bins, and the probability below each, from 0 to 1.

    An edge lies half-way between two scores, so that rounding moves no scenario across it.
    """
    scores, below = distribution.losses, np.cumsum(distribution.masses)
    rounding = 1e-10 * max(abs(scores[0]), abs(scores[-1]))
    gaps = np.flatnonzero((np.diff(scores) > rounding) & (below[:-1] < 1 - 1e-12))
    places = np.searchsorted(below[gaps], 1 / (1 + np.exp(-LOG_ODDS)))
    chosen = gaps[np.unique(np.clip(places, 0, len(gaps) - 1))] if len(gaps) else gaps
    return (scores[chosen] + scores[chosen + 1]) / 2, np.concatenate([[0.0], below[chosen], [1.0]])
