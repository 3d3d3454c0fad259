"""The accuracy promise for the 99.5% VaR and expected shortfall, at a relative error of 1%.

Usage: ``python -m benchmarks.nested_accuracy [SEEDS [NAME]]``. Each cell is the true RMSE over the
one asked for, and the share of 95% intervals that cover the exact value. The last column has
a run's median and longest time, on one thread.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import riskmlmc as rm
from benchmarks.timing import machine
from tests.problems import PROBLEMS

SHARE = 0.01
MEASURES = ("value_at_risk", "expected_shortfall")


def one_run(name: str, measure: str, seed: int) -> tuple[float, bool, bool, float]:
    """The error over the one asked for, whether it covers, whether it converged, and its time."""
    problem = PROBLEMS[name]
    result = getattr(problem.risk, measure)(rel_rmse=SHARE, rng=seed, backend=rm.CPU(threads=1))
    exact, (low, high) = getattr(problem, measure), result.interval()
    error = (result.value / exact - 1) / SHARE
    return error, low <= exact <= high, result.converged, result.seconds


def main(seeds: int = 200, only: str = "") -> None:
    print(machine())
    print("| problem | value at risk | expected shortfall | seconds |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in (name for name in PROBLEMS if only in name):
            cells, times = [], []
            for measure in MEASURES:
                runs = pool.map(partial(one_run, name, measure), range(seeds))
                errors, covered, converged, seconds = np.array(list(runs)).T
                times.extend(seconds)
                failed = "" if converged.all() else f", {seeds - converged.sum():.0f} not converged"
                cells.append(f"{np.sqrt(np.mean(errors**2)):.2f}, {covered.mean():.1%}{failed}")
            cells.append(f"{np.median(times):.1f}, {max(times):.0f}")
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
