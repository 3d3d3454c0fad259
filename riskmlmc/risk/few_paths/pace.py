"""How many inner paths a run's budgets allow.

A budget of time is turned into paths by the clock. That is the only place where the clock steers a
run, and it does so only if the time is too short for `max_cost` and for the tail-focused search.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from riskmlmc.backends.base import Device
from riskmlmc.numerics.random import Draws
from riskmlmc.risk.losses.base import NestedLoss
from riskmlmc.runs.run import Run
from riskmlmc.runs.tasks import Stream

# A user's function is timed on calls of these scenarios and samples. The first may compile it.
TRIALS = ((1, 1), (1, 2), (2, 8), (8, 16), (64, 64))
# The trials end once one has taken this share of the time, or the next would of the paths.
TRIAL_SHARE = 0.005


class Pace:
    """The speed at which a run values scenarios. Compiled paths count as instant."""

    def __init__(self, run: Run) -> None:
        self._run, self._per_second = run, math.inf

    def try_out(self, loss: NestedLoss, stream: Stream) -> None:
        """Time a user's function, if the run has a budget of time."""
        run = self._run
        if run.seconds_left == math.inf or loss.runs_on_device:
            return
        for number, (scenarios, count) in enumerate(TRIALS):
            if scenarios * count > max(TRIAL_SHARE * run.cost_left, 2):
                return
            trial, samples = partial(_seconds, loss, count), range(scenarios)
            (seconds,) = run.results(run.tasks(trial, (*stream, number), samples, scenarios, count))
            self._per_second = scenarios * count / max(seconds, 1e-9)
            if number and seconds > TRIAL_SHARE * run.seconds_left:
                return

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Take the speed from the work inside, which the backend's workers share."""
        run = self._run
        cost, seconds = run.cost - run.recalled_cost, run.seconds
        yield
        done = run.cost - run.recalled_cost - cost
        if done > 0 and self._per_second < math.inf:
            self._per_second = done / (run.seconds - seconds)

    @property
    def is_timed(self) -> bool:
        """Whether the time will run out before `max_cost` does."""
        return self.paths_left < self._run.cost_left

    @property
    def paths_left(self) -> float:
        """What both budgets still allow."""
        seconds = max(self._run.seconds_left, 1e-9)
        return min(self._run.cost_left, self._per_second * seconds)


def _seconds(loss: NestedLoss, count: int, draws: Draws, device: Device) -> float:
    rows, started = loss.scenarios(draws, device).rows, time.perf_counter()
    loss.inner(rows, count, draws, device)
    return time.perf_counter() - started
