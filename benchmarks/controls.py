"""SCRs with and without controls on the inner paths: their cost, and their true errors.

Usage: ``python -m benchmarks.controls [speed] [accuracy]``.
"""

import sys
import time
from functools import cache, partial

import numpy as np

import riskmlmc as rm
from benchmarks.few_paths import ONE_THREAD, over_seeds, rms, row
from benchmarks.timing import machine
from riskmlmc.io.example import example_run_file
from tests.life.books import FLAT, FUND

SEEDS, TIMED_SEEDS = 200, 5
PLAIN, CONTROLLED = rm.TailFocus(), rm.TailFocus(controls=True)
# The first is a closed form. The second was computed for this project, to 0.07%.
ANSWERS = {"profit-sharing": 232.32, "with-profits fund": 42.74}


@cache
def risks() -> dict[str, rm.NestedRisk]:
    equity = rm.BlackScholes(100, 0.05, 0.15)
    policy = rm.UnitLinked(100, 24, 100, fee=0.015, lapse_rate=0.04, lapse_sensitivity=1)
    rich = FLAT.with_premia(equity=0.04, rate=-0.002)
    return {
        "profit-sharing": rm.NestedRisk(
            rm.ProfitSharing(1000, 10, 0, 0.85, 0.02), equity, equity.with_premia(equity=0.03)
        ),
        "with-profits fund": rm.NestedRisk(FUND, FLAT, rich),
        "a guarantee with dynamic lapses": rm.NestedRisk(policy, FLAT, rich),
        "the example insurer": rm.read_run_file(example_run_file()).risk,
    }


def speed(rel_rmse: float = 0.002) -> None:
    """The two take turns on each seed. The first seed compiles."""
    row("problem", "paths without", "with", "seconds without", "with", "finding", is_header=True)
    for name, risk in risks().items():
        figures = []
        for seed in range(TIMED_SEEDS + 1):
            for focus in (PLAIN, CONTROLLED):
                start, error = time.perf_counter(), rel_rmse if seed else 0.02
                result = risk.scr(rel_rmse=error, rng=seed, focus=focus)
                figures.append((result.cost, time.perf_counter() - start))
        paths, seconds = np.mean(np.reshape(figures, (-1, 2, 2))[1:], axis=0).T
        note = next(own.note for own in result.assumptions if "controls" in own.name)
        row(name, *(f"{own:,.0f}" for own in paths), *(f"{own:.1f}" for own in seconds), note)


def one_run(name: str, rel_rmse: float, seed: int) -> tuple[float, ...]:
    result = risks()[name].scr(rel_rmse=rel_rmse, rng=seed, focus=CONTROLLED, backend=ONE_THREAD)
    return result.value, *result.interval(), result.converged


def accuracy(rel_rmse: float = 0.005) -> None:
    row("problem", "true RMSE over asked", "coverage", "converged", is_header=True)
    for name, answer in ANSWERS.items():
        values, low, high, converged = over_seeds(partial(one_run, name, rel_rmse), SEEDS)
        covers, ratio = (low <= answer) & (answer <= high), rms(values / answer - 1) / rel_rmse
        row(name, f"{ratio:.2f}", f"{covers.mean():.1%}", f"{converged.mean():.1%}")


if __name__ == "__main__":
    print(machine())
    for part in sys.argv[1:] or ["speed", "accuracy"]:
        {"speed": speed, "accuracy": accuracy}[part]()
