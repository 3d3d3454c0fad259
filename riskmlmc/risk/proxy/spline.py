"""A regression spline: a quadratic form, plus products of powers, hinges and steps of variables.

The terms are those of Friedman's multivariate adaptive regression splines. A variable is a
standardised feature or a combination of them, so a kink need not lie along an axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import storable

Factor = tuple[int, int, int, float]
"""A variable's number, a shape, the side of the knot on which it rises (1 or -1), and the knot."""
Term = tuple[Factor, ...]
"""The factors that are multiplied together."""

LINEAR, HINGE, SOFT_HINGE, STEP = range(4)
# An option with time left bends over about this many deviations of its underlying.
SOFTNESS = 0.6
# Scenarios at a time, so that their variables stay in the processor's cache.
CHUNK = 8192
# Beyond its range a spline goes on with the slope that it has over this many deviations.
SLOPE_SPAN = 0.5


def linear(variable: int) -> Factor:
    """The factor that is a variable itself."""
    return variable, LINEAR, 1, 0.0


def soft_hinge(distances: Floats) -> Floats:
    """``max(distance, 0)``, with its corner rounded."""
    return np.asarray(distances + np.sqrt(distances**2 + SOFTNESS**2)) / 2


_SHAPES: dict[int, Callable[[Floats], Floats]] = {
    HINGE: lambda distances: np.maximum(distances, 0.0),
    SOFT_HINGE: soft_hinge,
    STEP: lambda distances: (distances > 0).astype(distances.dtype),
}


def columns_of(terms: Sequence[Term], variables: Floats) -> Floats:
    """A row of values for each term, given one for each variable."""
    factors: dict[Factor, Floats] = {}
    for factor in {factor for term in terms for factor in term}:
        variable, shape, side, knot = factor
        values = variables[variable]
        factors[factor] = values if shape == LINEAR else _SHAPES[shape](side * (values - knot))
    columns = np.empty((len(terms), variables.shape[1]), variables.dtype)
    for column, (first, *others) in zip(columns, terms, strict=True):
        column[:] = factors[first]
        for factor in others:
            column *= factors[factor]
    return columns


@storable("feature scaling")
@dataclass(frozen=True, eq=False)
class Scaling:
    """Standardises features. `low` and `high` are the standardised range that a fit has seen."""

    centre: Floats
    spread: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, features: Floats) -> "Scaling":
        """From a row of features for each scenario. One that does not vary comes to zero."""
        low, high, centre = features.min(axis=0), features.max(axis=0), features.mean(axis=0)
        varies = high - low > 1e-12 * np.maximum(abs(low), abs(high))
        spread = np.where(varies, features.std(axis=0), np.inf)
        return cls(centre, spread, (low - centre) / spread, (high - centre) / spread)

    def __call__(self, features: Floats) -> Floats:
        """A row for each feature."""
        return np.ascontiguousarray(((features - self.centre) / self.spread).T)


@storable("spline")
@dataclass(frozen=True, eq=False)
class Spline:
    """``constant + slopes . z + z . quadratic z + coefficients . terms``, of standardised `z`.

    Attributes
    ----------
    directions
        The variables after the features themselves are ``directions @ z``.
    quadratic
        A square matrix, or an empty one.
    """

    scaling: Scaling
    constant: float
    slopes: Floats
    quadratic: Floats
    directions: Floats
    terms: tuple[Term, ...]
    coefficients: Floats

    @property
    def degree(self) -> int:
        """The most factors in a term."""
        return max([2 if self.quadratic.size else 1, *map(len, self.terms)])

    def __call__(self, features: Floats) -> Floats:
        chunks = (features[first : first + CHUNK] for first in range(0, len(features), CHUNK))
        return np.concatenate([np.empty(0), *(self._extended(self.scaling(c)) for c in chunks)])

    def _extended(self, standard: Floats) -> Floats:
        """Powers swing beyond the data, so there the spline goes on in a straight line."""
        held = np.clip(standard, self.scaling.low[:, None], self.scaling.high[:, None])
        values, outside = self._within(held), np.flatnonzero((held != standard).any(axis=0))
        if len(outside):
            beyond = standard[:, outside] - held[:, outside]
            spans = abs(beyond).max(axis=0) / SLOPE_SPAN
            further_in = self._within(held[:, outside] - beyond / spans)
            values[outside] += spans * (values[outside] - further_in)
        return values

    def _within(self, standard: Floats) -> Floats:
        values: Floats = self.constant + self.slopes @ standard
        if self.quadratic.size:
            values += np.einsum("di,di->i", self.quadratic @ standard, standard)
        if self.terms:
            variables = np.vstack([standard, self.directions @ standard])
            values += self.coefficients @ columns_of(self.terms, variables)
        return values


@storable("spline ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble:
    """The mean of several splines."""

    members: tuple[Spline, ...]

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(self.each(features).mean(axis=0))

    def each(self, features: Floats) -> Floats:
        """A row of values for each member."""
        return np.array([member(features) for member in self.members])
