"""The flags that say where a command runs."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from riskmlmc import checks
from riskmlmc.backends.base import Backend
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.backends.cuda.backend import CUDA


def add_backend_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `chosen_backend` reads."""
    parser.add_argument("--threads", type=int, metavar="N", help="by default, one for each core")
    parser.add_argument(
        "--backend",
        choices=["cpu", "cuda", "dask"],
        help="where to run; dask without --scheduler starts a cluster on this machine",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster; with --backend cuda, on its workers' GPUs",
    )


@contextmanager
def chosen_backend(arguments: Any) -> Iterator[Backend | None]:
    """The backend that the flags name, or None if they name none."""
    name, address, threads = (vars(arguments).get(n) for n in ("backend", "scheduler", "threads"))
    threads = checks.optional(checks.whole(1))("--threads", threads)
    if threads and (address or name == "cuda"):
        raise checks.InputError("--threads applies to this machine's processor only", "--threads")
    if address or name == "dask":
        # Importing these reads every file of the package, which other runs need not wait for.
        from riskmlmc.backends.dask.backend import Dask
        from riskmlmc.backends.dask.clients import connected, local_cluster

        with connected("--scheduler", address) if address else local_cluster(threads) as client:
            yield Dask(client, "cuda" if name == "cuda" else "cpu")
    else:
        yield CUDA() if name == "cuda" else CPU(threads) if threads else None
