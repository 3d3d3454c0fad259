"""The kernels that bring numbers into a block's slots, and take results out of them.

Each takes the driver's job, the address of its first slot, and an instruction's `a` and `b`.
"""

from typing import Any

from numba import types

from riskmlmc.backends.cpu.driver import DOUBLE, JOB_TYPE, WHOLE, WORD, at, call
from riskmlmc.backends.cpu.lanes import SQUARE, store_square, stride, use_widest_vectors
from riskmlmc.backends.cpu.layout import BITS, QUARTETS, SOURCES, WORD_STRIDE
from riskmlmc.backends.functions import rebind
from riskmlmc.numerics.random import Word, block_shifts, cell_shift

MOVE_SIGNATURE = types.void(JOB_TYPE, WHOLE, WHOLE, WHOLE)
# Placeholders, which `for_precision` binds.
REAL: Any = None
STRIDE = 0


def for_precision(move: Any, real: Any) -> Any:
    """One of these kernels, for slots of this type."""
    return rebind(move, {"REAL": real, "STRIDE": stride(real)})


def supply(job: Any, target: int, column: int, b: int) -> None:
    """Copy a column of the supplied normals."""
    slot, sources = at(REAL, target, 0), at(WHOLE, job.words, SOURCES * WORD_STRIDE)
    supplied = at(DOUBLE, job.supplied, column * job.column_stride)
    if job.repeats == 1:
        start, step = job.start, job.sample_stride
        for lane in range(job.used):
            slot[lane] = supplied[(start + lane) * step]
    else:
        for lane in range(job.used):
            slot[lane] = supplied[sources[lane]]


def look_up(job: Any, target: int, a: int, b: int) -> None:
    """Copy to each lane its own row of a table."""
    shape, starts = at(WHOLE, job.inputs, a), at(WHOLE, job.words, BITS * WORD_STRIDE)
    indices, rows, width, used = at(REAL, job.work, shape[0]), shape[1], shape[2], job.used
    for lane in range(used):
        index = int(min(indices[lane], rows - 1.0)) if indices[lane] > 0.0 else 0
        starts[lane] = index * width
    # A cache line of each row at a time, so that only a few slots are being written.
    for left in range(0, width, SQUARE):
        slots, table = at(REAL, target, left * STRIDE), at(REAL, job.constants, b + left)
        in_squares = used - used % SQUARE if left + SQUARE <= width else 0
        for lane in range(0, in_squares, SQUARE):
            store_square(slots, lane, table, starts)
        for column in range(min(SQUARE, width - left)):
            for lane in range(in_squares, used):
                slots[column * STRIDE + lane] = table[starts[lane] + column]


def draw_shared(job: Any, target: int, counter: int, b: int) -> None:
    """Draw four normals for each four paths in a row, and give each path its own."""
    path, count = job.first * job.repeats + job.start, job.most_lanes >> 2
    quartets = at(WHOLE, job.words, QUARTETS * WORD_STRIDE)
    for lane in range(count):
        quartets[lane] = (path >> 2) + lane
    bits = at(WORD, job.words, BITS * WORD_STRIDE)
    call(job.draw_bits, (bits, quartets, counter, job.key_a, job.key_c, count))
    for pair in range(2):
        own = at(WORD, job.words, (BITS + pair) * WORD_STRIDE)
        call(job.draw_normals, (at(REAL, job.spare, 2 * pair * STRIDE), own, count))
    slot, normals, skipped = at(REAL, target, 0), at(REAL, job.spare, 0), path & 3
    for quartet in range(count):
        for place in range(4):
            slot[4 * quartet + place] = normals[place * STRIDE + quartet]
    for lane in range(job.most_lanes - skipped if skipped else 0):
        slot[lane] = slot[lane + skipped]


def draw_cells(job: Any, target: int, a: int, counter: int) -> None:
    """Give each path its point of its block's shifted net."""
    net, key = at(WHOLE, job.inputs, a), (Word(job.key_a), Word(job.key_c))
    points, width, lane = net[0], net[1], 0
    while lane < job.used:
        path = job.first * job.repeats + job.start + lane
        block, first = path // points, path % points
        shifts, count = block_shifts(block, counter, key), min(points - first, job.used - lane)
        for axis in range(width):
            slot, shift = at(REAL, target, axis * STRIDE + lane), cell_shift(shifts, axis, points)
            cells = at(WHOLE, job.inputs, a + 2 + axis * points + first)
            for point in range(count):
                slot[point] = cells[point] ^ shift
        lane += count


def spoil_failed(job: Any, target: int, a: int, b: int) -> None:
    """Make NaN the outputs of the lanes that the slot before the first marks, and clear it."""
    work, outputs, marked = at(REAL, job.work, 0), at(WHOLE, job.outputs, 0), False
    marks = at(REAL, job.work, -STRIDE)
    for lane in range(job.most_lanes):
        marked |= marks[lane] != 0.0
    for lane in range(job.most_lanes if marked else 0):
        if marks[lane] != 0.0 and lane < job.used:
            job.failed = job.start + lane if job.failed < 0 else job.failed
            for output in range(job.output_count):
                work[outputs[output] + lane] = marks[lane]
        marks[lane] = 0.0


def keep(job: Any, target: int, a: int, b: int) -> None:
    """Copy the outputs to the results."""
    for output in range(job.output_count):
        slot = at(REAL, job.work, at(WHOLE, job.outputs, 0)[output])
        results = at(DOUBLE, job.results, output * job.total + job.start)
        for lane in range(job.used):
            results[lane] = slot[lane]


def reduce(job: Any, target: int, a: int, b: int) -> None:
    """Add each weighted sum of the outputs to the sums of its paths' groups."""
    use_widest_vectors()
    values, used, group = at(DOUBLE, job.mixed, 0), job.used, job.group
    for row in range(job.weight_rows):
        weights = at(DOUBLE, job.weights, row * job.output_count)
        for lane in range(used):
            values[lane] = 0.0
        for output in range(job.output_count):
            weight, slot = weights[output], at(REAL, job.work, at(WHOLE, job.outputs, 0)[output])
            for lane in range(used if weight else 0):
                values[lane] += weight * slot[lane]
        number, done, lane = job.start // group, job.start % group, 0
        while lane < used:
            sums = at(DOUBLE, job.sums, 5 * (row * job.groups + number))
            count = min(group - done, used - lane)
            if not done:
                sums[0], sums[1], sums[2], sums[3], sums[4] = values[lane], 0.0, 0.0, 0.0, 0.0
            call(job.add_powers, (sums, at(DOUBLE, job.mixed, lane), count))
            number, done, lane = number + 1, 0, lane + count
