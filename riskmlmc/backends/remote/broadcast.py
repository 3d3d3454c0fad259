"""Pack tasks so that what they share travels to each worker once.

Each `Resident` object is pickled apart, as a *broadcast* that is named by its digest. A worker
keeps the objects that it has unpacked, and with them their programs and compiled kernels. Each
pickle is followed by digests of the user's code in it, which the worker checks against its own.
"""

import hashlib
import io
import pickle
import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from riskmlmc.backends.base import Resident
from riskmlmc.backends.remote import source
from riskmlmc.checks import InputError

# A run has a few in use at a time: its problem, and a batch for each level.
KEPT_BROADCASTS = 48


@dataclass(frozen=True)
class Packed:
    """A pickle, and by name the broadcasts that it refers to, directly or not."""

    content: bytes
    broadcasts: dict[str, bytes]


class Packer:
    """Packs for one run, in which residents do not change."""

    def __init__(self) -> None:
        # Holding each object keeps its id its own.
        self._known: dict[int, tuple[Resident, str, dict[str, bytes]]] = {}

    def pack(self, value: object) -> Packed:
        """Pickle a value, apart from the residents inside it."""
        file, broadcasts, code = io.BytesIO(), dict[str, bytes](), dict[int, object]()

        def name_of(inner: object) -> str | None:
            if source.is_users_code(inner):
                code[id(inner)] = inner
            if inner is value or not isinstance(inner, Resident):
                return None
            name, needed = self._broadcast(inner)
            broadcasts.update(needed)
            return name

        kind = type("Pickler", (cloudpickle.Pickler,), {"persistent_id": staticmethod(name_of)})
        pickler = kind(file)
        try:
            pickler.dump(value)
            pickler.dump([(thing, source.digests(thing)) for thing in list(code.values())])
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the problem cannot be sent to a worker: {error}. Its functions must not refer "
                "to open files, locks or connections",
                "backend",
            ) from error
        return Packed(file.getvalue(), broadcasts)

    def _broadcast(self, resident: Resident) -> tuple[str, dict[str, bytes]]:
        if id(resident) not in self._known:
            packed = self.pack(resident)
            name = hashlib.sha256(packed.content).hexdigest()
            self._known[id(resident)] = resident, name, packed.broadcasts | {name: packed.content}
        return self._known[id(resident)][1:]


class Missing(Exception):
    """A worker has not got a broadcast, and it was not sent."""


class OtherCode(Exception):
    """A worker's copy of a user's code is not the client's. The message names it."""


_kept: OrderedDict[str, Any] = OrderedDict()
_unpacking = threading.RLock()


def unpack(content: bytes, broadcasts: Mapping[str, bytes]) -> Any:
    """On a worker, the value that was packed."""

    def resident(name: str) -> Any:
        with _unpacking:
            if name not in _kept:
                if name not in broadcasts:
                    raise Missing
                _kept[name] = unpack(broadcasts[name], broadcasts)
            _kept.move_to_end(name)
            while len(_kept) > KEPT_BROADCASTS:
                _kept.popitem(last=False)
            return _kept[name]

    kind = type("Unpickler", (pickle.Unpickler,), {"persistent_load": staticmethod(resident)})
    unpickler = kind(io.BytesIO(content))
    try:
        value, code = unpickler.load(), unpickler.load()
    except (ImportError, AttributeError) as error:
        raise OtherCode(f"cannot import some of the problem's code: {error}") from error
    for thing, expected in code:
        if not source.agree(expected, source.digests(thing)):
            name = f"{getattr(thing, '__module__', '')}.{thing.__name__}".lstrip(".")
            raise OtherCode(f"has another version of {name}, or of a value that it reads")
    return value
