"""Ridge regression whose penalties are set by the data: empirical Bayes, one for each group."""

from collections.abc import Sequence

import numpy as np

from riskmlmc.numerics.arrays import Floats

# The prior variances that are tried, in units of a coefficient's own sampling variance. The least
# keeps a trace of each group, so that a proxy ranks scenarios even when little is significant.
PRIOR_VARIANCES = np.geomspace(0.03, 1e9, 48)
# The penalty of a free column, as a share of its square. It only settles collinear ones.
JITTER = 1e-10


class Ridge:
    """A weighted least-squares problem, held as its normal equations.

    Attributes
    ----------
    penalties
        On the square of each coefficient.
    """

    def __init__(self, columns: Floats, values: Floats, roots: Floats) -> None:
        weighted, targets = columns * roots, values * roots
        self._gram, self._products = weighted @ weighted.T, weighted @ targets
        self._square, self._size = float(targets @ targets), len(values)
        self._least = JITTER * np.diag(self._gram) + 1e-200
        self.penalties = self._least.copy()

    def coefficients(self) -> Floats:
        """The posterior mean."""
        return np.asarray(np.linalg.solve(self._gram + np.diag(self.penalties), self._products))

    def scores(self) -> Floats:
        """Each coefficient's square, over its posterior variance."""
        inverse = np.linalg.inv(self._gram + np.diag(self.penalties))
        coefficients = inverse @ self._products
        left = max(
            self._square - float(coefficients @ self._products), 1e-14 * self._square, 1e-300
        )
        freedom = max(self._size - len(coefficients), 1)
        return np.asarray(coefficients**2 / (abs(np.diag(inverse)) * left / freedom))

    def shrink(self, group: Sequence[int]) -> None:
        """Give these columns the penalty of highest marginal likelihood, as the others stand."""
        if not len(group):
            return
        own, rest = np.array(group), np.setdiff1d(np.arange(len(self._gram)), group)
        between = np.column_stack([self._gram[np.ix_(rest, own)], self._products[rest]])
        others = self._gram[np.ix_(rest, rest)] + np.diag(self.penalties[rest])
        explained = between.T @ np.linalg.solve(others, between)
        sizes, axes = np.linalg.eigh(self._gram[np.ix_(own, own)] - explained[:-1, :-1])
        sizes = np.maximum(sizes, self._least[own].max())
        squares = (axes.T @ (self._products[own] - explained[:-1, -1])) ** 2
        floor = max(1e-14 * self._square, 1e-300)
        total = max(self._square - explained[-1, -1], floor)
        penalties = sizes.mean() / PRIOR_VARIANCES[:, None]
        left = np.maximum(total - (squares / (sizes + penalties)).sum(axis=1), floor)
        evidence = max(self._size - len(rest), 1) * np.log(total / left)
        evidence -= np.log1p(sizes / penalties).sum(axis=1)
        self.penalties[own] = np.maximum(penalties[np.argmax(evidence)], self._least[own])
