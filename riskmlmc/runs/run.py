"""One run's target, seed, budget and backend."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar, cast

from riskmlmc import checks
from riskmlmc.backends.base import Abandoned, Backend, Deadline, Device
from riskmlmc.backends.blas import one_blas_thread
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.numerics.arrays import Floats
from riskmlmc.numerics.plain import from_plain
from riskmlmc.numerics.random import Draws, resolve_seed
from riskmlmc.runs.checkpoint import Checkpoint
from riskmlmc.runs.identity import identity
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.problem import Problem
from riskmlmc.runs.progress import Listener, Progress, listening
from riskmlmc.runs.tasks import Batch, Stream, Subtotal, Task

# Days of work on one machine. A run that needs more stops and says so, unless it has a budget.
DEFAULT_COST_LIMIT = 1e13

# A run that has a budget and no error to reach aims at this relative error.
OUT_OF_REACH = 1e-7

Size = TypeVar("Size", float, Floats)
T = TypeVar("T")


class Unattainable(Exception):
    """The error asked for cannot be delivered. It ends a run, and becomes the result's warning."""


class OutOfBudget(Unattainable):
    """The reason is `max_cost` or `max_seconds`."""


def _nothing_more(result: Any) -> float:
    return 0.0


class Run:
    """Hands out random streams, runs tasks and counts what they cost.

    Parameters
    ----------
    options
        The user's keyword arguments.
    listener
        Is told of each `Progress`.
    budget_suffices
        Whether a budget may stand in place of an error to reach.
    """

    def __init__(
        self, options: RunOptions, listener: Listener, budget_suffices: bool = False
    ) -> None:
        checks.known_arguments(options, RunOptions.__annotations__)
        limit = checks.optional(checks.positive)
        self._rmse = limit("rmse", options.get("rmse"))
        self._rel_rmse = checks.optional(checks.relative_error)("rel_rmse", options.get("rel_rmse"))
        self._max_cost = limit("max_cost", options.get("max_cost")) or math.inf
        self._max_seconds = limit("max_seconds", options.get("max_seconds")) or math.inf
        self.has_target = self._rmse is not None or self._rel_rmse is not None
        if budget_suffices and not self.has_target and self._has_budget:
            self._rel_rmse = OUT_OF_REACH
        if (self._rmse is None) == (self._rel_rmse is None):
            message = "give exactly one of rmse= and rel_rmse=, such as rel_rmse=0.005 for 0.5%"
            raise checks.InputError(message, "rmse")
        self._backend: Backend = (
            checks.optional(checks.instance_of(Backend))("backend", options.get("backend")) or CPU()
        )
        self.precision = checks.one_of("mixed", "double")(
            "precision", options.get("precision", "mixed")
        )
        self._checkpoint: Checkpoint | None = None
        self._has_result = False
        self.seed = resolve_seed(options.get("rng"))
        self.cost = self.recalled_cost = 0.0
        self.warnings: list[str] = []
        self.failed = False
        self.failure: Unattainable | None = None
        self._listener = listener
        self._estimate = (math.nan, math.inf, 0.0)
        self._streams = 0
        self._started = time.perf_counter()

    @classmethod
    @contextmanager
    def start(
        cls, options: RunOptions, problem: Problem | None = None, *question: object
    ) -> Iterator["Run"]:
        """A run, with its progress display, its backend and its checkpoint open.

        A checkpoint knows its run by the `problem` and the `question` put to it.

        Parameters
        ----------
        options
            The user's keyword arguments.
        problem
            What is estimated. The backend may refuse it.
        *question
            What else tells this run from another. Without it there is no checkpoint.
        """
        with one_blas_thread(), listening(options.get("progress")) as listener:
            run = cls(options, listener, problem is not None and problem.spends_a_budget)
            if problem is not None:
                problem.refresh()
                run._backend.admit(problem.problem_name, problem.runs_on_device)
            if options.get("checkpoint") is not None:
                run._checkpoint = run._open_checkpoint(options, problem, question)
                run.seed = run._checkpoint.seed
                run.warnings = run._checkpoint.warnings
            try:
                with run._backend.session(run._expired) as run._backend:
                    yield run
            finally:
                if run._checkpoint is not None:
                    run._checkpoint.save()

    def _open_checkpoint(
        self, options: RunOptions, problem: Problem | None, question: tuple[object, ...]
    ) -> Checkpoint:
        if not question:
            raise checks.InputError(
                "this call cannot be resumed, so it takes no checkpoint", "checkpoint"
            )
        digest = identity(problem, question, self._rmse, self._rel_rmse, self.precision)
        path, free = options["checkpoint"], options.get("rng") is None
        revision = 1 if problem is None else problem.sums_revision
        return Checkpoint(path, digest, revision, self.seed, free, self._max_cost)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Turn `Unattainable` into a warning, so that the estimate so far can be returned."""
        try:
            yield
        except Unattainable as reason:
            self.failed, self.failure = True, reason
            self.warnings += [] if str(reason) in self.warnings else [str(reason)]

    def stop_if_failed(self) -> None:
        """Pass on the reason for which an `attempt` at a part of the work ended."""
        if self.failed:
            raise type(self.failure or Unattainable())(self.warnings[-1])

    @contextmanager
    def aside(
        self, rmse: float | None = None, rel_rmse: float | None = None, shown: bool = False
    ) -> Iterator[None]:
        """Estimate something else to this error, on the same budget.

        If `shown`, its cost counts as progress. Its value never does.

        Parameters
        ----------
        rmse, rel_rmse
            The error to reach meanwhile. Give one.
        shown
            Whether the progress display follows it.
        """
        saved = self._rmse, self._rel_rmse, self._listener, self._estimate
        listener, (value, error, _) = self._listener, self._estimate

        def show(progress: Progress) -> None:
            if shown:
                listener(replace(progress, value=value, rmse=error))

        self._rmse, self._rel_rmse, self._listener = rmse, rel_rmse, show
        try:
            yield
        finally:
            self._rmse, self._rel_rmse, self._listener, self._estimate = saved

    def scaled(self, share: float) -> AbstractContextManager[None]:
        """`aside`, to this multiple of the run's own error.

        Parameters
        ----------
        share
            The multiple.
        """
        rmse, rel_rmse = (error and share * error for error in (self._rmse, self._rel_rmse))
        return self.aside(rmse, rel_rmse and min(rel_rmse, 0.5), shown=True)

    def target(self, value: Size) -> Size:
        """The error to reach for an estimate of this value.

        Parameters
        ----------
        value
            A number, or an array of them.
        """
        return (self._rmse or 0.0) + (self._rel_rmse or 0.0) * abs(value)

    @property
    def cost_left(self) -> float:
        """What `max_cost` still allows."""
        return self._max_cost - self.cost

    @property
    def seconds(self) -> float:
        """The time since the start."""
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        """What `max_seconds` still allows."""
        return self._max_seconds - self.seconds

    def kept(self, stream: Stream, choose: Callable[[], T]) -> T:
        """What `choose` returns, or what it returned before the run was resumed, and cost then.

        :meta private:
        """
        checkpoint, before, key = self._checkpoint, self.cost, str(stream)
        if checkpoint is not None and key in checkpoint.kept:
            value, cost = from_plain(checkpoint.kept[key])
            self.cost, self.recalled_cost = before + cost, self.recalled_cost + cost
            return cast(T, value)
        chosen = choose()
        if checkpoint is not None:
            checkpoint.keep(key, (chosen, self.cost - before))
        return chosen

    def has_kept(self, stream: Stream) -> bool:
        """Whether `kept` has a value from before the run was resumed.

        :meta private:
        """
        return self._checkpoint is not None and str(stream) in self._checkpoint.kept

    def new_stream(self) -> int:
        """The label of random numbers that are independent of all the others in this run."""
        self._streams += 1
        return self._streams

    def tasks(
        self,
        function: Callable[[Draws, Device], Any],
        stream: Stream,
        samples: range,
        size: int,
        unit_cost: float,
    ) -> Batch:
        """Tasks that cover a stream's `samples`, `size` at a time.

        Parameters
        ----------
        function
            ``function(draws, device)`` is one task's result.
        stream
            A tuple of labels that starts with one from `new_stream`.
        samples, size
            The samples' numbers, and how many make a task.
        unit_cost
            The modelled cost of one sample.
        """
        return Batch(function, self.seed, stream, samples, size, float(unit_cost))

    def spans(self, stream: Stream, samples: range) -> Iterable[range]:
        """Batches that cover a stream's samples: one, or those that an older checkpoint has summed.

        :meta private:
        """
        return [samples] if self._checkpoint is None else self._checkpoint.spans(stream, samples)

    def results(
        self, tasks: Iterable[Task], spent: Callable[[Any], float] = _nothing_more
    ) -> Iterator[Any]:
        """The tasks' results in order. Raises `Unattainable` when a budget stops them.

        A resumed run does these tasks again, so this is for pilots, and `totals` is for the bulk
        of a run.

        Parameters
        ----------
        tasks
            From `tasks`.
        spent
            Reads from a result the cost that its task could not know in advance.
        """
        with closing(self._within_budget(tasks)) as done:
            for task, result in done:
                self.charge(task.cost + spent(result))
                yield result

    def charge(self, cost: float) -> None:
        """Count a cost.

        Parameters
        ----------
        cost
            In the run's units of cost.
        """
        self.cost += float(cost)

    def totals(
        self, *batches: Batch, spent: Callable[[Any], float] = _nothing_more
    ) -> Iterator[tuple[Stream, Any]]:
        """The stream and the sum of the results of each batch. A checkpoint keeps these.

        If they are stopped, it yields the sums so far and then raises `Unattainable`.

        Parameters
        ----------
        *batches
            Each from `tasks`.
        spent
            As for `results`.
        """
        sums, before, stopped = dict[Any, Subtotal](), self.cost, None
        try:
            for batch in (batch for batch in batches if batch.samples):
                sums[batch] = self._recalled(batch)
                self.recalled_cost += sums[batch].cost
                self.cost = before + sum(own.cost for own in sums.values())
            left = chain(*(batch.after(own.tasks) for batch, own in sums.items()))
            with closing(self._within_budget(left)) as done:
                for task, result in done:
                    owner: Any = task.function
                    sums[owner] = sums[owner].with_task(result, task.cost + float(spent(result)))
                    self.cost = before + sum(own.cost for own in sums.values())
                    if self._checkpoint is not None:
                        self._checkpoint.note(owner, task, result, sums[owner])
        except Unattainable as reason:
            stopped = reason
        yield from ((batch.stream, own.value) for batch, own in sums.items() if own.tasks)
        if stopped is not None:
            raise stopped

    def _recalled(self, batch: Batch) -> Subtotal:
        if self._checkpoint is None:
            return Subtotal()

        def run_again(task: Task) -> Any:
            ((_, result),) = self._within_budget([replace(task, cost=0.0)])
            return result

        return self._checkpoint.recall(batch, run_again)

    def _within_budget(self, tasks: Iterable[Task]) -> Generator[tuple[Task, Any], None, None]:
        """Each task with its result. Where `max_cost` stops them does not depend on the backend."""
        handed_out: deque[Task] = deque()
        cut_short = False

        def affordable() -> Iterator[Task]:
            nonlocal cut_short
            left = self.cost_left
            for task in tasks:
                left -= task.cost
                if cut_short := min(left, self.cost_left) < 0 or self._expired():
                    return
                handed_out.append(task)
                yield task

        try:
            with closing(self._backend.map(affordable())) as results:
                for result in results:
                    self._has_result = True
                    yield handed_out.popleft(), result
                    value, rmse, expected = self._estimate
                    self._listener(Progress(value, rmse, self.cost, max(expected, self.cost)))
                    if handed_out and (self.cost_left < 0 or self._expired()):
                        raise Abandoned
        except Abandoned as cause:
            raise OutOfBudget(f"{self.out_of_budget()} {cause}".strip()) from None
        if cut_short:
            raise self.out_of_budget()

    @property
    def _has_budget(self) -> bool:
        return min(self._max_cost, self._max_seconds) < math.inf

    @property
    def _expired(self) -> Deadline:
        return Deadline(lambda: self._out_of_time, lambda: self._has_result)

    @property
    def _out_of_time(self) -> bool:
        return self.seconds > self._max_seconds

    def require_time(self) -> None:
        """Stop work that is done outside tasks, if `max_seconds` has passed."""
        if self._out_of_time:
            raise self.out_of_budget()

    def out_of_budget(self, of_time: bool = False) -> OutOfBudget:
        """The reason for stopping when a budget is used up.

        Parameters
        ----------
        of_time
            Whether it is `max_seconds`, even if a little of that is left.
        """
        budget = (
            f"max_seconds={self._max_seconds:g}"
            if of_time or self._out_of_time
            else f"max_cost={self._max_cost:g}"
        )
        if not self.has_target:
            return OutOfBudget(f"The run has spent its budget {budget}.")
        value, rmse, _ = self._estimate
        hint = (
            " The value may be zero, so give rmse=."
            if self._rel_rmse and abs(value) < 3 * rmse
            else ""
        )
        return OutOfBudget(f"The budget {budget} ran out before the error was reached.{hint}")

    def forecast(self, value: float, rmse: float, further_cost: float) -> None:
        """Note the latest estimate, and what finishing is expected to cost.

        Parameters
        ----------
        value, rmse
            The estimate and its error.
        further_cost
            What is still to be spent.
        """
        self._estimate = value, rmse, self.cost + further_cost

    def require_affordable(self, further_cost: float) -> None:
        """Stop a run without a budget that cannot finish in any reasonable time.

        Parameters
        ----------
        further_cost
            What is still to be spent.
        """
        if further_cost > DEFAULT_COST_LIMIT and not self._has_budget:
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
