"""
A first multilevel price
========================

You say what error you can accept, and the run finds the time step and the number of paths. This
prices a call whose value is known, so that the error bar can be checked.
"""

# %%
# One call
# --------
# `~riskmlmc.price` picks the method. ``rmse`` is the root-mean-square error to reach, and ``rng``
# makes the run repeatable.
import matplotlib.pyplot as plt

import riskmlmc as rm

EXACT = 10.450584  # Black and Scholes's formula

model = rm.BlackScholes(spot=100, rate=0.05, vol=0.2)
call = rm.European(strike=100, maturity=1)
result = rm.price(model, call, rmse=0.001, rng=1)
print(f"{result.value:.4f}, with the 95% interval", [round(end, 4) for end in result.interval()])
assert abs(result.value - EXACT) < 4 * result.rmse

# %%
# The levels
# ----------
# That model has an exact step. Most do not, so take Milstein steps instead. Level 0 has one long
# step. Each level above it halves the step, and estimates only what that changes.
problem = rm.Pricing(model, call, scheme=rm.Milstein())
multilevel = rm.MLMC().estimate(problem, rmse=0.005, rng=1)
print(multilevel.levels)
print(f"sampling error {multilevel.std_error:.4f}, bias {multilevel.bias:.4f}")
assert abs(multilevel.value - EXACT) < 4 * multilevel.rmse

# %%
# The corrections hardly vary, so the dear levels need few paths.
_, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
axes.bar(multilevel.levels.index, multilevel.levels["samples"], log=True)
axes.set(xlabel="level", ylabel="paths")

# %%
# The saving
# ----------
# Plain Monte Carlo would take every path on the shortest step. A plan gives its cost without
# paying it.
plain = rm.MonteCarlo().plan(problem, rmse=0.005, rng=1)
print(f"{plain.cost / multilevel.cost:.0f} times fewer time steps than plain Monte Carlo")
