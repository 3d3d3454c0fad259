"""Nanoseconds for one Milstein step of one path, on one thread, against three other ways."""

import math

import numba
import numpy as np
import QuantLib as ql

import riskmlmc as rm
from benchmarks.timing import machine, median_seconds
from riskmlmc.backends.cpu.device import Core
from riskmlmc.numerics.random import Draws
from riskmlmc.validation import quantlib

RATE, VOL, STEPS, PATHS, QUANTLIB_PATHS = 0.05, 0.2, 64, 2**17, 2**12
GROWTH, SHOCK, CURVATURE = 1 + (RATE - VOL**2 / 2) / STEPS, VOL / STEPS**0.5, VOL**2 / 2 / STEPS
MARKET, CALL = rm.BlackScholes(100, RATE, VOL), rm.European(100, 1)
PROBLEM = rm.Pricing(MARKET, CALL, rm.Milstein(), longest_step=1 / STEPS)


def ours() -> float:
    """The call's value, in tasks of the size that a run uses."""
    size = PROBLEM.task_size(0)
    tasks = (Draws(1, (0,), first, min(size, PATHS - first)) for first in range(0, PATHS, size))
    summaries = [PROBLEM.summarise(0, draws, Core()) for draws in tasks]
    return float(sum(summaries[1:], summaries[0]).fine.mean[0])


@numba.njit(fastmath=True)
def scalar_loop(rng: np.random.Generator) -> float:
    """One path at a time, in Numba."""
    total = 0.0
    for _ in range(PATHS):
        spot = 100.0
        for _ in range(STEPS):
            normal = rng.standard_normal()
            spot *= GROWTH + normal * (SHOCK + CURVATURE * normal)
        total += max(spot - 100, 0.0)
    return math.exp(-RATE) * total / PATHS


def blocked(rng: np.random.Generator, block: int = 8192) -> float:
    """NumPy, in place, on blocks that fit the cache."""
    total, normals, factor = 0.0, np.empty(block), np.empty(block)
    for _ in range(PATHS // block):
        spots = np.full(block, 100.0)
        for _ in range(STEPS):
            np.multiply(rng.standard_normal(out=normals), CURVATURE, out=factor)
            factor += SHOCK
            factor *= normals
            factor += GROWTH
            spots *= factor
        total += np.maximum(spots - 100, 0).sum()
    return math.exp(-RATE) * total / PATHS


def quantlib_engine() -> float:
    """QuantLib's MCEuropeanEngine."""
    engine = ql.MCEuropeanEngine(
        quantlib.process(MARKET), "pr", timeSteps=STEPS, requiredSamples=QUANTLIB_PATHS, seed=1
    )
    return quantlib.npv(ql.VanillaOption(*quantlib.terms(CALL)), engine)


def main() -> None:
    print(machine())
    rng = np.random.default_rng(1)
    contenders = {
        "riskmlmc": ours,
        "scalar Numba": lambda: scalar_loop(rng),
        "blocked NumPy": lambda: blocked(rng),
        "QuantLib": quantlib_engine,
    }
    seconds = median_seconds(contenders)
    paces = {n: s / (QUANTLIB_PATHS if n == "QuantLib" else PATHS) for n, s in seconds.items()}
    for name, pace in paces.items():
        ratio, value = pace / paces["riskmlmc"], contenders[name]()
        print(
            f"{name:<15}{1e9 * pace / STEPS:7.2f} ns a step {ratio:6.1f} times, value {value:.2f}"
        )


if __name__ == "__main__":
    main()
