"""Compile kernels with Numba, and keep them in memory and on disk."""

import pickle
import re
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.cpython.unsafe.tuple import tuple_setitem

from riskmlmc.backends.functions import fingerprint, with_compiled_callees
from riskmlmc.checks import InputError
from riskmlmc.numerics.tuples import replaced

# "contract" allows fused multiply-adds. Full fast-math would also remove the checks for NaN.
# NumPy's error model lets a division by zero give infinity, so that a loop has no exit in it.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}

_lock = threading.RLock()
_compiled: dict[tuple[str, str], Any] = {}


def _once(role: str, function: Any, build: Callable[[Any], Any]) -> Any:
    key = role, fingerprint(function)
    with _lock:
        if key not in _compiled:
            _compiled[key] = build(with_compiled_callees(function, _inlined))
        return _compiled[key]


def _inlined(function: Any) -> Any:
    if function is replaced:
        return tuple_setitem
    jit = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    return _once("inlined", function, jit)


def _cached_if_possible(jit: Any, function: Any, signature: Any, **options: Any) -> Any:
    try:
        return jit(signature, cache=True, **options, **OPTIONS)(function)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # No folder is writable, the disk is full, or the cached file is damaged.
        return jit(signature, **options, **OPTIONS)(function)


def c_function(function: Any, signature: Any) -> Any:
    """Compile a function for other kernels to call by its ``address``."""
    try:
        return _once("c", function, lambda f: _cached_if_possible(numba.cfunc, f, signature))
    except (NumbaError, UnsupportedBytecodeError) as error:
        raise _not_compilable(str(error)) from error


def _not_compilable(report: str) -> InputError:
    """The cause and the place, out of Numba's report on each function that led to them."""
    plain = re.sub(r"\x1b\[\d*m", "", report)
    # A report on the loop over lanes goes on to the report on what that loop calls.
    lines = (line.strip() for line in plain.rpartition("Failed in")[2].splitlines()[1:])
    cause = next((line for line in lines if line), plain.partition("\n")[0])
    place = re.search(r'File "(.+)", line (\d+)', plain)
    return InputError(
        f"a function cannot be compiled{f' ({place[1]}, line {place[2]})' if place else ''}: "
        f"{cause.rstrip(':.')}. It may use numbers, tuples, math and other plain functions, and "
        "must return numbers."
    )


def python_function(function: Any, signature: Any) -> Any:
    """Compile a function for Python to call. It releases the interpreter lock while it runs."""
    return _once(
        "python", function, lambda f: _cached_if_possible(numba.njit, f, signature, nogil=True)
    )


def assembly(function: Any, signature: Any) -> str:
    """The machine code of a kernel, compiled afresh since cached code cannot be inspected."""
    kernel = numba.njit(signature, **OPTIONS)(with_compiled_callees(function, _inlined))
    return str(kernel.inspect_asm(kernel.signatures[0]))
