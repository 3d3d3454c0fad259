"""
An elliptic equation with a random coefficient
==============================================

Water flows through a column whose permeability ``k`` is a lognormal random field. The pressure
solves ``-(k u')' = 1``, with ``u(0) = 0`` and no flow at 1. We want the mean of ``u(1)``.

In one dimension ``u(1)`` is the integral of ``(1 - x) / k``. So if ``log k`` has variance 1, the
mean is exactly ``exp(1/2) / 2``, and each estimate here can be checked.
"""

# %%
# The field
# ---------
# ``log k`` has the covariance ``exp(-|x - y| / LENGTH)``. Its Karhunen-Loeve modes are waves whose
# frequencies solve a transcendental equation, with one root between each two multiples of pi.
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import brentq

import riskmlmc as rm

LENGTH, EXACT = 0.3, np.exp(0.5) / 2


@cache
def modes(cells, terms):
    """The first modes' means over the cells, each times the root of its eigenvalue."""

    def equation(w, n):
        return w + 2 * np.arctan(LENGTH * w) - (n + 1) * np.pi

    w = np.array([brentq(equation, n * np.pi, (n + 1) * np.pi, (n,)) for n in range(terms)])
    eigenvalues = 2 * LENGTH / (1 + (LENGTH * w) ** 2)
    waves = np.cos(np.outer((np.arange(cells) + 0.5) / cells, w) - np.arctan2(1, LENGTH * w))
    return (
        waves * np.sinc(w / cells / (2 * np.pi)) * np.sqrt(2 * eigenvalues / (1 + eigenvalues))
    ).T


def load(cells):
    return np.append(np.ones(cells - 1), 0.5) / cells


def pressures(k):
    """Linear finite elements for each row of k. All the rows make one banded system."""
    rows, cells = k.shape
    to_the_right = np.pad(k[:, 1:], ((0, 0), (0, 1)))
    bands = cells * np.array([(k + to_the_right).ravel(), -to_the_right.ravel()])
    return solveh_banded(bands, np.tile(load(cells), rows), lower=True).reshape(rows, cells)


def check(name, result, exact):
    print(f"{name}: {result.value:.4f} +- {result.rmse:.4f} against {exact:.4f}", end=", ")
    print(f"at a cost of {result.cost:.2g}")
    assert result.converged
    assert abs(result.value - exact) < 4 * result.rmse


# %%
# The grid and the truncation
# ---------------------------
# An index has a level for the cells and one for the terms of the series. The sampler values each
# index that it is asked for on the same normals. `MLMC` refines the two together, and `MIMC` each
# by itself.


def sizes(index):
    return 4 * 2 ** index[0], 4 * 2 ** index[1]


def sample(rng, indices, n):
    normals = rng.standard_normal((n, sizes(indices[0])[1]))
    return [
        pressures(np.exp(normals[:, :terms] @ modes(cells, terms)))[:, -1]
        for cells, terms in map(sizes, indices)
    ]


def cost(index):
    cells, terms = sizes(index)
    return cells * (terms + 10)


column = rm.MultiIndexHierarchy.from_functions(sample, cost, axes=2)
check("MLMC", rm.MLMC().estimate(column, rmse=0.003, rng=1), EXACT)
multi_index = rm.MIMC().estimate(column, rmse=0.003, rng=1)
check("MIMC", multi_index, EXACT)

# %%
# Both are right, and here MLMC is the cheaper. The plot shows why. A mode counts only once the grid
# resolves it, so the large differences lie on the diagonal, which MLMC already follows. MIMC gains
# when the axes' errors are independent, as those of a grid's several directions are.
used = multi_index.levels
_, axes = plt.subplots(figsize=(5.5, 4), layout="constrained")
sizes_found = np.log10(used["mean"].abs()).clip(lower=-5)
dots = axes.scatter(used["axis_1"], used["axis_0"], 500, sizes_found, marker="s")
axes.set(xlabel="level of the truncation", ylabel="level of the grid")
axes.margins(0.08)
plt.colorbar(dots, label="log10 of the mean difference")

# %%
# A reduced basis
# ---------------
# Any sequence of better and dearer approximations is a hierarchy. Fix a grid and a truncation, and
# let a level be the number of basis functions, taken from the singular vectors of some solutions.
# The limit is then the mean on that grid, which has a closed form too.
CELLS, TERMS = 64, 16
FIELD = modes(CELLS, TERMS)
ON_THE_GRID = np.mean((1 - (np.arange(CELLS) + 0.5) / CELLS) * np.exp((FIELD**2).sum(axis=0) / 2))


def permeabilities(rng, n):
    return np.exp(rng.standard_normal((n, TERMS)) @ FIELD)


basis = np.linalg.svd(pressures(permeabilities(np.random.default_rng(0), 500)))[2]


def reduced(k, size):
    slopes = np.diff(basis[:size], prepend=0)
    stiffness = CELLS * (k[:, None] * slopes) @ slopes.T
    return np.linalg.solve(stiffness, basis[:size] @ load(CELLS)) @ basis[:size, -1]


def by_basis(rng, level, n):
    k = permeabilities(rng, n)
    return reduced(k, 2 * 2**level), reduced(k, 2**level)


hierarchy = rm.Hierarchy.from_functions(by_basis, cost=lambda level: 4**level)
check("Reduced basis", rm.MLMC().estimate(hierarchy, rmse=0.003, rng=1), ON_THE_GRID)

# %%
# The solver's iterations
# -----------------------
# Or let a level be the number of iterations of conjugate gradients, preconditioned by the problem
# with ``k = 1``. The coarse value comes free, as it is an earlier iterate of the fine one.


def stiffness_times(k, u):
    return -np.diff(CELLS * k * np.diff(u, prepend=0), append=0)


def preconditioned(residual):
    return residual[:, ::-1].cumsum(axis=1)[:, ::-1].cumsum(axis=1) / CELLS


def by_iterations(rng, level, n):
    k, residual = permeabilities(rng, n), np.tile(load(CELLS), (n, 1))
    direction, size, outlets = np.zeros_like(k), 1.0, [np.zeros(n)]
    for _ in range(2 * (level + 1)):
        smoothed = preconditioned(residual)
        size, last_size = (residual * smoothed).sum(axis=1, keepdims=True), size
        direction = smoothed + size / last_size * direction
        pushed = stiffness_times(k, direction)
        step = size / (direction * pushed).sum(axis=1, keepdims=True)
        residual -= step * pushed
        outlets.append(outlets[-1] + step[:, 0] * direction[:, -1])
    return outlets[-1], outlets[-3]


hierarchy = rm.Hierarchy.from_functions(by_iterations, cost=lambda level: level + 1)
check("Iterations", rm.MLMC().estimate(hierarchy, rmse=0.003, rng=1), ON_THE_GRID)
