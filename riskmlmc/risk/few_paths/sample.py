"""The scenarios that a run has asked for, and those that have been valued.

Each is valued twice, on independent *halves* of its inner paths. The halves' difference shows the
inner noise, and the product of their residuals shows the proxy's own error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from riskmlmc.numerics.arrays import Flags, Floats, Integers
from riskmlmc.numerics.plain import storable
from riskmlmc.risk.few_paths.design import Design
from riskmlmc.risk.losses.base import Scenarios
from riskmlmc.risk.proxy.cross_fit import FOLDS
from riskmlmc.runs.result import LevelRow

# A call of the model has about this share of a stratum's scenarios. A checkpoint keeps whole calls.
CALLS = 64
# The first stratum starts with this many calls of one scenario, then as many of two, and so on.
CALLS_OF_A_SIZE = 4
# A call's scenarios share their noise if a sign test is this many standard errors above chance.
SHARING_ERRORS = 3.5


@storable("stratum")
@dataclass(frozen=True, eq=False)
class Stratum:
    """Scenarios in random order, each with `half` inner paths in each half.

    Attributes
    ----------
    designs
        The audit's one, or a band for each fold. A fold's band follows the proxy that has not seen
        it, or else a scenario's own noise would steer its weight.
    origins
        If there is no design they are suspects that are valued again, and these are their numbers.
        Scenarios are numbered through all the strata, from 0, and go to the folds in turn.
    """

    scenarios: Scenarios
    half: int
    designs: tuple[Design, ...]
    origins: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def paths(self) -> int:
        """Its inner paths."""
        return 2 * self.half * len(self)

    @property
    def is_audit(self) -> bool:
        """Whether its design is the audit's."""
        return any(own.is_audit for own in self.designs)

    def calls(self, first: int) -> list[tuple[range, int]]:
        """Ranges of its scenarios' numbers, which start at `first`, and the size of their calls."""
        usual, stop = math.ceil(len(self) / CALLS), first + len(self)
        spans, size = list[tuple[range, int]](), 1
        while (not first or spans) and size < usual:
            spans.append((range(first, first := first + CALLS_OF_A_SIZE * size), size))
            size *= 2
        return [*spans, (range(first, stop), usual)]


@dataclass(frozen=True, eq=False)
class Sample:
    """All the strata so far.

    Attributes
    ----------
    answers
        For each scenario, the mean loss of each half, or NaN where there is none.
    """

    strata: tuple[Stratum, ...] = ()
    answers: Floats = field(default_factory=lambda: np.empty((0, 2)))

    def extended(self, strata: Sequence[Stratum]) -> "Sample":
        """With more strata, which have no answers yet."""
        blank = np.full((sum(map(len, strata)), 2), np.nan)
        return Sample((*self.strata, *strata), np.vstack([self.answers, blank]))

    def answered(self, first: int, answers: Floats) -> "Sample":
        """With answers for the scenarios from this number on."""
        merged = self.answers.copy()
        merged[first : first + len(answers)] = answers
        return replace(self, answers=merged)

    @cached_property
    def firsts(self) -> list[int]:
        """The number of each stratum's first scenario."""
        return [0, *np.cumsum([len(own) for own in self.strata]).tolist()][:-1]

    @cached_property
    def numbers(self) -> Integers:
        """Those of the scenarios that have an answer. The arrays below are of these."""
        return np.flatnonzero(~np.isnan(self.answers).all(axis=1))

    @cached_property
    def planned(self) -> Scenarios:
        """All the scenarios, with an answer or not."""
        return Scenarios.joined([own.scenarios for own in self.strata])

    @cached_property
    def scenarios(self) -> Scenarios:
        """Those that have an answer."""
        return self.planned[self.numbers]

    @cached_property
    def stratum_numbers(self) -> Integers:
        """Which stratum each is from."""
        return np.searchsorted(self.firsts, self.numbers, "right") - 1

    @cached_property
    def origins(self) -> Integers:
        """Each one's own number, or for a suspect that of the scenario that it repeats."""
        origins = np.arange(len(self.answers))
        for first, own in zip(self.firsts, self.strata, strict=True):
            origins[first : first + len(own.origins)] = own.origins
        return origins[self.numbers]

    @property
    def folds(self) -> Integers:
        """The fold of each."""
        return self.origins % FOLDS

    @property
    def is_drawn(self) -> Flags:
        """Which come from a design."""
        return np.asarray(self.origins == self.numbers)

    @cached_property
    def calls(self) -> Integers:
        """The first scenario of the call that valued each."""
        pairs = zip(self.firsts, self.strata, strict=True)
        starts = [
            n for first, own in pairs for span, size in own.calls(first) for n in span[::size]
        ]
        return np.searchsorted(starts, self.numbers, "right")

    @cached_property
    def means(self) -> Floats:
        """The mean losses."""
        return np.asarray(np.nanmean(self.answers[self.numbers], axis=1))

    @cached_property
    def counts(self) -> Floats:
        """The inner paths behind them."""
        halves = np.array([float(own.half) for own in self.strata])[self.stratum_numbers]
        return np.asarray(halves * (~np.isnan(self.answers[self.numbers])).sum(axis=1))

    @cached_property
    def noises(self) -> Floats:
        """An unbiased estimate of each mean's variance, or NaN if a half is missing."""
        return np.asarray(np.diff(self.answers[self.numbers])[:, 0] ** 2 / 4)

    @cached_property
    def shares_noise(self) -> bool:
        """Whether the scenarios of a call tend to agree on which half is the greater."""
        signs = np.nan_to_num(np.sign(np.diff(self.answers[self.numbers])[:, 0]))
        sums, sizes = np.bincount(self.calls, signs), np.bincount(self.calls, abs(signs))
        agreements = (sums**2 - sizes) / np.maximum(sizes, 1)
        variance = (2 * (sizes - 1) / np.maximum(sizes, 1)).clip(0).sum()
        return bool(agreements.sum() > SHARING_ERRORS * math.sqrt(variance))

    @cached_property
    def by_stratum(self) -> list[tuple[Stratum, Floats]]:
        """Each stratum, with the `counts` of its scenarios."""
        return [(own, self.counts[self.stratum_numbers == n]) for n, own in enumerate(self.strata)]

    def rows(self) -> tuple[LevelRow, ...]:
        """A result's table, with a row for each stratum."""
        return tuple(
            {"inner_samples": 2 * own.half, "scenarios": len(counts), "cost": float(counts.sum())}
            for own, counts in self.by_stratum
        )

    def intensities(self, scenarios: Scenarios) -> Floats:
        """The valued scenarios, and the inner paths, that a unit of probability got about these.

        Each of the two has a row for each fold's designs.
        """
        totals = np.zeros((2, FOLDS, len(scenarios)))
        for stratum, own in self.by_stratum:
            if stratum.designs and len(own):
                densities = [design(scenarios) for design in stratum.designs]
                totals += np.multiply.outer([len(own), own.sum()], densities)
        return totals

    @cached_property
    def own_intensities(self) -> Floats:
        """Those two at each valued scenario, by its own fold's designs."""
        return self.intensities(self.scenarios)[:, self.folds, np.arange(len(self.numbers))]
