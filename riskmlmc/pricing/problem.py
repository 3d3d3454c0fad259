"""A payoff's price under a model, as a hierarchy of time steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, final

import numpy as np

from riskmlmc import checks
from riskmlmc.backends.base import Device
from riskmlmc.couplings.base import Coupling, Level
from riskmlmc.couplings.grid import Grid, steps_between
from riskmlmc.estimators.hierarchy import (
    TASK_WORK,
    Approximation,
    Drivers,
    Hierarchy,
    Samples,
    Summary,
    samples_per_task,
)
from riskmlmc.models.base import Model, risk_neutral
from riskmlmc.numerics.arrays import Floats, Integers
from riskmlmc.numerics.moments import Moments
from riskmlmc.numerics.orders import Orders
from riskmlmc.numerics.program import SINGLE_PRECISION_WORK, Program
from riskmlmc.numerics.random import Draws
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.ledger import Ledger
from riskmlmc.pricing.choice import choose_coupling, choose_scheme
from riskmlmc.schemes.base import Scheme

# A program holds a few instructions for each step, so this bounds its memory.
MOST_STEPS = 2**17


def _payoffs(name: str, value: Any) -> Payoff | tuple[Payoff, ...]:
    one = checks.instance_of(Payoff)
    return (checks.each(one) if isinstance(value, list | tuple) else one)(name, value)


@final
@dataclass(frozen=True, init=False)
class Pricing(Hierarchy):
    """The discounted cash flows of a payoff. Each level divides the time step.

    Parameters
    ----------
    model
        It must be risk-neutral.
    payoff
        One payoff or portfolio, or a list of them to be priced on the same paths as a vector.
    scheme, coupling
        By default the soundest that suit the model and the payoff.
    longest_step
        The longest step of level 0, in years. By default it is the model's `time_scale`. A path
        with no discretisation error goes straight from each date of the payoff to the next.
    first_level
        How many times level 0 has already been refined.
    """

    model: Model
    payoff: Payoff | Sequence[Payoff]
    scheme: Scheme
    coupling: Coupling
    longest_step: float
    first_level: int
    _exact: "Pricing | None" = field(default=None, init=False, repr=False, compare=False)
    _programs: dict[tuple[int, bool], Program] = field(init=False, repr=False, compare=False)
    _grids: dict[int, Grid] = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        model: Model,
        payoff: Payoff | Sequence[Payoff],
        scheme: Scheme | None = None,
        coupling: Coupling | None = None,
        *,
        longest_step: float | None = None,
        first_level: int = 0,
    ) -> None:
        own = vars(self)  # The class is frozen, and some defaults depend on the other fields.
        own.update(
            model=risk_neutral("model", model),
            payoff=_payoffs("payoff", payoff),
            first_level=checks.whole(0)("first_level", first_level),
            _programs={},
            _grids={},
        )
        own["scheme"] = choose_scheme(model, scheme, self._ledger.smooth)
        own["coupling"] = choose_coupling(self._dates_only, coupling)
        default = checks.LONGEST_TERM if self.orders.weak == math.inf else model.time_scale
        own["longest_step"] = (
            checks.optional(checks.positive)("longest_step", longest_step) or default
        )
        if self._steps(0) > MOST_STEPS:
            raise checks.InputError(
                f"level 0 would have more than {MOST_STEPS} steps", "longest_step"
            )
        self._program(0)  # Refuse now what the model cannot observe.

    def __reduce__(self) -> tuple[Any, ...]:
        # Programs hold closures, so they are built again.
        if self._exact is not None:
            return getattr, (self._exact, "_approximated")
        build = partial(Pricing, longest_step=self.longest_step, first_level=self.first_level)
        return build, (self.model, self.payoff, self.scheme, self.coupling)

    def sample(self, level: int, draws: Draws, device: Device) -> Samples:
        return self._split(level, device.run(self._program(level), draws))

    def driven(self, level: int, normals: Floats, draws: Draws, device: Device) -> Samples:
        return self._split(level, device.run(self._program(level, driven=True), draws, normals))

    def summarise(self, level: int, draws: Draws, device: Device) -> Summary:
        single = isinstance(self.payoff, Payoff)
        weights = np.eye(self._program(level).outputs.size // (2 if level else 1))
        return replace(self.summarise_mix(level, weights, draws, device), vector=not single)

    def summarise_mix(self, level: int, weights: Floats, draws: Draws, device: Device) -> Summary:
        own = weights.T
        rows = np.block([[own, -own], [own, 0 * own]]) if level else own
        sums = device.sums(self._program(level), draws, rows, draws.count)[..., 0]
        parts = np.split(sums, 2 if level else 1, axis=1)
        moments = [Moments.from_centred_sums(draws.count, part) for part in parts]
        return Summary(moments[0], moments[-1], vector=True)

    def summary_size(self, level: int) -> int:
        # Cheap samples come in longer tasks, since each such task also draws some exact ones.
        return samples_per_task(
            self._program(level).work / (4 if self._approximate else 1), TASK_WORK
        )

    def approximation(self, level: int) -> Approximation | None:
        if not self._ledger.smooth:
            return None
        cheap = self._approximated
        work = SINGLE_PRECISION_WORK * cheap._program(level).work
        return Approximation(cheap, self._program(level).work, work)

    def drivers(self, level: int) -> Drivers:
        program, grid = self._program(level, driven=True), self._grid(level)
        factors = program.columns // max(grid.steps, 1)
        return Drivers(
            grid.times, max(factors, 1), complete=not self._ledger.sampled, brownian=True
        )

    def cost(self, level: int) -> float:
        coarse = self._steps(level - 1) if level else 0
        return max(self.coupling.cost(self._steps(level), coarse), 1)

    def task_size(self, level: int) -> int:
        programs = (program for (own, _), program in tuple(self._programs.items()) if own == level)
        program = next(programs, None) or self._program(level)
        # The second term keeps a task's outputs within a few megabytes.
        return samples_per_task(max(program.work, 64 * len(program.outputs)))

    def starting_at(self, level: int) -> "Pricing":
        return replace(self, first_level=self.first_level + level) if level else self

    @property
    def runs_on_device(self) -> bool:
        return True

    @property
    def maturity(self) -> float:
        """The last date that has to be simulated."""
        return float(self._ledger.dates[-1])

    @property
    def refinement(self) -> int:
        return self.scheme.refinement

    @cached_property
    def orders(self) -> Orders:
        if len(self._ledger.dates) == 1:  # All is known today.
            return Orders(math.inf, math.inf)
        return self.coupling.orders(self._dates_only)

    @property
    def deepest_level(self) -> int:
        return int(math.log(MOST_STEPS / max(self._steps(0), 1), self.refinement) + 1e-9)

    def _split(self, level: int, values: Floats) -> Samples:
        parts = values.reshape(2 if level else 1, -1, values.shape[1]).swapaxes(1, 2)
        parts = parts[..., 0] if isinstance(self.payoff, Payoff) else parts
        return parts[0], parts[1] if level else None

    @property
    def _approximate(self) -> bool:
        return self._exact is not None

    @cached_property
    def _approximated(self) -> "Pricing":
        cheap = object.__new__(Pricing)
        vars(cheap).update(vars(self), _exact=self, _programs={})
        return cheap

    @cached_property
    def _ledger(self) -> Ledger:
        payoffs = [self.payoff] if isinstance(self.payoff, Payoff) else self.payoff
        return Ledger(*(payoff.legs(self.model, 0.0) for payoff in payoffs))

    @cached_property
    def _dates_only(self) -> Level:
        return Level(
            self.model, self.scheme, self._ledger, Grid.between(self._ledger.dates, 1), None
        )

    @cached_property
    def _first_steps(self) -> Integers:
        return steps_between(self._ledger.dates, self.longest_step)

    def _steps(self, level: int) -> int:
        return int(self._first_steps.sum()) * int(self.refinement ** (self.first_level + level))

    def _grid(self, level: int) -> Grid:
        if level not in self._grids:
            factor = self.refinement ** (self.first_level + level)
            self._grids[level] = Grid.between(self._ledger.dates, self._first_steps * factor)
        return self._grids[level]

    def _program(self, level: int, driven: bool = False) -> Program:
        if (level, driven) not in self._programs:
            grids = self._grid(level), self._grid(level - 1) if level else None
            own = Level(self.model, self.scheme, self._ledger, *grids, driven)
            program = self.coupling.program(replace(own, approximate=self._approximate))
            program.single = self._approximate
            self._programs[level, driven] = program
        return self._programs[level, driven]
