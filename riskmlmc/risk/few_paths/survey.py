"""Draw a run's pools: a plain one at first, and then ones that follow the proxy."""

import math
from collections.abc import Sequence

import numpy as np

from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.few_paths.answer import Answer
from riskmlmc.risk.few_paths.pool import GROUPS, Pool, Screen
from riskmlmc.risk.losses.base import NestedLoss, Scenarios
from riskmlmc.risk.losses.functions import LARGE_CALL
from riskmlmc.risk.losses.table import TableLoss, as_they_are
from riskmlmc.risk.measures import Measure
from riskmlmc.risk.tail.importance_sampling import ImportanceSampler
from riskmlmc.risk.tail.settings import TailFocus
from riskmlmc.runs.run import Run
from riskmlmc.runs.tasks import Stream

# A pool draws a number of scenarios in this range. Unless they are shifted, it draws enough to have
# the last number in the tail.
SIZES, TAIL_SCENARIOS = (2**15, 2**23), 160
# One huge loss can move an unbounded measure. So its pools are not shifted, and look at these
# many scenarios: first in the early rounds, and then in the last.
SCANNED = 2**19, 2**22
# A run that is short of time gives a pool this share of what is left.
TIME_SHARE = 0.05
# It keeps at most this many scenarios and this many numbers, which bounds a run's memory.
MOST_KEPT, MOST_NUMBERS = 2**18, 2**24
# The last pool is sized for this share of the error that the inner paths leave.
ERROR_SHARE = 0.3
# A shift aims at the tail, or at this many of the pool's most extreme scenarios if those are more.
AIMED_SCENARIOS = 64


class Survey:
    """Holds the latest `pool`. A table of whole scenarios is its own pool throughout."""

    def __init__(
        self,
        loss: NestedLoss,
        focus: TailFocus,
        measures: Sequence[Measure],
        stream: Stream,
        run: Run,
    ) -> None:
        unshifted = focus.unshifted_share if focus.importance_sampling else 1.0
        self._sampler, self._stream, self._run = ImportanceSampler(loss, unshifted), stream, run
        self._per_second = math.inf
        self._rarity = min(measure.rarity for measure in measures)
        # A generator whose scenarios depend on each other is called for this many in any case.
        self._least = SIZES[0] if loss.independent else GROUPS * LARGE_CALL
        self._is_table = isinstance(loss, TableLoss) and loss.complete is as_they_are
        if self._is_table:
            assert isinstance(loss, TableLoss)
            self.pool = Pool.of_table(Scenarios.of(loss.rows), loss.shares)
        else:
            self._draw(None, self._least, 0)

    def renew(self, answer: Answer, paths_left: float, seconds_left: float, number: int) -> None:
        """Draw a pool that is aimed by this answer. The last is fit for the `paths_left`."""
        if self._is_table:
            return
        fitted, found, pool = answer.fitted, answer.found, self.pool
        aims = [(own.measure, own.estimate) for own in found]
        error = max(own.proxy_error.largest for own in found)
        screen = Screen.of(fitted.fit.proxy.members[0], aims, error)
        if all(own.measure.bounded for own in found):
            self._sampler = pool.shifted_to(self._sampler, self._tail_sizes(answer))
            size = TAIL_SCENARIOS / self._rarity * (self._sampler.shift is None)
        else:
            size = SCANNED[paths_left > 0]
        if paths_left:
            gain = math.sqrt(1 + paths_left / fitted.sample.counts.sum())
            wanted = (own.pool * gain / (ERROR_SHARE * own.sampling + 1e-300) for own in found)
            size = max(size, pool.screened * min(max(wanted), 1e6) ** 2)
        kept = 1.0 if screen is None else float(screen.inclusion(fitted.losses) @ pool.masses)
        kept = kept if self._sampler.shift is None else max(kept, 1 - self._sampler.unshifted)
        tables = pool.scenarios.rows, pool.scenarios.features, pool.normals
        most = min(MOST_KEPT, MOST_NUMBERS / sum(own[0].size for own in tables)) / max(kept, 1e-9)
        size = min(size, most, TIME_SHARE * seconds_left * self._per_second)
        self._draw(screen, int(np.clip(size, self._least, SIZES[1])), number)

    def _draw(self, screen: Screen | None, size: int, number: int) -> None:
        started = self._run.seconds
        self.pool = Pool.draw(self._sampler, screen, size, (*self._stream, number), self._run)
        self._per_second = self.pool.screened / (self._run.seconds - started)

    def _tail_sizes(self, answer: Answer) -> Floats:
        """Each measure's rare side counts alike."""
        losses, sizes = answer.fitted.losses, np.zeros(len(self.pool.masses))
        for own in answer.found:
            side = own.estimate.rare_side
            extreme = np.partition(side * losses, -AIMED_SCENARIOS)[-AIMED_SCENARIOS]
            is_beyond = side * losses >= min(side * own.estimate.threshold, extreme)
            sizes += is_beyond / (is_beyond @ self.pool.masses)
        return sizes
