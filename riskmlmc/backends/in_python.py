"""Call a user's compiled functions in plain Python, which says what they ought to do."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from riskmlmc.backends.functions import described, is_users, users_functions, with_references
from riskmlmc.checks import InputError
from riskmlmc.numerics.arrays import Floats
from riskmlmc.programs.program import Call

# Kernels have their own exp and log, and a difference of nearly equal numbers magnifies their
# rounding. Beyond this share of a result's usual size, the cause is not rounding.
ROUNDING = 1e-6


class _Overflow(Exception):
    """A float overflowed. A kernel goes on with infinity, as NumPy does, and that is no fault."""


class InPython:
    """One of a program's calls. A user's functions get Python's floats, and the rest NumPy's."""

    def __init__(self, call: Call) -> None:
        self._call, self._function = call, self._converted(call.function)
        self._last = ""

    def explain_failure(self, target: Floats, inputs: Floats, constants: Floats) -> InputError:
        """Raise what Python raises where a kernel failed. If it raises nothing, return an error."""
        try:
            self._results(target, inputs, constants)
        except _Overflow as overflow:
            raise overflow.args[0] from None
        return InputError(
            f"{self._last} cannot be computed in compiled code. There a whole number must fit 64 "
            "bits and cannot have a negative power, and a real one cannot be divided by zero or "
            "turn complex. Write whole numbers as floats, such as 10.0"
        )

    def compare(self, target: Floats, inputs: Floats, constants: Floats, found: Floats) -> None:
        """Refuse a kernel's results, `found`, unless Python's are the same on the extreme lanes.

        Each table but `constants` has a column for each lane.
        """
        given = np.vstack([target, inputs]) if self._call.reads_target else inputs
        lanes = {0, *given.argmin(axis=1), *given.argmax(axis=1)}
        sizes = np.where(np.isfinite(found), abs(found), 0.0).max(axis=1)
        for lane in (lane for lane in sorted(lanes) if np.isfinite(given[:, lane]).all()):
            try:
                wanted = self._results(target[:, lane], inputs[:, lane], constants)
            except _Overflow:
                continue
            with np.errstate(invalid="ignore"):
                # A kernel's NaN is no silent error, since no run converges on it.
                differs = abs(found[:, lane] - wanted) > ROUNDING * sizes
            if differs.any() or (np.isnan(wanted) & np.isfinite(found[:, lane])).any():
                raise InputError(
                    f"{self._last} gives another value in compiled code than in Python. Use floats "
                    "and the functions of math, which are the same in both"
                )

    def _results(self, target: Floats, inputs: Floats, constants: Floats) -> Floats:
        state = [target] if self._call.reads_target else []
        with np.errstate(all="ignore"):
            return np.array(self._function(*map(tuple, (*state, inputs, constants))), np.float64)

    def _converted(self, value: Any) -> Any:
        if is_users(value):
            return self._watched(value)
        return with_references(value, self._converted) if users_functions(value) else value

    def _watched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*arguments: Any) -> Any:
            arguments = _as_python(arguments)
            self._last = f"{described(function)}, called with {arguments} on a simulated path,"
            try:
                returned = function(*arguments)
            except OverflowError as error:
                if "int" in str(error):
                    raise
                raise _Overflow(error) from None
            except Exception as error:
                error.add_note(f"{self._last} raised this.")
                raise
            if not _is_numbers(returned):
                raise InputError(f"{self._last} returned {returned!r}, and must return numbers")
            return _as_numpy(returned)

        return watched


def _as_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_python, value))  # It may have named fields.
    return value.item() if isinstance(value, np.generic) else value


def _as_numpy(value: Any) -> Any:
    return tuple(map(_as_numpy, value)) if isinstance(value, tuple) else np.float64(value)


def _is_numbers(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_numbers, value))
    return isinstance(value, Real | np.bool_) or getattr(value, "shape", None) == ()
