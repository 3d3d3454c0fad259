"""One run's target, seed, budget and backend."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar

from riskmlmc import checks
from riskmlmc.backends.base import Backend, Device
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.estimators.progress import Listener, Progress, listening
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.random import Draws, Seed, resolve_seed

# Days of work on one machine. A run that needs more stops and says so, unless it has a budget.
DEFAULT_COST_LIMIT = 1e13

Size = TypeVar("Size", float, Floats)


class RunOptions(TypedDict, total=False):
    """The keyword arguments that every run takes.

    Attributes
    ----------
    rmse, rel_rmse
        The root-mean-square error to reach: absolute, or as a share of the value. Give one.
    rng
        None, a whole number, a NumPy SeedSequence or a Generator.
    backend
        Where to run; by default on all the processor's cores.
    max_cost, max_seconds
        Budgets. A run that uses one up returns its estimate so far, with ``converged=False``.
    progress
        True for a bar on the terminal, or a function that takes a `Progress`.
    """

    rmse: float | None
    rel_rmse: float | None
    rng: Seed
    backend: Backend | None
    max_cost: float | None
    max_seconds: float | None
    progress: bool | Listener | None


class Unattainable(Exception):
    """The error asked for cannot be delivered. It ends a run, and becomes the result's warning."""


@dataclass(frozen=True)
class Task:
    """``function(draws, device)``, and what it costs."""

    function: Callable[[Draws, Device], Any]
    draws: Draws
    cost: float

    def __call__(self, device: Device) -> Any:
        return self.function(self.draws, device)


class Run:
    """Hands out random streams, runs tasks and counts what they cost."""

    def __init__(self, options: RunOptions, listener: Listener) -> None:
        for name in options.keys() - RunOptions.__annotations__.keys():
            hint = checks.suggest(name, RunOptions.__annotations__)
            raise checks.InputError(f"there is no argument {name!r}. {hint}", name)
        limit = checks.optional(checks.positive)
        self._rmse = limit("rmse", options.get("rmse"))
        self._rel_rmse = checks.optional(checks.relative_error)("rel_rmse", options.get("rel_rmse"))
        if (self._rmse is None) == (self._rel_rmse is None):
            raise checks.InputError("give exactly one of rmse= and rel_rmse=", "rmse")
        self._max_cost = limit("max_cost", options.get("max_cost")) or math.inf
        self._max_seconds = limit("max_seconds", options.get("max_seconds")) or math.inf
        self._backend: Backend = (
            checks.optional(checks.instance_of(Backend))("backend", options.get("backend")) or CPU()
        )
        self.seed = resolve_seed(options.get("rng"))
        self.cost = 0.0
        self.warnings: list[str] = []
        self.failed = False
        self._listener = listener
        self._estimate = (math.nan, math.inf, 0.0)
        self._streams = 0
        self._started = time.perf_counter()

    @classmethod
    @contextmanager
    def start(cls, options: RunOptions) -> Iterator["Run"]:
        """A run, with its progress display open."""
        with listening(options.get("progress")) as listener:
            yield cls(options, listener)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Turn `Unattainable` into a warning, so that the estimate so far can be returned."""
        try:
            yield
        except Unattainable as reason:
            self.failed = True
            self.warnings += [] if str(reason) in self.warnings else [str(reason)]

    @contextmanager
    def aside(self, rmse: float) -> Iterator[None]:
        """Estimate something else to this error, on the same budget and with no progress shown."""
        saved = self._rmse, self._rel_rmse, self._listener, self._estimate
        self._rmse, self._rel_rmse, self._listener = rmse, None, lambda progress: None
        try:
            yield
        finally:
            self._rmse, self._rel_rmse, self._listener, self._estimate = saved

    def charge(self, cost: float) -> None:
        """Count the cost of a task that could not know it in advance."""
        self.cost += cost

    def target(self, value: Size) -> Size:
        """The error to reach for an estimate of this value."""
        return (self._rmse or 0.0) + (self._rel_rmse or 0.0) * abs(value)

    @property
    def cost_left(self) -> float:
        """What `max_cost` still allows."""
        return self._max_cost - self.cost

    @property
    def seconds(self) -> float:
        """The time since the start."""
        return time.perf_counter() - self._started

    def new_stream(self) -> int:
        """The label of random numbers that are independent of all the others in this run."""
        self._streams += 1
        return self._streams

    def tasks(
        self,
        function: Callable[[Draws, Device], Any],
        stream: tuple[int, ...],
        samples: range,
        size: int,
        unit_cost: float,
    ) -> Iterator[Task]:
        """Tasks that cover a stream's `samples`, `size` at a time."""
        for first in samples[::size]:
            count = min(size, samples.stop - first)
            yield Task(function, Draws(self.seed, stream, first, count), count * unit_cost)

    def results(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """The tasks' results in order. Raises `Unattainable` when a budget stops them."""
        cut_short = False

        def within_budget() -> Iterator[Task]:
            nonlocal cut_short
            for task in tasks:
                cut_short = task.cost > self.cost_left or (self.cost > 0 and self._out_of_time)
                if cut_short:
                    return
                self.cost += float(task.cost)
                yield task

        with closing(self._backend.map(within_budget())) as results:
            for result in results:
                yield result
                value, rmse, expected = self._estimate
                self._listener(Progress(value, rmse, self.cost, max(expected, self.cost)))
        if cut_short:
            raise self.out_of_budget()

    @property
    def _out_of_time(self) -> bool:
        return self.seconds > self._max_seconds

    def out_of_budget(self) -> Unattainable:
        """The reason for stopping when a budget is used up."""
        budget = (
            f"max_seconds={self._max_seconds:g}"
            if self._out_of_time
            else f"max_cost={self._max_cost:g}"
        )
        return Unattainable(f"The budget {budget} ran out before the error was reached.")

    def forecast(self, value: float, rmse: float, further_cost: float) -> None:
        """Note the latest estimate, and what finishing is expected to cost."""
        self._estimate = value, rmse, self.cost + further_cost

    def require_affordable(self, further_cost: float) -> None:
        """Stop a run without a budget that cannot finish in any reasonable time."""
        if further_cost > DEFAULT_COST_LIMIT and self._max_cost == self._max_seconds == math.inf:
            hint = " If the value is near zero, give rmse= instead." if self._rel_rmse else ""
            raise Unattainable(
                f"The error asked for would cost more than {DEFAULT_COST_LIMIT:g}. Ask for a "
                f"larger one, or set max_cost= to go on.{hint}"
            )

    def outcome(self) -> dict[str, Any]:
        """The fields of a result that describe the run."""
        return {
            "converged": not self.failed,
            "warnings": tuple(self.warnings),
            "cost": self.cost,
            "seconds": self.seconds,
            "seed": self.seed,
        }
