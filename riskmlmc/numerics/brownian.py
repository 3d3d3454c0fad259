"""The directions in which a Brownian path varies most.

Each function takes a grid of times and a number of directions. It returns that many orthonormal
columns, with a row for the standard normal of each step.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from riskmlmc.numerics.arrays import Floats


def increments(times: Floats, directions: int) -> Floats:
    """The first steps, one at a time."""
    return np.eye(len(times) - 1, directions)


def bridge(times: Floats, directions: int) -> Floats:
    """The end of the path, then its middle given the ends, and so on: Haar's functions."""
    roots, basis = np.sqrt(np.diff(times)), np.zeros((len(times) - 1, directions))
    basis[:, :1] = roots[:, None]
    spans = deque([(0, len(roots))])
    for direction in range(1, directions):
        start, end = spans.popleft()
        middle = (start + end) // 2
        basis[start:middle, direction] = roots[start:middle] / (times[middle] - times[start])
        basis[middle:end, direction] = -roots[middle:end] / (times[end] - times[middle])
        spans += [span for span in ((start, middle), (middle, end)) if span[1] - span[0] > 1]
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


def principal_components(times: Floats, directions: int) -> Floats:
    """The eigenvectors of the path's covariance, largest first.

    Seen from the steps' normals, the inverse of that covariance is tridiagonal.
    """
    if directions == 0 or len(times) <= 2:
        return increments(times, directions)
    from scipy.linalg import eigh_tridiagonal

    steps = np.diff(times)
    diagonal = np.append(1.0, np.full(len(steps) - 1, 2.0)) / steps
    off_diagonal = -1 / np.sqrt(steps[:-1] * steps[1:])
    basis = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(0, directions - 1))[
        1
    ]
    return np.asarray(basis * np.where(basis[0] < 0, -1.0, 1.0))


BASES: dict[str, Callable[[Floats, int], Floats]] = {
    "bridge": bridge,
    "pca": principal_components,
    "increments": increments,
}
