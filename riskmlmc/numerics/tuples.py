"""Vector arithmetic on tuples, for scalar functions that serve any dimension.

A tuple's length is fixed when a function is compiled, so these loops unroll.
"""

from typing import Any, TypeVar

from riskmlmc.numerics.arrays import Values

T = TypeVar("T")
Rows = tuple[Values, ...]


def replaced(values: Values, index: int, value: float) -> Values:
    """A copy with one entry changed. Each backend has its own form of this function."""
    return values[:index] + (value,) + values[index + 1 :]


def typed_like(values: Any, example: T) -> T:
    """`values`, with any integers in them compiled as the floats that `example` has there."""
    return values if len(values) else example


def add_scaled(values: Values, factor: float, others: Values) -> Values:
    """``values + factor * others``."""
    for index in range(len(values)):
        values = replaced(values, index, values[index] + factor * others[index])
    return values


def scaled(factor: float, values: Values) -> Values:
    """``factor * values``."""
    for index in range(len(values)):
        values = replaced(values, index, factor * values[index])
    return values


def dot(values: Values, others: Values) -> float:
    """The inner product."""
    total = values[0] * others[0]
    for index in range(1, len(values)):
        total += values[index] * others[index]
    return total


def add_product(values: Values, rows: Rows, vector: Values) -> Values:
    """``values + rows @ vector``."""
    for index in range(len(values)):
        values = replaced(values, index, values[index] + dot(rows[index], vector))
    return values


def add_column(values: Values, factor: float, rows: Rows, column: int) -> Values:
    """``values + factor * rows[:, column]``."""
    for index in range(len(values)):
        values = replaced(values, index, values[index] + factor * rows[index][column])
    return values
