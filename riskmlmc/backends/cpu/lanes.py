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

from riskmlmc.backends.cpu.layout import WORD_STRIDE, slot_stride
from riskmlmc.backends.functions import rebind, users_functions
from riskmlmc.numerics.random import HALF, Word, on_circle, philox, squared_radius
from riskmlmc.programs import single
from riskmlmc.programs.program import Call

VECTORS_AT_ONCE = 2
WIDEST_VECTOR_BITS = 512
REGISTER_BITS = {"+avx512f": WIDEST_VECTOR_BITS, "+avx2": 256}
SQUARE = 8

OFFSETS = types.CPointer(types.int64)
WORDS = types.CPointer(types.uint64)
DOUBLES = types.CPointer(types.float64)
BITS_SIGNATURE = types.void(WORDS, WORDS, types.uint64, types.uint64, types.uint64, types.int64)


def stride(number: Any) -> int:
    """The distance between slots of this type, or between rows of random words."""
    return WORD_STRIDE if number == types.uint64 else slot_stride(number == types.float32)


def call_signature(real: Any = types.float64) -> Any:
    """The signature of a `lane_loop` on slots of this type."""
    slots = types.CPointer(real)
    return types.void(slots, slots, OFFSETS, slots, types.int64)


def normals_signature(real: Any = types.float64) -> Any:
    """The signature of `draw_normals`."""
    return types.void(types.CPointer(real), WORDS, types.int64)


def _index(number: int) -> Any:
    return ir.Constant(ir.IntType(64), number)


def _loading(pointer: Any, count: Any, step: int) -> Any:
    size = count.literal_value
    result = types.UniTuple(pointer.dtype, size) if size else types.Tuple(())

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base = builder.gep(arguments[0], [arguments[1]])
        places = (builder.gep(base, [_index(i * step)]) for i in range(size))
        return context.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(pointer, types.int64, count), generate


@intrinsic(prefer_literal=True)
def load(typing: Any, pointer: Any, start: Any, count: Any) -> Any:
    """The tuple of the constant `count` numbers from ``pointer[start]`` on."""
    return _loading(pointer, count, 1)


@intrinsic(prefer_literal=True)
def load_lane(typing: Any, pointer: Any, lane: Any, count: Any) -> Any:
    """The tuple of one lane of the constant `count` consecutive slots."""
    return _loading(pointer, count, stride(pointer.dtype))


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


def _converted(context: Any, builder: Any, values: Any, kinds: Any, real: Any) -> list[Any]:
    items = cgutils.unpack_tuple(builder, values)
    return [
        context.cast(builder, item, kind, real) for item, kind in zip(items, kinds, strict=True)
    ]


def _require_tuple(values: Any, count: Any) -> None:
    if not isinstance(values, types.BaseTuple) or len(values) != count.literal_value:
        raise TypeError(f"expected a tuple of {count.literal_value} numbers, not {values}")


@intrinsic(prefer_literal=True)
def store(typing: Any, pointer: Any, lane: Any, values: Any, count: Any) -> Any:
    """Write a tuple of `count` numbers to one lane of consecutive slots."""
    _require_tuple(values, count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        base = builder.gep(arguments[0], [arguments[1]])
        for i, value in enumerate(
            _converted(context, builder, arguments[2], values, pointer.dtype)
        ):
            builder.store(value, builder.gep(base, [_index(i * stride(pointer.dtype))]))

    return types.void(pointer, types.int64, values, count), generate


def _interleaved(builder: Any, vectors: list[Any]) -> list[Any]:
    """A perfect shuffle of some vectors' numbers. Three of them transpose a square of eight."""
    half, mixed = SQUARE // 2, []
    for pair in zip(vectors[:half], vectors[half:], strict=True):
        for first in (0, half):
            order = [first + n // 2 + SQUARE * (n % 2) for n in range(SQUARE)]
            mask = ir.Constant(ir.VectorType(ir.IntType(32), SQUARE), order)
            mixed.append(builder.shuffle_vector(*pair, mask))
    return mixed


@intrinsic
def store_square(typing: Any, pointer: Any, lane: Any, table: Any, starts: Any) -> Any:
    """`store` to each of `SQUARE` lanes as many numbers, from ``table[starts[lane]]`` on."""
    size = pointer.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(context.get_value_type(pointer.dtype), SQUARE).as_pointer()
        slots, places = (builder.gep(arguments[n], [arguments[1]]) for n in (0, 3))
        firsts = (builder.load(builder.gep(places, [_index(n)])) for n in range(SQUARE))
        rows = (builder.bitcast(builder.gep(arguments[2], [first]), vector) for first in firsts)
        square = [builder.load(row, align=size) for row in rows]
        for _ in range(3):
            square = _interleaved(builder, square)
        for n, column in enumerate(square):
            slot = builder.gep(slots, [_index(n * stride(pointer.dtype))])
            builder.store(column, builder.bitcast(slot, vector), align=size)

    return types.void(pointer, types.int64, table, starts), generate


@intrinsic(prefer_literal=True)
def for_slots(typing: Any, pointer: Any, values: Any, count: Any) -> Any:
    """A tuple of `count` numbers, in the slots' type. It raises if one of them is None."""
    _require_tuple(values, count)
    result = types.UniTuple(pointer.dtype, len(values))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = _converted(context, builder, arguments[1], values, pointer.dtype)
        return context.make_tuple(builder, result, numbers)

    return result(pointer, values, count), generate


def _called(context: Any, builder: Any, function: Any, signature: Any, arguments: Any) -> Any:
    """The status and the result of a call, from which no exception goes further."""
    compiled = function.dispatcher.overloads[signature.args]
    context.add_linking_libs([compiled.library])
    return context.call_internal_no_propagate(builder, compiled.fndesc, signature, arguments)


@intrinsic
def attempt(typing: Any, function: Any, lane: Any, arguments: Any) -> Any:
    """``function(lane, *arguments)``, or NaNs if it raises. Then the lane is marked as failed.

    The marks are the slot before the first, of which the second argument is the address. There is
    no jump out of the loop, so it can still be vectorised.
    """
    called = function.get_call_type(typing, (types.int64, *arguments), {})
    real = arguments[1].dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, values[2])
        status, result = _called(context, builder, function, called, [values[1], *passed])
        failed, nan = builder.not_(status.is_ok), context.get_constant(real, math.nan)
        mark = builder.gep(passed[1], [builder.sub(values[1], _index(stride(real)))])
        builder.store(builder.select(failed, nan, builder.load(mark)), mark)
        numbers = [builder.select(failed, nan, x) for x in cgutils.unpack_tuple(builder, result)]
        return context.make_tuple(builder, called.return_type, numbers)

    return called.return_type(function, types.int64, arguments), generate


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """A node of metadata that LLVM keeps apart from equal ones."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, module: Any) -> None:
        super().__init__(module, [], name=str(len(module.metadata)))

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)


def _hint(context: Any, builder: Any, latch: Any, bits: int, *more: Any) -> None:
    """Ask that several vectors go through a loop together, as one alone waits on itself."""
    wishes = {"llvm.loop.interleave.count": VECTORS_AT_ONCE}
    features = context.codegen().magic_tuple()[2]
    if sizes := [size for feature, size in REGISTER_BITS.items() if feature in features]:
        # LLVM would use half of an AVX-512 register, and on AVX2 leave some loops scalar.
        wishes["llvm.loop.vectorize.width"] = max(sizes) // bits
    nodes = [builder.module.add_metadata([k, ir.IntType(32)(v)]) for k, v in wishes.items()]
    hints = _Distinct(builder.module)
    hints.operands = (hints, *nodes, *more)  # LLVM identifies a loop by a node that names itself.
    latch.terminator.set_metadata("llvm.loop", hints)


@intrinsic
def for_lanes(typing: Any, lanes: Any, body: Any, arguments: Any) -> Any:
    """``for lane in range(lanes): body(lane, *arguments)``, with promises to the optimiser.

    What the calling function writes by one pointer, it reads by no other, and no lane touches what
    another writes. The body must not raise, so a user's code goes through `attempt`.
    """
    called = body.get_call_type(typing, (types.int64, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        passed, accesses = cgutils.unpack_tuple(builder, values[2]), _Distinct(builder.module)
        with cgutils.for_range(builder, values[0]) as loop:
            _called(context, builder, body, called, [loop.index, *passed])
            latch = builder.basic_block
        for instruction in latch.instructions:
            if isinstance(instruction, ir.CallInstr):
                instruction.set_metadata("llvm.access.group", accesses)
        parallel = builder.module.add_metadata(["llvm.loop.parallel_accesses", accesses])
        _hint(context, builder, latch, arguments[0].dtype.bitwidth, parallel)

    return types.void(types.int64, body, arguments), generate


@intrinsic
def use_widest_vectors(typing: Any) -> Any:
    """Let the calling function's loops use whole registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        # llvmlite's own `add` takes only the attributes that it has heard of.
        set.add(builder.function.attributes, f'"prefer-vector-width"="{WIDEST_VECTOR_BITS}"')

    return types.void(), generate


# Placeholders, which `lane_loop` binds for each scalar function.
FUNCTION: Any = None
BODY: Any = None
TARGETS = INPUTS = CONSTANTS = 0


def _update(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> None:
    state = load_lane(target, lane, TARGETS)
    store(target, lane, FUNCTION(state, gather(work, lane, offsets), row), TARGETS)


def _compute(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> None:
    store(target, lane, FUNCTION(gather(work, lane, offsets), row), TARGETS)


def _updated(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> Any:
    state = load_lane(target, lane, TARGETS)
    return for_slots(target, FUNCTION(state, gather(work, lane, offsets), row), TARGETS)


def _computed(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> Any:
    return for_slots(target, FUNCTION(gather(work, lane, offsets), row), TARGETS)


def _attempted(lane: int, target: Any, work: Any, offsets: Any, row: Any) -> None:
    store(target, lane, attempt(FUNCTION, lane, (target, work, offsets, row)), TARGETS)


def _lane_loop(target: Any, work: Any, inputs: Any, constants: Any, lanes: int) -> None:
    offsets, row = load(inputs, 0, INPUTS), load(constants, 0, CONSTANTS)
    for_lanes(lanes, BODY, (target, work, offsets, row))


def lane_loop(call: Call) -> Any:
    """The loop that applies one of a program's functions to a block."""
    own = {"FUNCTION": call.function, "TARGETS": call.target.shape[1]}
    if users_functions(call.function):
        values = rebind(_updated if call.reads_target else _computed, own)
        body = rebind(_attempted, own | {"FUNCTION": values})
    else:
        body = rebind(_update if call.reads_target else _compute, own)
    sizes = {"INPUTS": call.inputs.shape[1], "CONSTANTS": call.constants.shape[1]}
    return rebind(_lane_loop, {"BODY": body} | sizes)


def _bits(lane: int, words: Any, paths: Any, counter: Word, key: tuple[Word, Word]) -> None:
    sample, repeat = load_lane(paths, lane, 2)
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


def normals_loop(approximate: bool) -> Any:
    """`draw_normals`, or its single-precision form."""
    if not approximate:
        return draw_normals
    radius = rebind(_radius, {"squared_radius": single.squared_radius})
    normals = rebind(_normals, {"on_circle": single.on_circle})
    return rebind(draw_normals, {"_radius": radius, "_normals": normals})


POWERS_SIGNATURE = types.void(DOUBLES, DOUBLES, types.int64)


def add_powers(sums: Any, values: Any, count: int) -> None:
    """Add to ``sums[1:5]`` the powers of the values' distances from ``sums[0]``."""
    use_widest_vectors()
    origin, first, second, third, fourth = sums[0], 0.0, 0.0, 0.0, 0.0
    for lane in range(count):
        gap = values[lane] - origin
        square = gap * gap
        first, second = first + gap, second + square
        third, fourth = third + square * gap, fourth + square * square
    sums[1] += first
    sums[2] += second
    sums[3] += third
    sums[4] += fourth
