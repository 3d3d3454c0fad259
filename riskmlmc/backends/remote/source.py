"""Digests by which a client knows that a worker runs its code.

A function that can be imported is pickled as its name alone, so a worker runs its own copy of it.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from riskmlmc.backends.functions import LIBRARIES, names_in, references


def _digest_of_files(paths: list[Path]) -> str:
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


# Taken on import, as files may be replaced under a process that goes on with the old ones.
PACKAGE_DIGEST = _digest_of_files(
    sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
)


def _module_of(thing: Any) -> str:
    return thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""


def is_users_code(thing: object) -> bool:
    """Whether an object is a user's function, class or module."""
    is_code = isinstance(thing, FunctionType | ModuleType | type)
    return is_code and _module_of(thing).partition(".")[0] not in LIBRARIES


def digests(thing: Any) -> tuple[str | None, str]:
    """Of the file of a user's code, if it has one here, and of that code as it is loaded."""
    source = None
    with suppress(KeyError, TypeError, OSError):
        if _module_of(thing) not in ("__main__", "__mp_main__"):
            source = _digest_of_files([Path(inspect.getfile(sys.modules[_module_of(thing)]))])
    functions = list(_reached(thing, set()))
    steps = (step for function in functions for step in dis.get_instructions(function))
    # What the functions assign to themselves is a cache or a counter.
    changing = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    parts = [
        (_plain(function.__code__), _plain(function.__defaults__), _constants(function, changing))
        for function in functions
    ]
    return source, hashlib.sha256(repr(parts).encode()).hexdigest()


def agree(ours: tuple[str | None, str], theirs: tuple[str | None, str]) -> bool:
    """Whether two processes' `digests` are of the same code."""
    return ours[1] == theirs[1] and (None in (ours[0], theirs[0]) or ours[0] == theirs[0])


def _named(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, value in sorted(references(function).items()):
        yield name, getattr(value, "py_func", value) if callable(value) else value
        if isinstance(value, ModuleType) and is_users_code(value):
            own = vars(value)
            yield from ((n, own[n]) for n in names_in(function.__code__) if n in own)


def _reached(thing: Any, seen: set[int]) -> Iterator[FunctionType]:
    """The user's functions that a function or a class may run."""
    if id(thing) in seen or isinstance(thing, ModuleType) or not is_users_code(thing):
        return
    seen.add(id(thing))
    if isinstance(thing, FunctionType):
        yield thing
    members = _named(thing) if isinstance(thing, FunctionType) else sorted(vars(thing).items())
    for _, member in members:
        yield from _reached(member, seen)


def _constants(function: FunctionType, changing: set[str]) -> list[object]:
    return [(name, _plain(value)) for name, value in _named(function) if name not in changing]


def _plain(value: Any) -> object:
    """Code and numbers, in a form that is the same in any process. Anything else is left out."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return repr(value) if isinstance(value, Real) else None
