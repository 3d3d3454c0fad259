"""Spread tasks over threads."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import final

from riskmlmc import checks
from riskmlmc.backends.base import Backend, Device, T

# Enough waiting tasks to keep a thread busy behind a slow one, and few enough to bound memory.
TASKS_PER_THREAD = 4


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@final
@dataclass(frozen=True)
class CPU(Backend):
    """Run on this machine's processor. The number of threads does not change any result.

    Parameters
    ----------
    threads
        How many threads to use; by default one for each core. With 1, everything runs in the
        calling thread, which suits a user's function that is not thread-safe.
    """

    threads: int | None = None

    def __post_init__(self) -> None:
        checks.check_fields(self, threads=checks.optional(checks.whole(1)))

    def map(self, tasks: Iterable[Callable[[Device], T]]) -> Generator[T, None, None]:
        from riskmlmc.backends.cpu.device import Core  # Importing Numba takes half a second.

        core, threads = Core(), self.threads or usable_cores()
        if threads == 1:
            yield from (task(core) for task in tasks)
            return
        # No thread outlives the call, so the host can fork between runs.
        pool = ThreadPoolExecutor(threads, thread_name_prefix="riskmlmc")
        waiting: deque[Future[T]] = deque()
        try:
            for task in tasks:
                waiting.append(pool.submit(task, core))
                if len(waiting) >= TASKS_PER_THREAD * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
