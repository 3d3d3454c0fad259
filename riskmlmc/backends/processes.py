"""Spread tasks over processes on this machine."""

import signal
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, final

from riskmlmc import checks
from riskmlmc.backends.base import Backend, Device, Expired, T, Unavailable, never
from riskmlmc.backends.cpu.cores import usable_cores
from riskmlmc.backends.remote.bundles import Bundler, run_bundle


@final
@dataclass(frozen=True)
class Processes(Backend):
    """Run in new processes, so that a model in pure Python uses all the cores.

    Threads cannot, as only one at a time runs Python. The result has the same bits as `CPU`'s. Each
    run starts its workers, which takes a second or two, and ends them. A user's functions reach
    them by cloudpickle, so lambdas and a notebook's functions work, and a script needs no guard.

    Parameters
    ----------
    workers
        How many; by default one for each core, within a container's quota.

    Raises
    ------
    InputError
        If `workers` is not a whole number from 1. A run raises it if a worker dies.

    Examples
    --------
    >>> import riskmlmc as rm
    >>> rm.Processes(workers=2)
    Processes(workers=2)
    """

    workers: int | None = None

    def __post_init__(self) -> None:
        checks.check_fields(self, workers=checks.optional(checks.whole(1)))

    def map(self, tasks: Iterable[Callable[[Device], T]]) -> Generator[T, None, None]:
        with self.session(never) as session:
            yield from session.map(tasks)

    @contextmanager
    def session(self, expired: Expired) -> Iterator[Backend]:
        from loky import ProcessPoolExecutor

        count = self.workers or usable_cores()
        # Ctrl-C goes to the workers too. They leave it to this process, which ends them.
        ignore = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        executor = ProcessPoolExecutor(count, **ignore)
        try:
            yield _Session(executor, count, expired)
        finally:
            executor.shutdown(kill_workers=True)


class _Session(Bundler):
    def __init__(self, executor: Any, count: int, expired: Expired) -> None:
        super().__init__(expired)
        self._executor, self._count = executor, count

    def _count_threads(self) -> int:
        return self._count

    def _submit(self, content: bytes, broadcasts: dict[str, bytes], priority: int) -> Any:
        with _naming_a_death():
            return self._executor.submit(run_bundle, content, broadcasts, "cpu")

    def _outcome(self, future: Any) -> tuple[list[Any], float] | str:
        with _naming_a_death():
            outcome: tuple[list[Any], float] | str = future.result()
        return f"a worker {outcome}" if isinstance(outcome, str) else outcome

    def _cancel(self, futures: list[Any]) -> None:
        """They end with the session. A future that was cancelled would upset that shutdown."""


@contextmanager
def _naming_a_death() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise Unavailable(
            "a worker process died, as it does if the model crashes or memory runs out. With "
            "checkpoint= the run resumes where it stopped",
            "backend",
        ) from error
