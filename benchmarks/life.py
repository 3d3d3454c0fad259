"""The speed of life contracts: beside lifelib, the reference fund, and the large example.

Usage: ``python -m benchmarks.life [lifelib] [fund] [large]``.
"""

import resource
import statistics
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import riskmlmc as rm
from benchmarks.lifelib_models import basic_term
from benchmarks.timing import machine, median_seconds
from riskmlmc.io.large_example import write_large_example
from tests.life.books import FLAT, FUND


def lifelib() -> None:
    """BasicTerm_ME's monthly flows, once each library has its model points in memory."""
    import lifelib
    import modelx

    folder = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_ME"
    warnings.simplefilter("ignore")
    projection, book = modelx.read_model(folder).Projection, basic_term(folder)

    def theirs() -> object:
        projection.clear_cells()
        return projection.result_cf()

    market = rm.BlackScholes(1, 0.02, 0)
    slow, fast = median_seconds({"a": theirs, "b": lambda: rm.cash_flows(book, market)}, 5).values()
    print(f"BasicTerm_ME: lifelib {slow:.2f} s, riskmlmc {fast:.3f} s, {slow / fast:.0f} times")


def fund() -> None:
    """From building the problem to an error of 0.5%."""
    seconds, seeds = [], count()
    for _ in range(11):
        start, world = time.perf_counter(), FLAT.with_premia(equity=0.04, rate=-0.002)
        rm.NestedRisk(FUND, FLAT, world).scr(rel_rmse=0.005, rng=next(seeds))
        seconds.append(time.perf_counter() - start)
    print(f"the fund: median {statistics.median(seconds[1:]):.1f} s, most {max(seconds[1:]):.1f} s")


def _run(run_file: Path, seed: int, rel_rmse: float) -> str:
    start = time.perf_counter()
    risk = rm.read_run_file(run_file).risk
    read, result = time.perf_counter() - start, risk.scr(rel_rmse=rel_rmse, rng=seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"seed {seed}: {result.value:,.0f} +- {result.rmse:,.0f}, converged {result.converged}, "
        f"{result.cost:,.0f} paths, {read:.0f} s to read and build, "
        f"{time.perf_counter() - start:.0f} s in all, {peak:.2f} GB"
    )


def large() -> None:
    """Each run has a new process. A rough one comes first, to compile."""
    with tempfile.TemporaryDirectory() as folder:
        run_file = write_large_example(folder)
        for seed in range(5):
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                line = process.submit(_run, run_file, seed, 0.005 if seed else 0.05).result()
            print(line if seed else "compiled", flush=True)


if __name__ == "__main__":
    print(machine())
    for part in sys.argv[1:] or ["lifelib", "fund", "large"]:
        {"lifelib": lifelib, "fund": fund, "large": large}[part]()
