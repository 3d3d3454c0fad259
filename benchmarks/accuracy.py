"""The accuracy promise for prices: the true error and the intervals' coverage over many seeds.

Usage: ``python -m benchmarks.accuracy [SEEDS [NAME]]``. Each cell is the true RMSE over the one
asked for, and the share of 95% intervals that cover the exact value.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import riskmlmc as rm
from benchmarks.timing import machine
from tests.priced import ESTIMATORS, PRICES, error_and_coverage


def cell(name: str, estimator: str, seeds: int) -> str:
    """One estimator on one problem."""
    try:
        error, coverage, failed = error_and_coverage(ESTIMATORS[estimator], PRICES[name], seeds)
    except rm.InputError:
        return "refused"
    return f"{error:.2f}, {coverage:.1%}" + (f", {failed} not converged" if failed else "")


def main(seeds: int = 200, only: str = "") -> None:
    print(machine())
    print("| problem | " + " | ".join(ESTIMATORS) + " |\n|---" + "|---" * len(ESTIMATORS) + "|")
    with ProcessPoolExecutor() as pool:
        for name in (name for name in PRICES if only in name):
            cells = pool.map(partial(cell, name, seeds=seeds), ESTIMATORS)
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
