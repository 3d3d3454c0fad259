"""Run a tape over blocks of paths that stay in the processor's cache."""

import functools
import threading
import weakref
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from riskmlmc.backends.base import Device
from riskmlmc.backends.cpu import lanes as kernels
from riskmlmc.backends.cpu.compiler import c_function, python_function
from riskmlmc.backends.cpu.lanes import LANES, STRIDE, load, store
from riskmlmc.backends.cpu.tape import DRAW, LOOK_UP, SUPPLY, Tape, unroll
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.program import Program
from riskmlmc.numerics.random import Draws

CACHE_LINE_BYTES = 64
# A last, partial block is padded to whole vectors, so every path takes the same instructions.
LANE_GROUP = 32


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        passed = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)

    return types.void(address, arguments), generate


@intrinsic
def at(typing: Any, array: Any, offset: Any) -> Any:
    """A pointer to ``array[offset]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.gep(data, [values[1]])

    return types.CPointer(array.dtype)(array, types.int64), generate


def _run_tape(
    tape: Any, stream: Any, supplied: Any, repeats: int, work: Any, words: Any, results: Any
) -> None:
    instructions, inputs, constants, outputs = tape
    draw_bits, draw_normals, key_a, key_c, first = stream
    # `words` has four rows: each lane's sample, its repeat, and two rows of random bits.
    paths, bits = at(words, 0), at(words, 2 * STRIDE)
    sample = repeat = 0
    for start in range(0, results.shape[1], LANES):
        used = min(LANES, results.shape[1] - start)
        lanes = -(-used // LANE_GROUP) * LANE_GROUP
        for lane in range(used):
            words[np.uint64(lane)] = first + np.uint64(sample)
            words[np.uint64(STRIDE + lane)] = repeat
            repeat += 1
            if repeat == repeats:
                sample, repeat = sample + 1, 0

        for row in range(len(instructions)):
            code, target = instructions[row, 0], instructions[row, 1]
            a, b = instructions[row, 2], instructions[row, 3]
            if code == SUPPLY:
                for lane in range(used):
                    source = words[np.uint64(lane)] - first
                    work[np.uint64(target + lane)] = supplied[source, np.uint64(a)]
            elif code == LOOK_UP:
                indices, rows, width = at(work, inputs[a]), inputs[a + 1], inputs[a + 2]
                for lane in range(used):
                    index = int(min(indices[lane], rows - 1.0)) if indices[lane] > 0.0 else 0
                    bits[lane] = b + index * width
                # A cache line of each row at a time, so that only a few slots are being written.
                table, whole_lines = at(constants, 0), width - width % 8
                for left in range(0, whole_lines, 8):
                    slots = at(work, target + left * STRIDE)
                    for lane in range(used):
                        store(slots, lane, load(table, np.int64(bits[lane]) + left, 1, 8), 8)
                for left in range(whole_lines, width):
                    slots = at(work, target + left * STRIDE)
                    for lane in range(used):
                        slots[lane] = table[np.int64(bits[lane]) + left]
            elif code == DRAW:
                call(draw_bits, (bits, paths, a, key_a, key_c, lanes))
                call(draw_normals, (at(work, target), bits, lanes))
                if b > 2:
                    call(
                        draw_normals, (at(work, target + 2 * STRIDE), at(words, 3 * STRIDE), lanes)
                    )
            else:
                call(code, (at(work, target), at(work, 0), at(inputs, a), at(constants, b), lanes))

        for output in range(len(outputs)):
            slot, destination = at(work, outputs[output]), at(results, output * results.shape[1])
            for lane in range(used):
                destination[start + lane] = slot[lane]


_SIGNATURE = types.void(
    types.Tuple((types.int64[:, ::1], types.int64[::1], types.float64[::1], types.int64[::1])),
    types.uint64[::1],
    types.Array(types.float64, 2, "A", readonly=True),
    types.int64,
    types.float64[::1],
    types.uint64[::1],
    types.float64[:, ::1],
)


@functools.cache
def _driver() -> tuple[Any, int, int]:
    return (
        python_function(_run_tape, _SIGNATURE),
        c_function(kernels.draw_bits, kernels.BITS_SIGNATURE).address,
        c_function(kernels.draw_normals, kernels.NORMALS_SIGNATURE).address,
    )


def _aligned_zeros(rows: int, dtype: type) -> Any:
    raw = np.zeros(rows * STRIDE * 8 + CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE_BYTES
    return raw[start : start + rows * STRIDE * 8].view(dtype)


_tapes: weakref.WeakKeyDictionary[Program, Tape] = weakref.WeakKeyDictionary()
_unrolling = threading.Lock()


class Core(Device):
    """One core of this machine's processor."""

    def run(
        self, program: Program, draws: Draws, supplied: Floats | None = None, repeats: int = 1
    ) -> Floats:
        supplied = np.empty((draws.count, 0)) if supplied is None else supplied
        if supplied.shape != (draws.count, program.columns):
            needed = draws.count, program.columns
            raise ValueError(f"the program needs {needed} supplied normals, not {supplied.shape}")
        with _unrolling:
            if program not in _tapes:
                _tapes[program] = unroll(program)
            tape = _tapes[program]
        run_tape, *generators = _driver()
        results = np.empty((len(tape.outputs), draws.count * repeats))
        run_tape(
            (tape.instructions, tape.inputs, tape.constants, tape.outputs),
            np.array([*generators, *draws.key(), draws.first], np.uint64),
            supplied,
            repeats,
            _aligned_zeros(program.slots, np.float64),
            _aligned_zeros(4, np.uint64),
            results,
        )
        return results
