"""Forward selection of a regression's terms, each by a test that long-tailed noise cannot fool."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.proxy.spline import Term, columns_of

# A term needs this many scenarios, and a spline has at most this many terms.
SCENARIOS_PER_TERM, MOST_TERMS = 12, 40
# A term's score on its own residuals, which one outlier cannot raise above 1, must reach this
# share of the threshold. Selection ends after this many terms in a row have failed that.
ROBUST_SHARE, MOST_FAILURES = 0.6, 6
# A column is no news if the terms so far leave less than this share of its square. Candidates
# are only ranked, in single precision, and need the second share.
COLLINEAR, COLLINEAR_CANDIDATE = 1e-9, 1e-5

Relatives = Callable[[Term], Sequence[Term]]


def orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows with the same span."""
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(basis[sizes > math.sqrt(COLLINEAR) * sizes[0]])


def orthogonal(rows: Floats, basis: Floats) -> Floats:
    """What is left of some rows beside the span of orthonormal ones."""
    return np.asarray(rows - (rows @ basis.T) @ basis)


class Selection:
    """Keeps each candidate's part that is orthogonal to the terms so far.

    Parameters
    ----------
    variables, values, roots
        A row for each variable, what is fitted, and the roots of the weights.
    fixed
        Columns that are always in the fit, as rows.
    """

    def __init__(self, variables: Floats, values: Floats, roots: Floats, fixed: Floats) -> None:
        self.terms: list[Term] = []
        self._variables, self._roots = variables, roots
        self._basis = orthonormal(fixed * roots)
        self._residuals = self._orthogonal(values * roots)
        self._rounding = 1e-24 * float((values * roots) @ (values * roots))
        self._candidates: dict[Term, None] = {}
        self._blocks: list[Floats] = []
        self._squares, self._floors, self._products = np.empty((3, 0))

    def offer(self, terms: Iterable[Term]) -> None:
        """Add candidates."""
        sorted_terms = dict.fromkeys(tuple(sorted(term)) for term in terms)
        new = [term for term in sorted_terms if term not in self._candidates]
        block = columns_of(new, self._variables.astype(np.float32))
        block *= self._roots.astype(np.float32)
        whole = np.einsum("ti,ti->t", block, block)
        explained = ((block @ self._basis.T.astype(np.float32)) ** 2).sum(axis=1)
        self._candidates |= dict.fromkeys(new)
        self._blocks.append(block)
        self._squares = np.append(self._squares, whole - explained)
        self._floors = np.append(self._floors, COLLINEAR_CANDIDATE * whole)
        self._products = np.append(self._products, block @ self._residuals.astype(np.float32))

    def run(self, variants: Relatives, offspring: Relatives) -> list[Term]:
        """Take the best of a term's `variants` while any is significant. It offers `offspring`."""
        failures, size = 0, len(self._residuals)
        most = min(MOST_TERMS, (size - len(self._basis)) // SCENARIOS_PER_TERM)
        while self._candidates and len(self.terms) < most and failures < MOST_FAILURES:
            usable = self._squares > self._floors
            gains = usable * self._products**2 / np.where(usable, self._squares, 1.0)
            best, left = int(np.argmax(gains)), float(self._residuals @ self._residuals)
            # The largest of so many squared normals is about this (Foster and George, 1994).
            threshold = 2 * math.log(len(gains) + 1)
            freedom = size - len(self._basis)
            if left <= self._rounding or gains[best] * freedom <= threshold * left:
                break
            term, unit = self._best_of(variants(list(self._candidates)[best]))
            parts, self._floors[best] = unit * self._residuals, np.inf
            if parts.sum() ** 2 < ROBUST_SHARE * threshold * (parts @ parts):
                failures += 1
                continue
            failures = 0
            self._take(term, unit)
            self.offer(offspring(term))
        return self.terms

    def _best_of(self, terms: Sequence[Term]) -> tuple[Term, Floats]:
        columns = columns_of(terms, self._variables) * self._roots
        floors = math.sqrt(COLLINEAR) * np.linalg.norm(columns, axis=1, keepdims=True) + 1e-150
        columns = self._orthogonal(columns)
        units = columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), floors)
        best = int(np.argmax(abs(units @ self._residuals)))
        return terms[best], units[best]

    def _take(self, term: Term, unit: Floats) -> None:
        self._residuals = self._residuals - (unit @ self._residuals) * unit
        both = np.column_stack([unit, self._residuals]).astype(np.float32)
        overlaps, self._products = np.concatenate([block @ both for block in self._blocks]).T
        self._squares -= overlaps**2
        self._basis = np.vstack([self._basis, unit])
        self.terms.append(term)

    def _orthogonal(self, columns: Floats) -> Floats:
        return orthogonal(columns, self._basis)
