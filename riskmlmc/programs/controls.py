"""Control variates from a path's own normals: each normal `z`, and ``abs(z)`` less its mean.

Whatever their coefficients, they have a mean of zero. Scaled as here they are orthonormal, so the
best coefficient of each is just its covariance with the path's value.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers, Values
from riskmlmc.programs.program import Loop, Noise, Program, Slots, copy_inputs, join

MEAN_SIZE = math.sqrt(2 / math.pi)
SIZE_DEVIATION = math.sqrt(1 - MEAN_SIZE**2)
# One call takes this many normals, so that every program has the same kernel.
WIDTH = 4


def orthonormal(normals: Floats) -> Floats:
    """The two controls of each normal, along a new first axis."""
    return np.array([normals, (abs(normals) - MEAN_SIZE) / SIZE_DEVIATION])


def drawn_normals(program: Program) -> int:
    """How many a path draws by itself."""
    noises = ((lp, op) for lp in program.loops for op in lp.operations if isinstance(op, Noise))
    return sum((loop.turns - noise.supplied) * noise.width for loop, noise in noises)


def _copied(program: Program) -> Program:
    """With no loops yet, and with new slots after all that it ever uses."""
    return replace(program, loops=[], _first_free=program.slots)


def _after_each_draw(copy: Program, program: Program) -> Iterator[tuple[Loop, Slots, Integers]]:
    """Copy the loops, and stop after each draw to give its loop, its slots and its turns."""
    for original in program.loops:
        loop = copy.loop(original.turns)
        for operation in original.operations:
            loop.operations.append(operation)
            if isinstance(operation, Noise) and operation.supplied < loop.turns:
                turns = np.arange(operation.supplied, loop.turns)
                places = np.arange(len(turns) * operation.width) % len(operation.ring)
                yield loop, operation.ring[places].reshape(len(turns), -1), turns


def showing_normals(program: Program) -> Program:
    """The program with the normals that it draws as further outputs."""
    copy, shown = _copied(program), []
    for loop, slots, turns in _after_each_draw(copy, program):
        shown.append(copy.allocate(*slots.shape))
        for column in range(slots.shape[1]):
            own = slice(column, column + 1)
            loop.compute(copy_inputs, shown[-1][:, own], slots[:, own], turns=turns)
    copy.outputs = join(program.outputs, *(own.ravel() for own in shown))
    return copy


def _add(total: Values, normals: Values, weights: Values) -> Values:
    value = total[0]
    for index in range(len(normals)):
        value += weights[2 * index] * normals[index] + weights[2 * index + 1] * abs(normals[index])
    return (value,)


def _less(inputs: Values, constants: Values) -> Values:
    return (inputs[0] - inputs[1],)


def controlled(program: Program, coefficients: Floats) -> Program:
    """A program of one output, less its controls. Their coefficients are as `orthonormal` has them.

    Normals whose coefficients are zero cost nothing.
    """
    copy, weights = _copied(program), coefficients.T / [1.0, SIZE_DEVIATION]
    total = copy.variables([-MEAN_SIZE * weights[:, 1].sum()])
    for loop, slots, turns in _after_each_draw(copy, program):
        own, weights = weights[: slots.size].reshape(*slots.shape, 2), weights[slots.size :]
        columns = np.flatnonzero(own.any(axis=(0, 2)))
        for chosen in (columns[first : first + WIDTH] for first in range(0, len(columns), WIDTH)):
            table = np.zeros((len(turns), WIDTH, 2))
            table[:, : len(chosen)] = own[:, chosen]
            used, inputs = table.any(axis=(1, 2)), slots[:, np.resize(chosen, WIDTH)]
            loop.update(_add, total, inputs[used], table[used].reshape(-1, 2 * WIDTH), turns[used])
    copy.outputs = copy.loop(1).compute(_less, copy.allocate(1), join(program.outputs, total))
    return copy
