"""How much each valued scenario's residual counts towards a measure.

Every stratum's scenarios count, by the balance heuristic of multiple importance sampling: a weight
is the scenario's inner paths, over those that all the strata together gave to its neighbourhood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.risk.few_paths.design import sensitivity
from riskmlmc.risk.few_paths.fitted import Fitted
from riskmlmc.risk.measures import Estimate, Measure

# This many of the pool's scenarios, in a band of this width, show where paths have gone.
PROBES, PROBE_WIDTH = 4096, 1.0
# The usual intensity is found at these distances from a threshold, in tail scales.
DISTANCES = np.linspace(-4.0, 4.0, 81)
# No path counts as more than this many usual ones. The part that this leaves out is in the bias.
LARGEST_WEIGHT = 10.0
# A window is one tail scale wide, and is doubled until it holds this many scenarios' worth.
FEWEST_SCENARIOS, WIDENINGS = 12, 40


@dataclass(frozen=True, eq=False)
class Probes:
    """Some places in the pool, their probabilities, and each fold's intensity of paths there."""

    places: Integers
    masses: Floats
    intensities: Floats

    @classmethod
    def of(cls, fitted: Fitted, aims: Sequence[tuple[Measure, Estimate]]) -> "Probes":
        """About the measures' thresholds."""
        wide = [(measure, estimate, PROBE_WIDTH) for measure, estimate in aims]
        places, masses = fitted.picked(wide, PROBES)
        return cls(places, masses, fitted.sample.intensities(fitted.pool.scenarios[places])[1])


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights of the valued scenarios, and of the probes, for one measure. Each set adds to 1.

    Attributes
    ----------
    signs
        Whether a greater loss in each scenario raises the measure or lowers it.
    distances
        From the threshold of the scenario's own fold, in tail scales. Zero if they do not matter.
    uncovered
        The share of the weight that lies where too few paths went to stand for it.
    """

    valued: Floats
    signs: Floats
    distances: Floats
    probes: Floats
    uncovered: float = 0.0

    @classmethod
    def of(
        cls, fitted: Fitted, probes: Probes, measure: Measure, estimates: Sequence[Estimate]
    ) -> "Weights":
        """Given the measure under each fold's proxy."""
        if measure.bounded:
            return cls.near_threshold(fitted, probes, estimates, measure.direction)
        sample, slopes = fitted.sample, np.zeros(len(fitted.predictions))
        for fold, estimate in enumerate(estimates):
            own = fitted.fit.folds == fold
            slopes[own] = sensitivity(measure, estimate, fitted.predictions[own])
        weights = sample.is_drawn * sample.counts / sample.own_intensities[1]
        if _effective_count(weights * abs(slopes)) < FEWEST_SCENARIOS:
            return cls.near_threshold(fitted, probes, estimates)
        at_probes = sensitivity(measure, estimates[0], fitted.pool_losses[0, probes.places])
        of_probes = probes.masses * (abs(at_probes) + 1e-200)
        return cls(_unit(weights * abs(slopes)), np.sign(slopes), 0 * slopes, _unit(of_probes))

    def narrowed(self, width: float) -> "Weights | None":
        """On a window that is narrower by one of this width, unless that holds too few."""
        weights = self.valued * _window(self.distances / width)
        is_enough = _effective_count(weights) >= FEWEST_SCENARIOS
        return replace(self, valued=_unit(weights)) if is_enough else None

    @classmethod
    def near_threshold(
        cls, fitted: Fitted, probes: Probes, estimates: Sequence[Estimate], sign: int = 1
    ) -> "Weights":
        """The weights on the contour of each fold's proxy at its threshold.

        Along a contour they restore the real world. Across contours any weighting will do, so it
        follows the paths.
        """
        sample, folds = fitted.sample, fitted.fit.folds
        thresholds = np.array([own.threshold for own in estimates])
        scale = np.mean([own.scale for own in estimates]) + 1e-9 * abs(thresholds).max() + 1e-100
        distances = np.clip((fitted.predictions - thresholds[folds]) / scale, -1e12, 1e12)
        at_probes = (fitted.pool_losses[:, probes.places] - thresholds[:, None]) / scale
        usual = _usual_intensity(at_probes, probes)
        ratios = np.minimum(
            np.interp(distances, *usual) / sample.own_intensities[1], LARGEST_WEIGHT
        )
        for width in 2.0 ** np.arange(WIDENINGS):
            weights = sample.is_drawn * sample.counts * ratios * _window(distances / width)
            if _effective_count(weights) >= FEWEST_SCENARIOS:
                break
        wanted = np.interp(at_probes, *usual)
        of_probes = _unit(probes.masses * wanted * _window(at_probes) + 1e-200)
        covered = np.minimum(LARGEST_WEIGHT * probes.intensities / wanted, 1.0)
        uncovered, signs = float((of_probes * (1 - covered)).sum()), np.full(len(weights), sign)
        return cls(_unit(weights + 1e-200), signs, distances, of_probes.sum(axis=0), uncovered)


def _usual_intensity(distances: Floats, probes: Probes) -> tuple[Floats, Floats]:
    """Some distances, and the geometric mean of the paths' intensity at each."""
    bins = np.searchsorted((DISTANCES[1:] + DISTANCES[:-1]) / 2, distances.ravel())
    masses, logs = np.tile(probes.masses, len(distances)), np.log(probes.intensities).ravel()
    totals, sums = (np.bincount(bins, own, len(DISTANCES)) for own in (masses, masses * logs))
    return DISTANCES[totals > 0], np.exp(sums[totals > 0] / totals[totals > 0])


def _window(distances: Floats) -> Floats:
    return np.where(
        abs(distances) < 25.0, np.exp(-(np.minimum(abs(distances), 25.0) ** 2) / 2), 0.0
    )


def _unit(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())


def _effective_count(weights: Floats) -> float:
    return 1 / float((_unit(weights) ** 2).sum()) if weights.any() else 0.0
