"""
Reading the convergence plots
=============================

`~riskmlmc.diagnose` draws the same number of samples on each level. Look at its plots before you
trust a new model, payoff or sampler.
"""

# %%
# A sound hierarchy
# -----------------
import matplotlib.pyplot as plt

import riskmlmc as rm

model = rm.BlackScholes(spot=100, rate=0.05, vol=0.2)
problem = rm.Pricing(model, rm.Asian(strike=100, maturity=1), scheme=rm.Milstein())
found = rm.diagnose(problem, levels=7, samples=200_000, rng=1)
found.plot(figure=plt.figure(figsize=(9, 9), layout="constrained"))

# %%
# Variance
#     The fine value's stays level, and the correction's falls. An order above 1 means that it falls
#     faster than the cost rises, so nearly all the work is on the first levels.
# Size of the mean
#     The corrections' means show the bias, and so how many levels an error needs.
# Telescoping gap
#     A level's coarse mean must be the fine mean of the level below. A point outside the band means
#     that the coupling is wrong.
# Kurtosis
#     If it is in the thousands, a few rare samples make up the variance, which is then unsure.
# Samples, and cost
#     What MLMC would do for five errors. A level line of cost times squared error is the best that
#     random sampling can reach.
print(f"weak order {found.weak_order:.2f}, variance order {found.variance_order:.2f}")
assert found.variance_order > 1.7
assert not found.warnings

# %%
# A broken one
# ------------
# This sampler's coarse value forgets to discount. Its corrections look harmless, but the check
# finds it.


def careless(rng, level, n):
    payoff = rng.exponential(size=n)
    return 0.95 * payoff, payoff


broken = rm.diagnose(rm.Hierarchy.from_functions(careless, lambda level: 2**level), 2, rng=1)
print(*broken.warnings)
assert broken.warnings
