"""Hold linear algebra to one thread while a run lasts.

A threaded BLAS splits a sum by its thread count, so the last bits would differ between a laptop and
a cluster's workers. Its threads would also compete with the backend's own.
"""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


class _Holders:
    """The runs under way. The last to end restores what the first found."""

    def __init__(self) -> None:
        self.lock, self.count, self.limits = threading.Lock(), 0, ExitStack()


_holders = _Holders()
if hasattr(os, "register_at_fork"):  # Another thread may hold the lock at a fork.
    os.register_at_fork(after_in_child=lambda: setattr(_holders, "lock", threading.Lock()))


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The loaded libraries. Finding them is slow, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the process's BLAS libraries, for as long as any caller is inside."""
    with _holders.lock:
        if not _holders.count:
            _holders.limits.enter_context(
                _libraries(len(sys.modules)).limit(limits=1, user_api="blas")
            )
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                _holders.limits.close()
