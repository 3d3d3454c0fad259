"""The reference fund over many seeds, and a small form of the large example by crude nesting.

Usage: ``python -m benchmarks.life_accuracy [fund] [crude]``.
"""

import sys
import tempfile

import numpy as np

import riskmlmc as rm
from benchmarks.timing import machine
from riskmlmc.io.large_example import write_large_example
from tests.life.books import FLAT, FUND

# Computed for this project by Sobol points on a grid of states, and quadrature over the first year.
CAPITAL, SCR, SEEDS, REL_RMSE = 10.56, 42.74, 100, 0.005


def fund() -> None:
    risk = rm.NestedRisk(FUND, FLAT, FLAT.with_premia(equity=0.04, rate=-0.002))
    results = [risk.scr(rel_rmse=REL_RMSE, rng=seed) for seed in range(SEEDS)]
    values, capitals = np.array([(own.value, own.available_capital) for own in results]).T
    covered = sum(low <= SCR <= high for low, high in (own.interval() for own in results))
    for name, own, answer in (("SCR", values, SCR), ("capital", capitals, CAPITAL)):
        print(f"{name}: {own.mean():.3f} +- {own.std() / SEEDS**0.5:.3f}, against {answer}")
    true = np.sqrt(np.mean((values - SCR) ** 2)) / (REL_RMSE * SCR)
    converged = sum(own.converged for own in results)
    print(f"{converged} of {SEEDS} converge and {covered} cover. True RMSE over asked: {true:.2f}")


def crude() -> None:
    with tempfile.TemporaryDirectory() as folder:
        risk = rm.read_run_file(write_large_example(folder, policy_rows=100, asset_rows=100)).risk
    for method, error in (("ml2r", 0.005), ("crude", 0.015)):
        result = risk.scr(rel_rmse=error, rng=1, method=method)
        print(
            f"{method}: {result.value:,.0f} +- {result.rmse:,.0f}, converged {result.converged}, "
            f"{result.cost:,.0f} paths",
            flush=True,
        )


if __name__ == "__main__":
    print(machine())
    for part in sys.argv[1:] or ["fund", "crude"]:
        {"fund": fund, "crude": crude}[part]()
