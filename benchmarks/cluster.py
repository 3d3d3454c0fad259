"""One Dask worker beside two, and what limits more: the scheduler, and serial work."""

import time
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any

import riskmlmc as rm
from benchmarks.timing import machine
from riskmlmc.backends.dask.clients import local_cluster
from riskmlmc.io.example import example_run_file
from tests.priced import MARKET


class Stopwatch(rm.Backend):
    """One thread, which adds up the time inside tasks."""

    def __init__(self) -> None:
        self.seconds: list[float] = []

    def map(self, tasks: Iterable[Callable[..., Any]]) -> Generator[Any, None, None]:
        for task in tasks:
            start = time.perf_counter()
            (result,) = rm.CPU(1).map([task])
            self.seconds.append(time.perf_counter() - start)
            yield result


def on_cluster(run: Callable[..., Any], workers: int) -> tuple[float, float]:
    """A warm run's seconds, and the processor time of the client and the scheduler."""
    with local_cluster(workers) as client:
        run(backend=rm.Dask(client), max_seconds=10)
        time.sleep(3)  # The workers finish the bundles that the budget cut off.
        start = time.process_time()
        return run(backend=rm.Dask(client)).seconds, time.process_time() - start


def main() -> None:
    asian = rm.Pricing(MARKET, rm.Asian(100, 1))
    runs = {
        "Asian": partial(rm.MLMC().estimate, asian, rmse=2.2e-4, rng=1),
        "example insurer": partial(
            rm.read_run_file(example_run_file()).risk.scr, rel_rmse=0.0012, rng=1
        ),
    }
    print(machine())
    for name, run in runs.items():
        (alone, _), (shared, coordinating) = on_cluster(run, 1), on_cluster(run, 2)
        watch = Stopwatch()
        whole = run(backend=watch).seconds
        print(
            f"{name}: one worker {alone:.1f} s, two {shared:.1f} s, {alone / shared:.2f}x. "
            f"Client and scheduler: {coordinating:.2f} s of processor time. Without Dask: "
            f"{whole:.1f} s in {len(watch.seconds)} tasks, "
            f"{1 - sum(watch.seconds) / whole:.2%} serial",
            flush=True,
        )


if __name__ == "__main__":
    main()
