"""A model on a grid of times: the form in which it is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from riskmlmc.numerics.arrays import Floats, ScalarFunction, Values


@dataclass(frozen=True, eq=False)
class Observer:
    """How to read one quantity off a model's state.

    Attributes
    ----------
    function
        ``function(state, constants)`` returns a tuple of `width` numbers.
    constants
        A row for each time of the grid, or None if the function needs none.
    """

    function: ScalarFunction
    constants: Floats | None = None
    width: int = 1


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A model's state, its steps along a grid, and what a payoff may observe of it.

    Attributes
    ----------
    initial
        The state at time 0.
    step
        ``step(state, normals, constants)`` returns the state at the next time.
    normals
        How many independent standard normals a step takes.
    constants
        A row for each step.
    observers
        By name. Every model has ``"discount"``, the value at time 0 of 1 in the bank account,
        and ``"short_rate"``. One with an equity index has ``"spot"`` and ``"log_spot"``.
    """

    initial: Values
    step: ScalarFunction
    normals: int
    constants: Floats
    observers: Mapping[str, Observer]

    def starting_as(self, other: "Dynamics", steps: int) -> "Dynamics":
        """These dynamics, with their first steps taken from another model of the same kind."""
        return replace(self, constants=np.vstack([other.constants[:steps], self.constants[steps:]]))
