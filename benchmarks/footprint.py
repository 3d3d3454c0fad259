"""Peak memory against the error asked for, and start-up time with and without the disk cache."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.timing import machine

SCR = "from tests.problems import PROBLEMS; PROBLEMS['profit-sharing'].risk.scr(rel_rmse={}, rng=1)"
FIRST_PATHS = """
import riskmlmc as rm
from riskmlmc.io.example import example_run_file
assert rm.read_run_file(example_run_file()).risk.scr(rel_rmse=0.5, max_cost=40_000).cost > 30_000
"""


def measure(code: str, **environment: str) -> tuple[float, float]:
    """A new process's seconds and peak megabytes (Linux)."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", code], env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise SystemExit("the measured process failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first compile", "warm start"):
            seconds = measure(FIRST_PATHS, NUMBA_CACHE_DIR=cache)[0]
            print(f"{name}: {seconds:.1f} s to read the example and value its first scenarios")
    measure(SCR.format(0.05))
    for error in (0.02, 0.005, 0.002):
        seconds, megabytes = measure(SCR.format(error))
        print(f"profit-sharing at {error:.1%}: {megabytes:.0f} MB at peak, {seconds:.1f} s")


if __name__ == "__main__":
    main()
