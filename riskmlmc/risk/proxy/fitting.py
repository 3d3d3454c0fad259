"""Fit a spline to noisy values.

A few large effects are selected one by one. Many small ones, which selection would lose, are kept
together and shrunk: the slopes as one group, and the products of two features as another.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.proxy.pursuit import bends
from riskmlmc.risk.proxy.selection import Selection
from riskmlmc.risk.proxy.shrinkage import Ridge
from riskmlmc.risk.proxy.spline import (
    HINGE,
    LINEAR,
    SOFT_HINGE,
    STEP,
    Scaling,
    Spline,
    Term,
    columns_of,
    linear,
)

# Knots start at these quantiles of a variable. A chosen one may move by these many deviations.
KNOTS = (0.015, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.985)
KNOT_MOVES = np.linspace(-0.28, 0.28, 15).tolist()
HIGHEST_DEGREE = 4
# All products of two are tried among this many features, those of the steepest slopes.
CURVED_FEATURES = 16
# A slope of four standard errors needs no shrinking.
PLAIN_SCORE = 16.0


def fit_spline(features: Floats, values: Floats, weights: Floats) -> Spline:
    """By weighted least squares, given a row of features for each value."""
    fit = _Fit(features, values, weights)
    terms = fit.selected(fit.no_directions, (HINGE, SOFT_HINGE, STEP))
    if len(fit.varying) < 2:
        return fit.solved(fit.no_directions, terms)
    directions = fit.directions([term for term in terms if len({f[0] for f in term}) == 1])
    terms = fit.selected(directions, (HINGE, SOFT_HINGE, STEP))
    return fit.with_products(fit.solved(directions, terms))


def fit_polynomial(features: Floats, values: Floats, weights: Floats) -> Spline:
    """With only products of the features as terms, which is least-squares Monte Carlo's proxy."""
    fit = _Fit(features, values, weights)
    return fit.solved(fit.no_directions, fit.selected(fit.no_directions, ()))


class _Fit:
    def __init__(self, features: Floats, values: Floats, weights: Floats) -> None:
        self._scaling, self._offset = Scaling.of(features), float(np.median(values))
        self._unit = float(abs(values - self._offset).max()) or 1.0
        self._standard, self._values = self._scaling(features), (values - self._offset) / self._unit
        self._roots = np.sqrt(weights / weights.mean())
        self.varying = np.flatnonzero(np.isfinite(self._scaling.spread)).tolist()
        self.no_directions = np.empty((0, features.shape[1]))
        self._fixed = np.vstack([np.ones(len(values)), self._standard[self.varying]])
        self._slopes = Ridge(self._fixed, self._values, self._roots).coefficients()[1:]
        self._steepest = [self.varying[n] for n in np.argsort(-abs(self._slopes))[:CURVED_FEATURES]]

    def selected(self, directions: Floats, shapes: tuple[int, ...]) -> list[Term]:
        """The significant terms, among powers, products, and these shapes at each knot."""
        variables = self._variables(directions)
        names = self.varying + list(range(len(self._standard), len(variables)))
        knots = np.quantile(variables, KNOTS, axis=1).T.tolist()
        selection = Selection(variables, self._values, self._roots, self._fixed)
        selection.offer((linear(name),) * degree for name in names for degree in (2, 3))
        selection.offer(itertools.combinations(map(linear, self._steepest), 2))
        selection.offer(
            ((name, shape, 1 if share >= 0.5 else -1, knot),)
            for name, shape in itertools.product(names, shapes)
            for share, knot in zip(KNOTS, knots[name], strict=True)
        )

        def offspring(term: Term) -> list[Term]:
            return [(*term, linear(name)) for name in names] if len(term) < HIGHEST_DEGREE else []

        return selection.run(_with_knot_moved, offspring)

    def directions(self, terms: list[Term]) -> Floats:
        """The mean slope, and the directions of the bends that these terms leave."""
        fixed = np.vstack([self._fixed, columns_of(terms, self._standard)])
        found = bends(self._standard[self.varying], self._values, self._roots, fixed)
        directions = np.zeros((1 + len(found), len(self._standard)))
        directions[:, self.varying] = np.vstack([self._slopes, found])
        return np.asarray(
            directions / ((directions @ self._standard).std(axis=1)[:, None] + 1e-150)
        )

    def solved(self, directions: Floats, terms: list[Term]) -> Spline:
        """The spline of these terms, with its small slopes shrunk."""
        self._columns = np.vstack([self._fixed, columns_of(terms, self._variables(directions))])
        ridge = Ridge(self._columns, self._values, self._roots)
        is_plain = (ridge.scores() > PLAIN_SCORE) & (len(self._values) > 2 * len(self._columns))
        ridge.shrink([n for n in range(1, len(self._fixed)) if not is_plain[n]])
        self._penalties, none = ridge.penalties, np.empty((0, 0))
        blank = Spline(self._scaling, 0.0, none, none, directions, tuple(terms), none)
        return self._with_coefficients(blank, ridge.coefficients())

    def with_products(self, spline: Spline) -> Spline:
        """The spline that was last solved, with a shrunken quadratic form."""
        pairs = itertools.combinations_with_replacement(self._steepest, 2)
        (first, second), count = np.array(list(pairs)).T, len(self._columns)
        scales = np.where(first == second, math.sqrt(0.5), 1.0)  # A square has twice the variance.
        products = self._standard[first] * self._standard[second] * scales[:, None]
        ridge = Ridge(np.vstack([self._columns, products]), self._values, self._roots)
        ridge.penalties[:count] = self._penalties
        ridge.shrink(range(count, count + len(products)))
        coefficients, quadratic = ridge.coefficients(), np.zeros((len(self._standard),) * 2)
        quadratic[first, second] = self._unit * scales * coefficients[count:]
        return self._with_coefficients(replace(spline, quadratic=quadratic), coefficients[:count])

    def _variables(self, directions: Floats) -> Floats:
        return np.vstack([self._standard, directions @ self._standard])

    def _with_coefficients(self, spline: Spline, coefficients: Floats) -> Spline:
        (constant,), own, others = np.split(self._unit * coefficients, [1, len(self._fixed)])
        slopes = np.zeros(len(self._standard))
        slopes[self.varying] = own
        constant = float(constant + self._offset)
        return replace(spline, constant=constant, slopes=slopes, coefficients=others)


def _with_knot_moved(term: Term) -> list[Term]:
    (variable, shape, side, knot), *others = term
    if others or shape == LINEAR:
        return [term]
    return [((variable, shape, side, knot + move),) for move in KNOT_MOVES]
