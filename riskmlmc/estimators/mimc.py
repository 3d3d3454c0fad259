"""Multi-index Monte Carlo, of Haji-Ali, Nobile and Tempone.

The mean is the sum of the mixed differences over all indices. Those in use are listed one after
another as the levels of a plain hierarchy, so the adaptive algorithm allots their samples.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, final

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.estimators.adaptive.algorithm import (
    FIRST_CORRECTIONS,
    FIRST_SAMPLES,
    AdaptiveMLMC,
    Status,
    require_shrinking,
)
from riskmlmc.estimators.adaptive.bias import Bias, decay_ratio, remainder
from riskmlmc.estimators.adaptive.combination import Combination
from riskmlmc.estimators.adaptive.statistics import LevelStatistics
from riskmlmc.estimators.mlmc import MLMC, Adaptive
from riskmlmc.hierarchies.base import Hierarchy, View
from riskmlmc.hierarchies.multi_index import Axis, Index, MultiIndexHierarchy, corners
from riskmlmc.hierarchies.samples import Samples
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws
from riskmlmc.runs.result import LevelRow
from riskmlmc.runs.run import Run, Unattainable

# A run starts with the indices of up to this total degree, so each axis has two corrections.
FIRST_DEGREE = 2
# There are many dear indices, so those that need few samples start with fewer than a level does.
FEWEST_SAMPLES = 48
# An adaptive set grows from the indices whose term is at least this share of the largest on their
# face, and whose term for their work is at least this share of the best of those.
LARGE_TERM, GOOD_PROFIT = 0.25, 0.5


def _moved(index: Index, axis: int, levels: int) -> Index:
    return (*index[:axis], index[axis] + levels, *index[axis + 1 :])


def _with_ancestors(indices: Iterable[Index]) -> list[Index]:
    boxes = (itertools.product(*(range(n + 1) for n in index)) for index in indices)
    return sorted(set(itertools.chain(*boxes)), key=lambda index: (sum(index), index))


@dataclass(frozen=True)
class _Listed(View):
    """Level `n`'s correction is the mixed difference at the `n`th index."""

    source: MultiIndexHierarchy
    indices: tuple[Index, ...] = ()

    def sample(self, level: int, draws: Draws, device: Device) -> Samples:
        own = corners(self.indices[level])
        values = self.source.values(own, draws, device)
        signs = [(-1.0) ** (sum(own[0]) - sum(corner) + 1) for corner in own[1:]]
        with np.errstate(invalid="ignore", over="ignore"):
            return values[0], np.einsum("c,c...->...", signs, values[1:]) if level else None

    def cost(self, level: int) -> float:
        return self.source.joint_cost(corners(self.indices[level]))

    def task_size(self, level: int) -> int:
        return self.source.joint_size(corners(self.indices[level]))

    def drivers(self, level: int) -> None:
        return None


def _listed(statistics: LevelStatistics) -> _Listed:
    assert isinstance(statistics.hierarchy, _Listed)
    return statistics.hierarchy


def _places(statistics: LevelStatistics) -> dict[Index, int]:
    """The place among the levels of each index that has samples."""
    return {index: n for n, index in enumerate(_listed(statistics).indices[: len(statistics)])}


def _face(places: dict[Index, int], axis: int) -> list[Index]:
    """The last corrections along an axis."""
    return [index for index in places if index[axis] and _moved(index, axis, 1) not in places]


def _line(places: dict[Index, int], axis: int) -> list[int]:
    """The levels that are corrections along this axis alone."""
    return [n for index, n in places.items() if 0 < index[axis] == sum(index)]


def _biases(statistics: LevelStatistics, cautious: bool = True) -> list[Bias]:
    means, errors, places = statistics.means, statistics.errors(), _places(statistics)
    axes = enumerate(_listed(statistics).source.axes)
    return [_bias_along(axis, own, places, means, errors, cautious) for axis, own in axes]


def _bias_along(
    axis: int, own: Axis, places: dict[Index, int], means: Floats, errors: Floats, cautious: bool
) -> Bias:
    """The sum of the terms beyond a face, each of which goes on as a geometric series."""
    line = _line(places, axis)
    if own.is_exact or not line:
        return Bias.of(np.full_like(means[0], 0.0 if own.is_exact else np.inf))
    ratio = decay_ratio(means[line], errors[line], 2**-own.weak_order)
    faces = np.zeros((4, len(places)))
    for index, back in itertools.product(_face(places, axis), range(len(faces))):
        # A short line has no earlier correction, so its first stands in, scaled up.
        taken = min(back, index[axis] - 1)
        faces[-1 - back, places[_moved(index, axis, -taken)]] += ratio.max() ** (taken - back)
    terms = min(len(line), 3)
    return remainder(faces[-terms:], means, errors, ratio, faces[-terms - 1] if cautious else None)


class _OverFaces(Combination):
    """The plain sum of the differences. Its bias is at most the sum of those along each axis."""

    def is_complete(self, levels: int) -> bool:
        return False

    def other_bases(self, levels: int) -> range:
        return range(0)

    def bias(self, statistics: LevelStatistics, cautious: bool = True) -> Bias:
        each = _biases(statistics, cautious)
        noisy = [bias for bias in each if bias.gains]
        # The axes' noises add up, so each term must be known that much better.
        terms = zip(*(bias.gains for bias in noisy), strict=False)
        gains = tuple(np.sqrt(len(noisy) * np.square(own).sum(axis=0)) for own in terms)
        central, noise, proven = np.sum([(b.central, b.noise, b.proven) for b in each], axis=0)
        ratio = np.array([bias.ratio for bias in noisy or each]).max(axis=0)
        return Bias(central, noise, proven, ratio, gains)


class _AdaptiveMIMC(AdaptiveMLMC):
    """Adds indices in place of levels. With `weights` they are of rising total degree."""

    def __init__(self, problem: MultiIndexHierarchy, weights: Floats | None, run: Run) -> None:
        listed = _Listed(problem)
        super().__init__(LevelStatistics(listed, run), _OverFaces(listed), run)
        self._axes, self._weights, self._degree = problem.axes, weights, 0

    def start(self, growth: float = 1.0) -> None:
        # A series is continued only from a first term, so every set of axes gets its own.
        every = tuple(0 if axis.is_exact else 1 for axis in self._axes)
        self._add([every, *self._of_degree(np.ones(len(self._axes)), FIRST_DEGREE)], growth)

    def add_level(self) -> None:
        statistics, places = self.statistics, _places(self.statistics)
        target = self._run.target(abs(statistics.means.sum(axis=0))) + 1e-300
        biases = np.array([bias.central for bias in _biases(statistics)]) / target
        axis, output = map(int, np.unravel_index(np.argmax(biases), biases.shape))
        sizes, line = np.abs(statistics.means) + statistics.errors(), _line(places, axis)
        proven = np.abs(statistics.means) - 3 * statistics.errors()  # New indices have few samples.
        require_shrinking(np.vstack([sizes[line[:-2]], proven[line[-2:]]])[:, [output]])
        whole = _face(places, axis)
        face = [index for index in whole if index[axis] < self._axes[axis].deepest_level]
        rows = [places[index] for index in face]
        terms = sizes[rows, output]
        # Much of an axis's bias can lie at deep levels of the others, where it has levels to spare.
        if 2 * terms.sum() < sizes[[places[index] for index in whole], output].sum() or not face:
            raise Unattainable(f"The bias is still too large on the last level of axis {axis}.")
        if self._weights is None:
            work = np.sqrt(statistics.spreads()[rows, output] * statistics.costs[rows]) + 1e-300
            profits = (terms >= LARGE_TERM * terms.max()) * terms / work
            good = itertools.compress(face, profits >= GOOD_PROFIT * profits.max())
            self._add(_moved(index, axis, 1) for index in good)
        while self._weights is not None and len(statistics) == len(places):
            self._degree += 1
            self._add(self._of_degree(self._weights, self._degree))

    def _of_degree(self, weights: Floats, degree: int) -> list[Index]:
        found: list[Index] = [()]
        for axis, weight in zip(self._axes, weights, strict=True):
            levels = range(1 if axis.is_exact else axis.deepest_level + 1)
            found = [
                (*start, n)
                for start, n in itertools.product(found, levels)
                if weights[: len(start)] @ start + weight * n <= degree + 1e-9
            ]
        return found

    def _add(self, indices: Iterable[Index], growth: float = 1.0) -> None:
        statistics, old = self.statistics, _listed(self.statistics)
        new = [index for index in _with_ancestors(indices) if index not in old.indices]
        statistics.hierarchy = replace(old, indices=(*old.indices, *new))
        counts = [growth * self._first_samples(index) for index in new]
        costs = map(statistics.hierarchy.cost, range(len(statistics), len(statistics) + len(new)))
        self._run.require_affordable(float(np.dot(counts, list(costs))))
        statistics.extend_to([*statistics.counts, *counts])

    def _first_samples(self, index: Index) -> float:
        """As many as the indices just below it need, within limits."""
        if self._latest is None:
            return FIRST_CORRECTIONS if any(index) else FIRST_SAMPLES
        wanted = dict(zip(_places(self.statistics), self._latest.wanted, strict=False))
        below = max(wanted.get(_moved(index, axis, -1), 0.0) for axis in range(len(index)))
        return float(np.clip(below, FEWEST_SAMPLES, FIRST_CORRECTIONS))

    def _rows(self, now: Status) -> tuple[LevelRow, ...]:
        return tuple(
            {f"axis_{axis}": level for axis, level in enumerate(index)} | row
            for index, row in zip(_places(self.statistics), super()._rows(now), strict=False)
        )


@final
@dataclass(frozen=True)
class MIMC(Adaptive):
    """Sums the mixed differences of a `MultiIndexHierarchy`. On any other hierarchy it is `MLMC`.

    It never refines all axes at once. So the cost stays near ``1 / rmse**2`` as long as the
    variance falls as fast as the cost rises along each axis by itself.

    Parameters
    ----------
    index_set
        ``"adaptive"`` refines the axis with the most bias, where that gains most for its work.
        ``"total-degree"`` takes the indices whose levels add up to at most a degree, and raises it.
    weights
        For a total degree, what a level of each axis counts. By default they count alike.

    Raises
    ------
    InputError
        If `index_set` is neither of those, or `weights` are not positive or come with
        ``"adaptive"``.

    References
    ----------
    M. Giles, "Multilevel Monte Carlo methods", London Probability Seminar, 2015, "MIMC", on the
    method of Haji-Ali, Nobile and Tempone.

    Examples
    --------
    A Brownian motion is below 1 after a year with probability ``Phi(1)``. The axes are the time
    step and the width of the smoothing:

    >>> import riskmlmc as rm
    >>> motion = rm.SDE(lambda t, x: 0, lambda t, x: 1, initial=0)
    >>> result = rm.MIMC().estimate(rm.DistributionFunction(motion, 1, [1]), rmse=0.005, rng=1)
    >>> print(abs(result.value - 0.8413) < 4 * result.rmse)
    [ True]
    """

    index_set: Literal["adaptive", "total-degree"] = "adaptive"
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checks.check_fields(
            self,
            index_set=checks.one_of("adaptive", "total-degree"),
            weights=checks.optional(checks.each(checks.positive)),
        )
        if self.weights is not None and self.index_set == "adaptive":
            raise checks.InputError("weights need index_set='total-degree'", "weights")

    def algorithm(self, problem: Hierarchy, run: Run) -> AdaptiveMLMC:
        if not isinstance(problem, MultiIndexHierarchy) or problem.orders.weak == math.inf:
            return MLMC().algorithm(problem, run)
        weights = np.array(self.weights or [1.0] * len(problem.axes))
        if len(weights) != len(problem.axes):
            allowed = f"of length {len(problem.axes)}, with one for each axis"
            raise checks.refuse("weights", self.weights, allowed)
        adaptive = self.index_set == "adaptive"
        return _AdaptiveMIMC(problem, None if adaptive else weights / weights.max(), run)
