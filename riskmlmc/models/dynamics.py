"""A model on a grid of times: the form in which it is simulated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from riskmlmc.numerics.arrays import Floats, Integers, ScalarFunction, Values
from riskmlmc.numerics.program import Loop, Slots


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
class Bridge:
    """The state's first number within a step, taken as a Brownian motion with drift.

    Attributes
    ----------
    move
        ``move(state, normals, constants)`` returns the mean and the variance of its move over the
        step, and the random part of the move that these normals give.
    constants
        A row for each step.
    logarithmic
        Whether that number is the log of the spot, or else the spot itself.
    exact
        Whether this is the model's true law, and discounting does not depend on the path.
    """

    move: ScalarFunction
    constants: Floats
    logarithmic: bool
    exact: bool = False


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
        and ``"short_rate"``. One with an underlying has ``"spot"``, and one with several
        ``"spots"``.
    bridge
        How the spot moves between two steps, if that is known.
    levy_areas
        Whether Levy areas are all that keeps the step from strong order 1.
    rough
        Whether paths reach a point where the volatility has no slope, which slows any scheme.
    weak_order, strong_order
        Limits on the scheme's orders, where a part of the state is stepped less well than the rest.
    times
        The grid. The scheme fills it in.
    """

    initial: Values
    step: ScalarFunction
    normals: int
    constants: Floats
    observers: Mapping[str, Observer]
    bridge: Bridge | None = None
    levy_areas: bool = False
    rough: bool = False
    times: Floats = field(default_factory=lambda: np.empty(0))
    weak_order: float = math.inf
    strong_order: float = math.inf

    def advance(self, loop: Loop, state: Slots, normals: Slots, steps: Integers) -> None:
        """On each turn of a loop, take the step of that turn's number in `steps`."""
        loop.update(self.step, state, normals, self.constants[steps])

    def observe(
        self, loop: Loop, name: str, target: Slots, state: Slots, times: Integers, turns: Integers
    ) -> None:
        """On these turns, when the path is at these indices of the grid, read a quantity."""
        observer = self.observers[name]
        constants = () if observer.constants is None else observer.constants[times]
        loop.compute(observer.function, target, state, constants, turns)

    def approximated(self) -> "Dynamics":
        """Cheaper steps that give nearly the same path from the same normals."""
        return self

    def starting_as(self, other: Self, steps: int) -> Self:
        """These dynamics, with their first steps taken from another model of the same kind."""
        bridge = self.bridge
        if bridge is not None and other.bridge is not None:
            moves = np.vstack([other.bridge.constants[:steps], bridge.constants[steps:]])
            bridge = replace(bridge, constants=moves)
        constants = np.vstack([other.constants[:steps], self.constants[steps:]])
        return replace(self, constants=constants, bridge=bridge)
