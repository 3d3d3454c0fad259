"""
A model in another system
=========================

An insurer's cash-flow model often runs on another machine, and 20,000 paths are all that it can
afford. Here a separate program plays that part. It knows nothing of riskmlmc, and is driven through
files.
"""

# %%
# The other system
# ----------------
# It reads a request and writes a net asset value for each run. The book holds bonds and property,
# and has sold a guarantee on a fund of two equity indices.
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import norm

import riskmlmc as rm

PROGRAM = """
import csv, math, random, sys

with open(sys.argv[1], newline="") as request, open(sys.argv[2], "w") as answers:
    print("run,nav", file=answers)
    for row in csv.DictReader(request):
        rng, paths = random.Random(int(row["seed"])), int(row["inner_paths"])
        fund = 600 * float(row["europe"]) + 400 * float(row["america"])
        ends = (fund * math.exp(rng.gauss(-0.02, 0.2)) for _ in range(paths))
        guarantee = sum(max(850 - end, 0) for end in ends) / paths
        assets = 150 * float(row["property"]) - 2000 * max(float(row["spread"]) - 0.015, 0)
        print(row["run"], 200 + assets - guarantee, sep=",", file=answers)
"""
work = tempfile.TemporaryDirectory()
folder = Path(work.name)
(folder / "model.py").write_text(PROGRAM)

# %%
# The scenarios
# -------------
# They come from the insurer's own generator, and cost next to nothing. This book also has a closed
# form, which gives today's value and lets us check the answer.
correlation = [[1, 0.7, 0.4, -0.5], [0.7, 1, 0.3, -0.5], [0.4, 0.3, 1, -0.2], [-0.5, -0.5, -0.2, 1]]
normals = np.random.default_rng(1).multivariate_normal(np.zeros(4), correlation, 200_000)
levels = np.exp(normals * [0.2, 0.18, 0.1, 0.4]) * [1, 1, 1, 0.01]
scenarios = pd.DataFrame(levels, columns=["europe", "america", "property", "spread"])


def fund_and_assets(europe, america, property_, spread):
    return 600 * europe + 400 * america, 200 + 150 * property_ - 2000 * (spread - 0.015).clip(0)


def exact_nav(rows):
    fund, assets = fund_and_assets(*rows.T)
    d = np.log(fund / 850) / 0.2 + 0.1
    return assets - 850 * norm.cdf(0.2 - d) + fund * norm.cdf(-d)


today = exact_nav(np.array([[1, 1, 1, 0.01]])).item()
exact = np.quantile(today - exact_nav(levels), 0.995)

# %%
# Four rounds
# -----------
# Each round could take a night. The folder holds all of the state, so nothing needs to stay open.
# ``riskmlmc external start`` and ``next`` do the same from a shell.
run = rm.ExternalRun.start(
    folder / "scr", scenarios, max_cost=20_000, rng=1, available_capital=today
)
while (request := run.status.request_file) is not None:
    subprocess.run([sys.executable, folder / "model.py", request, folder / "out.csv"], check=True)
    run.submit(folder / "out.csv")
    result = run.result
    print(f"{result.cost:6,.0f} paths: {result.value:.1f} +- {result.rmse:.1f}")
print(f"exact: {exact:.1f}")
assert abs(result.value - exact) < 4 * result.rmse

# %%
# So few paths cannot rule out a loss region that the proxy knows nothing of, and the result says
# how large one could be.
print(*result.warnings, sep="\n")

# %%
# Least squares on the same budget
# --------------------------------
# The same model as a function, so that we can afford several seeds. Least squares spreads its paths
# over all scenarios, and its polynomial has a bias that its standard error does not show.


def inner(rng, rows, k):
    fund, assets = fund_and_assets(*rows.T[..., None])
    ends = fund * np.exp(rng.normal(-0.02, 0.2, (len(rows), k)))
    return today - assets + np.maximum(850 - ends, 0)


risk = rm.NestedRisk.from_scenarios(scenarios, inner)
for seed in range(2):
    fitted = risk.scr(max_cost=20_000, rng=seed, method="least-squares")
    print(f"least squares: {fitted.value:.1f}, off by {fitted.value - exact:+.1f}")
print(f"through files: {result.value:.1f}, off by {result.value - exact:+.1f}")

# %%
# The proxy
# ---------
# It values new scenarios, such as a stress. Each point of the plot was predicted by a fit that had
# not seen it.
stress = pd.DataFrame({"europe": [0.6], "america": [0.7], "property": [0.9], "spread": [0.02]})
by_formula = today - exact_nav(stress.to_numpy()).item()
print(f"stress: {result.proxy(stress).item():.1f} by the proxy, {by_formula:.1f} by the formula")
result.proxy.plot(plt.figure(figsize=(9, 3.6)))
work.cleanup()
