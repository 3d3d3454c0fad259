"""Time to a true error on the continuous Asian call, on one thread, against QMCPy.

It needs ``pip install ".[benchmarks]"``. Run it with ``OMP_NUM_THREADS=1``. Each of QMCPy's methods
gets the loosest settings at which its true error meets the target, found with the answer in hand.
"""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import qmcpy

import riskmlmc as rm
from benchmarks.timing import machine
from tests.priced import ASIAN, MARKET

Method = Callable[[int], float]


def option(points: Any) -> Any:
    """The call, in QMCPy's terms."""
    return qmcpy.FinancialOption(
        points, "ASIAN", volatility=0.2, start_price=100, strike_price=100, interest_rate=0.05
    )


def ours(rmse: float) -> Iterator[Method]:
    """There is nothing to set."""
    asian, one = rm.Asian(100, 1), rm.CPU(threads=1)
    yield lambda seed: rm.price(MARKET, asian, rmse=rmse, rng=seed, backend=one).value


def multilevel(rmse: float) -> Iterator[Method]:
    """QMCPy's fastest multilevel method, at ever smaller tolerances."""
    for tolerance in rmse / 2.0 ** np.arange(4):
        yield lambda seed, tolerance=tolerance: float(
            qmcpy.CubMLQMCCont(
                option(qmcpy.DigitalNetB2(seed=seed, replications=32)), rmse_tol=tolerance
            ).integrate()[0]
        )


def single_level(rmse: float) -> Iterator[Method]:
    """QMCPy's fastest method on a fixed number of steps, whose bias it does not estimate."""
    fewest = 32 * 2 ** round(np.log(1e-3 / rmse) / np.log(4))
    for factor, steps in itertools.product((10, 5, 2.5), (fewest, 2 * fewest)):
        yield lambda seed, steps=steps, factor=factor: float(
            qmcpy.CubQMCNetG(
                option(qmcpy.DigitalNetB2(steps, seed=seed)), abs_tol=factor * rmse
            ).integrate()[0]
        )


def first_to_reach(methods: Iterator[Method], rmse: float, seeds: int) -> tuple[float, float]:
    """The median time and the true error of the first method that is accurate enough."""
    for method in methods:
        errors, seconds = [], []
        for seed in range(seeds):
            start = time.perf_counter()
            errors.append(method(seed) - ASIAN)
            seconds.append(time.perf_counter() - start)
        error = float(np.sqrt(np.mean(np.square(errors))))
        if error <= rmse:
            break
    return statistics.median(seconds), error


def main() -> None:
    print(machine())
    for rmse, rivals in ((1e-3, {multilevel: 3, single_level: 20}), (1e-4, {single_level: 5})):
        own = first_to_reach(ours(rmse), rmse, 20)
        print(f"target {rmse:g}: riskmlmc {own[0]:.3f} s, true error {own[1]:.2g}")
        for rival, seeds in rivals.items():
            seconds, error = first_to_reach(rival(rmse), rmse, seeds)
            ratio = f"{seconds / own[0]:.1f} times"
            print(
                f"  {rival.__name__} {seconds:.3f} s, true error {error:.2g}, {ratio}", flush=True
            )


if __name__ == "__main__":
    main()
