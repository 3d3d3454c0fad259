"""
A chemical reaction network
===========================

A protein is made, decays, and pairs up into a dimer that decays too. We want the mean number of
each after two units of time. Tau-leaping fires a Poisson number of each reaction in each step, so
its bias falls with the step, and the steps make a hierarchy.
"""

# %%
# The network
# -----------
import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import riskmlmc as rm

END, FIRST_STEPS = 2.0, 8
# What each reaction does to the counts of proteins and dimers.
CHANGES = np.array([[1, 0], [-1, 0], [-2, 1], [0, -1]])


def rates(counts):
    # A leap can overshoot below zero. Then nothing is there to react.
    proteins, dimers = np.maximum(counts, 0).T
    pairs = proteins * (proteins - 1)
    return np.column_stack([np.full(len(counts), 20.0), 0.5 * proteins, 0.03 * pairs, 0.3 * dimers])


# %%
# Coupled leaps
# -------------
# Anderson and Higham split each reaction's rate in three: the part that the fine and the coarse
# path share, and what each has beyond it. The shared firings move both paths. Each path keeps its
# own law, since a sum of Poisson variables is a Poisson variable.


def sample(rng, level, n):
    steps = FIRST_STEPS * 2**level
    fine, coarse, tau = np.zeros((n, 2)), np.zeros((n, 2)), END / steps
    if level == 0:
        for _ in range(steps):
            fine += rng.poisson(tau * rates(fine)) @ CHANGES
        return fine, None
    for _ in range(steps // 2):
        coarse_rates = rates(coarse)
        for _ in range(2):
            fine_rates = rates(fine)
            shared = np.minimum(fine_rates, coarse_rates)
            both = rng.poisson(tau * shared)
            fine += (both + rng.poisson(tau * (fine_rates - shared))) @ CHANGES
            coarse += (both + rng.poisson(tau * (coarse_rates - shared))) @ CHANGES
    return fine, coarse


network = rm.Hierarchy.from_functions(
    sample, cost=lambda level: FIRST_STEPS * 2**level * (3 if level else 1), weak_order=1
)
result = rm.MLMC().estimate(network, rmse=0.02, rng=1)
print(result.levels)

# %%
# The check
# ---------
# The master equation gives the probability of every state. With at most 59 of each molecule it is a
# linear system that SciPy can integrate, and what leaks beyond is negligible.
MOST = 60
states = np.indices((MOST, MOST)).reshape(2, -1).T
generator = sparse.diags_array(-rates(states).sum(axis=1))
for change, rate in zip(CHANGES, rates(states).T, strict=True):
    (inside,) = np.nonzero(((states + change >= 0) & (states + change < MOST)).all(axis=1))
    targets = (states[inside] + change) @ [MOST, 1]
    generator += sparse.coo_array((rate[inside], (targets, inside)), generator.shape)
probabilities = expm_multiply(END * generator, np.eye(1, MOST**2)[0])
exact = probabilities @ states

print("estimate", result.value.round(3), "+-", result.rmse.round(3), "exact", exact.round(3))
assert probabilities.sum() > 1 - 1e-9
assert result.converged
assert (abs(result.value - exact) < 4 * result.rmse).all()

# %%
# The corrections' variance falls in proportion to the step, as the theory says it should.
_, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
axes.semilogy(result.levels["variance"], "o-", base=2)
axes.set(xlabel="level", ylabel="variance of the correction")
