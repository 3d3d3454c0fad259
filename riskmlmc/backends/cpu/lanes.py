"""The loops over a block of paths.

A slot holds one number for each of a block's paths, its lanes, side by side. Each loop here runs
a scalar function over the lanes, and the compiler turns it into vector instructions.

The helpers that load and store tuples are written in LLVM's terms, as Python has no way to say
"a tuple of n values" for an n fixed at compile time. They share this file with the loops because
Numba drops a cached kernel when the file that defines it changes.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from riskmlmc.backends.functions import rebind
from riskmlmc.numerics.program import Call
from riskmlmc.numerics.random import HALF, Word, on_circle, philox, squared_radius

# The slots of a typical path then fit the first-level cache.
LANES = 128
VECTORS_AT_ONCE = 2
# One cache line more than a slot needs, so that slots do not all compete for the same cache sets.
STRIDE = LANES + 8

DOUBLES = types.CPointer(types.float64)
OFFSETS = types.CPointer(types.int64)
WORDS = types.CPointer(types.uint64)
CALL_SIGNATURE = types.void(DOUBLES, DOUBLES, OFFSETS, DOUBLES, types.int64)
BITS_SIGNATURE = types.void(WORDS, WORDS, types.uint64, types.uint64, types.uint64, types.int64)
NORMALS_SIGNATURE = types.void(DOUBLES, WORDS, types.int64)


def _index(number: int) -> Any:
    return ir.Constant(ir.IntType(64), number)


@intrinsic(prefer_literal=True)
def load(typing: Any, pointer: Any, start: Any, step: Any, count: Any) -> Any:
    """The tuple of ``pointer[start + i * step]`` for ``i`` below the constant `count`."""
    size = count.literal_value
    result = types.UniTuple(pointer.dtype, size) if size else types.Tuple(())

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base = builder.gep(arguments[0], [arguments[1]])
        places = (builder.gep(base, [_index(i * step.literal_value)]) for i in range(size))
        return context.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(pointer, types.int64, step, count), generate


@intrinsic
def gather(typing: Any, pointer: Any, lane: Any, offsets: Any) -> Any:
    """The tuple of ``pointer[offset + lane]`` for each of a tuple of offsets."""
    result = types.UniTuple(pointer.dtype, len(offsets)) if len(offsets) else types.Tuple(())

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base = builder.gep(arguments[0], [arguments[1]])
        shifts = (builder.extract_value(arguments[2], i) for i in range(len(offsets)))
        values = [builder.load(builder.gep(base, [shift])) for shift in shifts]
        return context.make_tuple(builder, result, values)

    return result(pointer, types.int64, offsets), generate


@intrinsic(prefer_literal=True)
def store(typing: Any, pointer: Any, lane: Any, values: Any, count: Any) -> Any:
    """Write a tuple of `count` numbers to one lane of consecutive slots."""
    if not isinstance(values, types.BaseTuple) or len(values) != count.literal_value:
        raise TypeError(f"expected a tuple of {count.literal_value} numbers, not {values}")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        base = builder.gep(arguments[0], [arguments[1]])
        for i, kind in enumerate(values):
            value = context.cast(
                builder, builder.extract_value(arguments[2], i), kind, pointer.dtype
            )
            builder.store(value, builder.gep(base, [_index(i * STRIDE)]))

    return types.void(pointer, types.int64, values, count), generate


@intrinsic
def for_lanes(typing: Any, lanes: Any, body: Any, arguments: Any) -> Any:
    """``for lane in range(lanes): body(lane, *arguments)``, with two hints for the optimiser.

    What the calling function writes by one pointer, it reads by no other. And several vectors
    should go through the body together, since one alone leaves the processor waiting on itself.
    """
    called = body.get_call_type(typing, (types.int64, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        compiled = body.dispatcher.overloads[called.args]
        context.add_linking_libs([compiled.library])
        passed = cgutils.unpack_tuple(builder, values[2])
        with cgutils.for_range(builder, values[0]) as loop:
            context.call_internal_no_propagate(
                builder, compiled.fndesc, called, [loop.index, *passed]
            )
            latch = builder.basic_block
        wishes = {"llvm.loop.interleave.count": VECTORS_AT_ONCE}
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            wishes["llvm.loop.vectorize.width"] = 8  # LLVM would use only half of each register.
        nodes = [builder.module.add_metadata([k, ir.IntType(32)(v)]) for k, v in wishes.items()]
        hints = ir.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
        hints.operands = (hints, *nodes)  # LLVM identifies a loop by a node that names itself.
        latch.terminator.set_metadata("llvm.loop", hints)

    return types.void(types.int64, body, arguments), generate


# Placeholders, which `lane_loop` binds for each scalar function.
FUNCTION: Any = None
BODY: Any = None
TARGETS = INPUTS = CONSTANTS = 0


def _update(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> None:
    state = load(target, lane, STRIDE, TARGETS)
    store(target, lane, FUNCTION(state, gather(work, lane, offsets), row), TARGETS)


def _compute(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> None:
    store(target, lane, FUNCTION(gather(work, lane, offsets), row), TARGETS)


def _lane_loop(target: Any, work: Any, inputs: Any, constants: Any, lanes: int) -> None:
    offsets, row = load(inputs, 0, 1, INPUTS), load(constants, 0, 1, CONSTANTS)
    for_lanes(lanes, BODY, (target, work, offsets, row))


def lane_loop(call: Call) -> Any:
    """The loop that applies one of a program's functions to a block, with `CALL_SIGNATURE`."""
    body = rebind(
        _update if call.reads_target else _compute,
        {"FUNCTION": call.function, "TARGETS": call.target.shape[1]},
    )
    sizes = {"INPUTS": call.inputs.shape[1], "CONSTANTS": call.constants.shape[1]}
    return rebind(_lane_loop, {"BODY": body} | sizes)


def _bits(lane: int, words: Any, paths: Any, counter: Word, key: tuple[Word, Word]) -> None:
    sample, repeat = load(paths, lane, STRIDE, 2)
    store(words, lane, philox((sample, sample >> HALF, repeat, counter), key), 2)


def draw_bits(words: Any, paths: Any, counter: Word, key_a: Word, key_c: Word, lanes: int) -> None:
    """Two random words for each lane. `paths` holds the lanes' samples, then their repeats."""
    for_lanes(lanes, _bits, (words, paths, counter, (key_a, key_c)))


def _radius(lane: int, target: Any, words: Any) -> None:
    target[lane] = squared_radius(words[lane])


def _normals(lane: int, target: Any, words: Any) -> None:
    store(target, lane, on_circle(words[lane], math.sqrt(target[lane])), 2)


def draw_normals(target: Any, words: Any, lanes: int) -> None:
    """Two slots of normals from one word for each lane."""
    # Two short loops keep more lanes in flight than one long one.
    for_lanes(lanes, _radius, (target, words))
    for_lanes(lanes, _normals, (target, words))
