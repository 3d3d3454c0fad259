"""The time of an SCR at 0.5% against the number of policies."""

import statistics
import time
from dataclasses import replace

import numpy as np

import riskmlmc as rm
from benchmarks.timing import machine
from riskmlmc.io.example import example_run_file

SIZES = (1_000, 10_000, 100_000)


def main() -> None:
    print(machine())
    example = rm.read_run_file(example_run_file()).risk.loss
    policies, assets = example.portfolio
    for size in SIZES:
        scales = np.random.default_rng(1).lognormal(-0.5, 1, size) * len(policies) / size
        held = list(policies)
        book = [rm.Position(replace(held[n % len(held)]), scale) for n, scale in enumerate(scales)]
        start = time.perf_counter()
        risk = rm.NestedRisk(rm.Portfolio([*book, assets]), example.model, example.real_world)
        set_up = time.perf_counter() - start
        results = [risk.scr(rel_rmse=0.005, rng=seed) for seed in range(3)]
        run = statistics.median(result.seconds for result in results)
        cost = statistics.median(result.cost for result in results)
        print(
            f"{size:>7,} policies: set-up {set_up:.1f} s, run {run:.1f} s, {cost:.2g} inner paths"
        )


if __name__ == "__main__":
    main()
