"""Polynomials in several variables, of any degree, from one narrow kernel."""

from collections.abc import Sequence

import numpy as np

from riskmlmc.numerics.arrays import Values
from riskmlmc.programs.program import Program, Slots, join


def _horner(lower: Values, inputs: Values, constants: Values) -> Values:
    higher, x = inputs
    return (lower[0] + higher * x,)


def polynomial_in(program: Program, coefficients: Slots, variables: Sequence[Slots]) -> Slots:
    """Its value, by Horner's rule. The coefficients are overwritten.

    They have an axis for each variable, along which its powers rise from 0.
    """
    for x in variables:
        falling = coefficients[::-1].reshape(len(coefficients), -1)
        lower, higher = falling[1:].reshape(-1, 1), falling[:-1].reshape(-1, 1)
        program.loop(len(lower)).update(_horner, lower, join(higher, x))
        coefficients = coefficients[0]
    return np.reshape(coefficients, 1)
