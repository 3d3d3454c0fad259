"""Unroll a program into a flat list of instructions for one block of paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskmlmc.backends.cpu.compiler import c_function
from riskmlmc.backends.cpu.lanes import CALL_SIGNATURE, STRIDE, lane_loop
from riskmlmc.backends.functions import fingerprint
from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.numerics.program import Call, Lookup, Noise, Program
from riskmlmc.numerics.random import NORMALS_PER_COUNTER

# An instruction is (code, target, a, b). Any other code is the address of a lane loop, and then
# a and b say where its inputs and its constants start.
SUPPLY = 0  # copy column a of the supplied normals
DRAW = 1  # draw b normals from counter a
LOOK_UP = 2  # copy a row of the table at b. Its index slot and its shape are the inputs at a


@dataclass(frozen=True)
class Tape:
    """Instructions and the tables they point into. Slots are given as offsets in a block."""

    instructions: Integers
    inputs: Integers
    constants: Floats
    outputs: Integers


class _Pool:
    """Tables laid end to end."""

    def __init__(self, dtype: type) -> None:
        self._parts: list[Any] = [np.zeros(1, dtype)]
        self._size = 1

    def add(self, table: Any) -> Integers:
        """Append a table, and return where each of its rows starts."""
        starts: Integers = self._size + table.shape[1] * np.arange(len(table))
        self._parts.append(table.ravel())
        self._size += table.size
        return starts

    def array(self) -> Any:
        return np.concatenate(self._parts)


_addresses: dict[object, int] = {}


def _address(call: Call) -> int:
    widths = (table.shape[1] for table in (call.target, call.inputs, call.constants))
    key = fingerprint(call.function), call.reads_target, *widths
    if key not in _addresses:
        _addresses[key] = c_function(lane_loop(call), CALL_SIGNATURE).address
    return _addresses[key]


def _rows(turns: Integers, *fields: ArrayLike) -> Integers:
    rows = np.empty((len(turns), 1 + len(fields)), np.int64)
    for column, values in enumerate((turns, *fields)):
        rows[:, column] = values
    return rows


def _noise_rows(noise: Noise, turns: int) -> list[Integers]:
    given = np.arange(noise.supplied * noise.width)
    total = (turns - noise.supplied) * noise.width
    first = np.arange(0, total, NORMALS_PER_COUNTER)
    return [
        _rows(
            given // noise.width,
            SUPPLY,
            noise.ring[given % noise.width] * STRIDE,
            noise.first_column + given,
            0,
        ),
        _rows(
            noise.supplied + first // noise.width,
            DRAW,
            noise.ring[first % len(noise.ring)] * STRIDE,
            noise.first_counter + first // NORMALS_PER_COUNTER,
            np.minimum(total - first, NORMALS_PER_COUNTER),
        ),
    ]


def unroll(program: Program) -> Tape:
    """The program's tape. Lane loops that are not yet compiled or cached get compiled here."""
    inputs, constants = _Pool(np.int64), _Pool(np.float64)
    blocks, tables = [], dict[int, Integers]()
    for loop in program.loops:
        rows = [np.empty((0, 5), np.int64)]
        for operation in loop.operations:
            if isinstance(operation, Call):
                address = _address(operation)
                starts = inputs.add(operation.inputs * STRIDE), constants.add(operation.constants)
                rows.append(
                    _rows(operation.turns, address, operation.target[:, 0] * STRIDE, *starts)
                )
            elif isinstance(operation, Lookup):
                table = operation.table
                if id(table) not in tables:  # Several lookups may read one large table.
                    tables[id(table)] = constants.add(table.reshape(1, -1))
                shape = inputs.add(np.array([[operation.index * STRIDE, *table.shape]]))
                target = operation.target[0] * STRIDE
                rows.append(_rows(np.arange(loop.turns), LOOK_UP, target, shape, tables[id(table)]))
            else:
                rows += _noise_rows(operation, loop.turns)
        merged = np.concatenate(rows)
        blocks.append(merged[np.argsort(merged[:, 0], kind="stable"), 1:])
    instructions = np.ascontiguousarray(np.concatenate(blocks))
    return Tape(instructions, inputs.array(), constants.array(), program.outputs.ravel() * STRIDE)
