"""A GPU beside this machine's processor. It needs a GPU."""

from functools import partial

import riskmlmc as rm
from benchmarks.timing import machine, median_seconds
from riskmlmc.io.example import example_run_file
from tests.priced import MARKET


def main() -> None:
    backends = {"CPU": rm.CPU(), "CUDA": rm.CUDA()}
    heston = rm.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.5)
    runs = {
        "Asian": partial(rm.MLMC().estimate, rm.Pricing(MARKET, rm.Asian(100, 1)), rmse=5e-4),
        "Heston": partial(rm.MLMC().estimate, rm.Pricing(heston, rm.European(100, 1)), rmse=2e-3),
        "example insurer": partial(rm.read_run_file(example_run_file()).risk.scr, rel_rmse=0.003),
    }
    print(machine())
    for name, run in runs.items():
        for precision in ("double", "mixed"):
            both = {
                n: partial(run, rng=1, precision=precision, backend=b) for n, b in backends.items()
            }
            cpu, gpu = median_seconds(both, rounds=3).values()
            print(f"{name}, {precision}: CPU {cpu:.2f} s, CUDA {gpu:.2f} s, {cpu / gpu:.1f}x")


if __name__ == "__main__":
    main()
