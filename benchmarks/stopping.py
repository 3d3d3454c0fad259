"""How soon a time budget and Ctrl-C take effect, once kernels are compiled."""

import signal
import threading
import time
from functools import partial

import riskmlmc as rm
from benchmarks.timing import machine
from riskmlmc.backends.dask.clients import local_cluster
from riskmlmc.io.example import example_run_file
from tests.priced import MARKET
from tests.problems import PROBLEMS

SECONDS = 2.0


def main() -> None:
    runs = {
        "price": partial(rm.MLMC().estimate, rm.Pricing(MARKET, rm.Asian(100, 1)), rmse=1e-5),
        "SCR": partial(rm.read_run_file(example_run_file()).risk.scr, rel_rmse=2e-4),
        "a user's loss": partial(PROBLEMS["cliff"].risk.scr, rel_rmse=2e-4),
    }
    print(machine())
    with local_cluster(2) as client:
        for place, backend in {
            "1 thread": rm.CPU(1),
            "2 threads": rm.CPU(2),
            "Dask": rm.Dask(client),
        }.items():
            for name, run in runs.items():
                run(rng=1, backend=backend, max_seconds=2 * SECONDS)
                budget = run(rng=1, backend=backend, max_seconds=SECONDS).seconds - SECONDS
                main_thread = threading.get_ident()
                threading.Timer(SECONDS, signal.pthread_kill, [main_thread, signal.SIGINT]).start()
                start = time.perf_counter()
                try:
                    run(rng=1, backend=backend, max_seconds=10 * SECONDS)
                except KeyboardInterrupt:
                    interrupt = time.perf_counter() - start - SECONDS
                    print(
                        f"{place}, {name}: budget {budget:.2f} s late, Ctrl-C {interrupt:.2f} s",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
