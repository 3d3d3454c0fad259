"""Send tasks to other processes in bundles, and yield their results in order."""

import itertools
import threading
import time
from abc import abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any

from riskmlmc.backends.base import POLL_SECONDS, Abandoned, Backend, Device, Expired, T, Unavailable
from riskmlmc.backends.blas import one_blas_thread
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.backends.cuda.backend import CUDA

# Tasks go out in bundles of about this long, which dwarfs the scheduler's time for each. Results
# stay apart and in order, so the bundles' sizes do not change a bit of a run.
BUNDLE_SECONDS, LARGEST_BUNDLE = 0.75, 256
# Enough bundles under way to keep a worker busy while results travel.
BUNDLES_PER_THREAD = 2
# A broadcast of at most this size goes with every bundle, so that no worker has to ask for it.
SMALL_BROADCAST_BYTES = 2**16


@one_blas_thread()
def run_bundle(
    content: bytes, broadcasts: dict[str, bytes], device: str
) -> tuple[list[Any], float] | str:
    """On a worker, the results of a bundle's first tasks, and the seconds that they took.

    It stops early if it takes too long or a task fails. The rest are sent again, so an exception
    reaches the caller after all the results before it. With no results, a broadcast was missing.
    A text says why the worker is unfit.
    """
    from riskmlmc.backends.remote.broadcast import Missing, OtherCode, unpack

    try:
        tasks = unpack(content, broadcasts)
    except Missing:
        return [], 0.0
    except OtherCode as error:
        return str(error)
    results, started = [], time.perf_counter()
    try:
        for result in (CUDA() if device == "cuda" else CPU(threads=1)).map(tasks):
            results.append(result)
            if time.perf_counter() - started > 2 * BUNDLE_SECONDS:
                break
    except Exception:
        if not results:
            raise
    return results, time.perf_counter() - started


@dataclass(frozen=True)
class _Bundle:
    tasks: list[Any]
    future: Any
    priority: int


class Bundler(Backend):
    """One run's backend. A subclass says how a bundle gets to `run_bundle` on a worker."""

    def __init__(self, expired: Expired) -> None:
        from riskmlmc.backends.remote.broadcast import Packer

        self._expired, self._packer, self._times_sent = expired, Packer(), Counter[str]()
        self._priorities = itertools.count(0, -1)

    def map(self, tasks: Iterable[Callable[[Device], T]]) -> Generator[T, None, None]:
        source, ahead, sent = iter(tasks), deque[Any](), deque[_Bundle]()
        size = 1
        try:
            while True:
                window = BUNDLES_PER_THREAD * max(self._count_threads(), 1)
                while len(sent) < window:
                    ahead.extend(itertools.islice(source, max(size * window - len(ahead), 0)))
                    if not ahead:
                        break
                    # Bundles shrink towards the end, so that the workers finish together.
                    count = min(size, -(-len(ahead) // window))
                    own = [ahead.popleft() for _ in range(count)]
                    sent.append(self._sent(own, next(self._priorities)))
                if not sent:
                    return
                results, seconds = self._results(sent[0].future)
                bundle = sent.popleft()
                if left := bundle.tasks[len(results) :]:
                    sent.appendleft(self._sent(left, bundle.priority, whole=not results))
                if results:
                    fitting = int(BUNDLE_SECONDS * len(results) / max(seconds, 1e-9))
                    size = max(min(fitting, 8 * size, LARGEST_BUNDLE), 1)
                yield from results
        finally:
            if sent:
                self._cancel([bundle.future for bundle in sent])

    @abstractmethod
    def _count_threads(self) -> int:
        """How many bundles the workers can run at once."""

    @abstractmethod
    def _submit(self, content: bytes, broadcasts: dict[str, bytes], priority: int) -> Any:
        """The future of one bundle."""

    @abstractmethod
    def _outcome(self, future: Any) -> tuple[list[Any], float] | str:
        """What `run_bundle` returned. A text starts by naming the worker."""

    @abstractmethod
    def _cancel(self, futures: list[Any]) -> None:
        """Give up bundles whose results nobody waits for."""

    def _stop_if_late(self) -> None:
        if self._expired():
            raise Abandoned

    def _sent(self, tasks: list[Any], priority: int, whole: bool = False) -> _Bundle:
        packed, threads = self._packer.pack(tasks), self._count_threads()
        broadcasts = {
            name: content
            for name, content in packed.broadcasts.items()
            if whole or len(content) <= SMALL_BROADCAST_BYTES or self._times_sent[name] < threads
        }
        self._times_sent.update(broadcasts.keys())
        return _Bundle(tasks, self._submit(packed.content, broadcasts, priority), priority)

    def _results(self, future: Any) -> tuple[list[Any], float]:
        done = threading.Event()
        if not future.done():
            future.add_done_callback(lambda _: done.set())
            while not (done.wait(POLL_SECONDS) or future.done()):
                self._stop_if_late()
        outcome = self._outcome(future)
        if isinstance(outcome, str):
            advice = "Give the workers the client's code and values, and restart them"
            raise Unavailable(f"{outcome}. {advice}", "backend")
        return outcome
