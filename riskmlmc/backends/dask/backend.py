"""Spread tasks over a Dask cluster."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Literal, final

from riskmlmc import checks
from riskmlmc.backends.base import (
    Abandoned,
    Backend,
    Deadline,
    Device,
    Expired,
    T,
    Unavailable,
    never,
)
from riskmlmc.backends.cuda.backend import require_compiled
from riskmlmc.backends.remote.bundles import Bundler
from riskmlmc.backends.remote.source import PACKAGE_DIGEST

# Workers come and go, so they are counted this often.
RECOUNT_SECONDS = 1.0


def require_dask() -> None:
    """Refuse to go on without the package."""
    if find_spec("distributed") is None:
        message = "Dask needs the package distributed. Install riskmlmc with the extra [dask]"
        raise Unavailable(message, "backend")


@final
@dataclass(frozen=True)
class Dask(Backend):
    """Run on a Dask cluster. On like machines the result has the same bits as `CPU`'s.

    A worker that dies has its tasks done by the others. A run raises `InputError` if a worker's
    riskmlmc or its copy of a user's module differs from the client's, or if the scheduler is lost.

    Parameters
    ----------
    client
        A ``distributed.Client``. It stays open.
    device
        What each worker runs its tasks on: ``"cpu"``, or ``"cuda"`` for its first GPU.

    Raises
    ------
    InputError
        If the package distributed is missing, `client` is not a synchronous ``Client``, or `device`
        is neither of those.

    Examples
    --------
    This needs the extra ``dask``, so it does not run as a test:

    >>> import riskmlmc as rm
    >>> from distributed import Client  # doctest: +SKIP
    >>> market, call = rm.BlackScholes(100, 0.05, 0.2), rm.European(100, 1)
    >>> with Client(processes=False, dashboard_address=None) as client:  # doctest: +SKIP
    ...     result = rm.price(market, call, rmse=0.01, rng=1, backend=rm.Dask(client))
    >>> result.value == rm.price(market, call, rmse=0.01, rng=1).value  # doctest: +SKIP
    True
    """

    client: Any
    device: Literal["cpu", "cuda"] = "cpu"

    def __post_init__(self) -> None:
        require_dask()
        from distributed import Client

        checks.check_fields(
            self, client=checks.instance_of(Client), device=checks.one_of("cpu", "cuda")
        )
        if self.client.asynchronous:
            raise checks.refuse("client", self.client, "a Client that is not asynchronous")

    def map(self, tasks: Iterable[Callable[[Device], T]]) -> Generator[T, None, None]:
        return _Session(self, never).map(tasks)

    @contextmanager
    def session(self, expired: Expired) -> Iterator[Backend]:
        yield _Session(self, expired)

    def admit(self, name: str, compiled: bool) -> None:
        if self.device == "cuda":
            require_compiled(name, compiled)


def _entry_point() -> Callable[..., Any]:
    """`run_bundle` behind a check. It is pickled whole, so it runs whatever the worker has."""

    def checked(digest: str, *arguments: Any) -> Any:
        from distributed import get_worker

        try:
            from riskmlmc.backends.remote import bundles, source
        except ImportError as error:
            outcome: Any = f"cannot import this release of riskmlmc: {error}"
        else:
            is_same = digest == source.PACKAGE_DIGEST
            outcome = bundles.run_bundle(*arguments) if is_same else "has other code of riskmlmc"
        return f"{get_worker().address} {outcome}" if isinstance(outcome, str) else outcome

    return checked


def _lost(cause: object) -> Unavailable:
    return Unavailable(
        f"the Dask scheduler was lost or restarted, or cancelled the run's tasks ({cause}). Run "
        "again on a working cluster. With checkpoint= the run then resumes where it stopped",
        "backend",
    )


class _Session(Bundler):
    def __init__(self, cluster: Dask, expired: Expired) -> None:
        super().__init__(expired)
        self._client, self._device = cluster.client, cluster.device
        self._threads, self._counted = 0, -float("inf")

    @contextmanager
    def _scheduler(self) -> Iterator[Any]:
        """The client, for a call that needs its scheduler."""
        if self._client.status != "running":
            raise _lost(f"the Dask client is {self._client.status}")
        try:
            yield self._client
        except OSError as error:
            raise _lost(error) from error

    def _count_threads(self) -> int:
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            with self._scheduler() as client:
                self._threads, self._counted = sum(client.nthreads().values()), time.monotonic()
        return self._threads

    def _submit(self, content: bytes, broadcasts: dict[str, bytes], priority: int) -> Any:
        arguments = PACKAGE_DIGEST, content, broadcasts, self._device
        with self._scheduler() as client:
            return client.submit(_entry_point(), *arguments, pure=False, priority=priority)

    def _outcome(self, future: Any) -> tuple[list[Any], float] | str:
        try:
            outcome: tuple[list[Any], float] | str = future.result()
        except CancelledError as error:
            raise _lost(getattr(error, "reason", "cancelled")) from error
        future.release()  # Left to the finaliser, this could swallow a Ctrl-C.
        return f"the Dask worker {outcome}" if isinstance(outcome, str) else outcome

    def _cancel(self, futures: list[Any]) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)

    def _stop_if_late(self) -> None:
        # A run waits for its first task whatever the time, but only if a worker could be doing it.
        has_passed = isinstance(self._expired, Deadline) and self._expired.passed()
        if has_passed and not self._count_threads():
            raise Abandoned("The Dask cluster has no workers.")
        super()._stop_if_late()
